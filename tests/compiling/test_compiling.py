import argparse
import importlib.metadata
import os
import subprocess
import sys
import threading
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import LINE, line_data, line_objective, minimise
from scipy import interpolate, sparse

import jaxstock as js
from jaxstock.compiling import cache, executables, program
from jaxstock.compiling.inputs import Inputs
from jaxstock.compiling.problem import Problem

CENTRE = np.array([1.0, 2.0])


def test_each_fit_traces_once_and_its_refits_and_diagnostics_reuse_that():
    traces = []

    def counted(p, data, phase):
        traces.append(data["x"].size)
        return line_objective(p, data, phase)

    parameters = {"intercept": js.Parameter(1.0), "slope": js.Parameter(0.0, phase=2)}
    model, data = replace(LINE, objective=counted, parameters=parameters), line_data()
    fit = js.fit(model, data)
    js.refit(fit, {"y": data["y"] + 1, "sigma": 2.0}, parameters={"slope": {"lower": -5}})
    js.profile(fit, ["slope", "growth"])
    js.sweep(fit, {"sigma": [1, 2], "slope": [0.1, 0.2]})
    js.jitter(fit, 3)
    js.retrospective(fit, 2)
    assert traces == [12]
    assert js.fit(model, data)._problem.compiled is fit._problem.compiled
    assert traces == [12, 12]
    # This looks for marks, once for all its replicates.
    js.simulation_test(fit, 6)
    assert len(traces) == 4


@pytest.mark.slow
def test_sweeps_and_peels_of_the_length_model_compile_nothing(shrimp, monkeypatch):
    monkeypatch.setattr("jaxstock.compiling.program.Program._load_or_compile", None)
    assert js.sweep(shrimp, {"mean_mortality": [0.5], "max_sample_size": [100, 200]}).trusted
    assert js.retrospective(shrimp, 2).trusted


@pytest.mark.slow
def test_a_changed_global_or_closure_is_noticed(monkeypatch):
    shift = {"by": 0.0}

    def centre():
        return CENTRE + shift["by"]

    model = js.Model(
        lambda p, data, phase: ((p["x"] - centre()) ** 2).sum(), {"x": js.Parameter([0.0, 0.0])}
    )
    assert js.fit(model).estimates["x"] == pytest.approx([1, 2])
    monkeypatch.setitem(globals(), "CENTRE", np.array([3.0, 4.0]))
    assert js.fit(model).estimates["x"] == pytest.approx([3, 4])
    shift["by"] = 1.0
    assert js.fit(model).estimates["x"] == pytest.approx([4, 5])


MODEL = """
import jax, jax.numpy as jnp, numpy as np, jaxstock as js
from neighbour import SHIFT
TABLE = np.load(__file__.replace("model.py", "table.npy"))

@jax.custom_jvp
def same(x):
    return x
same.defjvp(lambda x, dx: (x[0], SLOPE * dx[0]))
SLOPE = 1.0

def objective(p, data, phase):
    centre = jnp.linalg.solve(jnp.eye(2), jnp.asarray(TABLE)[2500:2502] + 0 * p["x"]).sum()
    return 0.5 * (same(p["x"]) - centre - SHIFT) ** 2

model = js.Model(objective, {"x": js.Parameter(0.0)})
"""


@pytest.mark.slow
def test_the_disk_cache_never_serves_a_stale_model(tmp_path):
    folder = tmp_path / "cache"
    table = np.zeros(5000)

    def fit(model=MODEL, shift=1):
        (tmp_path / "model.py").write_text(model)
        (tmp_path / "neighbour.py").write_text(f"SHIFT = {shift}")
        np.save(tmp_path / "table.npy", table)
        arguments = [sys.executable, "-m", "jaxstock", "fit", "run.toml", "--no-report"]
        subprocess.run(
            arguments,
            cwd=tmp_path,
            env={**os.environ, "JAXSTOCK_CACHE_DIR": str(folder)},
            check=True,
            capture_output=True,
        )
        result = js.load(tmp_path / "results")
        return pytest.approx((result.estimates["x"], result.std_errors["x"]))

    def entries():
        return {path: path.stat().st_ino for path in folder.rglob("*") if path.is_file()}

    (tmp_path / "run.toml").write_text('model = "model.py"')
    assert fit() == (1, 1)
    first = entries()
    assert first and fit() == (1, 1) and entries() == first
    for path in first:
        path.write_bytes(path.read_bytes()[:-9])
    assert fit() == (1, 1)
    assert fit(shift=2) == (2, 1)
    table[2500] = 5
    assert fit() == (6, 1)
    assert fit(MODEL.replace("SLOPE = 1.0", "SLOPE = 0.25")) == (6, 2)


@pytest.mark.slow
def test_an_edited_model_file_takes_effect_in_the_same_process(tmp_path):
    (tmp_path / "run.toml").write_text('model = "model.py"')
    (tmp_path / "model.py").write_text(MODEL)
    np.save(tmp_path / "table.npy", np.zeros(5000))
    for shift in (1, 2):
        (tmp_path / "neighbour.py").write_text(f"SHIFT = {shift}")
        assert js.fit(tmp_path / "run.toml").estimates["x"] == pytest.approx(shift)


@pytest.mark.slow
def test_a_patched_bundled_model_is_not_served_from_the_cache(monkeypatch):
    before = js.fit("hake-share")
    from jaxstock.models.predators import dynamics

    monkeypatch.setattr(
        dynamics, "logistic", lambda x, mid, slope: jax.nn.sigmoid(2 * slope * (x - mid))
    )
    assert js.fit("hake-share").estimates["slope"] == pytest.approx(before.estimates["slope"] / 2)


@pytest.mark.slow
def test_an_unwritable_cache_does_no_harm(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("JAXSTOCK_CACHE_DIR", str(tmp_path / "file"))
    assert js.fit(
        js.Model(lambda p, data, phase: (p["x"] - 7) ** 2, {"x": js.Parameter(0.0)})
    ).converged


HOLDERS = {
    "fit": (lambda v: minimise(lambda a: (a - v) ** 2, a=0.0), lambda x: x.estimates["a"]),
    "namespace": (lambda v: argparse.Namespace(a=v), lambda x: x.a),
    "curve": (lambda v: interpolate.interp1d([0, 1], [v, v]), lambda x: float(x(0.5))),
    "frame": (
        lambda v: pd.DataFrame([[1, 7]], columns=list("ab" if v == 1 else "ba")),
        lambda x: x.a[0],
    ),
    "prior": (lambda v: js.Prior("normal", v, 1), lambda x: x.first),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", HOLDERS)
def test_a_changed_library_object_is_noticed(name):
    make, read = HOLDERS[name]
    held = []
    model = js.Model(lambda p, data, phase: (p["x"] - read(held[0])) ** 2, {"x": js.Parameter(0.0)})
    for value in (1, 7):
        held[:] = [make(value)]
        assert js.fit(model).estimates["x"] == pytest.approx(value)


@pytest.mark.slow
def test_a_file_read_inside_the_objective_is_read_again(tmp_path):
    model = js.Model(
        lambda p, data, phase: (p["x"] - np.loadtxt(tmp_path / "x")) ** 2, {"x": js.Parameter(0.0)}
    )
    for value in (1, 3):
        (tmp_path / "x").write_text(str(value))
        assert js.fit(model).estimates["x"] == pytest.approx(value)


def test_a_callback_that_edits_its_data_changes_nothing_else():
    def peel(data, last_year):
        data["seen"] = data["seen"] * (data["year"] <= last_year)
        return data

    fit = js.fit(replace(LINE, peel=peel), line_data())
    expected = js.retrospective(js.fit(LINE, line_data()), 3).table.rho[0]
    assert [js.retrospective(fit, 3).table.rho[0] for _ in range(2)] == pytest.approx(
        [expected] * 2
    )


def test_a_sparse_matrix_in_the_data_is_a_constant_known_by_its_content():
    def objective(p, data, phase):
        assert sparse.issparse(data["links"])
        return (p["x"] - data["links"].sum()) ** 2

    model = js.Model(objective, {"x": js.Parameter(0.5)})
    first, again, other = (
        Problem(Inputs(model, {"links": sparse.csr_array(np.diag([1.0, last]))}))
        for last in (2, 2, 3)
    )
    assert first.compiled is again.compiled and first.fingerprint() == again.fingerprint()
    assert other.fingerprint() != first.fingerprint()
    assert other.compiled.total(np.zeros(1), other.arguments()) == 16
    first.data["links"].data[:] = 0
    assert first.data["links"].sum() == 3


@pytest.mark.slow
def test_the_key_covers_optax_and_the_flags_that_xla_started_with(monkeypatch):
    script = (
        "import os, jax; jax.devices(); os.environ['XLA_FLAGS'] = ''\n"
        "from jaxstock.compiling import cache; print(cache.key())"
    )
    keys = {
        subprocess.check_output([sys.executable, "-c", script], env=os.environ | {"XLA_FLAGS": f})
        for f in ("", "--xla_cpu_enable_fast_math=true")
    }
    assert len(keys) == 2
    before, real = cache.key(), importlib.metadata.version
    monkeypatch.setattr(cache, "_versions", cache._versions.__wrapped__)
    monkeypatch.setattr(importlib.metadata, "version", lambda n: "0" if n == "optax" else real(n))
    assert cache.key() != before


@pytest.mark.parametrize("gone", ["constants", "flags"])
def test_without_a_private_part_of_jax_nothing_is_stored(tmp_path, monkeypatch, gone):
    monkeypatch.setenv("JAXSTOCK_CACHE_DIR", str(tmp_path))
    real = program._constants_outside
    if gone == "constants":
        monkeypatch.setattr(program, "_constants_outside", lambda lowered: real(object()))
    else:
        monkeypatch.delattr("jaxlib.xla_client.CompileOptions")
        monkeypatch.setattr(cache, "_xla_flags", cache._xla_flags.__wrapped__)
        assert cache.directory() is None
        monkeypatch.undo()
        monkeypatch.setenv("JAXSTOCK_CACHE_DIR", str(tmp_path))
        monkeypatch.setattr(cache, "_xla_flags", lambda: None)
    assert program.Program(lambda x: x + 1, jax.devices("cpu")[0], "name")(np.ones(1)) == 2
    assert not list(tmp_path.iterdir())


def test_lapack_is_linked_for_the_cpu_whatever_the_default_device(monkeypatch):
    def load():
        return program.Program(jax.numpy.linalg.inv, jax.devices("cpu")[0], "inverse")(np.eye(2))

    load()
    platforms, real = [], jax.stages.Traced.lower

    def lower(self, **options):
        platforms.append(options.get("lowering_platforms"))
        return real(self, **options)

    monkeypatch.setattr(jax.stages.Traced, "lower", lower)
    assert np.array_equal(load(), np.eye(2)) and platforms == [("cpu",)]


def test_a_waiting_program_is_compiled_beside_the_next(monkeypatch):
    monkeypatch.setenv("JAXSTOCK_CACHE_DIR", "off")
    tracers = []
    later, first = (
        program.Program(lambda x: tracers.append(threading.get_ident()) or x + 1, jax.devices()[0])
        for _ in range(2)
    )
    later.prepare_meanwhile(np.ones(1))
    assert not tracers and first(np.ones(1)) == 2
    for thread in threading.enumerate():
        if "_attempt" in thread.name:
            thread.join()
    assert later.is_ready and tracers[0] == threading.get_ident() != tracers[1]


def test_loading_ahead_is_only_a_guess(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXSTOCK_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(executables, "cores", lambda: 2)
    device, readers, real = jax.devices("cpu")[0], [], executables._read

    def read(*arguments):
        readers.append(threading.current_thread() is threading.main_thread())
        return real(*arguments)

    def new_process(function):
        monkeypatch.setattr(executables, "_used", {})
        readers.clear()
        with executables.loading_ahead("a command", device):
            return program.Program(function, device)(np.eye(2) * 4)["x"][0, 0]

    monkeypatch.setattr(executables, "_read", read)
    assert new_process(lambda x: {"x": jax.numpy.linalg.cholesky(x)}) == 2 and readers == [True]
    assert new_process(lambda x: {"x": jax.numpy.linalg.cholesky(x)}) == 2 and readers == [False]
    assert new_process(lambda x: {"x": x + 1}) == 5 and True in readers


def test_a_program_refuses_arguments_of_another_structure():
    first = program.Program(lambda x: x["a"], jax.devices("cpu")[0])
    assert first({"a": np.ones(1)}) == 1
    with pytest.raises(TypeError, match="This program takes"):
        first({"b": np.ones(1)})
