"""Tables as text: CSV for spreadsheets, aligned columns for a terminal."""

import csv
import io
import math
from collections.abc import Mapping

import numpy as np

Columns = Mapping[str, np.ndarray]


def _inert(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    if not text.lstrip().startswith(("=", "+", "-", "@")) and not text.startswith(("\t", "\r")):
        return text
    try:
        if math.isfinite(float(text)):
            return text
    except ValueError:
        pass
    return "'" + text


def _csv_cells(values: np.ndarray) -> list[str]:
    if values.dtype.kind == "f":
        return ["" if value != value else repr(value) for value in values.tolist()]
    if values.dtype.kind == "b":
        return ["true" if value else "false" for value in values.tolist()]
    return [_inert(str(value)) for value in values.tolist()]


def csv_text(columns: Columns) -> str:
    """The table as CSV. NaN is an empty cell."""
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(_inert, columns))
    writer.writerows(zip(*map(_csv_cells, columns.values()), strict=True))
    return stream.getvalue()


def csv_bytes(columns: Columns) -> bytes:
    """The CSV file, in UTF-8.

    Without a byte-order mark, Excel on Windows garbles every letter beyond ASCII. Some other
    readers take the mark for part of the first header, so a file that needs none has none.
    """
    text = csv_text(columns)
    return text.encode("utf-8" if text.isascii() else "utf-8-sig", "backslashreplace")


def shown(value: object, digits: int = 6) -> str:
    """One cell, rounded for reading."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        if 10**digits <= abs(value) < 1e9:
            return f"{value:.0f}"
        return "" if math.isnan(value) else f"{value:.{digits}g}"
    return str(value)


def aligned(columns: Columns, most_rows: int = 30, most_columns: int = 10) -> str:
    """The table's top left corner, with a line saying what was left out."""
    padded = []
    for name in list(columns)[:most_columns]:
        cells = [name, *map(shown, columns[name][:most_rows].tolist())]
        width = max(map(len, cells))
        justify = str.ljust if columns[name].dtype.kind == "U" else str.rjust
        padded.append([justify(cell, width) for cell in cells])
    lines = ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]
    rows = len(next(iter(columns.values()), ()))
    if rows > most_rows or len(columns) > most_columns:
        lines.append(f"... {rows} rows and {len(columns)} columns in all")
    return "\n".join(lines)
