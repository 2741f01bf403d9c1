"""Weights for the series of lengths: given, or tuned by Francis's (2011) method TA1.8."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

import jaxstock as js
from jaxstock.models.length import gears, likelihood, samples

Values = Mapping[str, Any]

SETTINGS = {"length_weights": {}, "francis": False}
_FEWEST_SAMPLES = 5
_TOLERANCE = 0.01


def prepare(data: Values, settings: Values) -> dict[str, Any]:
    given, names = settings["length_weights"], data["length_series"]
    if settings["francis"] and settings["length_likelihood"] == "dirichlet-multinomial":
        raise js.InputError(
            "The Dirichlet-multinomial estimates its own weights. Set francis = false, or choose "
            "another length_likelihood."
        )
    if not isinstance(given, Mapping):
        given = dict.fromkeys(names, given)
    if not (given or settings["francis"]):
        return {}
    weights = dict.fromkeys(names, 1.0) | gears.named("length_weights", given, names)
    for weight in weights.values():
        is_number = isinstance(weight, Real) and not isinstance(weight, bool)
        if not (is_number and 0 < weight < math.inf):
            raise js.InputError(
                "setting 'length_weights' must be a number above zero, or a table of those by "
                f"series, not {weight!r}."
            )
    return {"length_weight": np.array(list(weights.values()), dtype=float)}


def francis_multipliers(values: Values, data: Values) -> np.ndarray:
    """For each series, 1 / variance of its mean lengths' standardised residuals. NaN if too few."""
    lengths, fitted = samples.midpoints(data), values["fitted_proportions"]
    mean = fitted @ lengths
    variance = (fitted * (lengths - mean[..., None]) ** 2).sum(axis=-1)
    scaled = (data["proportions"] @ lengths - mean) / np.sqrt(variance)
    residuals = np.atleast_2d(scaled * np.sqrt(likelihood.sample_sizes(data, np)))
    seen = np.atleast_2d(data["sample_seen"]) > 0
    return np.array(
        [
            1 / row[used].var(ddof=1) if used.sum() >= _FEWEST_SAMPLES else math.nan
            for row, used in zip(residuals, seen, strict=True)
        ]
    )


def reweight(values: Values, data: Values) -> dict[str, Any]:
    """The settings for the next round, or none once the weights have settled."""
    if not data["francis"]:
        return {}
    multipliers = np.nan_to_num(francis_multipliers(values, data), nan=1.0)
    if (np.abs(multipliers - 1) <= _TOLERANCE).all():
        return {}
    weights = (data["length_weight"] * np.clip(multipliers, 1e-3, 10)).tolist()
    return {"length_weights": dict(zip(data["length_series"], weights, strict=True))}


def checks(values: Values, data: Values) -> list[js.Check]:
    if not data["francis"]:
        return []
    names, multipliers = data["length_series"], francis_multipliers(values, data)
    problems = [
        f"'{name}' has fewer than {_FEWEST_SAMPLES} samples, too few to weight."
        if math.isnan(multiplier)
        else f"the weight of '{name}' has not settled: a further round would multiply it by "
        f"{multiplier:.3g}."
        for name, multiplier in zip(names, multipliers, strict=True)
        if not abs(multiplier - 1) <= _TOLERANCE
    ]
    if problems:
        advice = "Set francis = false, and give length_weights."
        return [js.Check("Length weights", "warn", " ".join([*problems, advice]))]
    listed = ", ".join(f"{n} {w:.3g}" for n, w in zip(names, data["length_weight"], strict=True))
    return [js.Check("Length weights", "pass", f"Francis's weights settled at: {listed}")]
