"""Lines, words and numbers, as ADMB's text files have them."""

import math
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from jaxstock.core.errors import InputError
from jaxstock.io.cells import MINUS_SIGNS
from jaxstock.io.sources import decode, read_bytes

File = str | os.PathLike[str]
_WINDOWS_SPECIAL = re.compile(r"([+-]?)1\.#(INF|IND|QNAN)\d*(e[+-]\d+)?|[+-]?nan\(ind\)")


def lines_of(path: File) -> list[tuple[int, str]]:
    return list(enumerate(decode(read_bytes(Path(path)), path).split("\n"), 1))


def number_or_none(word: str) -> float | None:
    if special := _WINDOWS_SPECIAL.fullmatch(word):
        return float(special[1] + "inf") if special[2] == "INF" else math.nan
    try:
        return None if "_" in word else float(word.translate(MINUS_SIGNS))
    except ValueError:
        return None


def numbers_of(words: list[str], path: File, line: int, what: str = "") -> list[float]:
    values = [number_or_none(word) for word in words]
    if None in values:
        raise not_a_number(words[values.index(None)], path, line, what)
    return [value for value in values if value is not None]


def not_a_number(word: str, path: File, line: int, what: str = "") -> InputError:
    return InputError(
        f"{path}, line {line}: '{word[:40]}'{what} is not a number. Separate values by spaces, use "
        "decimal points, and begin comments with #."
    )


def words_of(text: str) -> list[str]:
    return re.sub(r"#(?!(?<=1\.#)(INF|IND|QNAN)).*", "", text).split()


def block_of(rows: list[list[float]]) -> Any:
    """A number, a vector, a matrix, or a list of vectors if the rows are ragged."""
    if len({len(row) for row in rows}) > 1:
        return [np.array(row) for row in rows]
    array = np.array(rows[0] if len(rows) == 1 else rows, dtype=float)
    return array.item() if array.size == 1 else array
