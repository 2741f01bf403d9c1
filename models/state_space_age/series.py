"""The fleets as the diagnostics see them. Hiding a year only moves a fleet's `last_year`."""

from typing import Any

import numpy as np

from jaxstock.models.state_space_age.dynamics import Values


def peel(data: Values, last_year: int) -> Values:
    """As in SAM, every fleet loses as many of its own last years as the assessment does."""

    def shorter(fleet: Values) -> Values:
        last = fleet["year"][-1] - (data["year"][-1] - last_year)
        return {**fleet, "last_year": float(min(last, fleet["last_year"]))}

    surveys = {name: shorter(survey) for name, survey in data["surveys"].items()}
    return {**data, "catch": shorter(data["catch"]), "surveys": surveys}


def hide(data: Values, name: str, after: int) -> Values:
    """This also restores what a peel took of earlier years, which a hindcast is entitled to."""
    survey = {**data["surveys"][name], "last_year": float(after)}
    return {**data, "surveys": {**data["surveys"], name: survey}}


def indices(values: Values, data: Values) -> dict[str, tuple[Any, Any, Any]]:
    """Each survey's geometric mean over its ages.

    Each age is taken relative to its own mean, so that a missing one does not move the level.
    """
    found = {}
    for at, (name, survey) in enumerate(data["surveys"].items(), 1):
        logs = np.log([survey["observed"], values[f"fitted_fleet_{at}"]])
        logs = logs[:, :, ~np.isnan(logs[0]).all(axis=0)]
        seen, usual = ~np.isnan(logs[0]), np.nanmean(logs[0], axis=0)
        used = seen | ~seen.any(axis=1, keepdims=True)
        observed, fitted = np.exp(usual.mean() + (logs - usual).mean(axis=2, where=used))
        hidden = survey["year"] > survey["last_year"]
        found[name] = survey["year"], np.where(hidden, np.nan, observed), fitted
    return found
