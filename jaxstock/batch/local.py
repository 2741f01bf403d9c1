"""Running jobs in this process: on threads, or in lockstep through vectorised calls.

Compiled calls release the GIL, so threads use every core. Processes are never forked: JAX's own
threads would not survive it.
"""

import queue
import threading
import time
from collections.abc import Callable, Generator
from concurrent.futures import CancelledError
from typing import Any

from jaxstock.batch.checkpoint import Outcome
from jaxstock.batch.lanes import Lockstep
from jaxstock.compiling.program import Program, gatherer
from jaxstock.compiling.waiting import next_in
from jaxstock.core.errors import OutsideError

# How long a batch that is stopped waits for compiled calls, which cannot be interrupted.
_GRACE_SECONDS = 0.5


def on_threads(
    run: Callable[[Any], Outcome], jobs: dict[int, Any], workers: int, vectorised: bool
) -> Generator[tuple[int, Outcome], None, None]:
    """Each job's number and outcome, as it ends."""
    workers = min(workers, len(jobs))
    lockstep = Lockstep(workers) if vectorised else None
    todo = list(reversed(jobs.items()))
    done: queue.SimpleQueue[Any] = queue.SimpleQueue()
    stopped = threading.Event()

    def call(program: Program, arguments: tuple[Any, ...]) -> Any:
        if stopped.is_set():
            raise CancelledError
        return lockstep.call(program, arguments) if lockstep else program.run(*arguments)

    def work() -> None:
        gatherer.set(call)
        try:
            while not stopped.is_set():
                try:
                    number, job = todo.pop()
                except IndexError:
                    break
                done.put((number, run(job)))
        except BaseException as error:
            done.put(error)
        finally:
            if lockstep:
                lockstep.leave()

    threads = [threading.Thread(target=work) for _ in range(workers)]
    started = 0
    try:
        for thread in threads:
            try:
                thread.start()
            except RuntimeError as error:
                raise OutsideError(
                    f"The system refused thread {started + 1} of {workers}. Use fewer --workers."
                ) from error
            started += 1
        for _ in jobs:
            result = next_in(done)
            if isinstance(result, BaseException):
                raise result
            yield result
    finally:
        stopped.set()
        # Lanes that are running would wait for ever for those that never began.
        for _ in threads[started:]:
            if lockstep:
                lockstep.leave()
        deadline = time.monotonic() + _GRACE_SECONDS
        for thread in threads[:started]:
            thread.join(max(deadline - time.monotonic(), 0))
