"""Rpath's files. Their columns are found by name where all are named, and otherwise by position."""

import math
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import jaxstock as js
from jaxstock.models.common.series import plain
from jaxstock.models.ecopath.names import places, positions, refuse_repeats

_AMOUNT = js.Column(minimum=0, missing="keep")
_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods")
# Rpath's first ten columns, with other names that each may have when in its place.
_FIRST_TEN = {
    "group": ("groupname", "name"),
    "type": (),
    "biomass": ("b",),
    "pb": (),
    "qb": (),
    "ee": (),
    "prodcons": ("pq", "pc", "ge"),
    "bioacc": ("ba", "bioaccum", "biomassaccumulation"),
    "unassim": ("gs", "unassimilated", "unassimcons"),
    "detinput": ("detimport", "detritusinput", "detritusimport"),
}
_PREY = ("group", "prey", "diets", "diet")


def _distinct(texts: list[str], start: int) -> list[str]:
    """From `start` on, a name of its own for every column up to the last that has a header."""
    end = max((at + 1 for at, text in enumerate(texts) if text), default=0)
    return [
        f"{text} (column {at + 1})".strip()
        if start <= at < end and (not text or text in texts[:at])
        else text
        for at, text in enumerate(texts)
    ]


def _model_headers(texts: list[str]) -> list[str]:
    ours, theirs = list(_FIRST_TEN), [plain(text) for text in texts[:10]]
    if len(texts) <= 10 or any(name in ours and ours[at] != name for at, name in enumerate(theirs)):
        return texts
    named = [name in (ours[at], *_FIRST_TEN[ours[at]]) for at, name in enumerate(theirs)]
    # A table with our names for the first six may leave out the four that follow.
    count = 10 - named[::-1].index(True) if all(named[:6]) else 10
    return _distinct([*ours[:count], *texts[count:]], count)


def _diet_headers(texts: list[str]) -> list[str]:
    named = any(plain(text) in _PREY for text in texts)
    return texts if named else _distinct(["group", *texts[1:]], 1)


GROUPS = js.Table(
    {
        "group": js.Column("text"),
        "type": js.Column(minimum=0, maximum=3),
        "biomass": _AMOUNT,
        "pb": js.Column(minimum=0, missing="keep", aliases=("p/b",)),
        "qb": js.Column(minimum=0, missing="keep", aliases=("q/b",)),
        "ee": _AMOUNT,
        "prodcons": js.Column(minimum=0, default=math.nan),
        "bioacc": js.Column(default=0.0),
        "unassim": js.Column(minimum=0, maximum=1, default=math.nan),
        "detinput": js.Column(minimum=0, default=0.0),
    },
    others=_AMOUNT,
    headers=_model_headers,
)
DIET = js.Table(
    {"group": js.Column("text", aliases=_PREY[1:])}, others=_AMOUNT, headers=_diet_headers
)


def fates_and_catches(
    rows: js.Rows, detritus: Sequence[str], fleets: Sequence[str]
) -> tuple[list[np.ndarray], list[js.Check]]:
    """Fates, landings and discards, each with a row a group, and a note of how they were found."""
    headers = [header for header in rows if header not in GROUPS.columns]
    wanted = [*detritus, *fleets, *(f"{fleet}.disc" for fleet in fleets)]
    needed = len(detritus) + len(fleets)
    while len(headers) > len(wanted) and np.isnan(rows[headers[-1]]).all():
        headers.pop()
    found, notes = places(headers, wanted), []
    if (found < 0).any() or len(set(found)) < found.size or not set(range(needed)) <= set(found):
        if len(headers) != len(wanted):
            lacking = [
                f"no column is named '{wanted[at]}'" for at in range(needed) if at not in found
            ]
            strange = [f"'{h}' is no fleet or detritus group" for h in np.array(headers)[found < 0]]
            raise js.InputError(
                f"{rows.source}: {(lacking + strange + ['a column is repeated'])[0]}. Name the "
                f"columns after their groups, or use Rpath's order: ten columns and then "
                f"{len(wanted)}, where this has {len(headers)}. They are a fate for each detritus "
                "group, landings for each fleet, and discards for each fleet."
            )
        for at, (header, named) in enumerate(zip(headers, found, strict=True)):
            # A fleet's discards may bear its plain name.
            if named not in (-1, at, at - len(fleets) if at >= needed else at):
                raise js.InputError(
                    f"{rows.source}: the column '{header}' stands where Rpath reads "
                    f"'{wanted[at]}'. Move it, or name every column after its group."
                )
        pairs = [f"'{h}' as '{w}'" for h, w, f in zip(headers, wanted, found, strict=True) if f < 0]
        notes = [js.Check("Layout", "pass", f"by position, as in Rpath: {_some(pairs or headers)}")]
        found = np.arange(len(wanted))
    values = np.zeros((rows.size, len(wanted)))
    for header, at in zip(headers, found, strict=True):
        values[:, at] = np.nan_to_num(rows[header])
    return np.split(values, [len(detritus), needed], axis=1), notes


def diet_matrix(
    rows: js.Rows, names: Sequence[str], living: np.ndarray
) -> tuple[np.ndarray, list[js.Check]]:
    """diet[prey, predator], with imports as a last row, and a warning of names that differ."""
    headers, every = [header for header in rows if header != "group"], (*names, "Import")
    labels = ["Import" if plain(label) == "imports" else label for label in rows["group"].tolist()]
    prey, predators = places(labels, every), places(headers, names)
    guessed = []
    for found, order, texts in (
        (prey, np.arange(len(every)), labels),
        (predators, np.flatnonzero(living), headers),
    ):
        if found.size == order.size and np.all((found < 0) | (found == order)):
            guessed += [
                f"'{texts[at]}' as '{every[order[at]]}'" for at in np.flatnonzero(found < 0)
            ]
            found[:] = order
    positions(rows.select(prey < 0), "group", every)
    refuse_repeats(rows, prey)
    diet = np.zeros((len(every), len(names)))
    for header, at in zip(headers, predators, strict=True):
        if at < 0:
            raise js.InputError(
                f"{rows.source}: the column '{header}' is not a group of the model. Check its "
                "spelling, or give a column for each living group in the model's order."
            )
        diet[prey, at] += np.nan_to_num(rows[header])
    message = f"the diet's names differ from the model's. By position: {_some(guessed)}."
    return diet, [js.Check("Layout", "warn", message)] if guessed else []


def _some(texts: Sequence[str]) -> str:
    return ", ".join(texts[:6]) + (f" and {len(texts) - 6} more" if len(texts) > 6 else "")


def files_in(folder: Path) -> list[Path]:
    return [f for f in sorted(folder.iterdir()) if f.suffix.lower() in _SUFFIXES and f.is_file()]


def is_file(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) and Path(source).is_file()


def beside(model: Any, *names: str) -> Path | None:
    """The file of the same web: for EBS_base.csv and "diet", EBS_diet.csv or else diet.csv."""
    if not is_file(model):
        return None
    stem = plain(Path(model).stem)
    wanted = [re.sub("(.*)(?:model|base)|$", rf"\g<1>{name}", stem, count=1) for name in names]
    files = files_in(Path(model).parent)
    for name in (*wanted, *names):
        matches = [file for file in files if plain(file.stem) == name]
        if len(matches) > 1:
            raise js.InputError(f"both {matches[0]} and {matches[1]} could be meant. Name one.")
        if matches:
            return matches[0]
    return None


def model_file(folder: Path) -> Path:
    found = [file for file in files_in(folder) if plain(file.stem).endswith(("model", "base"))]
    if len(found) != 1:
        raise js.InputError(
            f"{folder} has {len(found)} files named like model.csv or base.csv. Name the model's."
        )
    return found[0]
