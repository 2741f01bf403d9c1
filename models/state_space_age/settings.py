"""The named settings, which go on top of SAM's defaults and of any saved configuration."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

import jaxstock as js
from jaxstock.models.common import scenarios, series
from jaxstock.models.state_space_age.structure import (
    CORRELATIONS,
    MEASURES,
    NONE,
    RECRUITMENTS,
    Structure,
)
from jaxstock.models.state_space_age.tables import Stock

ADVICE = {
    "recent_years": js.Setting(3, minimum=1),
    "recruitment_years": js.Setting(10, minimum=1),
    "limit_biomass": js.Setting(math.nan, positive=True),
    **scenarios.SETTINGS,
}
# None and "auto" leave a choice to the configuration file, or else to the defaults.
SETTINGS: dict[str, Any] = {
    "configuration": js.Setting("auto", file="model.cfg"),
    "fishing_correlation": js.Setting("auto", choices=("auto", *CORRELATIONS)),
    "recruitment": js.Setting("auto", choices=("auto", *RECRUITMENTS)),
    **dict.fromkeys(("fishing_ages", "fishing_sd_ages", "numbers_sd_ages", "mean_fishing_ages")),
    **dict.fromkeys(("plus_group", "scaled_years", "scaled_ages", "catch", "surveys")),
    **ADVICE,
}
_OF_ERRORS = ("sd_ages", "errors", "correlation_ages")
_OF_SURVEYS = (*_OF_ERRORS, "catchability_ages", "power_ages", "plus_group")
_OF_INDICES = ("measures", "power")


def apply(settings: Mapping[str, Any], stock: Stock, structure: Structure) -> None:
    given = {name: value for name, value in settings.items() if value is not None}
    ages, caught = stock.ages, stock.fleets[0].ages
    if given["fishing_correlation"] != "auto":
        structure.correlation = given["fishing_correlation"]
    if given["recruitment"] != "auto":
        structure.recruitment = given["recruitment"]
    if "fishing_ages" in given:
        within = caught if isinstance(given["fishing_ages"], str) else ages
        structure.fishing[:] = NONE
        keys = _keys("fishing_ages", given["fishing_ages"], within)
        structure.fishing[within - ages[0]] = keys
    if "fishing_sd_ages" in given:
        needed = structure.fishing != NONE
        structure.fishing_sd = _keys("fishing_sd_ages", given["fishing_sd_ages"], ages, needed)
    if "numbers_sd_ages" in given:
        structure.numbers_sd = _keys("numbers_sd_ages", given["numbers_sd_ages"], ages, True)
    if "mean_fishing_ages" in given:
        span = given["mean_fishing_ages"]
        is_pair = isinstance(span, list | tuple) and len(span) == 2
        chosen = _members("mean_fishing_ages", "{}-{}".format(*span) if is_pair else span, ages)
        if np.ptp(chosen) >= chosen.size:
            raise js.InputError("setting 'mean_fishing_ages' must be one range, such as \"2-4\".")
        structure.mean_ages = int(chosen.min()), int(chosen.max())
    if "plus_group" in given:
        structure.plus_group[0] = _flag("plus_group", given["plus_group"])
    _scale(given, stock, structure)
    _fleet("catch", given.get("catch", {}), 0, stock, structure)
    rows = {series.plain(fleet.name): row for row, fleet in enumerate(stock.fleets) if row}
    for name, own in _table("surveys", given.get("surveys", {})).items():
        if series.plain(str(name)) not in rows:
            known = ", ".join(f"'{fleet.name}'" for fleet in stock.fleets[1:])
            raise js.InputError(
                f"setting 'surveys': there is no '{name}'. The surveys are {known}."
            )
        _fleet(f"surveys.{name}", own, rows[series.plain(str(name))], stock, structure)


def _scale(given: Mapping[str, Any], stock: Stock, structure: Structure) -> None:
    catch = stock.fleets[0]
    if "scaled_years" in given:
        years = _keys("scaled_years", given["scaled_years"], catch.years)[:, None]
        ages = _keys("scaled_ages", given.get("scaled_ages", "all"), stock.ages)
        keys = np.where((years != NONE) & (ages != NONE), years * ages.size + ages, NONE)
        structure.scale[:] = NONE
        structure.scale[catch.years - stock.years[0]] = keys
    elif "scaled_ages" in given:
        raise js.InputError("setting 'scaled_ages' needs 'scaled_years' too.")


def _fleet(place: str, given: Any, row: int, stock: Stock, structure: Structure) -> None:
    fleet, given = stock.fleets[row], _table(place, given)
    known = _OF_ERRORS if not row else _OF_SURVEYS if fleet.has_ages else _OF_INDICES
    for name in given.keys() - set(known):
        raise js.InputError(f"setting '{place}' has no '{name}'. It takes {', '.join(known)}.")
    columns = stock.columns(fleet)

    def put(keys: np.ndarray, own: np.ndarray, at: np.ndarray = columns) -> None:
        keys[row] = NONE
        keys[row, at] = np.where(own == NONE, NONE, own + keys.max() + 1)

    seen = ~np.isnan(fleet.observed).all(axis=0) & (bool(row) | (structure.fishing[columns] >= 0))
    for name, keys, needed in (
        ("sd_ages", structure.sd, seen),
        ("catchability_ages", structure.catchability, seen),
        ("power_ages", structure.power, False),
    ):
        if name in given:
            put(keys, _keys(f"{place}.{name}", given[name], fleet.ages, needed))
    if "errors" in given or "correlation_ages" in given:
        errors = _choice(f"{place}.errors", given.get("errors", "ar"), ("independent", "ar"))
        if errors == "independent" and "correlation_ages" in given:
            raise js.InputError(f"setting '{place}.correlation_ages' needs errors = \"ar\".")
        if errors == "ar" and fleet.ages.size < 2:
            raise js.InputError(f"setting '{place}': one age has no correlation. Remove it.")
        links = _links(f"{place}.correlation_ages", given.get("correlation_ages"), fleet.ages)
        put(structure.distance, links if errors == "ar" else links * 0 + NONE, columns[:-1])
    if "plus_group" in given:
        structure.plus_group[row] = _flag(f"{place}.plus_group", given["plus_group"])
    if "power" in given:
        put(structure.power, np.array([0 if _flag(f"{place}.power", given["power"]) else NONE]))
    if "measures" in given:
        choices = tuple(MEASURES.values())
        structure.measures[row] = _choice(f"{place}.measures", given["measures"], choices)


def _keys(place: str, groups: Any, among: np.ndarray, needed: Any = False) -> np.ndarray:
    """A key for each of `among`, numbered by first appearance. Those `needed` must have one."""
    if isinstance(groups, str) and groups in ("each", "all"):
        return np.arange(among.size) * (groups == "each")
    if not isinstance(groups, list | tuple | range | np.ndarray):
        raise js.InputError(
            f'setting \'{place}\' must be "each", "all", or a list of groups such as '
            f'[1, "2-3", "4+"], not {groups!r}.'
        )
    keys, members = np.full(among.size, NONE), [_members(place, group, among) for group in groups]
    for key, chosen in enumerate(sorted(members, key=min)):
        for twice in chosen[keys[chosen - among[0]] != NONE][:1]:
            raise js.InputError(f"setting '{place}' has {twice} in two groups. Keep it in one.")
        keys[chosen - among[0]] = key
    for age in among[needed & (keys == NONE)][:1]:
        raise js.InputError(f"setting '{place}' leaves out age {age}. Put it in a group.")
    return keys


def _links(place: str, groups: Any, ages: np.ndarray) -> np.ndarray:
    """A key for each pair of neighbouring ages. The group "2-4" holds the pairs 2-3 and 3-4."""
    if isinstance(groups, list | tuple):
        spans = [_members(place, group, ages) for group in groups]
        if any(span.size < 2 for span in spans):
            raise js.InputError(f'setting \'{place}\' needs ranges of ages, as in ["1-2", "2+"].')
        groups = [",".join(map(str, span[np.isin(span + 1, span)])) for span in spans]
    return _keys(place, "all" if groups is None else groups, ages[:-1])


def _members(place: str, group: Any, among: np.ndarray) -> np.ndarray:
    """The ages or years of one group: 2, "2-4", "4+" or "1, 4+"."""
    members: list[int] = []
    for part in str(group).split(","):
        match = re.fullmatch(r"\s*(\d{1,9})\s*(?:[-–:]\s*(\d{1,9})|(\+))?\s*", part)
        first, last = (0, -1)
        if match:
            first, last = int(match[1]), int(among[-1] if match[3] else match[2] or match[1])
        if not among[0] <= first <= last <= among[-1]:
            raise js.InputError(
                f"setting '{place}': {group!r} is not a number or a range from {among[0]} to "
                f'{among[-1]}, such as "{among[0]}-{among[-1]}".'
            )
        members += range(first, last + 1)
    return np.unique(members)


def _table(place: str, value: Any) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise js.InputError(f"setting '{place}' is a table of keys. Write [settings.{place}].")
    return value


def _flag(place: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise js.InputError(f"setting '{place}' must be true or false, not {value!r}.")
    return value


def _choice(place: str, value: Any, choices: tuple[str, ...]) -> str:
    if value not in choices:
        known = " or ".join(map(repr, choices))
        raise js.InputError(f"setting '{place}' must be {known}, not {value!r}.")
    return str(value)
