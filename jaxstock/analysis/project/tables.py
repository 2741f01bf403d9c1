"""A projection's tables: its outcomes, its series by year, and the catch options."""

from typing import Any

import numpy as np

from jaxstock.core.check import Check

_LEVELS = (0.01, 0.05, 0.5, 0.95, 0.99)
# Each column of the catch options, and what a projection must give for it.
_SOURCES = {
    "next_catch": "catch",
    "next_fishing_mortality": "fishing_mortality",
    "mean_catch": "mean_catch",
    "biomass_change": "final_over_current_biomass",
    "risk_below_limit": "risk_below_limit",
    "risk_catch_not_taken": "risk_catch_not_taken",
}
Summaries = dict[str, dict[str, np.ndarray]]


def summary_of(values: np.ndarray) -> dict[str, np.ndarray]:
    """The mean and quantiles over the draws."""
    # Sorting along a contiguous axis first is several times faster than np.quantile alone.
    ordered = np.sort(np.ascontiguousarray(np.moveaxis(values, 0, -1)), axis=-1)
    place = np.array(_LEVELS) * (len(values) - 1)
    below, above = (
        ordered[..., np.floor(place).astype(int)],
        ordered[..., np.ceil(place).astype(int)],
    )
    quantiles = np.moveaxis(below + (above - below) * (place % 1), -1, 0)
    return {
        "mean": ordered.mean(axis=-1),
        **{f"q{100 * k:g}": q for k, q in zip(_LEVELS, quantiles, strict=True)},
    }


def summary_tables(summaries: Summaries, titles: list[str], calendar: np.ndarray) -> dict[str, Any]:
    tables = {}
    for table, dimensions in (("outcomes", 1), ("projection", 2)):
        names = [name for name, summary in summaries.items() if summary["mean"].ndim == dimensions]
        if names:
            each = calendar.size if dimensions == 2 else 1
            columns = {
                "scenario": np.repeat(titles, len(names) * each),
                "name": np.tile(np.repeat(names, each), len(titles)),
            }
            if dimensions == 2:
                columns["year"] = np.tile(calendar, len(titles) * len(names))
            tables[table] = columns | {
                k: np.stack([summaries[n][k] for n in names], axis=1).ravel()
                for k in summaries[names[0]]
            }
    return tables


def catch_options(summaries: Summaries, titles: list[str], basis: str) -> dict[str, Any]:
    """A row a scenario, with what a manager asks of it. Empty for a model that projects no catch.

    Amounts are medians over the draws, and risks are probabilities.
    """
    columns = {}
    for name in ("catch", "fishing_mortality"):
        if name in summaries and summaries[name]["q50"].ndim == 2:
            columns[f"next_{name}"] = summaries[name]["q50"][:, 0]
    single = {name: summary for name, summary in summaries.items() if summary["mean"].ndim == 1}
    if "mean_catch" in single:
        columns["mean_catch"] = single["mean_catch"]["q50"]
    if not columns:
        return {}
    if "final_over_current_biomass" in single:
        columns["biomass_change"] = single["final_over_current_biomass"]["q50"] - 1
    for name in ("risk_below_limit", "risk_catch_not_taken"):
        if name in single:
            columns[name] = single[name]["mean"]
    return {"catch_options": {"scenario": titles, **columns, "basis": [basis] * len(titles)}}


def column_checks(tables: dict[str, Any]) -> list[Check]:
    """Names the columns of the catch options that the model's projection cannot fill."""
    absent = [column for column in _SOURCES if column not in tables.get("catch_options", _SOURCES)]
    if not absent:
        return []
    message = (
        f"the table lacks {', '.join(absent)}, because the model's projection gives no "
        f"{', '.join(repr(_SOURCES[column]) for column in absent)}. Return those, or give js.Model "
        "an advice function with per_recruit."
    )
    return [Check("Catch options", "warn", message)]
