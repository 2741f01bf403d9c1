"""Turning a column of cells into numbers, months or dates, whatever locale wrote them."""

import datetime
import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from jaxstock.core.errors import InputError

MISSING = frozenset(
    ["", "na", "n/a", "n.a.", "n.a", "#n/a", "<na>", "nan", "nat", "null", "none", "nil", "nd"]
    + ["missing", ".", "..", "-", "--", "–", "—", "?", "\\n", "#nv", "#n/d", "#n/b"]
)
_MONTHS = "january february march april may june july august september october november december"
_PLAIN = re.compile(r"[+-]?(\d+(?:\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
# What documents and word processors put in place of a minus.
MINUS_SIGNS = dict.fromkeys(map(ord, "\u2212\u2010\u2011\u2012\u2013"), "-")
_TYPOGRAPHY = MINUS_SIGNS | str.maketrans({"\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_NOT_PLAIN = re.compile(r"[^0-9eE.+\- ]")

# Builds the error for the cell at a position.
Complaint = Callable[[int, str], InputError]


def is_missing(cell: Any) -> bool:
    return cell is None or cell != cell or str(cell).strip().casefold() in MISSING


def _read(text: str) -> tuple[float, str, str] | None:
    """A number that reads only one way, with its decimal mark and its grouping mark."""
    if _PLAIN.fullmatch(text):
        return float(text), "." if "." in text else "", ""
    if _PLAIN.fullmatch(text.replace(",", ".")):
        return float(text.replace(",", ".")), ",", ""
    grouped = _GROUPED.fullmatch(text)
    if grouped:
        return float(text.replace(grouped[1], "").replace(",", ".")), grouped[2] or "", grouped[1]
    return None


def _tidy(cell: str) -> str:
    return cell.strip().translate(_TYPOGRAPHY)


class Numbers:
    """Reads the numbers of one table. "1,234" is only read when other cells show what it means."""

    def __init__(
        self, columns: Iterable[Sequence[Any]], delimiter: str, decimal: str | None
    ) -> None:
        self._columns = list(columns)
        self._decimal = decimal
        self._semicolons = delimiter == ";"
        self._marks: tuple[set[str], set[str]] | None = None
        self._any_comma = any(
            "," in "".join(column) if delimiter else any("," in str(cell) for cell in column)
            for column in self._columns
        )

    def read(self, cells: Sequence[Any], complain: Complaint) -> np.ndarray:
        """The cells as floats, with NaN for a missing one."""
        if not (self._any_comma or self._semicolons or self._decimal == ","):
            try:
                if not _NOT_PLAIN.search("".join(cells)):
                    values = np.array(cells, dtype=float)
                    if np.isfinite(values).all():
                        return values
            except (ValueError, TypeError):
                pass
        return np.array([self._one(cell, row, complain) for row, cell in enumerate(cells)])

    def _one(self, cell: Any, row: int, complain: Complaint) -> float:
        if is_missing(cell):
            return math.nan
        if isinstance(cell, int | float) and not isinstance(cell, bool):
            value = float(cell)
        elif either := _EITHER.fullmatch(text := _tidy(str(cell))):
            mark = either[1]
            is_decimal = self._is_decimal(mark)
            if is_decimal is None:
                raise complain(
                    row,
                    f"is ambiguous: it may mean {text.replace(mark, '')} or "
                    f"{text.replace(mark, '.')}. Save the file without thousands separators, or "
                    'set decimal = "." or "," for this table in the run file.',
                )
            value = float(text.replace(mark, "." if is_decimal else ""))
        elif reading := _read(text):
            value = reading[0]
        else:
            raise complain(row, "is not a number. Correct it, or leave the cell empty if unknown.")
        if not math.isfinite(value):
            raise complain(row, "is not a finite number.")
        return value

    def _is_decimal(self, mark: str) -> bool | None:
        if self._decimal:
            return mark == self._decimal
        if self._marks is None:
            texts = (_tidy(c) for column in self._columns for c in column if isinstance(c, str))
            readings = [r for text in texts if not _EITHER.fullmatch(text) and (r := _read(text))]
            self._marks = {r[1] for r in readings} - {""}, {r[2] for r in readings}
        decimals, groupings = self._marks
        if mark in groupings and mark not in decimals:
            return False
        if decimals == {mark} and mark not in groupings:
            return True
        # A point is a decimal point unless the file shows a sign of another locale.
        if mark == "." and not (self._semicolons or self._any_comma):
            return True
        return None


def could_be_number(cell: Any) -> bool:
    return isinstance(cell, int | float) or _read(_tidy(str(cell))) is not None


def month_numbers(cells: Sequence[Any]) -> list[Any]:
    """The cells with English month names, whole or cut short, replaced by numbers."""
    names = {
        name[:length]: str(number)
        for number, name in enumerate(_MONTHS.split(), 1)
        for length in (3, 4, len(name))
    }
    known = {cell: names.get(str(cell).strip(" .").casefold(), cell) for cell in set(cells)}
    return [known[cell] for cell in cells]


def without_plus(cells: Sequence[Any]) -> tuple[list[Any], np.ndarray]:
    """The cells without the mark of a plus group, and which of them had it."""
    matches = [re.fullmatch(r"\s*(\d[\d.,]*) ?(\+|plus)\s*", str(cell), re.I) for cell in cells]
    bare = [match[1] if match else cell for match, cell in zip(matches, cells, strict=True)]
    return bare, np.array([match is not None for match in matches], dtype=bool)


def is_code(cell: Any, codes: Sequence[float]) -> bool:
    reading = _read(_tidy(str(cell))) if codes else None
    return reading is not None and reading[0] in codes


def joined_dates(columns: Sequence[Sequence[Any]], codes: Sequence[float]) -> list[str]:
    """Dates as text, from years, months and days. A date that lacks a part is missing."""
    years, months, days = columns
    # A code that is also a real month or day, such as 9, is taken as real.
    unreal = [[c for c in codes if not least <= c <= most] for least, most in _DATE_RANGES]
    return [
        ""
        if any(map(is_missing, parts)) or any(map(is_code, parts, unreal))
        else "-".join(str(part).strip().removesuffix(".0").zfill(2) for part in parts)
        for parts in zip(years, month_numbers(months), days, strict=True)
    ]


_DATE_RANGES = ((1000, 3000), (1, 12), (1, 31))
_YEAR_FIRST = re.compile(r"(\d{4})[-/.]?(\d\d?)[-/.]?(\d\d?)(?:[ T].*)?")
_YEAR_LAST = re.compile(r"(\w+)\.?[-/. ]+(\w+)[-/., ]+(\d{4})(?:[ T].*)?")


def dates(cells: Sequence[Any], complain: Complaint) -> np.ndarray:
    """The cells as days. Day-first or month-first is taken from the cells that can only be one."""
    readings = {
        cell: _date_readings(str(cell).strip()) for cell in set(cells) if not is_missing(cell)
    }
    orders = {0, 1}
    for row, cell in enumerate(cells):
        if cell in readings and None in readings[cell]:
            orders &= {order for order in (0, 1) if readings[cell][order]}
            if not orders:
                raise complain(row, "is not a date like the others. Write it as YYYY-MM-DD.")
    days = {}
    for cell, both in readings.items():
        if len({both[order] for order in orders}) > 1:
            raise complain(
                list(cells).index(cell),
                "is ambiguous: the day or the month may come first. Write dates as YYYY-MM-DD.",
            )
        days[cell] = np.datetime64(both[min(orders)], "D").astype(np.int64)
    never = np.iinfo(np.int64).min
    return np.array([days.get(cell, never) for cell in cells], np.int64).view("datetime64[D]")


def _date_readings(text: str) -> list[datetime.date | None]:
    """The date if the day comes first, and if the month does."""

    def date(*parts: Any) -> datetime.date | None:
        try:
            return datetime.date(*map(int, parts))
        except ValueError:
            return None

    if match := _YEAR_FIRST.fullmatch(text):
        return [date(*match.groups())] * 2
    if match := _YEAR_LAST.fullmatch(text):
        first, second = month_numbers([match[1], match[2]])
        both = [date(match[3], second, first), date(match[3], first, second)]
        return both if (match[1] + match[2]).isdigit() else [both[match[2].isdigit()]] * 2
    return [None, None]
