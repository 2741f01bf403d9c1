"""Machine code into the disk cache and out of it, ahead of need where that can be foreseen."""

import contextlib
import pickle
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import serialize_executable

from jaxstock.compiling import cache
from jaxstock.compiling.threads import cores
from jaxstock.compiling.waiting import result_of

_MOST_AHEAD = 8
_ahead: dict[str, Future[Any]] = {}
# The entries that this process has loaded or stored, in order.
_used: dict[str, None] = {}


class Executable(NamedTuple):
    """Code from a flat list of arrays to another, and how its results are put together."""

    code: Any
    results: Any
    # Its key in the cache, if it came from there.
    loaded_as: str | None = None


def store(key: str, executable: Executable, calls_libraries: bool) -> None:
    try:
        # Unpickling the results' structure imports our modules, so it is packed apart.
        parts = serialize_executable.serialize(executable.code), pickle.dumps(executable.results)
        content = pickle.dumps((*parts, calls_libraries))
    except (ValueError, TypeError, RuntimeError, NotImplementedError, pickle.PicklingError):
        return
    cache.write(key, content)
    _used[key] = None


def load(key: str, device: Any) -> Executable | None:
    try:
        early = _ahead.pop(key, None)
        if (entry := result_of(early) if early else _read(key, device)) is None:
            return None
        code, results, calls_libraries = entry
        if calls_libraries:
            # LAPACK is only linked in when an operation that needs it is first lowered.
            jax.jit(jax.numpy.linalg.cholesky).trace(np.eye(2)).lower(lowering_platforms=("cpu",))
        executable = Executable(code, pickle.loads(results), key)
    except Exception:  # Whatever stops an entry loading, compiling afresh is right.
        return None
    _used[key] = None
    return executable


@contextlib.contextmanager
def loading_ahead(command: object, device: Any) -> Iterator[None]:
    """Load on other cores what the same command used last time, while this one does its imports.

    It is only a guess at what to load early. A program still finds its code by its own key.
    """
    if _used:  # Then the imports are done, and the code is most likely here already.
        yield
        return
    name = cache.key("used by", command, device.platform)
    before = (cache.read(name) or b"").decode().split()
    for key in before if cores() > 1 else ():
        with contextlib.suppress(RuntimeError):  # No thread to spare only costs time.
            early: Future[Any] = Future()
            threading.Thread(target=_read_into, args=(early, key, device)).start()
            _ahead[key] = early
    try:
        yield
    finally:
        _ahead.clear()
    used = list(_used)[:_MOST_AHEAD]
    if set(used) != set(before):
        cache.write(name, " ".join(used).encode())


def _read_into(early: Future[Any], key: str, device: Any) -> None:
    try:
        early.set_result(_read(key, device))
    except BaseException as error:
        early.set_exception(error)


def _read(key: str, device: Any) -> tuple[Any, bytes, bool] | None:
    if (content := cache.read(key)) is None:
        return None
    (serialized, takes, gives), results, calls_libraries = pickle.loads(content)
    code = serialize_executable.deserialize_and_load(
        serialized, takes, gives, backend=device.client, execution_devices=[device]
    )
    return code, results, calls_libraries
