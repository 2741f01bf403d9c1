"""Getting rows of cells out of a text file, a workbook or a pandas frame."""

import codecs
import csv
import io
import itertools
import math
import os
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxstock.core import limits
from jaxstock.core.errors import InputError
from jaxstock.io import workbooks

Row = tuple[int, Sequence[Any]]
_HEADER_WITHIN = 50
_LINE_END = re.compile(r"\r(?:\r{0,3}\n)?")


class Grid(NamedTuple):
    """A header and the numbered rows below it. `delimiter` is empty unless the source is text."""

    name: str
    header: Row
    rows: Iterator[Row]
    delimiter: str


class File(NamedTuple):
    """A file, read once, so that what is parsed is what is hashed."""

    path: Path
    content: bytes

    @classmethod
    def at(cls, path: str | os.PathLike[str]) -> "File":
        return cls(Path(path), read_bytes(Path(path)))


def read_bytes(path: Path) -> bytes:
    try:
        with open(path, "rb", buffering=0) as stream:
            if os.fstat(stream.fileno()).st_size > limits.FILE_BYTES:
                raise InputError(f"{path} is larger than the limit of {limits.FILE_BYTES:,} bytes.")
            return stream.read()
    except InputError:
        raise
    except (OSError, ValueError) as error:
        if os.path.isdir(path) or isinstance(error, FileNotFoundError | NotADirectoryError):
            raise InputError(f"{path}: there is no such file. Check its name and folder.") from None
        why = getattr(error, "strerror", error)
        raise InputError(f"{path} cannot be read: {why}.") from error


def decode(content: bytes, name: object, encoding: str | None = None) -> str:
    """Text from UTF-8, UTF-16, UTF-32 or a Windows code page, with Unix line ends."""
    try:
        text = content.decode(encoding or _encoding(content, name))
    except (ValueError, LookupError) as error:
        raise InputError(f"{name} cannot be decoded ({error}). Save it as UTF-8.") from error
    if "\0" in text.rstrip("\0"):
        raise InputError(f"{name} is not a text file. Save it as CSV or as an Excel workbook.")
    return with_unix_line_ends(text.lstrip("\ufeff").rstrip("\x1a\0"))


def with_unix_line_ends(text: str) -> str:
    """A Windows file that is converted to Windows line ends again has CR CR LF."""
    return _LINE_END.sub("\n", text) if "\r" in text else text


def _encoding(content: bytes, name: object) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = content[:400:2].count(0), content[1:400:2].count(0)
    if max(even, odd) > len(content[:400]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        content.decode("utf-8")
        return "utf-8"
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
    if re.search(rb"\xc3[\xa0-\xbf]", content) and _mostly_utf8(content):
        raise InputError(f"{name}, line {line}: this is UTF-8 with a stray byte. Retype that cell.")
    # Code pages agree on digits. Accents scattered among plain letters are a Western page's.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|(?:[\x80-\xff].){4}", content):
        return "cp1252"
    from charset_normalizer import from_bytes

    pages = [f"cp{number}" for number in (1251, 1250, 1252, 1253, 1254, 1257, 932, 936, 949, 950)]
    words = b" ".join(re.findall(rb"[^,;\t\r\n]*[\x80-\xff][^,;\t\r\n]*", content[:100_000]))
    best = from_bytes(words, cp_isolation=pages).best()
    guess = best.encoding if best else "latin-1"
    warnings.warn(
        f"{name} is not UTF-8, and was read as {guess}. Its numbers are safe, but if names look "
        "wrong, save it as UTF-8 or set its encoding in the run file.",
        stacklevel=2,
    )
    return guess


def _mostly_utf8(content: bytes) -> bool:
    text = content.decode("utf-8", "replace")
    return 2 * text.count("\ufffd") < len(text) - len(text.encode("ascii", "ignore"))


def open_grid(
    source: Any,
    name: str,
    score: Callable[[Sequence[Any]], float],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Grid:
    """Open a path, frame or dict of columns. The header is the first row with the best `score`.

    An infinite score ends the search.
    """
    if not isinstance(source, File | str | os.PathLike):
        return _frame_grid(source, name)
    path, content = source if isinstance(source, File) else File.at(source)
    options: list[tuple[str, Iterator[Row], str]]
    if workbooks.is_workbook(content):
        sheets = workbooks.sheets(content, path, name, sheet).items()
        options = [(f"{path} (sheet '{title}')", enumerate(rows, 1), "") for title, rows in sheets]
    else:
        text = decode(content, path, encoding)
        options = [(str(path), _text_rows(text, mark, path), mark) for mark in ",;\t| "]
    ranked: list[tuple[float, Grid | InputError]] = []
    for label, rows, delimiter in options:
        filled = (r for r in rows if r[1] and (str(r[1][0])[:1].isalnum() or _has_content(r[1])))
        top, scores = [], []
        try:
            for row in itertools.islice(filled, _HEADER_WITHIN):
                top.append(row)
                scores.append(score(row[1]))
                if scores[-1] == math.inf:
                    break
        except InputError as error:
            # Quotes only make sense under the right delimiter, so the others may fail.
            top = []
            if delimiter == ",":
                ranked.append((0.5, error))
        if top:
            at = scores.index(max(scores))
            grid = Grid(label, top[at], itertools.chain(top[at + 1 :], filled), delimiter)
            # A title splits into words, so spaces only win where nothing else splits the header.
            ranked.append((min(scores[at], 1.9) if delimiter == " " else scores[at], grid))
            if delimiter and ranked[-1][0] == math.inf:
                break
    if not ranked:
        raise InputError(f"{path} is empty. It needs a header row and data.")
    best_score, best = max(ranked, key=lambda entry: entry[0])
    if isinstance(best, InputError):
        raise best
    if not best.delimiter and sum(entry[0] == best_score for entry in ranked) > 1:
        raise InputError(
            f"{path}: more than one sheet could hold the table '{name}'. Name the sheet after "
            'the table, or set sheet = "..." for this table in the run file.'
        )
    return best


def _has_content(cells: Sequence[Any]) -> bool:
    """Empty rows and # comments have none. A # before further numbers may be data."""
    texts = [text for cell in cells if (text := str(cell).strip())]
    if texts and texts[0].startswith("#") and not workbooks.is_error(texts[0]):
        return any(text[0].isdigit() for text in texts[1:])
    return bool(texts)


def _text_rows(text: str, delimiter: str, path: Path) -> Iterator[Row]:
    def lines() -> Iterator[str]:
        begin = 0
        while begin < len(text):
            end = text.find("\n", begin + 65536) + 1 or len(text)
            yield from io.StringIO(text[begin:end])
            begin = end

    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            # An unclosed quote would swallow every later row without a word.
            if reader.line_num > line and any(
                cell.count("\n") > 1 and cell.count(delimiter) > 1 for cell in cells
            ):
                raise csv.Error("a quotation mark is not closed")
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}. Check the quotes on this line.") from error


def _frame_grid(source: Any, name: str) -> Grid:
    """Rows are numbered as if the frame were saved with its header on line 1."""
    label = f"table '{name}'"
    if hasattr(source, "reset_index"):
        if any(
            level and level not in getattr(source, "columns", ()) for level in source.index.names
        ):
            source = source.reset_index()
        source = source.astype(object).where(source.notna(), None)
    elif not isinstance(source, Mapping):
        raise InputError(f"{label} must be a path, a pandas frame or a dict of columns.")
    pairs = [(str(key), _frame_cells(values, label, key)) for key, values in source.items()]
    if len({len(values) for _, values in pairs}) > 1:
        raise InputError(f"{label}: its columns differ in length.")
    rows = enumerate(zip(*(values for _, values in pairs), strict=True), 2)
    filled = (row for row in rows if any(cell is not None for cell in row[1]))
    return Grid(label, (1, [key for key, _ in pairs]), filled, "")


def _frame_cells(values: Any, label: str, key: object) -> list[Any]:
    # A list is kept as it is, since NumPy would turn numbers among text into text.
    array = np.array(values, dtype=object) if isinstance(values, list | tuple) else values
    cells = np.atleast_1d(array).tolist()
    if any(
        issubclass(kind, list | tuple | np.ndarray | dict | set) for kind in set(map(type, cells))
    ):
        raise InputError(f"{label}: the column '{key}' must hold one value a row.")
    return [cell if type(cell) in (float, str) else _plain_cell(cell) for cell in cells]


def _plain_cell(cell: Any) -> Any:
    # pandas' NA refuses to be compared.
    if type(cell).__name__ == "NAType":
        return None
    if isinstance(cell, int) and cell.bit_length() > 1023:
        return math.inf
    return cell.item() if isinstance(cell, np.number) else cell
