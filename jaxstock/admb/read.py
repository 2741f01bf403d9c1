"""Reading the files of AD Model Builder."""

import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxstock.admb.words import File, block_of, lines_of, number_or_none, numbers_of, words_of
from jaxstock.core import limits
from jaxstock.core.errors import InputError, unknown
from jaxstock.io.sources import read_bytes

if TYPE_CHECKING:
    import pandas as pd

_NAME = re.compile(r"\s*#\s*([A-Za-z_][\w\[\]]*)\s*:\s*(#.*)?")


class Par(NamedTuple):
    """A .par or .pin file. The header's figures are None where it has none."""

    values: dict[str, Any]
    objective: float | None
    max_gradient: float | None
    parameter_count: int | None


class Cor(NamedTuple):
    """A .cor file: the table of a .std file, and the correlations of its rows."""

    table: "pd.DataFrame"
    correlation: np.ndarray
    log_determinant: float


class Scaled(NamedTuple):
    """admodel.cov or admodel.hes. The matrix is in ADMB's unbounded coordinates.

    In the parameters' units, the covariance is matrix * outer(scale, scale).
    """

    matrix: np.ndarray
    scale: np.ndarray


def read_dat(path: File, fields: Mapping[str, Any]) -> dict[str, Any]:
    """Read a free-form .dat file, given its fields in order.

    A field is `int`, `float`, `str`, or the shape of an array. A length in a shape is a number, the
    name of an earlier field, or a function of the fields so far. Begin a shape with `int` for an
    array of integers: {"n": int, "years": (int, "n"), "catch": ("n", 7), "M": float}.
    """
    tokens = [(line, word) for line, text in lines_of(path) for word in words_of(text)]
    values: dict[str, Any] = {}
    used = 0
    for name, field in fields.items():
        parts = list(field) if isinstance(field, tuple | list) else [field]
        kind = parts.pop(0) if parts[0] in (int, float, str) else float
        shape = tuple(_length(part, values, f"{path}: field '{name}'") for part in parts)
        if math.prod(max(length, 1) for length in shape) > limits.FILE_BYTES:
            raise InputError(f"{path}: the field '{name}' cannot have the shape {shape}.")
        taken = tokens[used : used + math.prod(shape)]
        if len(taken) < math.prod(shape):
            raise InputError(
                f"{path}, line {tokens[-1][0] if tokens else 1}: the file ends within '{name}', "
                f"which needs {math.prod(shape)} values and got {len(taken)}. A value is missing "
                "here or in an earlier field."
            )
        used += len(taken)
        items: list[Any] = [word for _, word in taken]
        if kind is not str:
            items = [numbers_of([word], path, line, f" in '{name}'")[0] for line, word in taken]
        for (line, word), item in zip(taken, items, strict=True):
            if kind is int and not (item.is_integer() and abs(item) < 2**63):
                raise InputError(
                    f"{path}, line {line}: '{name}' must be a whole number, not {word}. "
                    "An earlier field may have too few or too many values."
                )
        array = np.array(items, dtype=kind).reshape(shape)
        values[name] = array if shape else array.item()
    if used < len(tokens):
        raise InputError(
            f"{path}, line {tokens[used][0]}: {len(tokens) - used} values are left over after the "
            f"last field, '{next(reversed(values), '')}'. Remove them, or declare their field."
        )
    return values


def _length(part: Any, values: dict[str, Any], place: str) -> int:
    if isinstance(part, str) and part not in values:
        raise unknown("earlier field", part, values, place)
    length = values[part] if isinstance(part, str) else part(values) if callable(part) else part
    if not isinstance(length, int | np.integer) or length < 0:
        raise InputError(f"{place} has the length {length}. It must be a whole number, at least 0.")
    return int(length)


def read_par(path: File) -> Par:
    """Read a .par or .pin file. Values before any "# name:" line are under the name ""."""
    lines = lines_of(path)
    blocks: dict[str, list[list[float]]] = {}
    name = ""
    for line, text in lines:
        if match := _NAME.fullmatch(text):
            name = match[1]
            if name in blocks:
                raise InputError(f"{path}, line {line}: '{name}' appears twice. Remove one.")
        elif words := words_of(text):
            blocks.setdefault(name, []).append(numbers_of(words, path, line))
    if not blocks:
        raise InputError(f"{path} holds no values.")
    top = " ".join(text for _, text in lines[:5])
    objective, gradient, count = (
        number_or_none(match[1]) if (match := re.search(rf"{label}\s*=\s*(\S+)", top)) else None
        for label in (
            "Objective function value",
            "Maximum gradient component",
            "Number of parameters",
        )
    )
    values = {name: block_of(rows) for name, rows in blocks.items()}
    return Par(
        values,
        objective,
        gradient,
        int(count) if count is not None and math.isfinite(count) else None,
    )


def starting_values(path: Path, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, np.ndarray]:
    """A file's values for a model: by name, or in declared order if it uses none of the names."""
    blocks: dict[str, np.ndarray] = {}
    for name, values in read_par(path).values.items():
        # ADMB writes a vector of parameters as theta[1], theta[2], and so on.
        base = name.partition("[")[0]
        flat = np.concatenate(values) if isinstance(values, list) else np.ravel(values)
        blocks[base] = np.concatenate([blocks.get(base, []), flat])
    sizes = {name: math.prod(shape) for name, shape in shapes.items()}
    if blocks.keys().isdisjoint(sizes):
        flat = np.concatenate(list(blocks.values()))
        alike = list(blocks) == [""] or [block.size for block in blocks.values()] == list(
            sizes.values()
        )
        if flat.size != sum(sizes.values()) or not alike:
            raise InputError(
                f"{path} names none of the model's parameters, and its {flat.size} values do not "
                f"line up with the model's {sum(sizes.values())}. Put '# name:' above each."
            )
        return dict(zip(sizes, np.split(flat, np.cumsum(list(sizes.values()))[:-1]), strict=True))
    for name, block in blocks.items():
        if name not in sizes:
            raise unknown("parameter", name, sizes, str(path))
        if block.size != sizes[name]:
            raise InputError(f"{path}: '{name}' has {block.size} values, and needs {sizes[name]}.")
    return blocks


def _numbered_rows(path: File, width: Any) -> Iterator[tuple[str, list[float]]]:
    """The name and numbers of each row of a .std or .cor file."""
    index = 0
    for line, text in lines_of(path):
        words = text.split()
        if words and (index or words[0].isdigit()):
            index += 1
            if words[0] != str(index) or len(words) < 2 + width(index):
                raise InputError(
                    f"{path}, line {line}: expected row {index}, with a name and {width(index)} "
                    "numbers. The file is cut short or was edited."
                )
            yield words[1], numbers_of(words[2 : 2 + width(index)], path, line)
    if not index:
        raise InputError(f"{path} holds no estimates. ADMB writes none when its Hessian fails.")


def _table(rows: list[tuple[str, list[float]]]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(
        [(name, *row[:2]) for name, row in rows], columns=["name", "value", "std_dev"]
    )


def read_std(path: File) -> "pd.DataFrame":
    """Read a .std file into the columns name, value and std_dev."""
    return _table(list(_numbered_rows(path, lambda index: 2)))


def read_cor(path: File) -> Cor:
    """Read a .cor file."""
    rows = list(_numbered_rows(path, lambda index: 2 + index))
    matrix = np.zeros((len(rows), len(rows)))
    for at, (_, numbers) in enumerate(rows):
        matrix[at, : at + 1] = matrix[: at + 1, at] = numbers[2:]
    header = next((text for _, text in lines_of(path) if "determinant" in text), "")
    determinant = number_or_none(header.rpartition("=")[2].strip())
    return Cor(_table(rows), matrix, math.nan if determinant is None else determinant)


def _binary(path: File) -> tuple[int, bytes]:
    content = read_bytes(Path(path))
    return int.from_bytes(content[:4], "little", signed=True), content[4:]


def read_psv(path: File) -> np.ndarray:
    """Read a .psv file: a row a draw, and a column an active parameter."""
    size, body = _binary(path)
    if size <= 0 or not body or len(body) % (8 * size):
        raise InputError(f"{path} is not a whole .psv file: its length fits no number of draws.")
    return np.frombuffer(body, "<f8").reshape(-1, size).copy()


def read_matrix(path: File) -> Scaled:
    """Read admodel.cov or admodel.hes."""
    size, body = _binary(path)
    end = 8 * size * size
    # Newer versions add a second vector to admodel.hes.
    if size <= 0 or len(body) - end not in (4 + 8 * size, 2 * (4 + 8 * size)):
        raise InputError(
            f"{path} is not a whole admodel.cov or admodel.hes file: its length is wrong."
        )
    matrix = np.frombuffer(body[:end], "<f8").reshape(size, size)
    return Scaled(matrix.copy(), np.frombuffer(body, "<f8", size, end + 4).copy())
