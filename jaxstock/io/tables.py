"""The one reader of tables: it finds the declared columns, converts them and checks them."""

import difflib
import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxstock.core import limits
from jaxstock.core.errors import InputError, unknown
from jaxstock.core.table import Column, Rows, Table
from jaxstock.io import cells as reading
from jaxstock.io.sources import Grid, is_spreadsheet_error, open_grid

_BIN_HEADER = re.compile(
    r"(?:x|l|len|length|bin|cl|a|age)?[ _]?(\d+(?:[.,]\d+)?(?:e[+-]?\d+)?) ?(?:mm|cm)?", re.I
)
_EMPTY_TYPES = {"integer": "int64", "month": "int64", "text": "str", "date": "datetime64[D]"}
_ANY_TABLE = Table({}, others=Column("any", missing="keep"))


def simplified(name: object) -> str:
    """A name without the differences that do not matter: case, spaces and separators."""
    text = unicodedata.normalize("NFKC", str(name)).casefold()
    return re.sub(r"[\s_.\-\u200b\ufeff]+", "", text)


def read_table(
    source: Any,
    table: Table | None = None,
    *,
    name: str = "data",
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Rows:
    """Read a file, a pandas frame or a dict of columns. Without a `table`, read every column.

    `columns` maps our column names to the source's own.
    """
    table = table or _ANY_TABLE
    renamed = dict(columns or {})
    for ours in renamed:
        if ours not in table.columns:
            raise unknown("column", ours, table.columns, f"table '{name}'")
    if decimal not in (None, ".", ","):
        raise InputError(f'table \'{name}\': decimal must be "." or ",", not {decimal!r}.')
    spellings = {
        ours: [*map(simplified, [renamed[ours]] if ours in renamed else [ours, *column.aliases])]
        for ours, column in table.columns.items()
    }

    def score(header: Sequence[Any]) -> float:
        names = {simplified(cell) for cell in header if not reading.could_be_number(cell)} - {""}
        if not spellings:
            return len(names) * (len(names) > 1) or 0.6 * len(names)
        found = {ours for ours, options in spellings.items() if not names.isdisjoint(options)}
        if len(found) > 1 and all(
            k in found or c.default is not None for k, c in table.columns.items()
        ):
            return math.inf
        filled = sum(bool(str(cell).strip()) for cell in header)
        # Among rows that match equally, a wide one is a header and a narrow one a title.
        return len(found) + min(filled, 3) / 4

    grid = open_grid(source, name, score, sheet=sheet, encoding=encoding)
    positions, bins = _locate(grid, table, spellings, renamed)
    lines, cells = _collect(grid, table, positions, [*positions.values(), *bins])
    declared = {ours: table.columns.get(ours) or table.others or Column() for ours in positions}
    named = {ours: cells[position] for ours, position in positions.items()}
    if table.others and table.others.kind == "number":
        # An undeclared column of words is someone's remarks.
        for name in positions.keys() - table.columns.keys():
            filled = [cell for cell in named[name] if not reading.is_missing(cell)]
            if filled and not any(re.search(r"\d", str(cell)) for cell in filled):
                del named[name], declared[name]
    if table.wide and bins:
        across, value = table.wide
        # An empty cell is an absent bin, but a whole row of them is a year with no data.
        seen = [
            i for i in range(len(lines)) if not all(reading.is_missing(cells[p][i]) for p in bins)
        ]
        lines, cells = [lines[i] for i in seen], {p: [c[i] for i in seen] for p, c in cells.items()}
        named = {ours: cells[position] for ours, position in positions.items()}
        if not lines:
            raise InputError(f"{grid.name} has a header but no values under its bins.")
        declared |= {ours: table.columns[ours] for ours in table.wide}
        named = {ours: [cell for cell in named[ours] for _ in bins] for ours in named}
        named[across] = list(bins.values()) * len(lines)
        by_row = zip(*(cells[position] for position in bins), strict=True)
        named[value] = ["0" if reading.is_missing(c) else c for row in by_row for c in row]
        lines = [line for line in lines for _ in bins]
    numeric = [named[ours] for ours in named if declared[ours].kind not in ("text", "date")]
    numbers = reading.Numbers(numeric, grid.delimiter, decimal)
    rows = _convert(grid.name, np.array(lines, dtype=int), named, declared, numbers, table)
    return _ordered(rows, table)


def no_rows(name: str, table: Table) -> Rows:
    """An optional table that is absent."""
    columns = {k: np.zeros(0, _EMPTY_TYPES.get(c.kind, "float")) for k, c in table.columns.items()}
    return Rows(columns, f"table '{name}'", np.zeros(0, dtype=int))


def _locate(
    grid: Grid, table: Table, spellings: dict[str, list[str]], renamed: dict[str, str]
) -> tuple[dict[str, int], dict[int, str]]:
    """Each column's position in the header, and each bin's in a wide table."""
    line, header = grid.header
    place = f"{grid.name}, line {line}"
    texts = [" ".join(str(cell).split()) for cell in header]
    names = [simplified(text) for text in texts]
    positions = {}
    for ours, options in spellings.items():
        spelling = next((option for option in options if option in names), None)
        if spelling is not None:
            if names.count(spelling) > 1:
                raise InputError(f"{place}: two columns are named '{ours}'. Remove one.")
            positions[ours] = names.index(spelling)
    bins = {}
    if table.wide and positions.keys().isdisjoint(table.wide):
        matches = enumerate(map(_BIN_HEADER.fullmatch, texts))
        bins = {position: match[1].replace(",", ".") for position, match in matches if match}
        for position, text in enumerate(texts):
            nameless = reading.is_missing(text) or text.casefold() == "inf"
            among = bool(bins) and (min(bins) - bool(position) <= position < max(bins))
            if bins and position not in bins and (re.search(r"\d", text) or (nameless and among)):
                raise InputError(f"{place}: '{text}' is not a bin. Head each bin by its midpoint.")
    spare = {
        t: i for i, t in enumerate(texts) if t and i not in bins and i not in positions.values()
    }
    for ours, column in table.columns.items():
        if ours in positions or (bins and ours in (table.wide or ())):
            continue
        wanted = renamed.get(ours, ours)
        # A misspelt optional column would otherwise fall back on its default without a word.
        close = [t for t in spare if _resembles(t, wanted)] if not table.others else []
        if column.default is None or ours in renamed or close:
            raise InputError(
                f"{place}: there is no column '{wanted}'. The header has: "
                f"{', '.join(text[:40] for text in texts[:20])}. Rename the column, or map it "
                f'in the run file with columns = {{ {ours} = "{(close or ["your name"])[0]}" }}.'
            )
    if table.others:
        for text in spare:
            if texts.count(text) > 1 or text in positions:
                raise InputError(f"{place}: two columns are named '{text}'. Remove one.")
        positions |= spare
    return positions, bins


def _resembles(text: str, wanted: str) -> bool:
    theirs, ours = simplified(re.sub(r"[(\[].*", "", text)), simplified(wanted)
    return difflib.SequenceMatcher(None, theirs, ours).ratio() >= 0.8


def _collect(
    grid: Grid, table: Table, positions: dict[str, int], wanted: list[int]
) -> tuple[list[int], dict[int, list[Any]]]:
    """The line numbers and the wanted columns' cells."""
    header = grid.header[1]
    width = max((i + 1 for i, cell in enumerate(header) if str(cell).strip()), default=0)
    lines = []
    cells: dict[int, list[Any]] = {position: [] for position in wanted}
    collectors = [(position, column.append) for position, column in cells.items()]
    first = next((table.columns.get(k) for k, at in positions.items() if at == 0), None)
    starts_with_number = first is not None and first.kind in ("integer", "number")
    for line, row in grid.rows:
        if "#" in (text := str(row[0]))[:2] and not is_spreadsheet_error(text.strip()):
            if starts_with_number or len(row) != width:
                continue
            raise InputError(
                f"{grid.name}, line {line}: this row begins with #, and could be data or a "
                "comment. Remove the # or the row."
            )
        if len(row) != width:
            if any(str(cell).strip() for cell in row[width:]):
                raise InputError(
                    f"{grid.name}, line {line}: this row has more cells than the header. A comma "
                    "inside a number can do that: remove it, or quote the number."
                )
            if grid.delimiter == " " and len(row) < width:
                raise InputError(f"{grid.name}, line {line}: a cell is absent. Write NA for it.")
            row = [*row, *[""] * (width - len(row))]
        lines.append(line)
        for position, collect in collectors:
            collect(row[position])
    # Words alone under a column of numbers are a footnote.
    while lines and starts_with_number and len(cells) > 1:
        note, *rest = (str(cells[position][-1]).strip() for position in sorted(cells))
        if any(rest) or not re.match(r"[*\s]*[^\W\d]{2}", note):
            break
        for column in (lines, *cells.values()):
            column.pop()
    if not lines and not table.optional:
        raise InputError(f"{grid.name} has a header but no rows of data.")
    return lines, cells


def _convert(
    source: str,
    lines: np.ndarray,
    named: dict[str, list[Any]],
    declared: dict[str, Column],
    numbers: reading.Numbers,
    table: Table,
) -> Rows:
    columns = {}
    empties = {}
    for name, column in declared.items():
        cells = named[name]

        def complain(row: int, why: str, name: str = name, cells: Any = cells) -> InputError:
            return InputError(f"{source}, line {lines[row]}: {name} '{cells[row]!s:.60}' {why}")

        columns[name], empties[name] = _values(cells, column, numbers, complain)
    keep = np.ones(lines.size, dtype=bool)
    for name, column in declared.items():
        if column.default is None and column.missing == "skip":
            keep &= ~empties[name]
    for name, column in declared.items():
        if column.default is not None:
            columns[name] = np.where(empties[name], column.default, columns[name])
        elif column.missing == "error":
            Rows({}, source, lines).refuse(keep & empties[name], f"{name} is missing. Fill it in.")
    for name, column in table.columns.items():
        columns.setdefault(name, np.full(lines.size, column.default))
    rows = Rows(columns, source, lines).select(keep)
    kinds = {name: column.kind for name, column in (declared | dict(table.columns)).items()}
    whole = [name for name, kind in kinds.items() if kind in ("integer", "month")]
    typed = {k: rows[k].astype(np.int64) for k in whole if not np.isnan(rows[k]).any()}
    return Rows({**rows, **typed}, source, rows.lines)


def _values(
    cells: list[Any], column: Column, numbers: reading.Numbers, complain: reading.Complaint
) -> tuple[np.ndarray, np.ndarray]:
    """A column's values, and which of them are missing."""
    if column.kind == "date":
        days = reading.dates(cells, complain)
        return days, np.isnat(days)
    if column.kind == "text" or (
        column.kind == "any"
        and not any(map(reading.could_be_number, cells))
        and not all(map(reading.is_missing, cells))
    ):
        words = np.array([_word(cell) for cell in cells], dtype=str)
        return words, words == ""
    is_month = column.kind == "month"
    values = numbers.read(reading.month_numbers(cells) if is_month else cells, complain)
    present = ~np.isnan(values)
    least, most = (1, 12) if is_month else (column.minimum, column.maximum)
    unknown_hint = "Correct it, or leave the cell empty if the value is not known."
    remedy = (
        unknown_hint if column.default is not None or column.missing != "error" else "Correct it."
    )
    tests = [(column.positive and values <= 0, f"must be above zero. {remedy}")]
    if column.kind in ("integer", "month"):
        tests.append(((values % 1 != 0) | (abs(values) > 1e15), "must be a whole number."))
    if least is not None:
        limit = "negative" if least == 0 else f"below {least:g}"
        tests.append((values < least, f"cannot be {limit}. {remedy}"))
    if most is not None:
        tests.append((values > most, f"cannot be above {most:g}. {remedy}"))
    codes = (values == -999) | (values == -9999)
    tests.append((codes, f"looks like a code for a missing value. {unknown_hint}"))
    for bad, why in tests:
        if np.any(bad & present):
            raise complain(int(np.argmax(bad & present)), why)
    return values, ~present


def _word(cell: Any) -> str:
    if cell is None or cell != cell or str(cell).strip() in ("NA", "N/A", "#N/A"):
        return ""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return unicodedata.normalize("NFC", " ".join(str(cell).split()))


def _ordered(rows: Rows, table: Table) -> Rows:
    """The rows sorted by their key, which must be unique."""
    if table.key and rows.size:
        rows = rows.select(np.lexsort([rows[name] for name in reversed(table.key)]))
        same = np.logical_and.reduce([rows[name][1:] == rows[name][:-1] for name in table.key])
        if same.any():
            at = int(np.argmax(same))
            key = ", ".join(f"{name} {rows[name][at]}" for name in table.key)
            raise InputError(
                f"{rows.source}, line {rows.lines[at + 1]}: a duplicate of line {rows.lines[at]} "
                f"({key}). Keep one row, or add them together."
            )
    if table.consecutive and rows.size:
        name = table.consecutive
        steps = np.unique(rows[name])
        if steps.size > limits.YEARS:
            raise InputError(
                f"{rows.source} has {steps.size:,} {name}s; the limit is {limits.YEARS:,}."
            )
        for before in steps[:-1][np.diff(steps) > 1][:1]:
            rows.refuse(
                rows[name] > before,
                f"{name} {before + 1} is missing before {{{name}}}. Add a row for every {name}.",
            )
    return rows
