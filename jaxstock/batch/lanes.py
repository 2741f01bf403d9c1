"""Making many jobs' compiled calls as one vectorised call, which is what suits a GPU."""

import threading
from collections.abc import Sequence
from concurrent.futures import Future
from typing import Any

import jax
import numpy as np

from jaxstock.compiling.program import Program

# Each width is compiled apart, so there are only a few.
WIDTHS = (128, 32, 8, 4)
_MOST_BYTES_ON_CPU = 256_000_000
_SHARE_OF_GPU = 0.5


class Lockstep:
    """Holds each job's compiled call until all jobs have made one, then makes them as one.

    Jobs stay ordinary sequential code, and a GPU still sees one wide computation.
    """

    def __init__(self, jobs: int) -> None:
        self._running = jobs
        self._widest = min((width for width in WIDTHS if width >= jobs), default=WIDTHS[0])
        self._widths: dict[Program, int] = {}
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
                results = self._results(program, calls)
            except BaseException as error:
                for answer in answers:
                    answer.set_exception(error)
            else:
                for answer, result in zip(answers, results, strict=True):
                    answer.set_result(result)

    def _results(self, program: Program, calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        if program not in self._widths:
            self._widths[program] = _width(program, calls[0], self._widest)
        width, results = self._widths[program], []
        if width == 1:
            return [program.run(*call) for call in calls]
        for begin in range(0, len(calls), width):
            part = list(calls[begin : begin + width])
            # Padding keeps one shape, and so one compilation.
            stacked = jax.tree.map(
                lambda *rows: np.stack(rows), *part, *part[:1] * (width - len(part))
            )
            leaves, tree = jax.tree.flatten(program.vectorised(width).run(*stacked))
            results += [
                jax.tree.unflatten(tree, [leaf[lane] for leaf in leaves])
                for lane in range(len(part))
            ]
        return results


def _width(program: Program, call: tuple[Any, ...], widest: int) -> int:
    """The most lanes that fit in memory, or 1 if the calls must be made one by one."""
    budget, each = _budget(program.device), sum(np.asarray(a).nbytes for a in jax.tree.leaves(call))
    for width in WIDTHS:
        if width > widest or width * each > budget:
            continue
        lanes = jax.tree.map(lambda a, width=width: np.broadcast_to(a, (width, *a.shape)), call)
        try:
            needs = program.vectorised(width).prepare(*lanes).code.memory_analysis()
        except Exception:
            # JAX cannot vectorise a callback into Python. Any other fault shows again in one lane.
            break
        if needs is None:
            return width
        total = needs.argument_size_in_bytes + needs.temp_size_in_bytes + needs.output_size_in_bytes
        if total <= budget:
            return width
        each = total / width
    return 1


def _budget(device: Any) -> float:
    limit = (device.memory_stats() or {}).get("bytes_limit")
    return _SHARE_OF_GPU * limit if limit else _MOST_BYTES_ON_CPU
