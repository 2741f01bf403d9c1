"""Sharing out the cores: to compiled calls, and not to NumPy's linear algebra."""

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from jaxstock.compiling.waiting import result_of

_lock = threading.Lock()
_holders: list[Any] = []


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def spare_cores() -> int:
    """The cores that this thread may fill. Any but the main one may be a job of a busy batch."""
    return cores() if threading.current_thread() is threading.main_thread() else 1


def side_by_side(function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> list[Any]:
    """The function's result for each tuple of arguments."""
    if len(calls) < 2 or spare_cores() == 1:
        return [function(*arguments) for arguments in calls]
    futures = [_pool().submit(function, *arguments) for arguments in calls]
    return list(map(result_of, futures))


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(cores())


@functools.cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextlib.contextmanager
def single_threaded_blas() -> Iterator[None]:
    """After each call, the spare threads of NumPy's linear algebra spin and take the cores.

    The limit is process-wide, so the first caller sets it and the last to leave lifts it.
    """
    with _lock:
        _holders.append(_holders[0] if _holders else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            limit = _holders.pop()
            if not _holders:
                limit.restore_original_limits()
