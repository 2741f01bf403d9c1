"""A model that is edited in a running process, as in a notebook, gives the edited answer."""

import functools
import importlib
import sys
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import LINE, line_data

import jaxstock as js
from jaxstock.compiling.bundled import is_bundled
from jaxstock.compiling.inputs import Inputs
from jaxstock.compiling.problem import Problem
from jaxstock.io.run_file import bundled_model
from jaxstock.models import MODELS

PREAMBLE = """
import functools, importlib, os, types
import jax, jax.numpy as jnp, numpy as np
from jax import lax
from jax.experimental.ode import odeint
M = 1.0
W = np.ones(2)
ZERO = jnp.zeros(())
def add(total, *_): return total + M
def step(total, _): return total + M, None
def read(*_): return M + ZERO
"""
# Code that defines target(x), which is 1, and an edit that makes it 2.
FITTED = {
    "a global in a scan": ("target = lambda x: lax.scan(step, ZERO, length=1)[0]", "M = 2.0"),
    "an array changed in place, in a scan": (
        "def step(total, _): return total + W.mean(), None\n"
        "target = lambda x: lax.scan(step, ZERO, length=1)[0]",
        "W.fill(2)",
    ),
    "__init__": (
        "class A:\n def __init__(self): self.k = 1.0\ntarget = lambda x: A().k",
        "A.__init__ = lambda self: setattr(self, 'k', 2.0)",
    ),
    "a function's attribute": ("read.k = 1.0\ntarget = lambda x: read.k", "read.k = 2.0"),
    "a module as an argument": (
        "import curves\ntarget = lambda x: (lambda config: config.K)(curves)",
        "curves.K = 2.0",
    ),
    "a module imported in a function, then reloaded": (
        "def target(x):\n import curves\n return curves.K",
        "import curves\nwith open(curves.__file__, 'w') as f: f.write('K = 2.00')\n"
        "importlib.reload(curves)",
    ),
}
IN_JAX = {
    "cond": "lax.cond(x > 0, read, read)",
    "switch": "lax.switch(x.astype(int), [read, read])",
    "fori_loop": "lax.fori_loop(0, 1, read, 0.0)",
    "while_loop": "lax.while_loop(lambda total: total == 0, add, 0.0)",
    "map": "lax.map(read, W)[0]",
    "checkpoint": "jax.checkpoint(read)(x)",
    "jit made inside": "jax.jit(read)(x)",
    "piecewise": "jnp.piecewise(x, [x > 0], [read, read])",
    "odeint": "odeint(read, ZERO, jnp.arange(2.0))[1]",
    "closure_convert": "jax.closure_convert(add, ZERO)[0](ZERO)",
    "a callback": "jax.pure_callback(lambda: np.float64(M), ZERO)",
    "globals()": "globals()['M']",
    "eval": "eval('M')",
}
TRACED = {name: (f"target = lambda x: {code}", "M = 2.0") for name, code in IN_JAX.items()} | {
    "a jitted function": ("target = jax.jit(read)", "M = 2.0"),
    "an array in a jitted function": ("target = jax.jit(lambda x: (W * x).mean() / x)", "W += 1"),
    "one element of a long array": (
        "W = np.ones(9999)\ntarget = lambda x: (W * x)[5000] / x",
        "W[5000] = 2",
    ),
    "an array with no axes": ("W = np.array(1.0)\ntarget = lambda x: W * x / x", "W[()] = 2"),
    "an einsum's subscripts": (
        "S = 'ij,ji'\ntarget = lambda x: jnp.einsum(S, *[jnp.array([[1, 1], [0, 0]]) * x / x] * 2)",
        "S = 'ij,ij'",
    ),
    "the side of a search": (
        "S = 'left'\ntarget = lambda x: 1.0 * jnp.searchsorted(jnp.array([0, 0.5]), x, side=S)",
        "S = 'right'",
    ),
    "the last digit": ("target = lambda x: 1 + (M * x / x > 1)", "M = np.nextafter(1, 2)"),
    "a default": ("def target(x, k=1.0): return k", "target.__defaults__ = (2.0,)"),
    "code replaced": ("target = lambda x: 1.0", "target.__code__ = (lambda x: 2.0).__code__"),
    "the environment": (
        "os.environ['RATE'] = '1'\ntarget = lambda x: float(os.environ['RATE'])",
        "os.environ['RATE'] = '2'",
    ),
    "__getitem__": (
        "class A:\n def __getitem__(self, k): return 1.0\ntarget = lambda x: A()[0]",
        "A.__getitem__ = lambda self, k: 2.0",
    ),
    "an iterator": ("values = iter([1.0, 2.0])\ntarget = lambda x: next(values)", "pass"),
    "a random key": (
        "KEY = jax.random.key(1)\ntarget = lambda x: jax.random.key_data(KEY)[1] + 0 * x",
        "KEY = jax.random.key(2)",
    ),
}
# The objective's value stays the same, and its slope goes from 1 to 2.
SLOPES = {
    "custom_jvp": "target = jax.custom_jvp(lambda x: x)\n"
    "target.defjvp(lambda x, dx: (x[0], M * dx[0]))",
    "defjvps": "target = jax.custom_jvp(lambda x: x)\ntarget.defjvps(lambda dx, y, x: M * dx)",
    "custom_vjp": "target = jax.custom_vjp(lambda x: x)\n"
    "target.defvjp(lambda x: (x, None), lambda _, g: (M * g,))",
    "custom_gradient": "target = jax.custom_gradient(lambda x: (x, lambda g: M * g))",
    "custom_root": "target = lambda x: lax.custom_root(lambda y: y - M * x, x, lambda f, y: y,"
    " lambda g, y: y / g(1.0))",
}


@pytest.fixture
def notebook(tmp_path, monkeypatch):
    """Runs a cell, and gives the notebook's names."""
    (tmp_path / "curves.py").write_text("K = 1.0")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("RATE", "")
    names = {}

    def run(cell):
        exec(cell, names)
        return names

    run(PREAMBLE)
    yield run
    sys.modules.pop("curves", None)


def model_of(function):
    return js.Model(lambda p, data, phase: function(p["x"]), {"x": js.Parameter(0.5)})


def value(problem, derivative=lambda function: function):
    return derivative(problem.compiled.total)(problem.layout.start, problem.arguments()).item()


@pytest.mark.slow
@pytest.mark.parametrize("kind", FITTED)
def test_the_next_fit_sees_an_edit(notebook, kind):
    setup, edit = FITTED[kind]
    target = notebook(setup)["target"]
    model = model_of(lambda x: (x - target(x)) ** 2)
    assert js.fit(model).estimates["x"] == pytest.approx(1)
    notebook(edit)
    assert js.fit(model).estimates["x"] == pytest.approx(2)


@pytest.mark.slow
@pytest.mark.parametrize("kind", TRACED)
def test_each_problem_has_the_model_as_it_then_was(notebook, kind):
    setup, edit = TRACED[kind]
    inputs = Inputs(model_of(notebook(setup)["target"]), {})
    before = Problem(inputs)
    assert before.compiled.complete == (kind != "a callback")
    notebook(edit)
    after = Problem(inputs)
    assert after.compiled is not before.compiled and value(after) == pytest.approx(2)
    # A callback runs the user's Python at each call.
    assert value(before) == pytest.approx(2 if kind == "a callback" else 1)


@pytest.mark.slow
@pytest.mark.parametrize("kind", SLOPES)
def test_an_edited_derivative_is_another_model(notebook, kind):
    inputs = Inputs(model_of(notebook(SLOPES[kind])["target"]), {})
    before = Problem(inputs)
    # Newer JAX hides a root's functions from the trace, and then every fit compiles its own.
    complete = before.compiled.complete
    assert complete or kind == "custom_root"
    assert value(before, jax.grad) == 1
    assert (Problem(inputs).compiled is before.compiled) == complete
    notebook("M = 2.0")
    assert value(Problem(inputs), jax.grad) == 2
    if complete:
        with pytest.raises(js.InputError, match="would mix two models"):
            before.compiled.program("slope", jax.grad(before.compiled.total))
    else:
        assert value(before, jax.grad) == 1


def test_the_librarys_own_derivatives_need_no_further_trace():
    def objective(x):
        normal = jax.random.normal(jax.random.key(0))
        normal += jnp.einsum("i,i", x[None], x[None]) + jnp.interp(x, *[jnp.arange(2.0)] * 2)
        return jnp.logaddexp(x, normal) + jax.nn.relu(x) + jax.scipy.special.log_ndtr(x)

    compiled = Problem(Inputs(model_of(objective), {})).compiled
    assert compiled.complete and not compiled._trace[0].has_users_rules


@pytest.mark.slow
def test_a_projection_is_traced_afresh(notebook):
    names = notebook(
        "def project(values, data, scenario, years, key):\n"
        " return {'ahead': lax.scan(step, ZERO, length=1)[0]}"
    )
    fit = js.fit(replace(LINE, project=names["project"]), line_data())
    assert js.project(fit, draws=100).table["mean"][0] == 1
    notebook("M = 2.0")
    assert js.project(fit, draws=100).table["mean"][0] == 2


@pytest.mark.slow
def test_a_diagnostic_keeps_to_the_model_of_its_fit_or_refuses():
    shift = {"objective": 0.0, "prepare": 0.0}
    model = js.Model(
        lambda p, data, phase: (p["x"] - data["level"] - data["n"] - shift["objective"]) ** 2,
        {"x": js.Parameter(0.5)},
        settings={"level": 0.0, "n": 0},
        prepare=lambda _, settings: settings | {"level": settings["level"] + shift["prepare"]},
    )
    fit = js.fit(model)
    shift["objective"] = 100.0
    assert list(js.sweep(fit, {"level": [1, 2]}).table["x"]) == pytest.approx([1, 2])
    assert js.refit(fit, settings={"level": 3}).estimates["x"] == pytest.approx(3)
    # A whole number is part of the compiled code, so these would need the edited objective.
    with pytest.raises(js.InputError, match="objective no longer gives"):
        js.sweep(fit, {"n": [0, 1]})
    with pytest.raises(js.InputError, match="objective no longer gives"):
        js.refit(fit, settings={"n": 1})
    shift["prepare"] = 100.0
    with pytest.raises(js.InputError, match="prepare or parameters function no longer gives"):
        js.sweep(fit, {"level": [1, 2]})


def test_every_bundled_model_skips_tracing():
    assert all(is_bundled(bundled_model(name).objective) for name in MODELS)


@pytest.mark.slow
def test_a_wrapper_of_a_bundled_objective_is_not_bundled(tmp_path):
    inner = js.fit("stock-recruitment")._problem.inputs

    @functools.wraps(inner.model.objective)
    def objective(p, data, phase):
        components = inner.model.objective(p, data, phase).components
        return js.Objective({**components, "penalty": np.loadtxt(tmp_path / "penalty")})

    inputs = replace(inner, model=replace(inner.model, objective=objective))
    problems, values = [], []
    for penalty in "12":
        (tmp_path / "penalty").write_text(penalty)
        problems.append(Problem(inputs))
        values.append(value(problems[-1]))
    assert values[1] - values[0] == pytest.approx(1)
    # The digest is the model's part of its key on disk.
    assert problems[0].compiled.digest != problems[1].compiled.digest


def test_any_patch_to_bundled_code_ends_its_right_to_skip_tracing(monkeypatch):
    from jaxstock.fisheries import selectivity

    objective = bundled_model("hake-share").objective
    patches = [
        lambda patch: patch.setattr(selectivity, "logistic", None),
        lambda patch: patch.setattr(selectivity.logistic, "__defaults__", (1.0,)),
        lambda patch: patch.setattr(selectivity.logistic, "__code__", (lambda: 0).__code__),
        lambda patch: patch.setitem(MODELS, "length", "vpa"),
    ]
    for make in patches:
        with monkeypatch.context() as patch:
            make(patch)
            assert not is_bundled(objective)
        assert is_bundled(objective)


def test_a_reloaded_bundled_module_is_compiled_again(monkeypatch):
    from jaxstock.fisheries import selectivity
    from jaxstock.runs import gather_inputs

    # A reload rightly spoils every earlier fit, and other tests share some.
    monkeypatch.setattr("jaxstock.compiling.bundled._reloaded", [])
    inputs = gather_inputs("hake-share", None)[1]
    before = Problem(inputs).compiled
    assert Problem(inputs).compiled is before
    importlib.reload(selectivity)
    assert Problem(inputs).compiled is not before
