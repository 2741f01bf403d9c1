"""The one way that diagnostics run many jobs."""

import contextlib
import os
import sys
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxstock.batch.checkpoint import Checkpoint, Outcome, other_inputs
from jaxstock.batch.cluster import on_cluster
from jaxstock.batch.lanes import WIDTHS
from jaxstock.batch.local import on_threads
from jaxstock.batch.work import WITNESSED, Work
from jaxstock.compiling.fingerprint import fingerprint
from jaxstock.compiling.problem import Problem
from jaxstock.compiling.threads import cores, single_threaded_blas
from jaxstock.core.errors import require_count, unknown
from jaxstock.core.limits import require_few_enough
from jaxstock.io.folder import sole_writer

_BACKENDS = ("auto", "threads", "vectorised")


@dataclass(frozen=True, kw_only=True)
class Batch:
    """Where a diagnostic's jobs run. The results do not depend on it.

    `backend` "auto" is "threads" on a CPU and "vectorised" on a GPU; `workers` is the number of
    threads or of lanes. A `scheduler` address sends the jobs to Dask instead. Finished jobs are
    kept in the `checkpoint` folder, and are not run again. `progress` defaults to on in a terminal
    or notebook.
    """

    backend: str = "auto"
    workers: int | None = None
    scheduler: str | None = None
    checkpoint: str | os.PathLike[str] | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        if self.backend not in _BACKENDS:
            raise unknown("backend", self.backend, _BACKENDS)
        if self.workers is not None:
            require_count("workers", self.workers)


def run_jobs(
    name: str,
    function: Callable[..., dict[str, Any]],
    problem: Problem,
    shared: tuple[Any, ...],
    jobs: Sequence[Any],
    batch: Batch | None,
) -> list[Outcome]:
    """`function(problem, *shared, job)` for each job, in order.

    A job must depend on those arguments alone, with any seed among them.
    """
    batch = batch or Batch()
    require_few_enough(len(jobs))
    # The jobs must find the objective traced, or each would see it as another shape of data.
    _ = problem.compiled
    work = Work(function, problem, shared, batch.checkpoint is not None or bool(batch.scheduler))
    outcomes: dict[int, Outcome] = {}
    checkpoint = None
    with contextlib.ExitStack() as stack:
        stack.enter_context(single_threaded_blas())
        if batch.checkpoint is not None:
            stack.enter_context(sole_writer(Path(batch.checkpoint)))
            checkpoint = _resumed(Path(batch.checkpoint) / f"{name}.checkpoint", work, shared, jobs)
            outcomes = checkpoint.finished
        todo = {number: job for number, job in enumerate(jobs) if number not in outcomes}
        advance = stack.enter_context(_progress(name, len(jobs), len(outcomes), batch.progress))
        for number, outcome in stack.enter_context(contextlib.closing(_run(work, todo, batch))):
            outcomes[number] = outcome
            if checkpoint:
                checkpoint.add(number, outcome)
            advance()
    for outcome in outcomes.values():
        outcome.pop(WITNESSED, None)
    return [outcomes[number] for number in range(len(jobs))]


def _run(
    work: Work, jobs: dict[int, Any], batch: Batch
) -> Generator[tuple[int, Outcome], None, None]:
    if batch.scheduler and jobs:
        return on_cluster(work, jobs, batch.scheduler)
    on_gpu = batch.backend == "auto" and work.problem.inputs.device.startswith("gpu")
    vectorised = on_gpu or batch.backend == "vectorised"
    workers = batch.workers or (WIDTHS[0] if vectorised else cores())
    return on_threads(work, jobs, workers, vectorised)


def _resumed(path: Path, work: Work, shared: tuple[Any, ...], jobs: Sequence[Any]) -> Checkpoint:
    # Arrays in `shared` come from the fit, and may differ in the last digit between machines.
    options = [item for item in shared if not _holds_arrays(item)]
    checkpoint = Checkpoint(path, fingerprint(work.identity(), options, jobs))
    for number, outcome in checkpoint.finished.items():
        if not work.agrees_with(jobs[number], outcome):
            raise other_inputs(path)
    return checkpoint


def _holds_arrays(item: Any) -> bool:
    return isinstance(item, np.ndarray) or (
        isinstance(item, tuple) and any(map(_holds_arrays, item))
    )


@contextlib.contextmanager
def _progress(
    name: str, total: int, done: int, wanted: bool | None
) -> Iterator[Callable[[], None]]:
    if not (sys.stderr.isatty() or "ipykernel" in sys.modules if wanted is None else wanted):
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    if done:
        print(f"Resuming {name}: {done} of {total} jobs were finished.", file=sys.stderr)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), refresh_per_second=4) as bar:
        task = bar.add_task(name, total=total, completed=done)
        yield lambda: bar.advance(task)
