"""Telling code that really is bundled, and so may skip tracing, from a user's.

A bundled function reads nothing but our source and its arguments, unless someone has patched or
reloaded one of our modules. So each is recorded as it is imported, and compared with that later.
"""

import functools
import hashlib
import itertools
import operator
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from types import FunctionType, ModuleType
from typing import Any

from jaxstock.compiling.imports import after_import

_PACKAGES = ("jaxstock.models.", "jaxstock.fisheries.", "jaxstock.distributions.")
# File times may be as coarse as two seconds.
_SETTLED_BY = time.time() - 2

# For each module, ways to read its state, and all that they read on import.
_records: dict[str, tuple[list[Callable[[], Iterable[Any]]], list[Any]]] = {}
_arrays: dict[str, list[tuple[Any, bytes]]] = {}
_reloaded: list[str] = []
_edited: list[str] = []


def is_bundled(function: object) -> bool:
    """Whether this is a plain function of a bundled module, and all of those are as imported."""
    return is_defined_here(function) and is_untouched()


def is_defined_here(function: object) -> bool:
    # A wrapper can copy a function's name and module, but not its globals or its code's file.
    if not isinstance(function, FunctionType) or function.__closure__:
        return False
    module = sys.modules.get(name := function.__globals__.get("__name__", ""))
    return (
        name in _records
        and getattr(module, "__dict__", None) is function.__globals__
        and function.__code__.co_filename == function.__globals__.get("__file__")
    )


def is_untouched() -> bool:
    for readers, recorded in list(_records.values()):
        now = _state(readers)
        if len(now) != len(recorded) or not all(map(operator.is_, now, recorded)):
            return False
    return all(a.tobytes() == kept for arrays in list(_arrays.values()) for a, kept in arrays)


def _state(readers: list[Callable[[], Iterable[Any]]]) -> list[Any]:
    return list(itertools.chain.from_iterable(map(operator.call, readers)))


def reloads() -> int:
    """How often a bundled module was imported again, which may have changed it."""
    return len(_reloaded)


@functools.cache
def source_digest() -> str:
    """A digest of all jaxstock's source."""
    import jaxstock.models

    digest = hashlib.sha256()
    for root in (os.path.dirname(os.path.dirname(__file__)), *jaxstock.models.__path__):
        for path in _source_files(root):
            with open(path, "rb", buffering=0) as stream:
                # Git on Windows checks the same source out with other line ends.
                digest.update(stream.read().replace(b"\r\n", b"\n"))
            _note_if_edited(path)
    return digest.hexdigest()


def _source_files(folder: str) -> Iterator[str]:
    with os.scandir(folder) as listing:
        entries = sorted(listing, key=lambda entry: entry.name)
    for entry in entries:
        if entry.name.endswith(".py") and entry.is_file():
            yield entry.path
        # Once installed, the models lie inside the package, and they must count only once.
        elif entry.name not in ("__pycache__", "models", "data", "phases") and entry.is_dir():
            yield from _source_files(entry.path)


def running_source() -> str | None:
    """That digest, or None if the source was edited after this process began."""
    digest = source_digest()
    return None if _edited else digest


def _note_if_edited(path: str) -> None:
    if os.stat(path).st_mtime > _SETTLED_BY:
        _edited.append(str(path))


def _record(module: ModuleType) -> None:
    # A module that holds an array has imported NumPy, and the others need not wait for that.
    array_type = getattr(sys.modules.get("numpy"), "ndarray", ())
    readers: list[Callable[[], Iterable[Any]]] = []
    arrays, functions = [], []

    def watch(namespace: Any) -> None:
        names = [name for name in namespace if not str(name).startswith("__")]
        readers.append(functools.partial(map, namespace.get, names))
        for value in map(namespace.get, names):
            if isinstance(value, FunctionType) and value.__globals__ is vars(module):
                functions.append(value)
            elif isinstance(value, array_type):
                arrays.append((value, value.tobytes()))
            elif isinstance(value, dict | list | set):
                readers.append(value.values if isinstance(value, dict) else value.__iter__)
            elif isinstance(value, type) and value.__module__ == module.__name__:
                watch(vars(value))

    if module.__file__:
        _note_if_edited(module.__file__)
    watch(vars(module))
    for part in ("__code__", "__defaults__", "__kwdefaults__") if functions else ():
        readers.append(functools.partial(map, operator.attrgetter(part), functions))
    if module.__name__ in _records:
        _reloaded.append(module.__name__)
    _records[module.__name__] = readers, _state(readers)
    _arrays[module.__name__] = arrays


after_import(lambda name: f"{name}.".startswith(_PACKAGES), _record)
