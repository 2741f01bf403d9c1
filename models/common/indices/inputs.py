"""Index tables laid out as arrays, with a row a series and a column a slot.

The slots are the model's years, and more only where the points need them: the year before the
first, the year after the last, and a year in which one series has several points. The data always
hold `series`, `index`, `index_seen` and `index_year`. The rest are there only when they are needed,
so that a plain table compiles to plain code:

- `index_row`, `index_given`: each slot's position among the years, and the points as read.
- `index_time`: the share of the year gone by, or NaN for the model's own timing.
- `index_se`: the standard error of each log, or NaN. `weighted_series` names those that have any.
"""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

import jaxstock as js
from jaxstock.models.common.series import OBSERVATION, SERIES, series_names

Data = Mapping[str, Any]

_TIME = js.Column(aliases=("yr",))
_ERROR = js.Column(default=math.nan, minimum=0)
SURVEY = js.Table(
    {
        "year": _TIME,
        "index": OBSERVATION,
        "series": SERIES,
        "cv": _ERROR,
        "se": _ERROR,
        "month": js.Column("month", default=math.nan),
    },
    by_series=("series", "index"),
)
SURVEY_SE = js.Table(
    {"year": _TIME, "se": js.Column(minimum=0, missing="skip"), "series": SERIES},
    by_series=("series", "se"),
    optional=True,
)
SETTINGS = {"extra_variance": False}
LEAST_EXTRA_SD = 0.005
_BY_SLOT = tuple(f"index{end}" for end in ("", "_seen", "_year", "_row", "_given", "_time", "_se"))


def prepare(
    rows: js.Rows,
    errors: js.Rows,
    years: np.ndarray,
    settings: Data,
    names: Sequence[str] | None = None,
) -> dict[str, Any]:
    """The tables SURVEY and SURVEY_SE as entries of the data. `names` fixes the series' order."""
    names = tuple(names or series_names(rows))
    year, time = _times(rows)
    js.Rows({"year": year}, rows.source, rows.lines).refuse(
        (year < years[0] - 1) | (year > years[-1] + 1),
        f"year {{year}} is outside the model's years, {years[0]} to {years[-1]}, by more than one. "
        "Remove the row, or extend the catches, with zeros for years without fishing.",
    )
    slots, at = _places(rows, names, years)
    index, seen = np.ones((len(names), slots.size)), np.zeros((len(names), slots.size))
    index[at], seen[at] = rows["index"], 1.0
    data: dict[str, Any] = {
        "series": names,
        "index": index,
        "index_seen": seen,
        "index_year": slots,
    }
    if slots.size > years.size:
        data |= {"index_row": np.maximum(slots - years[0], 0), "index_given": seen}
    if not np.isnan(time).all() or slots[0] < years[0]:
        times = np.full(seen.shape, np.nan)
        for row in np.unique(at[0][~np.isnan(time)]):
            times[row] = np.nanmedian(time[at[0] == row])
        times[at] = np.where(np.isnan(time), times[at], time)
        # Nothing is known of the stock before the first year opens.
        data["index_time"] = np.where(slots < years[0], 0.0, times)
    se = _standard_errors(rows, errors)
    if not np.isnan(se).all():
        rows.refuse(
            (se == 0) & (not settings["extra_variance"]),
            "the error of '{series}' in {year} is zero, which would force the fit through it. "
            "Correct it, or set extra_variance = true.",
        )
        data["index_se"] = np.full(seen.shape, np.nan)
        data["index_se"][at] = se
        given = ~np.isnan(data["index_se"])
        data["weighted_series"] = tuple(n for n, row in zip(names, given, strict=True) if row.any())
        data["errors_missing"] = bool((given.any(axis=1)[:, None] & ~given & (seen > 0)).any())
    return data


def column(rows: js.Rows, name: str, data: Data, fill: float = 0.0) -> np.ndarray:
    """A further column of the survey table, laid out as the index is."""
    values = np.full(data["index"].shape, fill)
    values[_places(rows, data["series"], data["year"])[1]] = rows[name]
    return values


def parameters(data: Data, phase: int = 2) -> dict[str, js.Parameter]:
    """With `extra_variance`, an `extra_sd` for each series that has errors."""
    names = data.get("weighted_series", ())
    if not (names and data["extra_variance"]):
        return {}
    start = np.full(len(names), 0.2)
    return {"extra_sd": js.Parameter(start, LEAST_EXTRA_SD, 3, phase=phase, labels=names)}


def hide(data: Data, name: str, after: int) -> dict[str, Any]:
    """The data with one series' points after a year left out of the likelihood."""
    if name not in data["series"]:
        raise js.InputError(f"There is no index '{name}'. Use one of: {', '.join(data['series'])}.")
    hidden = (np.array(data["series"]) == name)[:, None] & (data["index_year"] > after)
    return {**data, "index_seen": data["index_seen"] * ~hidden}


def until(data: Data, last_year: int) -> dict[str, Any]:
    """The index arrays cut short, for a model whose peel drops years rather than masks them."""
    kept = data["index_year"] <= last_year
    return {name: data[name][..., kept] for name in _BY_SLOT if name in data}


def _times(rows: js.Rows) -> tuple[np.ndarray, np.ndarray]:
    """Each point's year, and the share of it gone by: NaN if the table does not say."""
    year = np.floor(np.clip(rows["year"], -1e15, 1e15))
    share = rows["year"] - year
    time = (rows["month"] - 0.5) / 12
    if share.any():
        rows.refuse(
            (share > 0) & (abs(share - time) > 1 / 12),
            "year {year} and month {month} disagree. Give a whole year, or leave the month out.",
        )
        # In a series with fractional years, a whole one is the year's first day.
        fractional = np.isin(rows["series"], rows["series"][share > 0])
        time = np.where((share > 0) | (fractional & np.isnan(time)), share, time)
    return year.astype(np.int64), time


def _places(
    rows: js.Rows, names: Sequence[str], years: np.ndarray
) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
    """Each slot's year, and each point's series and slot."""
    year, time = _times(rows)
    series = np.array([names.index(name) for name in rows["series"].tolist()], dtype=int)
    order = np.lexsort([time, year, series])
    rank = np.zeros(rows.size, dtype=int)
    for at in np.flatnonzero((np.diff(series[order]) == 0) & (np.diff(year[order]) == 0)):
        earlier, later = order[at : at + 2]
        if not time[earlier] < time[later]:
            rows.select(order[at + 1 :][:1]).refuse(
                np.ones(1, dtype=bool),
                f"a duplicate of line {rows.lines[earlier]} (series {{series}}, year "
                f"{year[later]}). Keep one row, or give each its own month or series.",
            )
        rank[later] = rank[earlier] + 1
    counts = np.r_[0, np.ones(years.size, dtype=int), 0]
    np.maximum.at(counts, year - years[0] + 1, rank + 1)
    slots = np.repeat(np.arange(years[0] - 1, years[-1] + 2), counts)
    return slots, (series, np.searchsorted(slots, year) + rank)


def _as_in_index(headers: set[str], names: Sequence[str]) -> dict[str, str]:
    """The index's name for each series of errors. Case, spaces and separators may differ."""

    def bare(name: str) -> str:
        return re.sub(r"[\s_.-]", "", name.casefold())

    unmatched = {bare(name): name for name in names if name not in headers}
    return {own: own if own in names else unmatched.get(bare(own), own) for own in headers}


def _standard_errors(rows: js.Rows, errors: js.Rows) -> np.ndarray:
    """The standard error of each point's log, from `cv`, `se` or the table of errors."""
    cv, se = rows["cv"], rows["se"]
    from_cv = np.sqrt(np.log1p(np.minimum(cv, 1e100) ** 2))
    if not np.isnan(cv + se).all():
        # Survey reports often print the index's own standard error beside its CV.
        meanings = np.stack([from_cv, cv, cv * rows["index"]])
        rows.refuse(
            ~np.isnan(cv + se) & ~np.isclose(se, meanings, 0.1, 0.01).any(axis=0),
            "cv {cv} and se {se} disagree. Keep one of them.",
        )
    se = np.where(np.isnan(cv), se, from_cv)
    if not errors.size:
        return se
    names = sorted(set(rows["series"].tolist()))
    spelt = _as_in_index(set(errors["series"].tolist()), names)
    listed: dict[tuple[str, float], float] = {}
    for at, key in enumerate(zip(errors["series"].tolist(), errors["year"].tolist(), strict=True)):
        # A table with no series column belongs to the only series.
        name = names[0] if len(names) == 1 and set(spelt) == {"survey"} else spelt[key[0]]
        if (name, key[1]) in listed:
            errors.refuse(
                np.arange(errors.size) == at, "a second error for '{series}' in {year}. Keep one."
            )
        listed[name, key[1]] = errors["se"][at]
    strangers = sorted({name for name, _ in listed} - set(names))
    if strangers and (bare := sorted(set(names) - {name for name, _ in listed})):
        raise js.InputError(
            f"{errors.source} has errors for '{strangers[0]}', which is not in {rows.source}, and "
            f"none for '{bare[0]}'. Give each series the same name in both tables."
        )
    keys = zip(rows["series"].tolist(), rows["year"].tolist(), strict=True)
    matched = np.array([listed.get((n, y), listed.get((n, y // 1), np.nan)) for n, y in keys])
    if rows.size and np.isnan(matched).all():
        raise js.InputError(f"{errors.source} has no year and series in common with {rows.source}.")
    rows.refuse(
        ~np.isnan(matched + se),
        f"'{{series}}' in {{year}} has an error both here and in {errors.source}. Keep one.",
    )
    return np.where(np.isnan(se), matched, se)
