"""Equilibrium yield, and the effort that reaches a harvest rate."""

from typing import Any, NamedTuple

import numpy as np

import jaxstock as js
from jaxstock.models.harvest.rules import MOST_RATE
from jaxstock.models.synthesis import Stock


def equilibrium(stock: Stock, rates: np.ndarray, anomaly: float) -> dict[str, np.ndarray]:
    """Where the stock settles at each harvest rate, if every year has this anomaly."""
    fished = (1 - rates[:, None]) ** np.asarray(stock.vulnerability)
    survival = fished[:, :-1] * np.exp(-stock.natural_mortality)
    survivorship = np.hstack([np.ones((rates.size, 1)), np.cumprod(survival, axis=1)])
    eggs = (survivorship * fished) @ np.asarray(stock.fecundity)
    recruits = np.maximum((np.log(stock.slope * eggs) + anomaly - 1) / (stock.decline * eggs), 0)
    vulnerable = recruits * (survivorship @ np.asarray(stock.vulnerability))
    return {
        "rate": rates,
        "yield": rates * vulnerable,
        "recruits": recruits,
        "numbers": recruits * survivorship.sum(axis=1),
        "vulnerable": vulnerable,
    }


def reference_points(stock: Stock, anomaly: float) -> dict[str, float]:
    curve = equilibrium(stock, np.linspace(0, MOST_RATE, 95_001), anomaly)
    best, collapsed = np.argmax(curve["yield"]), curve["rate"][curve["recruits"] == 0]
    return {
        "msy": curve["yield"][best],
        "rate_at_msy": curve["rate"][best],
        "numbers_at_msy": curve["numbers"][best],
        "vulnerable_at_msy": curve["vulnerable"][best],
        "unfished_numbers": curve["numbers"][0],
        "unfished_vulnerable": curve["vulnerable"][0],
        "rate_at_collapse": collapsed[0] if collapsed.size else np.nan,
    }


class Effort(NamedTuple):
    """Distributions of the log effort that reaches a rate, and the catchabilities behind them."""

    one_year: Any
    on_average: Any
    alpha: float
    numbers: np.ndarray
    catchability: np.ndarray
    stock: float
    target_rate: float


def effort_limits(fit: js.Fit, stock: float, target_rate: float) -> Effort | None:
    """The effort that reaches a rate when q = alpha / N. Nothing, without three years of effort.

    Log alpha is normal from year to year, so a future year's is Student's t.
    """
    from scipy import stats

    effort, fishing = fit.data["effort"], fit.estimates["fishing_mortality"]
    seen = (effort > 0) & (fishing > 0)
    if seen.sum() < 3:
        return None
    numbers, q = fit.estimates["vulnerable_numbers"][seen], fishing[seen] / effort[seen]
    log_alpha = np.log(q * numbers)
    count, sd = log_alpha.size, max(log_alpha.std(ddof=1), 1e-9)
    centre = np.log(-np.log1p(-target_rate) * stock) - log_alpha.mean()
    one_year, on_average = (
        stats.t(count - 1, centre, sd * np.sqrt(share + 1 / count)) for share in (1, 0)
    )
    return Effort(one_year, on_average, np.exp(log_alpha.mean()), numbers, q, stock, target_rate)
