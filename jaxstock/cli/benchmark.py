import time
from dataclasses import replace

import jaxstock as js
from jaxstock.cli import common
from jaxstock.io import run_file
from jaxstock.io.folder import require_writable


def command(
    run: common.Run,
    out: common.Out = common.RESULTS,
    changes: common.Set = None,
    device: common.Device = "cpu",
    backend: common.Backend = "auto",
    workers: common.Workers = None,
) -> None:
    """Time a model's likelihood, gradient, Hessian and fit, with compile time and peak memory."""
    from jaxstock import runs
    from jaxstock.analysis.benchmark import benchmark_inputs

    require_writable(out)
    batch, begin = js.Batch(backend=backend, workers=workers), time.perf_counter()
    path, inputs = runs.gather_inputs(run, None)
    with run_file.blaming(path):
        inputs = common.with_flags(replace(inputs, device=device), changes)
        result = benchmark_inputs(inputs, time.perf_counter() - begin, batch)
    result.save(out)
    common.finish(out, result)
