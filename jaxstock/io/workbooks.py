"""The cells of a workbook, with its error cells, which calamine gives as empty."""

import contextlib
import io
import posixpath
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from jaxstock.core import limits
from jaxstock.core.errors import InputError, unknown

# What stands for a formula that was saved without its value.
UNCALCULATED = "#UNCALCULATED!"
_MOST_UNZIPPED_BYTES = 4 * limits.FILE_BYTES
_NOT_AVAILABLE = ("#N/A", "#NV", "#N/D", "#N/B")
# Each language has its own, such as #BEZUG! and #¡DIV/0!.
_ERROR = re.compile(r"#[^\sa-z#]+[!?]|#GETTING_DATA|Err:\d{3}")
# The row and column, counted from 0, and the error's text.
Errors = Iterator[tuple[int, int, str]]


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def is_error(text: str) -> bool:
    return text in _NOT_AVAILABLE or is_fault(text)


def is_fault(text: str) -> bool:
    """Whether a cell shows a broken formula. #N/A does not: it marks a missing value."""
    return bool(_ERROR.fullmatch(text))


def cell_name(line: int, position: int) -> str:
    letters = ""
    while position >= 0:
        letters, position = chr(65 + position % 26) + letters, position // 26 - 1
    return f"{letters}{line}"


def sheet_names(content: bytes, path: Path) -> list[str]:
    with _opened(content, path) as workbook:
        return workbook.sheet_names


def sheets(content: bytes, path: Path, name: str, sheet: str | None) -> dict[str, list[list[Any]]]:
    """The rows of the `sheet`, or else of the sheet called `name`, or else of every sheet."""
    with _opened(content, path) as workbook:
        titles = workbook.sheet_names
        named = [t for t in titles if t.strip().casefold() == (sheet or name).strip().casefold()]
        if sheet and not named:
            raise unknown("sheet", sheet, titles, str(path))
        found = {}
        for title in named or titles:
            rows = found[title] = workbook.get_sheet_by_name(title).to_python(skip_empty_area=False)
            for row, column, text in _errors(content, path, title):
                rows.extend([] for _ in range(row + 1 - len(rows)))
                rows[row].extend([""] * (column + 1 - len(rows[row])))
                rows[row][column] = text
        return found


@contextlib.contextmanager
def _opened(content: bytes, path: Path) -> Iterator[Any]:
    from python_calamine import CalamineWorkbook

    try:
        if content.startswith(b"PK"):
            unzipped = sum(file.file_size for file in zipfile.ZipFile(io.BytesIO(content)).filelist)
            if unzipped > _MOST_UNZIPPED_BYTES:
                raise InputError(f"{path} unpacks to more than {_MOST_UNZIPPED_BYTES:,} bytes.")
        yield CalamineWorkbook.from_filelike(io.BytesIO(content))
    except (InputError, ImportError, MemoryError, Warning, KeyboardInterrupt):
        raise
    except BaseException as error:  # Damage can make calamine panic, which is no Exception.
        raise InputError(f"{path} cannot be opened as a workbook ({error}).") from error


def _errors(content: bytes, path: Path, title: str) -> Errors:
    if not content.startswith(b"PK"):
        return _xls_errors(content, title)
    archive = zipfile.ZipFile(io.BytesIO(content))
    if "content.xml" in archive.namelist():
        return _ods_errors(archive.read("content.xml"), title)
    if "xl/workbook.xml" in archive.namelist():
        return _xlsx_errors(archive.read(_xlsx_part(archive, title)))
    warnings.warn(
        f"Any error cells in {path}, such as #REF!, read as empty. Save it as .xlsx to find them.",
        stacklevel=2,
    )
    return iter(())


def _attribute(element: ElementTree.Element, name: str, default: str = "") -> str:
    """An attribute in any namespace."""
    return next((v for k, v in element.items() if k.rpartition("}")[2] == name), default)


def _xlsx_part(archive: zipfile.ZipFile, title: str) -> str:
    listed = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    link = next(_attribute(sheet, "id") for sheet in listed if sheet.get("name") == title)
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(item.attrib["Target"] for item in links if item.get("Id") == link)
    return posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")


def _xlsx_errors(sheet: bytes) -> Errors:
    if not re.search(rb"""t=["']e["']|[<:]f[ >]""", sheet):
        return
    row = -1
    for _, element in ElementTree.iterparse(io.BytesIO(sheet)):
        if not element.tag.endswith("}row"):
            continue
        # A row or a cell that gives no place follows the one before.
        row, column = int(element.get("r", row + 2)) - 1, -1
        for cell in element.iterfind("{*}c"):
            letters = reversed(cell.get("r", "").rstrip("0123456789").upper())
            column = (sum((ord(c) - 64) * 26**i for i, c in enumerate(letters)) or column + 2) - 1
            value = cell.findtext("{*}v")
            if cell.get("t") == "e":
                yield row, column, value if value and is_error(value) else "#ERROR!"
            elif not value and cell.find("{*}f") is not None and cell.get("t") != "str":
                yield row, column, UNCALCULATED
        element.clear()


def _ods_errors(document: bytes, title: str) -> Errors:
    if not re.search(rb"""value-type=["']error""", document):
        return
    tables = ElementTree.fromstring(document).iterfind(".//{*}table")
    row = 0
    for line in next(t for t in tables if _attribute(t, "name") == title).iterfind(
        ".//{*}table-row"
    ):
        height, column = int(_attribute(line, "number-rows-repeated", "1")), 0
        for cell in line:
            width = int(_attribute(cell, "number-columns-repeated", "1"))
            if any(k.endswith("}value-type") and v == "error" for k, v in cell.items()):
                text = "".join(cell.itertext()).strip()
                for down in range(min(height, limits.YEARS)):
                    for across in range(min(width, limits.BINS)):
                        yield row + down, column + across, text if is_error(text) else "#ERROR!"
            column += width
        row += height


def _xls_errors(content: bytes, title: str) -> Errors:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, on_demand=True, logfile=io.StringIO())
    if title not in book.sheet_names():
        return
    sheet = book.sheet_by_name(title)
    for row in range(sheet.nrows):
        for column, kind in enumerate(sheet.row_types(row)):
            if kind == xlrd.XL_CELL_ERROR:
                code = sheet.cell_value(row, column)
                yield row, column, xlrd.error_text_from_code.get(code, "#ERROR!")
