"""The one reader of tables: it finds the declared columns, converts them and checks them."""

import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxstock.core.errors import InputError, unknown
from jaxstock.core.table import Column, Rows, Table
from jaxstock.io import cells as reading
from jaxstock.io import notes, wide, workbooks
from jaxstock.io.columns import converted, ordered
from jaxstock.io.headers import Header, Places, no_column
from jaxstock.io.headers import simplified as simplified
from jaxstock.io.lowestoft import is_lowestoft, read_lowestoft
from jaxstock.io.sources import File, Grid, open_grid

_EMPTY_TYPES = {"integer": "int64", "month": "int64", "text": "str", "date": "datetime64[D]"}
_ANY_TABLE = Table({}, others=Column("any", missing="keep"))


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

    The file may be a Lowestoft one, if the `table` declares `lowestoft`. `name` is the table's, for
    messages and for finding its sheet. `columns` maps our column names to the source's own.
    `sheet`, `decimal` and `encoding` settle a workbook's sheet, the decimal mark and the encoding
    where the file leaves them in doubt.
    """
    options = {"columns": columns, "sheet": sheet, "decimal": decimal, "encoding": encoding}
    rows = parse_table(source, table, name, options)
    for note in rows.notes:
        # Whoever reads one table has chosen its columns, but may not know what was assumed.
        if note.status == "warn" and note.name != "Unused columns":
            warnings.warn(note.message, stacklevel=2)
    return rows


def parse_table(source: Any, table: Table | None, name: str, options: Mapping[str, Any]) -> Rows:
    """`read_table` for a caller that puts the notes in a verdict."""
    if isinstance(source, str | os.PathLike):
        source = File.at(source)
    if not (table and isinstance(source, File) and is_lowestoft(source, table)):
        return _with_header(source, table or _ANY_TABLE, name, options)
    try:
        return read_lowestoft(source, table, options.get("encoding"))
    except InputError as refusal:
        # An ordinary table may have a Lowestoft file's name, or rows that begin as its lines do.
        try:
            return _with_header(source, table, name, options)
        except InputError:
            raise refusal from None


def _with_header(source: Any, table: Table, name: str, options: Mapping[str, Any]) -> Rows:
    renamed, decimal = options.get("columns") or {}, options.get("decimal")
    for ours in renamed:
        if ours not in table.columns:
            raise unknown("column", ours, table.columns, f"table '{name}'")
    if decimal not in (None, ".", ","):
        raise InputError(f'table \'{name}\': decimal must be "." or ",", not {decimal!r}.')
    header = Header(table, renamed)
    grid = open_grid(
        source, name, header.score, sheet=options.get("sheet"), encoding=options.get("encoding")
    )
    for position, cell in enumerate(grid.header[1]):
        _refuse_faults(grid, [grid.header[0]], position, [cell])
    if table.headers and not renamed:
        line, row = grid.header
        grid = grid._replace(header=(line, table.headers([" ".join(str(c).split()) for c in row])))
    places = header.locate(grid.header[1], f"{grid.name}, line {grid.header[0]}")
    lines, named, remarks = _long_cells(grid, table, places)
    declared = {ours: table.columns.get(ours) or table.others or Column() for ours in named}
    numeric = [named[ours] for ours in named if declared[ours].kind not in ("text", "date")]
    numbers = reading.Numbers(numeric, grid.delimiter, decimal)
    rows = converted(grid.name, np.array(lines, dtype=int), named, declared, numbers, table)
    return replace(ordered(rows, table), notes=tuple(remarks))


def no_rows(name: str, table: Table) -> Rows:
    """An optional table that is absent."""
    columns = {k: np.zeros(0, _EMPTY_TYPES.get(c.kind, "float")) for k, c in table.columns.items()}
    columns |= {f"{k}_plus": np.zeros(0, bool) for k, c in table.columns.items() if c.plus_group}
    return Rows(columns, f"table '{name}'", np.zeros(0, dtype=int))


def _long_cells(grid: Grid, table: Table, places: Places) -> wide.Long:
    """The cells under our own column names, a row an observation."""
    lines, cells = _collect(grid, table, places.columns, places.wanted())
    named = {ours: cells[position] for ours, position in places.columns.items()}
    for ours, parts in places.dates.items():
        named[ours] = reading.joined_dates([cells[at] for at in parts], table.columns[ours].codes)
    unused = list(places.spare.values())
    if table.others and table.others.kind == "number":
        # An undeclared column of words is someone's remarks.
        for name in [name for name in named if name not in table.columns]:
            filled = [cell for cell in named[name] if not reading.is_missing(cell)]
            if filled and not any(re.search(r"\d", str(cell)) for cell in filled):
                del named[name]
                unused.append(name)
    long = wide.Long(lines, named, notes.unused_columns(grid.name, unused, table.columns))
    spread = [(text, cells[position]) for position, text in (places.bins | places.series).items()]
    if table.wide and places.bins:
        return wide.from_bins(grid.name, long, table.wide, spread)
    if table.by_series and places.series:
        long = wide.from_series(grid.name, long, table.by_series, spread)
        value, place = table.by_series[1], f"{grid.name}, line {grid.header[0]}"
        # One column of errors cannot belong to several series.
        shared = [name for name in named if name in ("cv", "se")]
        several = len(set(long.named[table.by_series[0]])) > 1
        if (shared and several) or (not long.lines and not table.optional):
            raise no_column(place, value, value, grid.header[1], "your name")
    return long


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
        if "#" in (text := str(row[0]))[:2] and not workbooks.is_error(text.strip()):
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
    for position, column in cells.items():
        _refuse_faults(grid, lines, position, column)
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


def _refuse_faults(grid: Grid, lines: list[int], position: int, cells: list[Any]) -> None:
    """A broken formula is no missing value: its year would be dropped, or its count made zero."""
    texts = "".join(cells if grid.delimiter else (c for c in cells if isinstance(c, str)))
    if "#" not in texts and "Err:" not in texts:
        return
    for line, cell in zip(lines, cells, strict=True):
        if isinstance(cell, str) and workbooks.is_fault(text := cell.strip()):
            place = f"{grid.name}, line {line}: cell {workbooks.cell_name(line, position)}"
            if text == workbooks.UNCALCULATED:
                raise InputError(
                    f"{place} is a formula that was saved without its value. Open the workbook "
                    "in a spreadsheet program, and save it again."
                )
            raise InputError(
                f"{place} holds the error {text}. Mend the formula in row {line}, or empty the "
                "cell if the value is not known."
            )
