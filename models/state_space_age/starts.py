"""The parameters. The sds start where SAM's do, and the rest at a rough cohort analysis."""

import numpy as np

import jaxstock as js
from jaxstock.models.state_space_age.dynamics import Values, columns_of, rows_of

_FISHING = 0.3
_CONSTANT = {
    "log_power": 0.0,
    "log_sd_fishing": -0.7,
    "log_sd_numbers": -0.35,
    "log_sd_observed": -0.35,
    "log_distance": 0.05,
    "log_catch_scale": 0.0,
}


def parameters(data: Values) -> dict[str, js.Parameter]:
    labels, years = data["labels"], data["year"]
    numbers, fishing = _cohorts(data)
    spawners = (numbers * data["maturity"] * data["stock_weight"]).sum(axis=1)
    found = {}
    if "log_q" in labels:
        found["log_q"] = js.Parameter(_log_q(data, numbers, spawners), labels=labels["log_q"])
    for name, start in _CONSTANT.items():
        if name in labels:
            found[name] = js.Parameter(np.full(len(labels[name]), start), labels=labels[name])
    if data["correlation"] != "independent":
        found["atanh_rho"] = js.Parameter(0.5)
    if data["recruitment"] != "random-walk":
        typical = np.median(spawners)
        crowding = np.e if data["recruitment"] == "ricker" else 2
        found["log_a"] = js.Parameter(np.log(crowding * np.median(numbers[:, 0]) / typical))
        found["log_b"] = js.Parameter(-np.log(typical))
    states = range(len(labels["log_f"]))
    log_f = np.column_stack([np.log(fishing[:, data["state"] == at].mean(axis=1)) for at in states])
    return found | {
        "log_f": js.Parameter(log_f, random=True, labels=(years, labels["log_f"])),
        "log_n": js.Parameter(np.log(numbers), random=True, labels=(years, data["age"])),
    }


def _cohorts(data: Values) -> tuple[np.ndarray, np.ndarray]:
    """Numbers and F by Pope's approximation, with missing catches interpolated."""
    catch, natural = data["catch"], data["natural_mortality"]
    caught = np.zeros(natural.shape)
    for column, logs in enumerate(np.log(catch["observed"]).T, catch["first_column"]):
        if (seen := ~np.isnan(logs)).any():
            caught[:, column] = np.exp(np.interp(data["year"], catch["year"][seen], logs[seen]))
    total = natural + _FISHING
    numbers = caught * total / (_FISHING * -np.expm1(-total))
    fished = np.flatnonzero(caught[0])
    for age in range(numbers.shape[1]):
        if not caught[0, age]:
            nearest = fished[np.abs(fished - age).argmin()]
            numbers[:, age] = numbers[:, nearest] * np.exp(0.3 * (nearest - age))
    # A plus group, and the age that feeds it, keep the assumed F.
    back = fished[-1] - data["plus_group"]
    for year in reversed(range(len(numbers) - 1)) if back > 0 else ():
        half = np.exp(natural[year, :back] / 2)
        numbers[year, :back] = (numbers[year + 1, 1 : back + 1] * half + caught[year, :back]) * half
    return numbers, -np.log1p(-np.clip(caught * np.exp(natural / 2) / numbers, 1e-6, 0.9))


def _log_q(data: Values, numbers: np.ndarray, spawners: np.ndarray) -> np.ndarray:
    biomass = (numbers * data["stock_weight"]).sum(axis=1)
    measured = {
        "spawning-biomass": spawners,
        "catch": _FISHING * biomass,
        "fishable-biomass": biomass / numbers.shape[1],
        "total-biomass": biomass,
        "total-numbers": numbers.sum(axis=1),
        "fishing-mortality": np.full(len(numbers), _FISHING),
    }
    sums, counts = np.zeros((2, len(data["labels"]["log_q"]) + 1))
    for survey in (survey for survey in data["surveys"].values() if "log_q" in survey):
        kind = survey["measures"]
        there = measured[kind][:, None] if kind else numbers[:, columns_of(survey)]
        ratios = np.log(survey["observed"] / there[rows_of(survey)])
        np.add.at(sums, survey["log_q"], np.nansum(ratios, axis=0))
        np.add.at(counts, survey["log_q"], (~np.isnan(ratios)).sum(axis=0))
    return sums[:-1] / counts[:-1]
