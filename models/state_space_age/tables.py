"""The stock's tables, and their values laid out by year and age."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

import jaxstock as js
from jaxstock.models.common import series

CATCH = "catch"
_MOST_AGES = 200
# Zeros and negative values are missing, whatever the code.
_OBSERVED = js.Column(missing="keep", codes=(-999, -9999))
_AMOUNT, _SHARE = js.Column(minimum=0), js.Column(minimum=0, maximum=1)


def _by_age(name: str, column: js.Column, file: str, optional: bool = False) -> js.Table:
    age = js.Column("integer", minimum=0, plus_group=True)
    return js.Table(
        {"year": series.YEAR, "age": age, name: column},
        key=("year", "age"),
        wide=("age", name),
        optional=optional,
        lowestoft=file,
    )


TABLES = {
    "catch_at_age": _by_age("catch", _OBSERVED, "cn.dat"),
    "survey": js.Table(
        {
            "series": series.SERIES,
            "year": series.YEAR,
            "age": js.Column("integer", default=-1, minimum=-1),
            "index": _OBSERVED,
            "timing": js.Column(default=0.0, minimum=0, maximum=1),
        },
        key=("series", "year", "age"),
        wide=("age", "index"),
        lowestoft="survey.dat",
    ),
    "catch_weight": _by_age("weight", _OBSERVED, "cw.dat"),
    "stock_weight": _by_age("weight", _AMOUNT, "sw.dat"),
    "maturity": _by_age("maturity", _AMOUNT, "mo.dat"),
    "natural_mortality": _by_age("mortality", _AMOUNT, "nm.dat"),
    "fishing_before_spawning": _by_age("share", _SHARE, "pf.dat", optional=True),
    "mortality_before_spawning": _by_age("share", _SHARE, "pm.dat", optional=True),
    "landed_share": _by_age("share", _OBSERVED, "lf.dat", optional=True),
    "landing_weight": _by_age("weight", _OBSERVED, "lw.dat", optional=True),
    "discard_weight": _by_age("weight", _OBSERVED, "dw.dat", optional=True),
}
BIOLOGY = (
    "stock_weight",
    "maturity",
    "natural_mortality",
    "fishing_before_spawning",
    "mortality_before_spawning",
)


class Fleet(NamedTuple):
    """The catch or a survey, by year and age, with NaN where missing. No ages is the age -1."""

    name: str
    years: np.ndarray
    ages: np.ndarray
    observed: np.ndarray
    timing: float
    rows: js.Rows

    @property
    def has_ages(self) -> bool:
        return bool(self.ages[0] >= 0)


class Stock(NamedTuple):
    """The first fleet is the catch. `arrays` are by year and age, over all of the fleets' span."""

    years: np.ndarray
    ages: np.ndarray
    fleets: list[Fleet]
    arrays: dict[str, np.ndarray]

    def columns(self, fleet: Fleet) -> np.ndarray:
        """A fleet's places among the ages. An index without ages takes the first."""
        return np.maximum(fleet.ages - self.ages[0], 0)


def stock_of(tables: Mapping[str, js.Rows]) -> Stock:
    fleets = [_fleet(CATCH, tables["catch_at_age"], "catch", 0.0), *_surveys(tables["survey"])]
    years = _span(np.concatenate([fleet.years for fleet in fleets]))
    ages = _span(np.concatenate([fleet.ages for fleet in fleets if fleet.has_ages]))
    if not 2 <= ages.size <= _MOST_AGES or fleets[0].years.size < 5:
        raise js.InputError(
            f"{fleets[0].rows.source} needs 2 to {_MOST_AGES} ages, and at least 5 years."
        )
    _require_ages(tables["stock_weight"], fleets)
    arrays = {name: _biology(tables[name], years, ages) for name in BIOLOGY}
    if not (arrays["maturity"] * arrays["stock_weight"]).any(axis=1).all():
        raise js.InputError(
            f"{tables['maturity'].source}: in some year no mature age has a weight, so there is "
            "no spawning biomass. Correct the maturity or the stock weights."
        )
    for name in ("catch_weight", "landed_share", "landing_weight", "discard_weight"):
        arrays[name] = _of_catch(tables[name], fleets[0], years, ages)
    if not (arrays["catch_weight"] > 0).any():
        raise js.InputError(f"{tables['catch_weight'].source} has no weight above zero.")
    share = tables["landed_share"]
    share.refuse(share["share"] > 1 + 1e-4, "the landed share {share} is above 1. Correct it.")
    return Stock(years, ages, fleets, arrays)


def _span(values: np.ndarray) -> np.ndarray:
    if np.ptp(values) > 10_000:
        raise js.InputError(
            f"The tables run from {values.min()} to {values.max()}. Correct that year or age."
        )
    return np.arange(values.min(), values.max() + 1)


def _grid(rows: js.Rows, years: np.ndarray, ages: np.ndarray, column: str = "") -> np.ndarray:
    """NaN where the table has no row. Rows of other years and ages are left out."""
    column = column or next(name for name in rows if name not in ("year", "age", "age_plus"))
    rows = rows.select(np.isin(rows["year"], years) & np.isin(rows["age"], ages))
    grid = np.full((years.size, ages.size), np.nan)
    grid[rows["year"] - years[0], rows["age"] - ages[0]] = rows[column]
    return grid


def _fleet(name: str, rows: js.Rows, column: str, timing: float) -> Fleet:
    years, ages = _span(rows["year"]), _span(rows["age"])
    observed = _grid(rows, years, ages, column)
    if not (observed > 0).any():
        rows.refuse(rows.lines > 0, f"'{name}' has no value above zero. Correct it, or remove it.")
    return Fleet(name, years, ages, np.where(observed > 0, observed, math.nan), timing, rows)


def _surveys(rows: js.Rows) -> list[Fleet]:
    """In the order of the file, which is that of a configuration's rows."""
    series.series_names(rows)
    fleets = []
    for name in dict.fromkeys(rows["series"][np.argsort(rows.lines, kind="stable")].tolist()):
        own = rows.select(rows["series"] == name)
        if any(note.name == "Missing cells" for note in rows.notes) and (own["index"] > 0).any():
            # A wide table has columns for the other surveys' ages too.
            seen = own["age"][own["index"] > 0]
            own = own.select((own["age"] >= seen.min()) & (own["age"] <= seen.max()))
        own.refuse(
            (own["age"] < 0) & (own["age"].max() >= 0),
            "'{series}' has no age here, but has in other rows. Give all its rows one, or none.",
        )
        own.refuse(
            own["timing"] != own["timing"][0],
            f"the timing of '{{series}}' is {{timing}} here, and {own['timing'][0]} in its first "
            "year. A survey has one timing.",
        )
        title = f"{name} (survey)" if name == CATCH else name
        fleets.append(_fleet(title, own, "index", float(own["timing"][0])))
    return fleets


def _refuse_table(rows: js.Rows, message: str) -> None:
    rows.refuse(rows.lines == rows.lines.min(), message)


def _range(values: Any) -> str:
    return f"{values.min()} to {values.max()}"


def _require_ages(weights: js.Rows, fleets: list[Fleet]) -> None:
    """Blames a survey that goes beyond both the catch and the stock's own tables."""
    known = np.union1d(weights["age"], fleets[0].ages)
    for fleet in fleets[1:]:
        if fleet.has_ages and not np.isin(fleet.ages, known).all():
            _refuse_table(
                fleet.rows,
                f"'{fleet.name}' has the ages {_range(fleet.ages)}, but the stock's are "
                f"{_range(known)}. Correct its age range.",
            )


def _biology(rows: js.Rows, years: np.ndarray, ages: np.ndarray) -> np.ndarray:
    if not rows.size:
        return np.zeros((years.size, ages.size))
    _require_range(rows, [ages])
    grid = _grid(rows, years, ages)
    for year, age in np.argwhere(np.isnan(grid))[:1]:
        rows.refuse(
            abs(rows["year"] - years[year]) == abs(rows["year"] - years[year]).min(),
            f"there is no value for age {ages[age]} in {years[year]}. The catches and surveys "
            f"span {_range(years)}, and this table must too.",
        )
    return grid


def _of_catch(rows: js.Rows, catch: Fleet, years: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """NaN where a value is missing or negative. None of these enters the likelihood of a catch."""
    if rows.size:
        _require_range(rows, [catch.ages, ages])
        if not np.isin(catch.years, rows["year"]).all():
            _refuse_table(
                rows,
                f"this table spans {_range(rows['year'])}, and lacks a year of the catches, "
                f"{_range(catch.years)}. Add it.",
            )
    grid = _grid(rows, years, ages)
    return np.where(grid >= 0, grid, math.nan)


def _require_range(rows: js.Rows, allowed: list[np.ndarray]) -> None:
    """Further ages are refused too, as the last one here would not be the plus group's."""
    if not any(np.array_equal(_span(rows["age"]), ages) for ages in allowed):
        _refuse_table(
            rows,
            f"this table has the ages {_range(rows['age'])}, but the catches and surveys have "
            f"{_range(allowed[-1])}. Correct the age range.",
        )
