"""The GPU's path, on stand-ins. JAX starts once in a process, so each case has its own."""

import os
import subprocess
import sys
import textwrap

import jax
import numpy as np
import pytest
from conftest import ROOT
from helpers import LINE, line_data

import jaxstock as js
from jaxstock.compiling import bundled, executables, options, program, xla
from jaxstock.compiling.devices import find_device

FIT = """
import jax, numpy as np
import jaxstock as js
from helpers import LINE, line_data, line_solution

def fit(**options):
    found = js.fit(LINE, line_data(), **options)
    assert np.isclose(found.estimates["slope"], line_solution(line_data())[0][1])
    return found
"""
# A plug-in that is the CPU under another name, or that fails as a GPU with an old driver does.
PLUG_IN = """
from jax._src import xla_bridge

started = []

def start():
    started.append(True)
    if {broken}:
        raise RuntimeError("the driver is too old")
    return xla_bridge.make_cpu_client()

xla_bridge.register_backend_factory("rocm", start, priority=500, fail_quietly=False)
"""


def run(*parts, flags="", **variables):
    environment = {k: v for k, v in os.environ.items() if k != "JAX_PLATFORMS"} | variables
    environment["XLA_FLAGS"] = f"{environment.get('XLA_FLAGS', '')} {flags}".strip()
    script = "\n".join(map(textwrap.dedent, (f"sys.path.append({str(ROOT / 'tests')!r})", *parts)))
    done = subprocess.run(
        [sys.executable, "-c", f"import sys\n{script}"], env=environment, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()


@pytest.mark.slow
def test_a_fit_on_the_cpu_leaves_the_gpu_alone_until_it_is_asked_for():
    run(
        FIT,
        PLUG_IN.format(broken=False),
        """
        from jaxstock.compiling.devices import find_device

        first = fit()
        js.profile(first, "slope")
        assert not started
        gpu = find_device("gpu")
        assert started and gpu.client is not find_device("cpu").client
        assert fit(device="gpu").details["device"] == "gpu"
        assert js.profile(first, "growth").trusted and js.refit(first).converged and fit().converged
        """,
    )


@pytest.mark.slow
@pytest.mark.parametrize("before", ["fit()", ""])
def test_a_gpu_that_cannot_start_gives_its_reason_and_stops_no_fit_on_the_cpu(before):
    run(
        FIT,
        PLUG_IN.format(broken=True),
        before,
        """
        import pytest

        for _ in range(2):
            with pytest.raises(js.InputError, match="No GPU was found.*the driver is too old"):
                fit(device="gpu")
            fit()
        """,
    )


@pytest.mark.parametrize("name", ["tpu", "gpu:one", "cpu:-1", "cpu:", "CPU", None])
def test_a_name_that_is_no_device_is_refused(name):
    with pytest.raises(js.InputError, match="unknown device.*gpu:1"):
        js.fit(LINE, line_data(), device=name)


def test_a_number_past_the_last_device_is_refused():
    with pytest.raises(js.InputError, match="no device cpu:99.*the last is cpu:"):
        js.fit(LINE, line_data(), device="cpu:99")


WATCHED = """
from jax._src import compiler
import jaxstock as js
from jaxstock import cli

real, places = compiler.compile_or_get_cached, set()

def watched(backend, computation, devices, *rest, **options):
    places.update(device.id for device in devices.flat)
    return real(backend, computation, devices, *rest, **options)

compiler.compile_or_get_cached = watched
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "work",
    [
        """
        fit = js.fit("surplus-production", device="cpu:1")
        js.reference_points(fit), js.residuals(fit), js.simulation_test(fit, 2), fit.charts
        js.project(fit, [{"catch": 0}], draws=20, years=2, fallback=False)
        js.retrospective(fit, 1), fit.objective_at(), fit.joint_precision(), js.refit(fit)
        """,
        """
        from helpers import LINE, line_data

        fit = js.fit(LINE, line_data(), device="cpu:1")
        js.profile(fit, "growth"), js.jitter(fit, 2, batch=js.Batch(backend="vectorised"))
        js.sample(fit=fit, draws=10, warmup=0, over={"slope": [0, 1]})
        """,
        """
        import os, pathlib, tempfile

        os.chdir(tempfile.mkdtemp())
        pathlib.Path("m.tpl").write_text(
            "DATA_SECTION\\nPARAMETER_SECTION\\n  init_number a\\n  objective_function_value f\\n"
            "PROCEDURE_SECTION\\n  f = square(a - 1);\\n"
        )
        assert cli.run(["admb", "m", "--device", "cpu:1"]) == 0
        """,
    ],
    ids=["a bundled model", "a user's model", "a template"],
)
def test_all_work_runs_on_the_device_that_was_asked_for(work):
    flags = "--xla_force_host_platform_device_count=2"
    run(WATCHED, work, "assert places == {1}, places", flags=flags, JAXSTOCK_CACHE_DIR="off")


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["fixed effects", "a band", "sparse"])
def test_every_program_lowers_for_cuda(kind, monkeypatch):
    real, texts = jax.stages.Traced.lower, []

    def both(traced, **how):
        if not how:
            texts.append(real(traced, lowering_platforms=("cuda",)).as_text())
        return real(traced, **how)

    rng = np.random.default_rng(0)
    first, second = rng.integers(90, size=(2, 200))
    second, y = second if kind == "sparse" else first, rng.normal(size=200)

    def objective(p, data, phase):
        misfit = ((y - p["mean"] - p["u"][first] - p["u"][second]) ** 2).sum()
        return js.Objective(misfit + (p["u"] ** 2).sum(), {"total": p["mean"] + p["u"].sum()})

    random = kind != "fixed effects"
    effects = js.Parameter(np.zeros(90), random=random, phase=1 if random else -1)
    monkeypatch.setattr(jax.stages.Traced, "lower", both)
    monkeypatch.setattr(bundled, "running_source", lambda: None)  # So that nothing skips tracing.
    fit = js.fit(js.Model(objective, {"mean": js.Parameter(0.0), "u": effects}))
    js.profile(fit, "total")
    js.jitter(fit, 2, batch=js.Batch(backend="vectorised"))
    if not random:
        js.sample(fit, draws=10, warmup=0)
    assert len(texts) >= 4 and not any("lapack" in text for text in texts)


def test_an_option_that_xla_has_dropped_is_left_out(monkeypatch):
    def with_two_more(device):
        return options.compiler_options(device) | {"xla_gone": True, "xla_gone_too": 1}

    monkeypatch.setattr(program, "compiler_options", with_two_more)
    monkeypatch.setattr(xla, "_refused", set())
    monkeypatch.setenv("JAXSTOCK_CACHE_DIR", "off")
    assert program.Program(lambda x: x + 1, find_device("cpu"))(np.ones(1)) == 2
    assert xla._refused == {"xla_gone", "xla_gone_too"}


@pytest.mark.slow
def test_our_cache_works_beside_jaxs_own(tmp_path):
    theirs = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "theirs"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
        "JAX_PERSISTENT_CACHE_MIN_ENTRY_SIZE_BYTES": "-1",
    }
    never_fails = "from jaxstock.compiling import cache\ncache.drop = None"
    for ours in ("first", "second", "second"):
        run(FIT, never_fails, "fit()", JAXSTOCK_CACHE_DIR=str(tmp_path / ours), **theirs)
    assert any((tmp_path / "theirs").iterdir())


def test_an_entry_that_loads_but_cannot_run_is_compiled_again(tmp_path, monkeypatch):
    def doubled():
        return program.Program(lambda x: 2 * x, find_device("cpu"), "doubled")(np.ones(1))

    def without_kernels(*arrays):
        raise jax.errors.JaxRuntimeError("NOT_FOUND: Function broadcast_multiply_fusion not found")

    monkeypatch.setenv("JAXSTOCK_CACHE_DIR", str(tmp_path))
    doubled()
    real, stored = executables._read, []
    monkeypatch.setattr(executables, "_read", lambda *given: (without_kernels, *real(*given)[1:]))
    monkeypatch.setattr(executables, "store", lambda key, *rest: stored.append(key))
    assert doubled() == 2
    assert len(stored) == 1 and not (tmp_path / "programs" / stored[0]).exists()
