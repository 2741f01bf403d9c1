"""The length model's parameters, with starts and bounds that follow from the data."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

import jaxstock as js
from jaxstock.models.common import indices
from jaxstock.models.length import samples, species

Data = Mapping[str, Any]

_LEVELS = np.array([0.01, 0.5, 0.99])
_SHRIMP_GROWTH = {
    "length_first": js.Parameter(10.6, 5, 16),
    "length_last": js.Parameter(21.0, 16, 30),
    "rho": js.Parameter(0.7, 0.2, 0.99),
    "length_sd": js.Parameter(1.5, 0.3, 4),
    "length_sd_slope": js.Parameter(0.1, 0, 2),
}
_SHRIMP_SELECTIVITY = {
    "selectivity_slope": js.Parameter(0.6, 0.05, 5, phase=2),
    "selectivity_50": js.Parameter(16.0, 8, 30),
}
# Further starts, as multiples of length_first, length_last, k and selectivity_slope.
_SHRIMP_STARTS = ((1, 0.9, 1, 2), (1, 1, 0.6, 2), (1, 1.2, 1, 2))
_OTHER_STARTS = ((1.25, 1, 1, 1), (1, 1, 2, 1), (0.5, 1, 1, 1), (0.75, 1, 2, 2), (1.25, 1, 2, 2))
# The 1% point of the lengths over length_first_guess, at which a shrimp gets no further starts.
_NEAR_FIRST_GUESS = (0.95, 1.13)


def guesses(data: Data, settings: Data) -> dict[str, Any]:
    """The entries of the data that set the starts, and the early phase's two guesses."""
    usual = samples.quantiles(data, _LEVELS)
    found = species.prepare(settings, usual) | {"usual_lengths": usual}
    shrimp = found["shrimp_sized"]
    if math.isnan(data["length_first_guess"]):
        found["length_first_guess"] = 10.6 if shrimp else None
    if math.isnan(data["fishing_rate_guess"]):
        found["fishing_rate_guess"] = 0.4 if shrimp else data["mean_mortality"] / 1.5
    if "sample_curve" in data:
        chosen = [data["sample_curve"] == at for at in range(len(data["curves"]))]
        found["entry_length"] = np.array([samples.quantiles(data, 0.15, one) for one in chosen])
    elif "domes" in data or not shrimp:
        found["entry_length"] = samples.quantiles(data, 0.15)
    return found


def parameters(data: Data) -> dict[str, js.Parameter]:
    years, random = data["year"], data["estimate_variances"]
    declared = dict(_SHRIMP_GROWTH) if data["shrimp_sized"] else _growth(data)
    declared |= _selectivity(data) if "entry_length" in data else _SHRIMP_SELECTIVITY
    usual = {name: parameter.start for name, parameter in declared.items()}
    declared = {
        "log_recruitment": js.Parameter(_log_recruitment(usual, data)),
        **declared,
        "recruitment_dev": js.Deviations(years.size, labels=years, random=random),
        "mortality_dev": js.Deviations(years.size, labels=years, phase=2, random=random),
    }
    if random:
        # The fixed penalties have no factor of a half, so their variances are twice the true ones.
        for process in ("recruitment", "mortality"):
            start = 0.5 * math.log(data[f"{process}_variance"] / 2)
            declared[f"log_{process}_sd"] = js.Parameter(start, -5, 2, phase=2)
    if data["year_after"]:
        declared["next_recruitment_dev"] = js.Parameter(0.0, random=random)
    if data["recruitment"] != "mean":
        most = 5 if data["recruitment"] == "ricker" else 0.99
        declared["steepness"] = js.Parameter(0.7, 0.21, most, phase=2)
    if data["length_likelihood"] == "dirichlet-multinomial":
        names = data["length_series"]
        zeros = np.zeros(len(names))
        declared["log_dirichlet_theta"] = js.Parameter(zeros, -10, 7, phase=2, labels=names)
    return declared | indices.parameters(data)


def skips_further_starts(data: Data) -> bool:
    """The usual start is seldom beaten where the smallest shrimp seen are the guessed age 1."""
    least, most = _NEAR_FIRST_GUESS
    return bool(
        data["shrimp_sized"]
        and least <= data["usual_lengths"][0] / data["length_first_guess"] <= most
    )


def starts(data: Data) -> list[dict[str, Any]]:
    """Other curves of growth and selectivity: a local minimum takes each mode for another age."""
    if skips_further_starts(data):
        return []
    shrimp = data["shrimp_sized"]
    usual = {name: one.start for name, one in parameters(data).items()}
    found = []
    for first, last, speed, steeper in _SHRIMP_STARTS if shrimp else _OTHER_STARTS:
        start = {
            "length_first": first * usual["length_first"],
            "length_last": last * usual["length_last"],
            "rho": usual["rho"] ** speed,
            "selectivity_slope": steeper * usual["selectivity_slope"],
        }
        found.append(start | {"log_recruitment": _log_recruitment(usual | start, data)})
    return found


def selectivity_starts(data: Data) -> dict[str, Any]:
    """In JAX or NumPy. A curve starts where its samples do, and rises over half their range."""
    span = data["usual_lengths"][2] - data["usual_lengths"][0]
    found = {"selectivity_slope": 12 / span, "selectivity_50": data["entry_length"]}
    return found | ({"selectivity_fall": span / 2} if "domes" in data else {})


def _growth(data: Data) -> dict[str, js.Parameter]:
    small, middle, large = data["usual_lengths"]
    first = data["length_first_guess"] or 0.8 * small
    # Across species, k is about two thirds of M.
    rho = np.clip(math.exp(-data["mean_mortality"] / 1.5), 0.1, 0.95)
    return {
        "length_first": js.Parameter(
            first, min(0.02 * middle, first / 2), max(middle, 1.2 * first)
        ),
        "length_last": js.Parameter(0.2 * middle + 0.8 * large, middle, 3 * large),
        "rho": js.Parameter(rho, 0.02, 0.999),
        "length_sd": js.Parameter(0.08 * middle, 0.003 * middle, 0.5 * middle),
        "length_sd_slope": js.Parameter(0.3, 0, 2),
    }


def _selectivity(data: Data) -> dict[str, js.Parameter]:
    small, _, large = data["usual_lengths"]
    span = large - small
    limits = {
        "selectivity_slope": (0.5 / span, 200 / span, data["curves"]),
        "selectivity_50": (0, 1.5 * data["edges"][-1], data["curves"]),
        "selectivity_fall": (0.02 * span, 20 * span, data.get("domes")),
    }
    declared = {}
    for name, start in selectivity_starts(data).items():
        lower, upper, labels = limits[name]
        if len(data["curves"]) == 1:
            declared[name] = js.Parameter(start, lower, upper)
        else:
            start = np.full(len(labels), start)
            declared[name] = js.Parameter(start, lower, upper, labels=labels)
    return declared


def _log_recruitment(start: Data, data: Data) -> float:
    """A stock from which, unfished, the guess at F would take the largest catch.

    So the start follows the unit of the catch. It is a whole number because a start's size is
    also its scale, and one that is nearly zero would be a poor one.
    """
    ages = np.arange(data["ages"])
    grown = (1 - start["rho"] ** ages) / (1 - start["rho"] ** ages[-1])
    length = start["length_first"] + (start["length_last"] - start["length_first"]) * grown
    logit = np.mean(start["selectivity_slope"]) * (length - np.mean(start["selectivity_50"]))
    numbers = np.exp(-data["mean_mortality"] * ages)
    biomass = (
        data["weight_a"] * (numbers * length ** data["weight_b"]) @ (1 + np.tanh(logit / 2)) / 2
    )
    needed = data["catch"].max() / (-math.expm1(-data["fishing_rate_guess"]) * biomass)
    if not 0 < needed < math.inf:
        raise js.InputError("weight_a and weight_b give no finite biomass. Check both settings.")
    return float(round(math.log(needed)))
