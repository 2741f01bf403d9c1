"""A sparse Hessian in batches, through the disk cache, and past the limit of fill."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxstock as js
from jaxstock.core import limits
from jaxstock.fitting.fit import live
from jaxstock.random_effects.structure import find_structure
from jaxstock.sparse.cholesky import Cholesky

SOURCE = """
import numpy as np
import jaxstock as js

def objective(p, data, phase):
    u = p["u"]
    errors = data["y"] - p["mean"] - u[data["first"]] - u[data["second"]]
    return 0.5 * ((errors**2).sum() + data["precision"] * (u**2).sum())

def fit(size):
    rng = np.random.default_rng(0)
    first, second = rng.integers(size, size=(2, 3 * size))
    data = {"first": first, "second": second, "y": rng.normal(2, 1, 3 * size), "precision": 1.0}
    parameters = {"mean": js.Parameter(0.0), "u": js.Parameter(np.zeros(size), random=True)}
    return js.fit(js.Model(objective, parameters), data)
"""
CODE = {}
exec(SOURCE, CODE)


def exact(data, precision):
    design = np.eye(150)[data["first"]] + np.eye(150)[data["second"]]
    weights = np.linalg.inv(np.eye(450) + design @ design.T / precision)
    errors = data["y"] - (weights @ data["y"]).sum() / weights.sum()
    hessian = design.T @ design + precision * np.eye(150)
    return 0.5 * (errors @ weights @ errors + np.linalg.slogdet(hessian / (2 * np.pi))[1])


@pytest.fixture(scope="module")
def pairs():
    return CODE["fit"](150)


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["threads", "vectorised"])
def test_a_sweep_is_exact(pairs, backend):
    assert isinstance(find_structure(live(pairs)[0]).structure.matrix, Cholesky)
    table = js.sweep(
        pairs, {"precision": [0.5, 3]}, batch=js.Batch(backend=backend, workers=2)
    ).table
    assert_allclose(table.objective, [exact(pairs.data, value) for value in (0.5, 3)], atol=1e-8)


@pytest.mark.slow
def test_another_process_compiles_nothing(pairs):
    check = "import jax.stages\njax.stages.Lowered.compile = None\nprint(fit(150).objective)"
    done = subprocess.run(
        [sys.executable, "-c", SOURCE + check], capture_output=True, text=True, env=os.environ
    )
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) == pytest.approx(exact(pairs.data, 1), abs=1e-8)


@pytest.mark.slow
def test_too_much_fill_is_refused_with_advice(monkeypatch):
    monkeypatch.setattr(limits, "FACTOR_ENTRIES", 20_000)
    with pytest.raises(js.InputError, match="limit of 20,000 numbers.*pool the levels"):
        CODE["fit"](1200)
