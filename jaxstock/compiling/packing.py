"""Splitting data into a static structure and two vectors of numbers.

The structure decides which compiled code is used. The vectors are its arguments: passing two
arrays costs far less than passing twenty, and stacks simply for a vectorised call.
"""

import hashlib
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxstock.core.errors import InputError

Structure = tuple[Any, ...]


class _Sparse:
    """A SciPy sparse matrix as a constant of the compiled code, compared by its content."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix.copy()
        entries = matrix.tocoo()
        digest = hashlib.sha256(f"{type(matrix).__name__}{matrix.shape}{matrix.dtype}".encode())
        for part in (entries.row.astype(np.int64), entries.col.astype(np.int64), entries.data):
            digest.update(part.tobytes())
        self._digest = digest.hexdigest()

    def __repr__(self) -> str:
        return self._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Sparse) and self._digest == other._digest


def pack(data: Any) -> tuple[Structure, np.ndarray, np.ndarray]:
    """The structure, the floats and the integers of some data."""
    floats = [np.zeros(0)]
    integers = [np.zeros(0, dtype=np.int64)]

    def numbers(array: np.ndarray) -> Structure:
        (floats if array.dtype.kind == "f" else integers).append(array.ravel())
        return ("array", array.dtype.kind, array.shape)

    def visit(value: Any, path: str) -> Structure:
        if type(value) is np.ndarray and value.dtype.kind in "fiub":
            return numbers(value)
        if type(value) is float:
            return numbers(np.array(value))
        if value is None or isinstance(value, int | str):
            return ("static", type(value).__name__, value)
        if isinstance(value, np.integer | np.bool_):
            return visit(value.item(), path)
        if hasattr(value, "tocoo"):
            return ("sparse", _Sparse(value))
        if isinstance(value, Mapping) or hasattr(value, "columns"):
            return ("dict", tuple((key, visit(value[key], f"{path}[{key!r}]")) for key in value))
        if isinstance(value, tuple) and hasattr(value, "_fields"):
            return ("named", type(value), tuple(visit(item, path) for item in value))
        if isinstance(value, list | tuple) and not _rectangular(value):
            return ("tuple", tuple(visit(item, f"{path}[{i}]") for i, item in enumerate(value)))
        array = (
            np.ma.filled(value.astype(float), np.nan) if np.ma.isMA(value) else np.asarray(value)
        )
        if array.dtype.kind in "fiub":
            return numbers(array)
        if array.ndim == 1 and all(isinstance(item, str) for item in array):
            return ("static", "strings", tuple(map(str, array)))
        raise InputError(
            f"{path} holds {type(value).__name__} values that are neither all numbers nor all "
            "text. Data may hold numbers, arrays, sparse matrices, strings, and dicts or lists."
        )

    structure = visit(data, "data")
    return (
        structure,
        np.concatenate(floats, dtype=np.float64),
        np.concatenate(integers, dtype=np.int64),
    )


def _rectangular(values: list[Any] | tuple[Any, ...]) -> bool:
    try:
        return np.asarray(values).dtype.kind in "fiub"
    except ValueError:
        return False


def unpack_data(structure: Structure, floats: Any, integers: Any) -> Any:
    """The data again, from NumPy or JAX vectors."""
    used = {True: 0, False: 0}

    def visit(node: Structure) -> Any:
        if node[0] == "static":
            return node[2]
        if node[0] == "sparse":
            return node[1].matrix.copy()
        if node[0] == "dict":
            return {key: visit(child) for key, child in node[1]}
        if node[0] == "named":
            return node[1](*map(visit, node[2]))
        if node[0] == "tuple":
            return tuple(map(visit, node[1]))
        _, kind, shape = node
        begin = used[kind == "f"]
        end = used[kind == "f"] = begin + math.prod(shape)
        array = (floats if kind == "f" else integers)[begin:end]
        array = array if len(shape) == 1 else array.reshape(shape)[()]
        array = array != 0 if kind == "b" else array
        # A lone NumPy integer would be static if it were packed again, and need other code.
        return np.asarray(array) if kind != "f" and isinstance(array, np.generic) else array

    return visit(structure)
