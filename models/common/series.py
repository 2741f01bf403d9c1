"""Yearly observations laid on a model's years: shared by the bundled models."""

import math
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

import jaxstock as js
from jaxstock.distributions.concentrated import ConcentratedNormal

YEAR = js.Column("integer", aliases=("yr",))
OBSERVATION = js.Column(positive=True, missing="skip")
SERIES = js.Column("text", default="survey")
CATCH = js.Table({"year": YEAR, "catch": js.Column(minimum=0)}, key=("year",), consecutive="year")
MIN_SIGMA = js.Setting(0.2, minimum=0)
SIMULATION_SIGMA = js.Setting(math.nan, minimum=0)


def rows_of(rows: js.Rows, years: np.ndarray) -> np.ndarray:
    """Each row's position among the model's years."""
    rows.refuse(
        (rows["year"] < years[0]) | (rows["year"] > years[-1]),
        f"year {{year}} is outside the model's years, {years[0]} to {years[-1]}. "
        "Remove the row, or extend the catches.",
    )
    return rows["year"] - years[0]


def require_catch(rows: js.Rows, *columns: str) -> None:
    if not any(rows[name].any() for name in columns):
        raise js.InputError(
            f"{rows.source}: every catch is zero, so nothing sets the stock's size."
        )


def plain(name: str) -> str:
    """A name without its case or punctuation."""
    return "".join(
        letter for letter in unicodedata.normalize("NFKC", name).casefold() if letter.isalnum()
    )


def series_names(rows: js.Rows) -> tuple[str, ...]:
    """The names in a series column. Two that differ only in case or punctuation are a slip."""
    names = tuple(sorted(set(rows["series"].tolist())))
    for name in names:
        twin = next(other for other in names if plain(other) == plain(name))
        if twin != name:
            rows.refuse(
                rows["series"] == name, f"series '{name}' is also written '{twin}'. Use one."
            )
    return names


def on_years(
    rows: js.Rows,
    column: str,
    years: np.ndarray,
    names: Sequence[str] | None = None,
    fill: float = 1.0,
) -> tuple[np.ndarray, np.ndarray]:
    """A column by year (and by series, given their names), and 1 where it is observed."""
    rows = rows.select(~np.isnan(rows[column]))
    at: Any = rows_of(rows, years)
    shape: tuple[int, ...] = years.shape
    if names is not None:
        at = (np.array([names.index(name) for name in rows["series"]], dtype=int), at)
        shape = (len(names), years.size)
    values, seen = np.full(shape, fill), np.zeros(shape)
    values[at], seen[at] = rows[column], 1.0
    return values, seen


def masked(data: Mapping[str, Any], last_year: int, *names: str) -> dict[str, Any]:
    """The data with the named arrays zero after `last_year`. Years are their last axis."""
    slots = data.get("index_year", data["year"])
    years = {name: slots if name == "index_seen" else data["year"] for name in names}
    return {**data, **{name: data[name] * (years[name] <= last_year) for name in names}}


def log_errors(
    data: Mapping[str, Any], mean: Any, variance: Any = None, **form: Any
) -> ConcentratedNormal:
    """The distribution of a series' logs, under the settings min_sigma and simulation_sigma."""
    chosen = data["simulation_sigma"]
    return ConcentratedNormal(mean, data["min_sigma"], variance, simulation_sd=chosen, **form)


def redrawn(
    values: Mapping[str, Any],
    data: Mapping[str, Any],
    name: str,
    rng: np.random.Generator,
    variance: Any = None,
) -> np.ndarray:
    """New lognormal observations of an unmarked data[name], whose medians are the fitted values."""
    # A redrawn stock, or another truth, is not the one that the observations were fitted to.
    fitted, seen = values.get("as_fitted", values)[f"fitted_{name}"], data[f"{name}_seen"] > 0
    errors = np.log(np.divide(data[name], fitted, out=np.ones(seen.shape), where=seen))
    noise = log_errors(data, 0.0, variance).noise(rng, errors, seen)
    return np.where(seen, values[f"fitted_{name}"] * np.exp(noise), 1.0)
