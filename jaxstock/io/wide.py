"""Turning a wide table, with a column a bin or a column a series, into long rows."""

import re
from typing import Any, NamedTuple

from jaxstock.core.check import Check
from jaxstock.core.errors import InputError
from jaxstock.io import cells as reading
from jaxstock.io import notes
from jaxstock.io.series_headers import judged

_REMARKS = re.compile(r"(note|comment|remark|source|reference)s?")
_ROW_NAMES = re.compile(r"x|unnamed|row(names?)?|id|")


class Long(NamedTuple):
    """Cells by column, the line of each row, and notes for the verdict."""

    lines: list[int]
    named: dict[str, list[Any]]
    notes: list[Check]


def from_bins(
    source: str, shared: Long, names: tuple[str, str], bins: list[tuple[str, list[Any]]]
) -> Long:
    """An empty cell is an absent bin, but a whole row of them is a year with no data."""
    rows = range(len(shared.lines))
    seen = [row for row in rows if not all(reading.is_missing(cells[row]) for _, cells in bins)]
    if not seen:
        raise InputError(f"{source} has a header but no values under its bins.")
    long = _stacked(shared, names, [(row, *column) for row in seen for column in bins])
    headers, values = (long.named[name] for name in names)
    empty = [row for row, cell in enumerate(values) if reading.is_missing(cell)]
    for row in empty:
        values[row] = "0"
    if empty:
        first = empty[0]
        long.notes.append(notes.read_as_zero(source, len(empty), long.lines[first], headers[first]))
    return long


def from_series(
    source: str, shared: Long, names: tuple[str, str], columns: list[tuple[str, list[Any]]]
) -> Long:
    """An empty cell is a point that was not observed."""
    series = [column for column in columns if not _is_spare(*column)]
    found = [name for name, _ in series]
    judgements = {name: judged(name, found, names[1]) for name in found}
    for name, cells in series:
        filled = (str(cell) for cell in cells if not reading.is_missing(cell))
        if judgements[name] == "other" or not any(map(reading.could_be_number, filled)):
            raise _not_a_series(source, names[1], name)
    unused = [name for name, _ in columns if name not in found]
    points = [
        (row, name, cells)
        for name, cells in series
        for row, cell in enumerate(cells)
        if not reading.is_missing(cell)
    ]
    long = _stacked(shared, names, points)
    message = f"{source}: each of these columns was read as a series: {notes.listed(found)}."
    long.notes.append(Check("Wide table", "pass", message))
    if doubtful := [name for name in found if judgements[name] == "doubtful"]:
        long.notes.append(notes.doubtful_series(source, doubtful))
    long.notes.extend(notes.unused_columns(source, unused, shared.named))
    return long


def _is_spare(header: str, cells: list[Any]) -> bool:
    """Whether a column is safe to leave out: it is empty, or holds remarks or row numbers."""
    whole = "".join(notes.words_of(header))
    filled = [str(cell).strip() for cell in cells if not reading.is_missing(cell)]
    counting = any(filled == [*map(str, range(first, first + len(cells)))] for first in (0, 1))
    numbers_rows = counting and _ROW_NAMES.fullmatch(whole)
    return bool(not filled or _REMARKS.fullmatch(whole) or numbers_rows)


def _not_a_series(source: str, value: str, header: str) -> InputError:
    return InputError(
        f"{source}: there is no column '{value}', so each column would be a series, but "
        f"'{header}' does not look like one. Rename or remove it, or name the column of "
        f'values in the run file with columns = {{ {value} = "your name" }}.'
    )


def _stacked(
    shared: Long, names: tuple[str, str], points: list[tuple[int, str, list[Any]]]
) -> Long:
    named = {name: [cells[row] for row, _, _ in points] for name, cells in shared.named.items()}
    named[names[0]] = [header for _, header, _ in points]
    named[names[1]] = [cells[row] for row, _, cells in points]
    return Long([shared.lines[row] for row, _, _ in points], named, list(shared.notes))
