"""Following rules into many random futures, with a survey that errs."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxstock.models.harvest.rules import History, Rule, follow_rule


def lag_one(anomalies: np.ndarray) -> float:
    centred = anomalies - anomalies.mean()
    return float(centred[1:] @ centred[:-1] / max(centred @ centred, 1e-300))


def future_anomalies(past: np.ndarray, autocorrelation: float, noise: np.ndarray) -> np.ndarray:
    """AR(1) series with the past's mean and variance, going on from its last value."""
    series, last = np.empty_like(noise), past[-1] - past.mean()
    for year in range(noise.shape[1]):
        last = series[:, year] = (
            autocorrelation * last
            + past.std(ddof=1) * np.sqrt(1 - autocorrelation**2) * noise[:, year]
        )
    return past.mean() + series


def risk_statistics(
    history: History,
    policies: Sequence[tuple[Rule, np.ndarray]],
    anomalies: np.ndarray,
    errors: np.ndarray,
    limit: float,
) -> dict[str, np.ndarray]:
    """A row a policy. All replicates of all policies run in one compiled call, on the same noise.

    `history.first` is the last fitted year's escapement, which spawns with the first anomaly.
    """

    def replicate(anomalies: Array, errors: Array) -> Any:
        first = history.stock.next_year(history.first, anomalies[0])
        future, rows = history._replace(first=first, anomalies=anomalies[1:]), []
        for rule, values in policies:
            path = follow_rule(future, rule, values, errors)
            low, change = path.vulnerable < limit, jnp.abs(jnp.diff(path.catch)).sum()
            rows.append(
                jnp.stack(
                    [
                        path.catch.mean(),
                        path.vulnerable.mean(),
                        low.any(),
                        low.mean(dtype=float),
                        path.closed.mean(dtype=float),
                        change / (path.catch[1:].sum() + history.closed_catch),
                    ]
                )
            )
        return jnp.stack(rows)

    catch, stock, ever_low, low, closed, variation = np.moveaxis(
        np.asarray(jax.jit(jax.vmap(replicate))(anomalies, errors)), 2, 0
    )
    return {
        "mean_yield": catch.mean(axis=0),
        "yield_q5": np.quantile(catch, 0.05, axis=0),
        "yield_q95": np.quantile(catch, 0.95, axis=0),
        "mean_stock": stock.mean(axis=0),
        "risk_ever_below_limit": ever_low.mean(axis=0),
        "share_of_years_below_limit": low.mean(axis=0),
        "share_of_years_closed": closed.mean(axis=0),
        "catch_variation": np.median(variation, axis=0),
    }
