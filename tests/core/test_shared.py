"""Elements that are tied together or fixed, against least squares on the pooled groups."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxstock as js

Y = np.array([1.0, 2.0, 4.0, 7.0, 11.0])


def objective(p, data, phase):
    return js.Objective(0.5 * ((data["y"] - p["mean"]) ** 2).sum(), {"total": p["mean"].sum()})


def fit_with(**keywords):
    return js.fit(js.Model(objective, {"mean": js.Parameter(np.zeros(5), **keywords)}), {"y": Y})


@pytest.mark.slow
def test_tied_elements_are_one_estimate_and_unlabelled_ones_are_held():
    fit = fit_with(shared=["a", "b", "a", None, "b"])
    assert fit.converged and fit.details["free_parameters"] == 2
    assert_allclose(fit.estimates["mean"], [2.5, 6.5, 2.5, 0, 6.5])
    assert_allclose(fit.std_errors["mean"], [0.5**0.5] * 3 + [np.nan, 0.5**0.5])
    assert fit.std_errors["total"] == pytest.approx(2)
    assert list(fit.covariance.index) == ["mean[0]", "mean[1]"]
    interval = js.profile(fit, "mean[2]").table
    assert interval.upper[0] == pytest.approx(2.5 + 1.959964 * 0.5**0.5, abs=1e-3)


@pytest.mark.slow
def test_a_run_files_key_ties_them_too():
    model = js.Model(objective, {"mean": js.Parameter(np.zeros(5))})
    fit = js.fit(model, {"y": Y}, parameters={"mean": {"shared": True}})
    assert_allclose(fit.estimates["mean"], Y.mean())
    assert_allclose(fit.std_errors["mean"], 5**-0.5)


@pytest.mark.slow
def test_tied_random_effects_are_integrated_once():
    def grouped(p, data, phase):
        u = p["u"]
        return 0.5 * ((data["y"] - p["mean"] - u) ** 2).sum() + 0.5 * (u[0] ** 2 + u[3] ** 2)

    parameters = {
        "mean": js.Parameter(0.0),
        "u": js.Parameter(np.zeros(5), random=True, shared=[0, 0, 0, 1, 1]),
    }
    fit = js.fit(js.Model(grouped, parameters), {"y": Y})
    groups = np.repeat(np.eye(2), [3, 2], axis=0)
    precision = np.linalg.inv(np.eye(5) + groups @ groups.T)
    assert fit.estimates["mean"] == pytest.approx((precision @ Y).sum() / precision.sum())
    assert fit.std_errors["mean"] == pytest.approx(precision.sum() ** -0.5)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [({"shared": [1, 2]}, "one label an element"), ({"shared": True, "sum_to_zero": True}, "zero")],
)
def test_bad_ties_are_named(keywords, message):
    with pytest.raises(js.InputError, match=message):
        fit_with(**keywords)
