"""The tables that compare policies."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxstock.models.harvest.reference import Effort
from jaxstock.models.harvest.rules import OBJECTIVES, Path, Paths, Policies, rate_at


def keys(entries: Mapping[tuple[str, str], Any]) -> dict[str, Any]:
    return {
        "goal": np.array([key[0] for key in entries]),
        "policy": np.array([key[1] for key in entries]),
    }


def performance(paths: Paths) -> dict[str, Any]:
    catches, rates = (
        np.array([getattr(path, name) for path in paths.values()]) for name in ("catch", "rate")
    )
    return {
        **keys(paths),
        "score": [float(path.scores()[OBJECTIVES.index(key[0])]) for key, path in paths.items()],
        "share_of_omniscient_yield": catches.mean(axis=1)
        / [paths[key[0], "omniscient"].catch.mean() for key in paths],
        "mean_rate": rates.mean(axis=1),
        "rate_variance": rates.var(axis=1, ddof=1),
        "min_yield": catches.min(axis=1),
        "max_yield": catches.max(axis=1),
        "mean_yield": catches.mean(axis=1),
        "years_closed": [int(path.closed.sum()) for path in paths.values()],
    }


def rule_table(policies: Policies, vulnerable: float, total: float, read: float) -> dict[str, Any]:
    """Each policy's parameters, and its TAC for a stock of which the rules see `read`."""
    named = [dict(zip(rule.parameters, values, strict=True)) for rule, values in policies.values()]
    return {
        **keys(policies),
        **{name: [row.get(name, math.nan) for row in named] for row in named for name in row},
        "stock": np.full(len(policies), vulnerable),
        "tac": [vulnerable * float(rate_at(*policy, read)) for policy in policies.values()],
        "total_stock": np.full(len(policies), total),
    }


def replay_table(paths: Paths, years: np.ndarray) -> dict[str, Any]:
    return {
        **{name: np.repeat(column, years.size) for name, column in keys(paths).items()},
        "year": np.tile(years, len(paths)),
        **{
            name: np.concatenate([getattr(path, name) for path in paths.values()])
            for name in Path._fields[:4]
        },
    }


def effort_table(effort: Effort) -> dict[str, Any]:
    chances = np.array([0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975, 0.99])
    return {
        "probability": chances,
        "effort": np.exp(effort.one_year.ppf(chances)),
        "effort_at_mean_alpha": np.exp(effort.on_average.ppf(chances)),
        "stock": np.full(chances.size, effort.stock),
        "target_rate": np.full(chances.size, effort.target_rate),
    }
