"""Waiting for other threads so that Ctrl-C still works.

On Windows nothing interrupts a wait that has no timeout, so each wait is a series of short ones.
"""

import concurrent.futures
import contextlib
import queue
from typing import Any

_SECONDS = 0.1


def result_of(future: concurrent.futures.Future[Any]) -> Any:
    while not future.done():
        with contextlib.suppress(TimeoutError):
            future.exception(_SECONDS)
    return future.result()


def next_in(items: queue.SimpleQueue[Any]) -> Any:
    while True:
        with contextlib.suppress(queue.Empty):
            return items.get(timeout=_SECONDS)
