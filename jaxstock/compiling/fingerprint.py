"""A digest of values and of functions, with the globals and closures those functions read.

`jax.jit` keeps serving a function's first trace after a global it reads has changed. Looking up
compiled code by this digest notices such a change without tracing again.
"""

import functools
import hashlib
import re
import sys
from collections.abc import Mapping
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = {
    "jaxstock", "jax", "jaxlib", "numpy", "scipy", "pandas", "optax", "blackjax", "matplotlib",
    *sys.stdlib_module_names,
}  # fmt: skip
_READERS = re.compile(r"open|load|loadtxt|genfromtxt|fromfile|read_\w+")
_SIMPLE = (type(None), int, float, complex, str, bytes, range, slice)


def fingerprint(*values: Any) -> str:
    """The same for equal values and equal code, in any process."""
    return survey(*values)[0]


def survey(*values: Any) -> tuple[str, bool]:
    """The fingerprint, and whether it is complete. It is not if any of the code reads files."""
    names_read: set[str] = set()
    digest = hashlib.sha256()
    seen: dict[int, Any] = {}

    def visit(value: Any, names: tuple[str, ...] = ()) -> None:
        digest.update(type(value).__name__.encode())
        if isinstance(value, _SIMPLE):
            digest.update(repr(value).encode())
        elif isinstance(value, tuple):
            digest.update(b"%d" % len(value))
            for item in value:
                visit(item, names)
        elif isinstance(value, set | frozenset):
            visit(tuple(sorted(map(repr, value))))
        elif hasattr(value, "__array__") and not isinstance(value, type | ModuleType):
            array = np.asarray(value)
            visit((array.dtype.str, array.shape, *map(np.asarray, getattr(value, "axes", ()))))
            digest.update(
                repr(array.tolist()).encode() if array.dtype == object else array.tobytes()
            )
        elif isinstance(value, ModuleType):
            visit(value.__name__)
            if not _from_library(value.__name__):
                for name in names:
                    if name in vars(value) and not isinstance(vars(value)[name], ModuleType):
                        visit(vars(value)[name], names)
                    elif name in vars(value):
                        visit(vars(value)[name], tuple(n for n in names if n != name))
        elif id(value) not in seen:
            # Holding the value keeps its id from being reused.
            seen[id(value)] = value
            parts, names = _parts(value, names)
            names_read.update(names)
            visit(parts, names)

    try:
        visit(values)
    except RecursionError:
        return digest.hexdigest(), False
    return digest.hexdigest(), not any(map(_READERS.fullmatch, names_read))


def _parts(value: Any, names: tuple[str, ...]) -> tuple[tuple[Any, ...], tuple[str, ...]]:
    """What an object's behaviour depends on, and the attribute names that may be read from it."""
    if isinstance(value, list):
        return tuple(value), names
    if isinstance(value, Mapping):
        return tuple(value.items()), names
    if isinstance(value, CodeType):
        return (_code_digest(value),), names
    if isinstance(value, functools.partial):
        return (value.func, value.args, value.keywords), names
    if isinstance(value, MethodType):
        return (value.__func__, value.__self__), names
    if isinstance(value, staticmethod | classmethod):
        return (value.__func__,), names
    if isinstance(value, property):
        return (value.fget,), names
    if isinstance(value, FunctionType) and not _from_library(value.__globals__.get("__name__")):
        read = _names(value.__code__)
        found = tuple(value.__globals__[name] for name in read if name in value.__globals__)
        closure = tuple(map(_contents, value.__closure__ or ()))
        return (value.__code__, value.__defaults__, value.__kwdefaults__, found, closure), read
    if isinstance(value, type):
        if _from_library(value.__module__):
            return (value.__qualname__,), names
        own = {k: v for k, v in vars(value).items() if k == "__call__" or not k.startswith("_" * 2)}
        return (value.__qualname__, own, value.__bases__), names
    if not _from_library(type(value).__module__):
        slots = tuple(getattr(value, name, None) for name in getattr(value, "__slots__", ()))
        return (type(value), getattr(value, "__dict__", None), slots), names
    # A library's object: any function of the user's that it wraps, or else its state.
    label = getattr(value, "__name__", None)
    if wrapped := [
        getattr(value, name, None)
        for name in ("__wrapped__", "jvp", "fwd", "bwd")
        if hasattr(value, name)
    ]:
        return (label, *wrapped), names
    package = type(value).__module__.partition(".")[0]
    if label or package in ("jax", "jaxlib", "logging", "threading"):
        return (label,), names
    if hasattr(value, "columns") and hasattr(value, "checks"):
        return (value.columns, value.arrays, value.details), names
    if package == "pathlib" or not hasattr(value, "__dict__"):
        return (re.sub(r"0x[0-9a-fA-F]+", "", repr(value)),), names
    return (vars(value),), names


def _contents(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return None


@functools.lru_cache(maxsize=4096)
def _code_digest(code: CodeType) -> str:
    return fingerprint(code.co_code, code.co_consts, code.co_names)


@functools.lru_cache(maxsize=4096)
def _names(code: CodeType) -> tuple[str, ...]:
    inner = [name for c in code.co_consts if isinstance(c, CodeType) for name in _names(c)]
    return tuple(dict.fromkeys([*code.co_names, *inner]))


@functools.cache
def _from_library(module_name: str | None) -> bool:
    """Whether a module is one whose code is covered by its version."""
    name = module_name or "__main__"
    if name.startswith(("jaxstock.models", "jaxstock.fisheries")):
        return False
    return name.partition(".")[0] in _LIBRARIES
