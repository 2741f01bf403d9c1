"""Finding a table's header, and what each of its columns holds."""

import difflib
import functools
import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from jaxstock.core.errors import InputError
from jaxstock.core.table import Table
from jaxstock.io import cells as reading

_BIN = r"(?:x|l|len|length|bin|cl|a|age)?[ _]?(\d+(?:[.,]\d+)?(?:e[+-]?\d+)?) ?(?:mm|cm)?"
_BIN_HEADER = re.compile(_BIN, re.I)
# R turns the header 6+ into X6.
_PLUS_HEADER = re.compile(_BIN + r"[ _.]?(?:\+|plus|p|\.)", re.I)
_DATE_PARTS = (("year", "yr", "yyyy"), ("month", "mon", "mo", "mm"), ("day", "dd", "dy"))


def simplified(name: object) -> str:
    """A name without the differences that do not matter: case, spaces and separators."""
    return _simplified(str(name))


@functools.lru_cache(maxsize=1024)
def _simplified(name: str) -> str:
    text = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\s_.\-\u200b\ufeff]+", "", text)


@dataclass
class Places:
    """Positions in a header. `spare` are those of the named columns that nothing reads."""

    columns: dict[str, int]
    spare: dict[int, str]
    # In a wide table, the bin or series that heads each column.
    bins: dict[int, str] = field(default_factory=dict)
    series: dict[int, str] = field(default_factory=dict)
    # The year, month and day that stand in for a date column.
    dates: dict[str, tuple[int, ...]] = field(default_factory=dict)

    def wanted(self) -> list[int]:
        parts = [position for three in self.dates.values() for position in three]
        return [*self.columns.values(), *self.bins, *self.series, *parts]


class Header:
    """What a table's header should hold. `renamed` maps our names to the source's own."""

    def __init__(self, table: Table, renamed: Mapping[str, str]) -> None:
        self._table = table
        self._renamed = renamed
        self._spellings = {
            ours: [*map(simplified, [renamed[ours]] if ours in renamed else [ours, *kind.aliases])]
            for ours, kind in table.columns.items()
        }

    def score(self, row: Sequence[Any]) -> float:
        """How much a row looks like the header. Infinity is certainty."""
        names = {simplified(cell) for cell in row if not reading.could_be_number(cell)} - {""}
        if not self._spellings:
            return len(names) * (len(names) > 1) or 0.6 * len(names)
        found = {ours for ours, known in self._spellings.items() if not names.isdisjoint(known)}
        if len(found) > 1 and all(
            ours in found or column.default is not None
            for ours, column in self._table.columns.items()
        ):
            return math.inf
        filled = sum(bool(str(cell).strip()) for cell in row)
        # Among rows that match equally, a wide one is a header and a narrow one a title.
        return len(found) + min(filled, 3) / 4

    def locate(self, row: Sequence[Any], place: str) -> Places:
        table = self._table
        texts = [" ".join(str(cell).split()) for cell in row]
        names = [simplified(text) for text in texts]
        columns = {}
        for ours, known in self._spellings.items():
            if (position := _position(names, known, ours, place)) is not None:
                columns[ours] = position
        found = Places(columns, {})
        for ours, column in table.columns.items():
            if column.kind == "date" and ours not in columns and ours not in self._renamed:
                parts = [_position(names, known, known[0], place) for known in _DATE_PARTS]
                if None not in parts:
                    found.dates[ours] = tuple(part for part in parts if part is not None)
        if table.wide and columns.keys().isdisjoint(table.wide):
            found.bins = _bins(texts, table.columns[table.wide[0]].plus_group, place)
        taken = set(found.wanted())
        found.spare = {i: text for i, text in enumerate(texts) if text and i not in taken}
        long_only = columns.keys() | self._renamed.keys()
        if table.by_series and not found.bins and long_only.isdisjoint(table.by_series):
            found.series = dict(found.spare)
        self._require_columns(found, texts, place)
        if table.others or found.series:
            for text in found.spare.values():
                if texts.count(text) > 1 or text in columns:
                    raise InputError(f"{place}: two columns are named '{text}'. Remove one.")
            if not found.series:
                columns |= {text: position for position, text in found.spare.items()}
            found.spare = {}
        return found

    def _require_columns(self, found: Places, texts: list[str], place: str) -> None:
        table = self._table
        spread = (found.bins and table.wide) or (found.series and table.by_series) or ()
        for ours, column in table.columns.items():
            if ours in found.columns or ours in found.dates or ours in spread:
                continue
            wanted = self._renamed.get(ours, ours)
            # A misspelt optional column would otherwise fall back on its default without a word.
            close = [t for t in found.spare.values() if not table.others and _resembles(t, wanted)]
            if column.default is None or ours in self._renamed or close:
                raise no_column(place, ours, wanted, texts, (close or ["your name"])[0])


def no_column(place: str, ours: str, wanted: str, texts: Sequence[Any], guess: str) -> InputError:
    return InputError(
        f"{place}: there is no column '{wanted}'. The header has: "
        f"{', '.join(str(text)[:40] for text in texts[:20])}. Rename the column, or map it "
        f'in the run file with columns = {{ {ours} = "{guess}" }}.'
    )


def _position(names: list[str], spellings: Sequence[str], ours: str, place: str) -> int | None:
    for spelling in spellings:
        if names.count(spelling) > 1:
            raise InputError(f"{place}: two columns are named '{ours}'. Remove one.")
        if spelling in names:
            return names.index(spelling)
    return None


def _bins(texts: list[str], plus_group: bool, place: str) -> dict[int, str]:
    bins = {}
    for position, text in enumerate(texts):
        if match := _BIN_HEADER.fullmatch(text):
            bins[position] = match[1].replace(",", ".")
        elif plus_group and (match := _PLUS_HEADER.fullmatch(text)):
            bins[position] = match[1].replace(",", ".") + "+"
    for position, text in enumerate(texts if bins else ()):
        nameless = reading.is_missing(text) or text.casefold() == "inf"
        among = min(bins) - bool(position) <= position < max(bins)
        unnumbered_plus = simplified(text) in ("+", "+gp", "plus", "plusgroup", "+group")
        if position not in bins and (
            re.search(r"\d", text) or unnumbered_plus or (nameless and among)
        ):
            remedy = "its number, and a plus group like 6+" if plus_group else "its midpoint"
            raise InputError(f"{place}: '{text}' is not a bin. Head each bin by {remedy}.")
    return bins


def _resembles(text: str, wanted: str) -> bool:
    theirs, ours = simplified(re.sub(r"[(\[].*", "", text)), simplified(wanted)
    if len(ours) <= 3:
        return theirs == ours
    return difflib.SequenceMatcher(None, theirs, ours).ratio() >= 0.8
