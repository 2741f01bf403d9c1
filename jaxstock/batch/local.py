"""Running jobs in this process: on threads, or in lockstep through vectorised calls.

Compiled calls release the GIL, so threads use every core. Processes are never forked: JAX's own
threads would not survive it.
"""

import queue
import threading
from collections.abc import Callable, Generator
from concurrent.futures import CancelledError, Future
from typing import Any

import jax
import numpy as np

from jaxstock.batch.checkpoint import Outcome
from jaxstock.compiling.program import Program, gatherer
from jaxstock.core.errors import OutsideError


class Lockstep:
    """Holds each job's compiled call until all jobs have made one, then makes them as one.

    Jobs stay ordinary sequential code, and a GPU still sees one wide computation.
    """

    def __init__(self, width: int) -> None:
        self._width = self._running = width
        self._waiting: list[tuple[Program, tuple[Any, ...], Future[Any]]] = []
        self._lock = threading.Lock()

    def call(self, program: Program, arguments: tuple[Any, ...]) -> Any:
        answer: Future[Any] = Future()
        with self._lock:
            self._waiting.append((program, arguments, answer))
            self._answer_if_all_wait()
        return answer.result()

    def leave(self) -> None:
        with self._lock:
            self._running -= 1
            self._answer_if_all_wait()

    def _answer_if_all_wait(self) -> None:
        if len(self._waiting) < self._running:
            return
        waiting, self._waiting = self._waiting, []
        for program in dict.fromkeys(entry[0] for entry in waiting):
            _, calls, answers = zip(
                *(entry for entry in waiting if entry[0] is program), strict=True
            )
            try:
                # Padding keeps one shape, and so one compilation.
                padded = calls + calls[:1] * (self._width - len(calls))
                stacked = jax.tree.map(lambda *arrays: np.stack(arrays), *padded)
                leaves, tree = jax.tree.flatten(program.vectorised(self._width).run(*stacked))
            except BaseException as error:
                for answer in answers:
                    answer.set_exception(error)
            else:
                for lane, answer in enumerate(answers):
                    answer.set_result(jax.tree.unflatten(tree, [leaf[lane] for leaf in leaves]))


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
            result = done.get()
            if isinstance(result, BaseException):
                raise result
            yield result
    finally:
        stopped.set()
        # Lanes that are running would wait for ever for those that never began.
        for _ in threads[started:]:
            if lockstep:
                lockstep.leave()
        for thread in threads[:started]:
            thread.join()
