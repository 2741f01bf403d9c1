"""Yearly observations laid on a model's years: shared by the bundled models."""

import math
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

import jaxstock as js

YEAR = js.Column("integer", aliases=("yr",))
OBSERVATION = js.Column(positive=True, missing="skip")
SERIES = js.Column("text", default="survey")
CATCH = js.Table({"year": YEAR, "catch": js.Column(minimum=0)}, key=("year",), consecutive="year")
SURVEY = js.Table({"year": YEAR, "index": OBSERVATION, "series": SERIES}, key=("series", "year"))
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
    return {**data, **{name: data[name] * (data["year"] <= last_year) for name in names}}


def indices(rows: js.Rows, years: np.ndarray) -> dict[str, Any]:
    """A survey table as the data's series, index and index_seen."""
    names = series_names(rows)
    index, seen = on_years(rows, "index", years, names)
    return {"series": names, "index": index, "index_seen": seen}


def redrawn(
    values: Mapping[str, Any], data: Mapping[str, Any], name: str, rng: np.random.Generator
) -> np.ndarray:
    """New lognormal observations of data[name], with the fitted values as their medians.

    Their error is simulation_sigma, or else each series' own residual error, at least min_sigma.
    """
    fitted, seen = values[f"fitted_{name}"], data[f"{name}_seen"]
    squares = np.log(np.divide(data[name], fitted, out=np.ones(seen.shape), where=seen > 0)) ** 2
    sd = np.sqrt(squares.sum(axis=-1) / np.maximum(seen.sum(axis=-1) - 1, 1))
    sd = np.maximum(sd, data["min_sigma"])
    if not np.isnan(data["simulation_sigma"]):
        sd = np.full_like(sd, data["simulation_sigma"])
    return np.where(seen > 0, fitted * np.exp(sd[..., None] * rng.standard_normal(seen.shape)), 1.0)


def index_checks(values: Mapping[str, Any], data: Mapping[str, Any]) -> list[js.Check]:
    """Warn of an index with one value, or whose residuals change sign too seldom (a runs test)."""
    checks = []
    rows = zip(
        data["series"], data["index"], values["fitted_index"], data["index_seen"], strict=True
    )
    for name, observed, fitted, seen in rows:
        above = observed[seen > 0] > fitted[seen > 0]
        count, high = above.size, int(above.sum())
        if count == 1:
            message = f"'{name}' has one observation, which only sets its q. Check its spelling."
            checks.append(js.Check("Series", "warn", message))
        if count >= 10 and 0 < high < count:
            runs, expected = (
                1 + np.sum(above[1:] != above[:-1]),
                1 + 2 * high * (count - high) / count,
            )
            if runs + 0.5 < expected - 1.96 * math.sqrt(
                (expected - 1) * (expected - 2) / (count - 1)
            ):
                message = f"'{name}' has {runs} runs of one sign where {expected:.0f} are expected."
                checks.append(js.Check("Residuals", "warn", f"{message} The fit misses its trend."))
    return checks


def index_charts(fit: js.Fit, unit: str = "Index (survey units)") -> list[js.Chart]:
    data = fit.data
    rows = zip(data["index"], fit.reported["fitted_index"], data["index_seen"], strict=True)
    return fit_charts("Index", unit, data["year"], dict(zip(data["series"], rows, strict=True)))


def fit_charts(
    title: str, unit: str, years: np.ndarray, series: Mapping[str, tuple[Any, Any, Any]]
) -> list[js.Chart]:
    """Fits and residuals, a panel a series. Each series is (observed, predicted, seen)."""
    fits, residuals = [], []
    for name, (observed, predicted, seen) in series.items():
        at = seen > 0
        if at.any():
            fits.append(js.Layer("line", years, predicted, label="Fitted", panel=name))
            fits.append(js.Layer("points", years[at], observed[at], label="Observed", panel=name))
            misfit = np.log(observed[at] / predicted[at])
            residuals.append(js.Layer("bars", years[at], misfit, panel=name))
            residuals.append(js.Layer("horizontal", y=[0], panel=name))
    if not fits:
        return []
    return [
        js.Chart(title, "Year", unit, fits, from_zero=True),
        js.Chart(f"{title}: residuals", "Year", "log(observed / fitted)", residuals),
    ]


def trend_chart(fit: js.Fit, title: str, y_label: str, names: Mapping[str, str]) -> js.Chart:
    """Positive yearly quantities, given as {label: name}, with their intervals."""
    layers = [fit.layer(name, log=True, label=label) for label, name in names.items()]
    caption = "Bands are 95% lognormal intervals."
    return js.Chart(title, "Year", y_label, layers, from_zero=True, caption=caption)
