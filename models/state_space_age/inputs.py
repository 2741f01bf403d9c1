"""The model's data, from its tables and its structure.

Each key becomes a position in a vector of parameters, with NONE for no parameter. A parameter
that no observation bears on is left out, which leaves the objective as it is.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

import jaxstock as js
from jaxstock.models.state_space_age import saved, settings
from jaxstock.models.state_space_age.structure import NONE, Structure, defaults
from jaxstock.models.state_space_age.tables import BIOLOGY, Stock, stock_of

Values = Mapping[str, Any]
_WITH_POWER = ("", "spawning-biomass", "fishable-biomass")


def prepare(tables: Mapping[str, js.Rows], given: Values) -> Values:
    stock, lines = stock_of(tables), tables["configuration"]
    structure = defaults(stock)
    if given["configuration"] not in (lines["name"][:1] if lines.size else ("", "auto")):
        raise js.InputError("A sweep cannot change 'configuration'. Fit each file, and compare.")
    if lines.size:
        saved.apply(lines, stock, structure)
    settings.apply(given, stock, structure)
    if tables["catch_at_age"]["age_plus"].any() and not structure.plus_group[0]:
        raise js.InputError(
            f"{tables['catch_at_age'].source} ends in a plus group, but the model has none. Set "
            "plus_group = true, or remove the +."
        )
    catch, fished = stock.fleets[0], structure.fishing != NONE
    kept = np.where(fished[stock.columns(catch)], catch.observed, np.nan)
    stock = stock._replace(fleets=[catch._replace(observed=kept), *stock.fleets[1:]])
    processes, labels = _processes(stock, structure)
    fleets, more = _fleets(stock, structure)
    return {
        **{name: given[name] for name in settings.ADVICE},
        **{name: stock.arrays[name] for name in BIOLOGY},
        **_catch_weights(stock),
        **processes,
        "year": stock.years,
        "age": stock.ages,
        "catch": fleets.pop(catch.name),
        "surveys": fleets,
        "labels": labels | more,
        "unfished_catches": (~np.isnan(catch.observed) & np.isnan(kept)).sum(dtype=float),
    }


def labels(data: Values) -> dict[str, Any]:
    yearly = ("spawning_biomass", "mean_fishing_mortality", "recruits", "total_biomass")
    caught = ("fitted_catch", *(name for name in ("landings", "discards") if name in data))
    return dict.fromkeys(yearly, data["year"]) | dict.fromkeys(caught, data["catch"]["year"])


def checks(values: Values, data: Values) -> list[js.Check]:
    found = []
    if count := int(data["unfished_catches"]):
        message = f"{count} catches are of ages that have no F, and were left out, as in SAM."
        found.append(js.Check("Unfished ages", "warn", message))
    if count := int(data["weights_filled"]):
        message = f"{count} catches have no weight, and took that of the nearest year that has."
        found.append(js.Check("Catch weights", "warn", message))
    return found


def _processes(stock: Stock, structure: Structure) -> tuple[dict[str, Any], dict[str, Any]]:
    ages, states = stock.ages, structure.fishing
    if np.isnan(stock.fleets[0].observed).all():
        raise js.InputError("No age that is caught has an F. See fishing_ages, or keyLogFsta.")
    first, last = structure.mean_ages
    averaged = (ages >= first) & (ages <= last)
    if not (ages[0] <= first <= last <= ages[-1] and (states[averaged] != NONE).any()):
        raise js.InputError(
            f"Mean F is over the ages {first} to {last}, which must lie from {ages[0]} to "
            f"{ages[-1]} and be fished. See mean_fishing_ages, or fbarRange."
        )
    # A state takes the sd of its youngest age.
    youngest = np.array([np.argmax(states == state) for state in range(states.max() + 1)])
    for name, keys in (("F", structure.fishing_sd[youngest]), ("numbers", structure.numbers_sd)):
        if (keys == NONE).any():
            raise js.InputError(f"Some age has no sd for its {name}. See keyVarF and keyVarLogN.")
    of_state = np.where(states == NONE, NONE, structure.fishing_sd[youngest][states])
    fishing_sd, fishing_labels = _numbered(of_state[None], ages)
    numbers_sd, numbers_labels = _numbered(structure.numbers_sd[None], ages)
    data = {
        "state": states,
        "fishing_sd": fishing_sd[0, youngest],
        "numbers_sd": numbers_sd[0],
        "averaged": averaged / averaged.sum(),
        "correlation": structure.correlation if youngest.size > 1 else "independent",
        "recruitment": structure.recruitment,
        "recruitment_lag": int(ages[0]),
        "plus_group": structure.plus_group[0],
    }
    return data, {
        "log_f": _numbered(states[None], ages)[1],
        "log_sd_fishing": fishing_labels,
        "log_sd_numbers": numbers_labels,
    }


def _fleets(stock: Stock, structure: Structure) -> tuple[dict[str, Any], dict[str, Any]]:
    seen = np.zeros(structure.sd.shape, dtype=bool)
    for row, fleet in enumerate(stock.fleets):
        seen[row, stock.columns(fleet)] = ~np.isnan(fleet.observed).all(axis=0)
    between = seen.cumsum(axis=1)[:, :-1].astype(bool) & (
        seen[:, ::-1].cumsum(axis=1)[:, -2::-1] > 0
    )
    _require_whole(stock, structure, seen, between)
    names = [fleet.name for fleet in stock.fleets]
    plain = [not fleet.has_ages for fleet in stock.fleets]
    surveyed = seen & (np.arange(len(names)) > 0)[:, None]
    places, labels = {}, {}
    for name, keys, used in (
        ("log_q", structure.catchability, surveyed),
        ("log_power", structure.power, surveyed),
        ("log_sd_observed", structure.sd, seen),
        ("log_distance", structure.distance, between),
    ):
        places[name], labels[name] = _numbered(np.where(used, keys, NONE), stock.ages, names, plain)
    fleets = {}
    for row, fleet in enumerate(stock.fleets):
        columns = stock.columns(fleet)
        own = {k: v[row, columns[: -1 if k == "log_distance" else None]] for k, v in places.items()}
        fleets[fleet.name] = {
            "year": fleet.years,
            "age": fleet.ages,
            "observed": fleet.observed,
            "last_year": float(fleet.years[-1]),
            "first_row": int(fleet.years[0] - stock.years[0]),
            "first_column": int(columns[0]),
            "timing": fleet.timing,
            "measures": structure.measures[row],
            "sums_older": bool(structure.plus_group[row] and fleet.ages[-1] < stock.ages[-1]),
            **{name: at for name, at in own.items() if (at != NONE).any()},
        }
    catch = stock.fleets[0]
    scaled = structure.scale[np.ix_(catch.years - stock.years[0], stock.columns(catch))]
    scale, labels["log_catch_scale"] = _scales(scaled, catch.observed, catch.years, catch.ages)
    if labels["log_catch_scale"]:
        fleets[catch.name]["log_catch_scale"] = scale
    return fleets, {name: own for name, own in labels.items() if own}


def _require_whole(stock: Stock, structure: Structure, seen: Any, between: Any) -> None:
    """Refuse a structure that leaves some observation without a distribution."""
    for row, fleet in enumerate(stock.fleets):
        measures, linked = structure.measures[row], structure.distance[row] != NONE
        if (structure.sd[row, seen[row]] == NONE).any():
            raise js.InputError(f"'{fleet.name}' has an age with values but no sd. See keyVarObs.")
        if 0 < linked[between[row]].sum() < between[row].sum():
            raise js.InputError(
                f"'{fleet.name}' has correlated errors, but not between every pair of its ages. "
                "See correlation_ages, or keyCorObs."
            )
        if measures not in _WITH_POWER and structure.power[row, 0] != NONE:
            raise js.InputError(
                f"'{fleet.name}' measures {measures}, which takes no power. See power, or keyQpow."
            )
        if measures in ("catch", "fishable-biomass"):
            fleet.rows.refuse(
                (fleet.rows["index"] > 0) & ~np.isin(fleet.rows["year"], stock.fleets[0].years),
                f"'{{series}}' measures {measures}, but {{year}} has no catches to weigh it by.",
            )


def _numbered(
    keys: np.ndarray,
    ages: np.ndarray,
    names: Sequence[str] = ("",),
    plain: Sequence[bool] = (False,),
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Keys by row and age, renumbered without gaps, and a label for each, such as "catch 3-6"."""
    known, labels = np.unique(keys[keys != NONE]), []
    for key in known:
        parts = [
            name if no_ages else f"{name} {_ranges(ages[: row.size][row])}".strip()
            for name, no_ages, row in zip(names, plain, keys == key, strict=True)
            if row.any()
        ]
        labels.append(" & ".join(parts))
    return np.where(keys == NONE, NONE, np.searchsorted(known, keys)), tuple(labels)


def _scales(
    keys: np.ndarray, observed: np.ndarray, years: np.ndarray, ages: np.ndarray
) -> tuple[np.ndarray, tuple[str, ...]]:
    keys = np.where(np.isin(keys, keys[~np.isnan(observed)]), keys, NONE)
    known, labels = np.unique(keys[keys != NONE]), list[str]()
    for key in known:
        own = keys == key
        label = _ranges(years[own.any(axis=1)])
        label += "" if own.any(axis=0).all() else f" at {_ranges(ages[own.any(axis=0)])}"
        labels.append(label if label not in labels else f"{label} ({key})")
    return np.where(keys == NONE, NONE, np.searchsorted(known, keys)), tuple(labels)


def _ranges(values: np.ndarray) -> str:
    runs = np.split(values, np.flatnonzero(np.diff(values) > 1) + 1)
    return " ".join(f"{run[0]}-{run[-1]}" if run.size > 1 else f"{run[0]}" for run in runs)


def _catch_weights(stock: Stock) -> dict[str, Any]:
    """With the weight landed and discarded for each fish caught, if any are discarded."""
    catch, given = stock.fleets[0], stock.arrays["catch_weight"]
    weight, rows = np.zeros(given.shape), np.arange(len(given))
    for column, values in enumerate(given.T):
        if (known := np.flatnonzero(~np.isnan(values))).size:
            weight[:, column] = values[known[np.abs(known - rows[:, None]).argmin(axis=1)]]
    unknown = np.isnan(given)[np.ix_(catch.years - stock.years[0], stock.columns(catch))]
    data = {
        "catch_weight": weight,
        "weights_filled": (unknown & ~np.isnan(catch.observed)).sum(dtype=float),
    }
    landed = np.minimum(np.nan_to_num(stock.arrays["landed_share"], nan=1.0), 1)
    if (landed < 1).any():
        for name, share in (("landing", landed), ("discard", 1 - landed)):
            own = stock.arrays[f"{name}_weight"]
            data[f"{name}s"] = share * np.where(np.isnan(own), weight, own)
    return data
