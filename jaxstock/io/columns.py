"""Converting a table's cells into its declared columns, and checking their values and order."""

import unicodedata
from typing import Any

import numpy as np

from jaxstock.core import limits
from jaxstock.core.errors import InputError
from jaxstock.core.table import Column, Rows, Table
from jaxstock.io import cells as reading


def converted(
    source: str,
    lines: np.ndarray,
    named: dict[str, list[Any]],
    declared: dict[str, Column],
    numbers: reading.Numbers,
    table: Table,
) -> Rows:
    """The cells of each named column as an array, without the rows that are to be skipped."""
    columns = {}
    empties = {}
    for name, column in declared.items():
        cells = named[name]

        def complain(row: int, why: str, name: str = name, cells: Any = cells) -> InputError:
            return InputError(f"{source}, line {lines[row]}: {name} '{cells[row]!s:.60}' {why}")

        if not column.plus_group:
            columns[name], empties[name] = _values(cells, column, numbers, complain)
            continue
        bare, plus = reading.without_plus(cells)
        columns[name], empties[name] = _values(bare, column, numbers, complain)
        columns[f"{name}_plus"] = plus
        if plus.any():
            wrong = plus != (columns[name] >= columns[name][plus].min())
            wrong |= plus & (columns[name] > columns[name][plus].min())
            for row in np.flatnonzero(wrong)[:1]:
                raise complain(
                    row,
                    f"does not go with the plus group {columns[name][plus].min():g}+. Only the "
                    f"last {name} may be one, and it must be written the same way throughout.",
                )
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
        if column.plus_group:
            columns.setdefault(f"{name}_plus", np.zeros(lines.size, dtype=bool))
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
        if column.codes:
            coded = {c for c in set(cells) if c == "0000-00-00" or reading.is_code(c, column.codes)}
            cells = ["" if cell in coded else cell for cell in cells]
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
    values = np.where(np.isin(values, column.codes), np.nan, values)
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


def ordered(rows: Rows, table: Table) -> Rows:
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
