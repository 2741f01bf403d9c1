"""Matching the names of groups across tables."""

from collections.abc import Iterable, Sequence

import numpy as np

import jaxstock as js
from jaxstock.models.common.series import plain


def places(wanted: Iterable[str], names: Sequence[str]) -> np.ndarray:
    """The place of each among `names`, or -1.

    Case and punctuation do not matter, unless they alone tell two names apart, as in Cod 2+.
    """
    known: dict[str, int] = {}
    for at, name in enumerate(names):
        known[plain(name)] = -1 if plain(name) in known else at
    exact = {name.casefold(): at for at, name in enumerate(names)}
    return np.array([exact.get(w.casefold(), known.get(plain(w), -1)) for w in wanted], dtype=int)


def positions(rows: js.Rows, column: str, names: Sequence[str]) -> np.ndarray:
    """The place among `names` of each row's group."""
    found = places(rows[column], names)
    rows.refuse(
        found < 0, f"{column} '{{{column}}}' is not a group of the model. Check its spelling."
    )
    return found


def refuse_repeats(rows: js.Rows, keys: np.ndarray) -> None:
    repeated = np.ones(rows.size, dtype=bool)
    repeated[np.unique(keys, return_index=True)[1]] = False
    rows.refuse(repeated, "this repeats an earlier row. Keep one.")
