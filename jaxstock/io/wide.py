"""Turning a wide table, with a column a bin or a column a series, into long rows."""

import re
from typing import Any, NamedTuple

from jaxstock.core.check import Check
from jaxstock.core.errors import InputError
from jaxstock.io import cells as reading
from jaxstock.io import notes

_REMARKS = re.compile(r"(note|comment|remark|source|reference)s?")
_ROW_NAMES = re.compile(r"x|unnamed|row(names?)?|id|")
# Words that show a column to describe another, and not to be an index itself.
_NOT_A_SERIES = re.compile(
    r"(log)?(cv|se|sd|sem|std(err|dev)?|sigma|var(iance)?|err(or)?)(log)?|standard(error|deviation)"
    r"|lower|upper|[lu]c[il]|ci"
)
_NOT_A_SERIES_ALONE = re.compile(
    r"n|tows|hauls|sets|stations|effort|catch|landings|weight|wt|month|season|quarter|day|date"
    r"|age|length|fleet|gear|area|samplesize|timing"
)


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
    series = [column for column in columns if _is_series(source, names[1], *column)]
    found = [name for name, _ in series]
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
    long.notes.extend(notes.unused_columns(source, unused, shared.named))
    return long


def _is_series(source: str, value: str, header: str, cells: list[Any]) -> bool:
    """False for a column that is safe to leave out. One that shows a long table is refused."""
    words = notes.words_of(header)
    whole = "".join(words)
    filled = [str(cell).strip() for cell in cells if not reading.is_missing(cell)]
    counting = any(filled == [*map(str, range(first, first + len(cells)))] for first in (0, 1))
    if not filled or _REMARKS.fullmatch(whole) or (counting and _ROW_NAMES.fullmatch(whole)):
        return False
    # A table of errors may well say so in its headers.
    describes = not _NOT_A_SERIES.fullmatch(value) and any(
        map(_NOT_A_SERIES.fullmatch, [*words, whole])
    )
    alone = _NOT_A_SERIES_ALONE.fullmatch(whole) and not re.search(r"\d", header)
    if describes or alone or not any(map(reading.could_be_number, filled)):
        raise InputError(
            f"{source}: there is no column '{value}', so each column would be a series, but "
            f"'{header}' does not look like one. Rename or remove it, or name the column of "
            f'values in the run file with columns = {{ {value} = "your name" }}.'
        )
    return True


def _stacked(
    shared: Long, names: tuple[str, str], points: list[tuple[int, str, list[Any]]]
) -> Long:
    named = {name: [cells[row] for row, _, _ in points] for name, cells in shared.named.items()}
    named[names[0]] = [header for _, header, _ in points]
    named[names[1]] = [cells[row] for row, _, cells in points]
    return Long([shared.lines[row] for row, _, _ in points], named, list(shared.notes))
