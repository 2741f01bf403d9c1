"""Rank-normalised R-hat and effective sample sizes (Vehtari et al. 2021).

These are in NumPy because ArviZ is optional and slow to import. The tests hold them to ArviZ's.
Draws have shape (quantity, chain, draw).
"""

import numpy as np


def diagnose(draws: np.ndarray) -> dict[str, np.ndarray]:
    """ess_bulk, ess_tail and r_hat of each quantity, NaN for a constant one."""
    blocks = [_diagnose(draws[begin : begin + 64]) for begin in range(0, len(draws), 64)]
    columns = np.where(np.ptp(draws, axis=(1, 2)) > 0, np.concatenate(blocks, axis=1), np.nan)
    return dict(zip(("ess_bulk", "ess_tail", "r_hat"), columns, strict=True))


@np.errstate(all="ignore")
def _diagnose(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[2] // 2
    halves = np.concatenate([draws[:, :, :half], draws[:, :, -half:]], axis=1)
    ranked = _normal_scores(halves)
    # This ranks as distance from the median does, but rounding cannot untie the two middle draws.
    below, above = (
        np.quantile(halves, 0.5, axis=(1, 2), keepdims=True, method=side)
        for side in ("lower", "higher")
    )
    folded = _normal_scores(np.maximum(below - halves, halves - above))
    tails = np.quantile(draws, [0.05, 0.95], axis=(1, 2), keepdims=True)
    tail = np.fmin(*(_effective_size((halves <= cut).astype(float)) for cut in tails))
    return np.stack([_effective_size(ranked), tail, np.fmax(_r_hat(ranked), _r_hat(folded))])


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    from scipy.special import ndtri

    flat = draws.reshape(len(draws), -1)
    count = flat.shape[1]
    # Ties share their mean rank, so twice a rank is a whole number that indexes a table.
    table = ndtri((np.arange(2 * count + 1) / 2 - 0.375) / (count + 0.25))
    scores = np.empty_like(flat)
    for row, values in enumerate(flat):
        _, inverse, ties = np.unique(values, return_inverse=True, return_counts=True)
        scores[row] = table[2 * np.cumsum(ties) - ties + 1][inverse]
    return scores.reshape(draws.shape)


def _r_hat(draws: np.ndarray) -> np.ndarray:
    length = draws.shape[2]
    within = draws.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt((length - 1) / length + draws.mean(axis=2).var(axis=1, ddof=1) / within)


def _effective_size(draws: np.ndarray) -> np.ndarray:
    """Sums autocorrelations in pairs while they are positive and falling (Geyer 1992)."""
    _, chains, length = draws.shape
    means = draws.mean(axis=2, keepdims=True)
    spectrum = np.fft.rfft(draws - means, 2 * length)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    covariance = np.fft.irfft(power)[:, : length - length % 2] / length
    within = covariance[:, :1] * length / (length - 1)
    correlation = 1 - (within - covariance) / (covariance[:, :1] + means.var(axis=1, ddof=1))
    correlation[:, 0] = 1
    pairs = correlation[:, 0::2] + correlation[:, 1::2]
    kept = np.minimum.accumulate(np.maximum(pairs, 0), axis=1)
    stop = np.minimum((kept > 0).sum(axis=1), pairs.shape[1] - 1)
    last_even = np.maximum(correlation[np.arange(len(draws)), 2 * stop], 0)
    time = 2 * kept.sum(axis=1) - 1 + last_even
    return chains * length / np.maximum(time, 1 / np.log10(chains * length))
