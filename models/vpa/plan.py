"""Where each cohort is started from. That follows from the zero catches alone, before any fit."""

import numpy as np


def cohort_plan(catch: np.ndarray, plus_group: bool, oldest_survive: bool) -> dict[str, np.ndarray]:
    """Arrays by year. In the first three, a plus group is pooled with the age before it.

    - `catch`: the catch at age.
    - `has_survivors`: whether next year's numbers give the cohort's survivors.
    - `donor`: if they do not, the age whose F it takes. One past the last stands for terminal F.
    - `rebuilt`: whether working back gives the numbers. It does not after a cohort's last catch.
    - `plus_share`: the plus group's share of the pool.
    """
    pooled = np.column_stack([catch[:, :-2], catch[:, -2:].sum(axis=1)]) if plus_group else catch
    columns = np.arange(pooled.shape[1])
    column_of_age = np.minimum(np.arange(catch.shape[1]), columns[-1])
    has_survivors, rebuilt = np.zeros(pooled.shape, dtype=bool), pooled[:, column_of_age] > 0
    for year in reversed(range(len(catch) - 1)):
        # A zero hides how the pool divides. Where a younger age can lend its F to the year before,
        # the pool is carried on from there.
        closed = not catch[year].any()
        lenders = rebuilt[year + 1, 1:-2] & (closed | (catch[year, :-3] > 0))
        if plus_group and not catch[year + 1, -2:].all() and lenders.any():
            rebuilt[year + 1, -2:] = False
        has_survivors[year] = np.append(rebuilt[year + 1, 1:], oldest_survive)[columns]
        rebuilt[year] |= has_survivors[year, column_of_age]
    # The nearest younger age with an F of its own, or else the nearest older one.
    older_by = columns - columns[:, None]
    distance = np.where(older_by <= 0, -older_by, columns.size + older_by)
    usable = has_survivors & (pooled > 0)
    nearest = np.where(usable[:, None], distance, np.inf).argmin(axis=2)
    return {
        "catch": pooled,
        "has_survivors": has_survivors,
        "donor": np.where(usable.any(axis=1, keepdims=True), nearest, columns.size),
        "rebuilt": rebuilt,
        "plus_share": _plus_share(catch[:, -2:]) if plus_group else np.zeros(len(catch)),
    }


def _plus_share(catch: np.ndarray) -> np.ndarray:
    """With one F, numbers divide as the catches do.

    A zero means too few to be seen, not none, so it counts as half of that age's least catch.
    Two zeros say nothing, and take the share of all years.
    """
    counted = np.where(catch > 0, catch, np.where(catch > 0, catch, np.inf).min(axis=0) / 2)
    counted[~catch.any(axis=1)] = catch.sum(axis=0)
    return counted[:, 1] / counted.sum(axis=1)
