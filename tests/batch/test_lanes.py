"""The vectorised back end, which is the GPU's path."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxstock as js
from jaxstock.batch import lanes
from jaxstock.batch.local import on_threads
from jaxstock.compiling.devices import find_device
from jaxstock.compiling.program import Program


def swept(program, count):
    jobs = dict(enumerate(np.arange(count, dtype=float)[:, None]))
    outcomes = dict(on_threads(lambda job: program(job), jobs, 200, True))
    return [outcomes[number] for number in jobs]


def test_any_number_of_jobs_uses_one_of_a_few_widths():
    double = Program(lambda x: 2 * x[0], find_device("cpu"))
    for count in (2, 3, 5, 7, 8, 20, 31, 150):
        assert_allclose(swept(double, count), 2 * np.arange(count))
    assert sorted(double._vectorised) == [4, 8, 32, 128]


@pytest.mark.parametrize(("budget", "width"), [(1e7, 32), (1e6, 8), (1e4, 1)])
def test_lanes_keep_within_the_memory_budget(monkeypatch, budget, width):
    # Each lane's result takes 80 kB.
    spread = Program(lambda x: x * np.ones(10_000), find_device("cpu"))
    widths, real = [], Program.run

    def run(program, rows):
        widths.append(len(rows))
        return real(program, rows)

    monkeypatch.setattr(lanes, "_MOST_BYTES_ON_CPU", budget)
    monkeypatch.setattr(Program, "run", run)
    assert_allclose(np.mean(swept(spread, 40), axis=1), np.arange(40))
    assert set(widths) == {width}


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["pure", "io"])
def test_a_model_that_calls_back_into_python_is_run_lane_by_lane(kind):
    from jax.experimental import io_callback

    def objective(p, data, phase):
        shape = jax.ShapeDtypeStruct((), float)
        if kind == "io":
            return (p["x"] - io_callback(np.sqrt, shape, data["level"], ordered=True)) ** 2
        return (p["x"] - jax.pure_callback(np.sqrt, shape, data["level"])) ** 2

    fit = js.fit(js.Model(objective, {"x": js.Parameter(0.5)}), {"level": 1.0})
    result = js.sweep(fit, {"level": [4.0, 9.0]}, batch=js.Batch(backend="vectorised"))
    assert result.trusted
    assert_allclose(result.table["x"], [2, 3])
