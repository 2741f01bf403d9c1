"""The manual's examples against TMB's answers, and a crossed model against a dense Laplace."""

import runpy

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from numpy.testing import assert_allclose
from scipy import sparse, stats

import jaxstock as js
from jaxstock.fitting.fit import live
from jaxstock.random_effects.structure import find_structure
from jaxstock.sparse.cholesky import Cholesky


def example(name):
    return runpy.run_path(str(ROOT / "docs" / "examples" / f"{name.lower()}.py"))


@pytest.mark.tuned
@pytest.mark.parametrize("name", ["mvrw", "sam", "spde", "ar1_4D"])
def test_matches_tmb(reference, name):
    folder, code = reference / "tmb-examples" / name, example(name)
    fit = js.fit(code["model"], code["read"](folder))
    expected = pd.read_csv(folder / "expected.csv")
    assert fit.converged and fit.objective == pytest.approx(expected.estimate[0], abs=1e-5)
    for quantity, rows in expected[1:].groupby("name"):
        errors = np.ravel(fit.std_errors[quantity])
        assert_allclose(errors, rows.std_error, rtol=0.01, err_msg=quantity)
        assert np.abs((np.ravel(fit.estimates[quantity]) - rows.estimate) / errors).max() < 0.01


def dense_laplace(data, fixed, effects):
    """The crossed model's objective, mode and Hessian, in plain NumPy."""
    tows = np.tile(np.arange(len(data["count"])), 2)
    levels = np.append(data["vessel_of"], 300 + data["station_of"])
    design = sparse.csr_array((np.ones(tows.size), (tows, levels)))
    sd = np.repeat(np.exp(fixed[2:]), [300, 1200])
    for _ in range(20):
        mean = np.exp(fixed[0] + fixed[1] * data["depth"] + design @ effects)
        hessian = (design.T * mean @ design).toarray() + np.diag(sd**-2)
        step = np.linalg.solve(hessian, design.T @ (data["count"] - mean) - effects / sd**2)
        if np.abs(step).max() < 1e-11:
            break
        effects = effects + step
    joint = (
        stats.poisson.logpmf(data["count"], mean).sum() + stats.norm(0, sd).logpdf(effects).sum()
    )
    return 0.5 * np.linalg.slogdet(hessian / (2 * np.pi))[1] - joint, effects, hessian


@pytest.mark.slow
def test_crossed_effects_match_a_dense_laplace():
    code = example("crossed")
    data = code["simulated"]()
    fit = js.fit(code["model"], data)
    assert fit.converged and isinstance(find_structure(live(fit)[0]).structure.matrix, Cholesky)
    best, mode, errors = (
        np.hstack([values[name] for name in names])
        for values, names in [
            (fit.estimates, ["beta", "log_sd"]),
            (fit.estimates, ["vessel", "station"]),
            (fit.std_errors, ["beta", "log_sd", "vessel", "station"]),
        ]
    )
    value, _, hessian = dense_laplace(data, best, mode)
    assert fit.objective == pytest.approx(value, abs=1e-5)

    steps = 1e-3 * np.eye(4)
    up, down = ([dense_laplace(data, best + sign * h, mode) for h in steps] for sign in (1, -1))
    slope = np.array([a[0] - b[0] for a, b in zip(up, down, strict=True)]) / 2e-3
    assert np.abs(slope * errors[:4]).max() < 1e-3
    curvature = np.diag([a[0] + b[0] - 2 * value for a, b in zip(up, down, strict=True)])
    for i, j in zip(*np.triu_indices(4, 1), strict=True):
        both = dense_laplace(data, best + steps[i] + steps[j], mode)[0]
        curvature[i, j] = curvature[j, i] = both - up[i][0] - up[j][0] + value
    covariance = np.linalg.inv(curvature / 1e-6)
    pull = np.array([a[1] - b[1] for a, b in zip(up, down, strict=True)]).T / 2e-3
    variances = np.diag(np.linalg.inv(hessian)) + ((pull @ covariance) * pull).sum(axis=1)
    assert_allclose(errors, np.append(np.diag(covariance), variances) ** 0.5, rtol=0.01)
