"""Timing a model: its likelihood, gradient and Hessian, a whole fit, and a batch of fits."""

import os
import statistics
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxstock import runs
from jaxstock.analysis import common
from jaxstock.analysis.memory import peak_megabytes
from jaxstock.batch.runner import Batch, run_jobs
from jaxstock.compiling.compiled import Arguments
from jaxstock.compiling.devices import find_device, working_on
from jaxstock.compiling.inputs import Inputs
from jaxstock.compiling.problem import Problem
from jaxstock.compiling.threads import cores
from jaxstock.core.chart import Chart, Layer
from jaxstock.core.model import Model
from jaxstock.fitting import driver, hessian
from jaxstock.fitting.fit import Fit, live
from jaxstock.fitting.loops import Moves
from jaxstock.fitting.target import Target
from jaxstock.io import run_file
from jaxstock.io.result import Result

# Each time is the median of up to so many calls, which stop once they have taken so long.
_MOST_CALLS, _ENOUGH_SECONDS = 9, 1.0
# A loop of evaluations is made this long, so that the cost of calling it does not show.
_LOOP_SECONDS, _LONGEST_LOOP = 0.05, 1_000_000
_FITS_A_CORE, _FITS_ON_A_GPU = 4, 128
_STEP_IN_ERRORS = 0.1


class _Timing(NamedTuple):
    seconds: float
    # What the first call took beyond that, or NaN if it uses code that was compiled earlier.
    compile_seconds: float
    # How many evaluations or fits were timed together.
    together: int = 1


def benchmark(
    model: Model | str | os.PathLike[str] | Fit,
    data: Any = None,
    *,
    settings: Mapping[str, Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
    device: str | None = None,
    batch: Batch | None = None,
) -> Result:
    """Time a model on this machine. Run nothing else meanwhile.

    - `model` is a fit, or else it, `data`, `settings` and `parameters` are as in `js.fit`.
    - `device` is "cpu" or "gpu". By default it is the fit's, or the CPU.
    - `batch` says where the batch of fits runs.

    The table has a row a task, with the `seconds` for one, the `compile_seconds` of its first call,
    and the process's `peak_megabytes` by then. Code is compiled afresh, even if it is in the cache.
    """
    begin = time.perf_counter()
    if isinstance(model, Fit):
        path, inputs = None, live(model)[0].inputs
        live(model)[0].require_unchanged()
        inputs = inputs if data is None else runs.with_data(inputs, data)
    else:
        with working_on(device or "cpu"):
            path, inputs = runs.gather_inputs(model, data)
    inputs = replace(inputs, device=device or inputs.device)
    with working_on(inputs.device), run_file.blaming(path):
        inputs = runs.with_changes(inputs, settings or {}, parameters or {})
        return benchmark_inputs(inputs, time.perf_counter() - begin, batch)


def benchmark_inputs(inputs: Inputs, reading_seconds: float, batch: Batch | None) -> Result:
    device, fits, peaks = find_device(inputs.device), list[Fit](), []
    problem, timings = Problem(inputs).compiling_afresh(), dict[str, _Timing]()

    def record(task: str, timing: _Timing) -> None:
        timings[task] = timing
        peaks.append(peak_megabytes(device))

    def fit_again() -> None:
        fits[:] = [runs.fit_inputs(inputs, None, False, problem)]

    record("reading", _Timing(reading_seconds, np.nan))
    record("fit", _timed(fit_again))
    fit = fits[0]
    fitted, warm = live(fit)
    target = Target(fitted)
    point = target.at(*driver.point_at(target, warm.position)[:2])
    sd = np.sqrt(np.diagonal(warm.covariance))
    sd = np.where(sd > 0, sd, target.scale)
    record("likelihood", _in_loop(fitted, warm.position, with_gradient=False))
    if point.random.size:
        record("gradient", _of_laplace(target, point, sd))
    else:
        record("gradient", _in_loop(fitted, warm.position, with_gradient=True))
    with np.errstate(all="ignore"):
        curvature = _timed(lambda: hessian.measure(target, point, target.free, sd))
    record("hessian", curvature._replace(compile_seconds=np.nan))
    record("batch", _of_batch(fitted, batch))
    table: dict[str, Any] = {"task": list(timings)}
    table |= dict(zip(_Timing._fields, zip(*timings.values(), strict=True), strict=True))
    table |= {column: [peak[column] for peak in peaks] for column in peaks[0]}
    details = {
        "device": inputs.device,
        "device_kind": device.device_kind,
        "cores": cores(),
        "fixed_effects": fit.details["free_parameters"],
        "random_effects": int(fitted.active()[target.size :].sum()),
        "evaluations": fit.details["evaluations"],
        "versions": fit.details["versions"],
    }
    points = Layer("points", np.array(table["task"]), np.array(table["seconds"]))
    chart = Chart("Time for one", "Task", "Seconds", [points], log_y=True)
    title = f"Benchmark on {inputs.device}, with {cores()} cores"
    return common.result_of(
        fit, "benchmark", title, {"benchmark": table}, [], [chart], details=details
    )


def _once(call: Callable[[], object]) -> float:
    begin = time.perf_counter()
    call()
    return time.perf_counter() - begin


def _median(call: Callable[[], object]) -> float:
    times = [_once(call)]
    while len(times) < _MOST_CALLS and sum(times) < _ENOUGH_SECONDS:
        times.append(_once(call))
    return statistics.median(times)


def _timed(call: Callable[[], object]) -> _Timing:
    first, usual = _once(call), _median(call)
    return _Timing(usual, max(first - usual, 0.0))


def _each_of_many(evaluate: Callable[[int], object], least: int) -> _Timing:
    first, count = _once(lambda: evaluate(least)), least
    shortest = usual = _once(lambda: evaluate(least))
    while usual < _LOOP_SECONDS and count < _LONGEST_LOOP:
        count *= 4
        usual = _once(lambda count=count: evaluate(count))  # type: ignore[misc]
    return _Timing(_median(lambda: evaluate(count)) / count, max(first - shortest, 0.0), count)


def _in_loop(problem: Problem, position: np.ndarray, *, with_gradient: bool) -> _Timing:
    """Inside compiled code, as a fit pays for it. With random effects it is the joint objective."""
    compiled = problem.compiled

    def repeated(point: Any, count: Any, arguments: Arguments) -> Any:
        def once(_: Any, last: Any) -> Any:
            # Each turn waits for the last, so the compiler cannot drop it or lift it out.
            here = point + 0 * last
            if not with_gradient:
                return compiled.total(here, arguments)
            value, gradient = jax.value_and_grad(compiled.total)(here, arguments)
            return value + jnp.nansum(gradient)

        return jax.lax.fori_loop(0, count, once, jnp.zeros(()))

    program = compiled.program(("benchmark", with_gradient), repeated)
    return _each_of_many(lambda count: program(position, np.array(count), problem.arguments()), 1)


def _of_laplace(target: Target, point: Any, sd: np.ndarray) -> _Timing:
    """To either side of the fit in turn, so that each has a mode to find. It uses every core."""
    steps = _STEP_IN_ERRORS * sd * target.free * np.array([[1], [-1]])
    sides = np.clip(point.fixed + steps, target.lower, target.upper)
    moves = Moves(sides, np.zeros(target.size, dtype=np.int64))
    timing = _each_of_many(lambda count: target.probe(point, moves, np.arange(count) % 2), 2)
    return timing._replace(compile_seconds=np.nan)


def _of_batch(problem: Problem, batch: Batch | None) -> _Timing:
    on_gpu = problem.inputs.device.startswith("gpu")
    batch = replace(batch or Batch(), checkpoint=None, progress=False)
    count = batch.workers or (_FITS_ON_A_GPU if on_gpu else cores())
    count *= 1 if on_gpu else _FITS_A_CORE
    timing = _timed(lambda: run_jobs("benchmark", _job, problem, (), range(count), batch))
    is_vectorised = batch.backend == "vectorised" or (on_gpu and batch.backend == "auto")
    return _Timing(
        timing.seconds / count, timing.compile_seconds if is_vectorised else np.nan, count
    )


def _job(problem: Problem, number: int) -> dict[str, Any]:
    return {"objective": driver.from_start(problem)[1].point.value}
