"""A digest of plain values, which is the same in any process."""

import dataclasses
import hashlib
import re
from collections.abc import Mapping
from types import CodeType
from typing import Any

import numpy as np

_SIMPLE = (type(None), int, float, complex, str, bytes, range, slice)


def fingerprint(*values: Any, rounded: bool = False) -> str:
    """`rounded` keeps about nine digits of float arrays, as machines differ in the last ones.

    A function counts by its name and its own lines, and not by anything that it reads or calls.
    That tells functions apart, but only a trace or a result shows one to be unchanged.
    """
    digest = hashlib.sha256()

    def visit(value: Any) -> None:
        digest.update(type(value).__name__.encode())
        if isinstance(value, _SIMPLE):
            digest.update(repr(value).encode())
        elif isinstance(value, tuple):
            digest.update(b"%d" % len(value))
            for item in value:
                visit(item)
        elif hasattr(value, "__array__") and not isinstance(value, type):
            array = np.asarray(value)
            visit((array.dtype.str, array.shape))
            if rounded and array.dtype.kind == "f":
                mantissa, exponent = np.frexp(array)
                array = np.ldexp(np.round(mantissa * 2.0**30), exponent - 30)
                array = np.where(np.isnan(array), np.nan, array + 0.0)
            digest.update(
                repr(array.tolist()).encode() if array.dtype == object else array.tobytes()
            )
        else:
            visit(_parts(value))

    visit(values)
    return digest.hexdigest()


def _parts(value: Any) -> tuple[Any, ...]:
    if isinstance(value, list):
        return tuple(value)
    if isinstance(value, Mapping):
        return tuple(value.items())
    if isinstance(value, set | frozenset):
        return tuple(sorted(map(repr, value)))
    if isinstance(value, CodeType):
        return value.co_code, value.co_consts, value.co_names
    if hasattr(value, "__code__"):
        return value.__module__, value.__qualname__, value.__code__
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return tuple(getattr(value, field.name) for field in dataclasses.fields(value))
    return (re.sub(r"0x[0-9a-fA-F]+", "", repr(value)),)
