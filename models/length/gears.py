"""Which selectivity curve each fleet, series of lengths and index uses in each year.

A gear is a series of lengths, with the fleet and the index of the same name. It has a curve for
each block of years. The data hold `curves`, their labels, and the rest only where needed:

- `domes`: the labels of the curves that are dome-shaped.
- `fleet_curve` (year, fleet), `sample_curve` and `index_curve`: positions among several curves.
- `borrowed`: a sentence for each fleet or index whose gear had to be guessed.
"""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

import jaxstock as js
from jaxstock.models.common.series import plain

Data = Mapping[str, Any]

SETTINGS: dict[str, Any] = {"selectivity": {}, "selectivity_blocks": {}, "same_selectivity": {}}


def prepare(data: Data, settings: Data) -> dict[str, Any]:
    fleets, sampled = data["fleets"], data["length_series"]
    if len(fleets) == len(sampled) == 1 and all(_unset(settings[name]) for name in SETTINGS):
        return {"curves": sampled}
    gear_of, borrowed = _gears(data, settings["same_selectivity"])
    gears = list(dict.fromkeys(gear_of[name] for name in sampled))
    shapes = _by_gear(settings, "selectivity", gear_of, gears)
    blocks = _by_gear(settings, "selectivity_blocks", gear_of, [gear_of[f] for f in fleets])
    curves: list[str] = []
    domes, openings, first = [], {}, {}
    for gear in gears:
        openings[gear], first[gear] = _openings(blocks.get(gear, ()), data["year"]), len(curves)
        labels = [f"{gear} from {year}" for year in openings[gear]]
        curves += labels if len(labels) > 1 else [gear]
        shape = shapes.get(gear, "logistic")
        if not isinstance(shape, str) or shape not in ("logistic", "dome"):
            raise js.InputError(
                f"setting 'selectivity' must be 'logistic' or 'dome', or a table of those by "
                f"name, not {shape!r}."
            )
        domes += curves[first[gear] :] * (shape == "dome")

    def positions(names: Sequence[str], years: np.ndarray) -> np.ndarray:
        used = [gear_of[name] for name in names]
        return np.array([first[g] + np.searchsorted(openings[g][1:], years, "right") for g in used])

    found: dict[str, Any] = {"curves": tuple(curves)}
    found |= {key: tuple(v) for key, v in (("domes", domes), ("borrowed", borrowed)) if v}
    if len(curves) > 1:
        found |= {
            "fleet_curve": positions(fleets, data["year"]).T,
            "sample_curve": positions(sampled, data["sample_year"]).reshape(
                data["sample_seen"].shape
            ),
            "index_curve": positions(data["series"], data["index_year"]),
        }
        for at in np.setdiff1d(range(len(curves)), found["sample_curve"][data["sample_seen"] > 0]):
            raise js.InputError(
                f"the block '{curves[at]}' has no length samples, so nothing sets its "
                "selectivity. Change selectivity_blocks to join it to a neighbour."
            )
    return found


def named(setting: str, given: Data, names: Sequence[str]) -> dict[str, Any]:
    """A setting's table, with each key spelt as in the data."""
    return {_spelt(setting, key, names): value for key, value in given.items()}


def _spelt(setting: str, given: Any, names: Sequence[str]) -> str:
    for name in names:
        if plain(name) == plain(str(given)):
            return name
    raise js.InputError(
        f"setting '{setting}' names {given!r}, which is not in the tables. Use one of: "
        f"{', '.join(dict.fromkeys(names))}."
    )


def _unset(value: Any) -> bool:
    return isinstance(value, Mapping) and not value


def _gears(data: Data, same: Any) -> tuple[dict[str, str], list[str]]:
    """The gear of every name in the tables, and a sentence for each guess."""
    fleets, sampled, surveys = data["fleets"], data["length_series"], data["series"]
    names = [*sampled, *fleets, *surveys]
    if not isinstance(same, Mapping):
        raise js.InputError(
            f"setting 'same_selectivity' must be a table such as {{ pots = \"trawl\" }}, "
            f"not {same!r}."
        )
    links = named("same_selectivity", same, names)

    def followed(name: str) -> str:
        for _ in range(len(links) + 1):
            name = _spelt("same_selectivity", name, names)
            if name not in links:
                return name
            name = links[name]
        raise js.InputError("setting 'same_selectivity' goes in a circle. Remove one of its keys.")

    root = {name: followed(name) for name in names}
    gears = list(dict.fromkeys(root[name] for name in sampled))
    tonnes = data["catch"] @ data["fleet_share"] if len(fleets) > 1 else np.ones(1)
    largest_first = [fleets[at] for at in np.argsort(-tonnes, kind="stable")]
    guesses, borrowed = {}, []

    def guess(kind: str, name: str, gear: str, doubtful: bool) -> None:
        if root[name] not in gears and root[name] not in guesses:
            guesses[root[name]] = gear
            if doubtful:
                borrowed.append(f"the {kind} '{name}' takes that of '{gear}'")

    fishing = [root[name] for name in largest_first if root[name] in gears]
    spare = [gear for gear in gears if gear not in map(root.get, surveys)]
    main = [*fishing, *spare, *gears][0]
    for name in fleets:
        guess("fleet", name, main, len(gears) > 1 or len(set(map(root.get, fleets))) > 1)
    spare = [gear for gear in spare if gear not in (main, *fishing)]
    for name in surveys:
        guess("index", name, spare[0] if len(spare) == 1 else main, len(gears) > 1)
    return {name: guesses.get(root[name], root[name]) for name in names}, borrowed


def _by_gear(
    settings: Data, setting: str, gear_of: Mapping[str, str], everyone: Sequence[str]
) -> dict[str, Any]:
    """A setting given by name, or once for `everyone`."""
    given = settings[setting]
    if not isinstance(given, Mapping):
        return dict.fromkeys(everyone, given)
    values: dict[str, Any] = {}
    for name, value in named(setting, given, list(gear_of)).items():
        if not np.array_equal(values.setdefault(gear_of[name], value), value):
            raise js.InputError(
                f"setting '{setting}' gives two values to the selectivity of '{gear_of[name]}', "
                f"which '{name}' shares. Give one, or give '{name}' length samples of its own."
            )
    return values


def _openings(given: Any, years: np.ndarray) -> list[int]:
    """The first year of each block."""
    listed = list(given) if isinstance(given, list | tuple | range | np.ndarray) else [given]
    if not all(isinstance(year, Real) and year in years for year in listed):
        raise js.InputError(
            f"setting 'selectivity_blocks' must list the years in which blocks begin, from "
            f"{years[0]} to {years[-1]}, not {given!r}."
        )
    return sorted({int(years[0]), *map(int, listed)})
