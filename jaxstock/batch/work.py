"""One batch's work, and how to tell that work done earlier or elsewhere was the same.

The objective is known by its trace. A model's NumPy functions, such as `prepare` and `simulate`,
cannot be traced, so they are known by what they give: each job notes the data that it got from
them, and running the job again as far as that shows whether they still give the same.
"""

import contextlib
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxstock.batch.checkpoint import Outcome
from jaxstock.compiling import bundled, reuse
from jaxstock.compiling.devices import working_on
from jaxstock.compiling.fingerprint import fingerprint
from jaxstock.compiling.problem import Problem
from jaxstock.core.errors import BatchError, InputError, is_out_of_memory
from jaxstock.version import VERSION

WITNESSED = "witnessed"


class _SeenAll(BaseException):
    """Ends a job that is being checked. A job's own `except Exception` must not catch it."""


class Work:
    """`function(problem, *shared, job)`. If `checked`, each outcome notes what its job got."""

    def __init__(
        self,
        function: Callable[..., dict[str, Any]],
        problem: Problem,
        shared: tuple[Any, ...],
        checked: bool,
        all_bundled: bool | None = None,
    ) -> None:
        if all_bundled is None:
            # A worker is told this, as a bundled lambda reaches it as a copy.
            functions = [value for value in vars(problem.model).values() if callable(value)]
            all_bundled = all(map(bundled.is_defined_here, functions))
        self._parts = function, problem, shared, checked, all_bundled
        self.problem = problem
        self._traces = reuse.Traces(
            {"objective": problem.require_unchanged, "prepare": problem.require_same_preparation}
        )
        self._checked = checked and not (all_bundled and bundled.is_untouched())

    def __reduce__(self) -> tuple[Any, ...]:
        return Work, self._parts

    def __call__(self, job: Any) -> Outcome:
        if not self._checked:
            return self._run(job, None)
        seen: set[str] = set()
        outcome = self._run(job, seen.add)
        seen.discard(self.problem.compiled.digest)
        return outcome | {WITNESSED: np.array(sorted(seen), dtype=str)}

    def agrees_with(self, job: Any, outcome: Outcome) -> bool:
        """Whether the model here gives this job what it got for that outcome."""
        awaited = set(np.asarray(outcome.get(WITNESSED, ())).tolist())

        def see(digest: str) -> None:
            awaited.discard(digest)
            if not awaited:
                raise _SeenAll

        if awaited:
            with contextlib.suppress(_SeenAll):
                self._run(job, see)
        return not awaited

    def identity(self) -> str:
        """A digest of the model and its data, which is the same in any process."""
        problem, inputs = self.problem, self.problem.inputs
        parts = [VERSION, bundled.source_digest(), problem.compiled.digest]
        options = (inputs.minimiser, inputs.hessian, inputs.most_evaluations, inputs.starts)
        probes = _probes(problem) if self._checked else ()
        return fingerprint(parts, problem.fingerprint(), options, probes, rounded=True)

    def _run(self, job: Any, see: Callable[[str], None] | None) -> Outcome:
        """One job's outcome. Its "failure" is empty, or says what went wrong."""
        function, problem, shared = self._parts[:3]
        try:
            with (
                np.errstate(all="ignore"),
                reuse.in_job(self._traces, see),
                working_on(problem.inputs.device),
            ):
                outcome = {"failure": "", **function(problem, *shared, job)}
        except Exception as error:
            if isinstance(error, BatchError | OSError) or is_out_of_memory(error):
                # These are no fault of the job, so it must not be recorded as finished.
                raise
            kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
            outcome = {"failure": f"{kind}{error}"}
            if see:
                see(fingerprint(re.sub(r"0x\w+", "", outcome["failure"])))
        return {name: np.asarray(value) for name, value in outcome.items()}


def _probes(problem: Problem) -> list[Any]:
    """What the functions give that a job uses without making data or a trace of them."""
    model, start = problem.model, problem.layout.start
    after_the_fit = (model.starts, model.indices, model.checks, model.simulate_random)
    found: list[Any] = [problem.elements, [getattr(f, "__code__", None) for f in after_the_fit]]
    attempts: list[Callable[[], Any]] = []
    if starts := model.starts:
        attempts.append(lambda: starts(problem.data))
    if indices := model.indices:
        attempts.append(lambda: indices(problem.values(start), problem.data))
    if simulate := model.simulate_random:
        rng = np.random.default_rng(0)
        attempts.append(lambda: simulate(problem.values(start), problem.data, rng))
    if not problem.compiled.complete:
        attempts.append(lambda: problem.evaluate(start[None]))
    for attempt in attempts:
        # The start may be no place to call it, and then its jobs say so if it matters.
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            found.append(attempt())
    return found
