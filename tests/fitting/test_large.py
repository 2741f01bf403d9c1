"""Hundreds of fixed effects: grouped probes and Cholesky's factor, against exact Hessians."""

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import check
from numpy.testing import assert_allclose

import jaxstock as js
from jaxstock.fitting import driver
from jaxstock.fitting.fit import live
from jaxstock.fitting.grouping import find_grouping
from jaxstock.fitting.target import Target

SIZE = 200
RNG = np.random.default_rng(0)
DATA = {
    "y": RNG.poisson(20, SIZE).astype(float),
    "partner": RNG.permutation(SIZE),
    "anchor": 1.0,
    "coupling": 0.0,
}


def objective(p, data, phase):
    """Each element is tied to a scattered partner, and all of them to the level."""
    x, log_mean = p["x"], p["x"] + p["level"]
    ties = ((x - x[data["partner"]]) ** 2).sum() + data["anchor"] * (x**2).sum()
    counts = (jnp.exp(log_mean) - data["y"] * log_mean).sum()
    return js.Objective(counts + ties + data["coupling"] * x.sum() ** 2, {"total": x.sum()})


def fit_with(parameters=None, **changes):
    model = js.Model(objective, {"level": js.Parameter(1.0), "x": js.Parameter(np.zeros(SIZE))})
    return js.fit(model, DATA | changes, parameters=parameters)


def exact_hessian(fit):
    design = np.column_stack([np.ones(SIZE), np.eye(SIZE)])
    ties = np.eye(SIZE) - np.eye(SIZE)[DATA["partner"]]
    hessian = design.T * np.exp(fit.estimates["level"] + fit.estimates["x"]) @ design
    hessian[1:, 1:] += 2 * (ties.T @ ties + np.eye(SIZE) + fit.data["coupling"])
    return hessian


@pytest.mark.slow
@pytest.mark.parametrize("coupling", [0.0, 0.3])
def test_errors_are_exact_whether_sparse_or_dense(coupling):
    fit = fit_with(coupling=coupling)
    hessian = exact_hessian(fit)
    covariance = np.linalg.inv(hessian)
    assert fit.converged
    assert_allclose(fit.covariance, covariance, atol=1e-9)
    assert fit.std_errors["total"] == pytest.approx(covariance[1:, 1:].sum() ** 0.5, rel=1e-6)
    assert fit.details["log_determinant"] == pytest.approx(np.linalg.slogdet(hessian)[1])
    scale = np.diag(hessian) ** -0.5
    stated = float(check(fit, "Hessian").message.split()[-1])
    assert stated == pytest.approx(np.linalg.cond(hessian * scale * scale[:, None]), rel=0.05)

    problem, warm = live(fit)
    target = Target(problem)
    point = target.at(*driver.point_at(target, warm.position)[:2])
    grouping = find_grouping(target, point, target.free, point.fixed + 1e-5)
    assert grouping is None if coupling else grouping.groups.max() < 25


@pytest.mark.slow
def test_held_elements_are_left_out():
    held = np.arange(SIZE) % 10 == 0
    fit = fit_with({"x": {"phase": np.where(held, -1, 1)}})
    free = np.append(True, ~held)
    assert_allclose(fit.covariance, np.linalg.inv(exact_hessian(fit)[free][:, free]), atol=1e-9)


def test_a_ridge_is_still_found():
    fit = fit_with(anchor=0.0)
    assert not fit.converged and "singular" in check(fit, "Hessian").message
