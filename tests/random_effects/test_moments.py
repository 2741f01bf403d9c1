"""Bias correction, and profiles of quantities that depend on random effects."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxstock as js
from jaxstock.fisheries.likelihoods import normal


@pytest.mark.slow
def test_corrected_abundance_matches_tmb(reference):
    def objective(p, data, phase):
        x, (r, theta, k, q, observation) = p["x"], jnp.exp(p["logs"])
        mean = x[:-1] + r * (1 - (jnp.exp(x[:-1]) / k) ** theta)
        value = normal(x[1:], mean, q**0.5).sum() + normal(data["y"], x, observation**0.5).sum()
        return js.Objective(value, {"abundance": jnp.exp(x), "total_abundance": jnp.exp(x).sum()})

    folder = reference / "tmb-examples" / "osa"
    parameters = {
        "logs": js.Parameter([0, 0, 6, 0, 0]),
        "x": js.Parameter(np.zeros(200), random=True),
    }
    y = pd.read_csv(folder / "observations.csv").iloc[:, -1].to_numpy()
    fit = js.fit(js.Model(objective, parameters), {"y": y}, bias_correct=True)
    for name, rows in pd.read_csv(folder / "bias-corrected.csv").groupby("name"):
        assert_allclose(np.ravel(fit.corrected[name]), rows.corrected, rtol=1e-6)
        assert_allclose(np.ravel(fit.std_errors[name]), rows.std_error, rtol=1e-4)


@pytest.fixture(scope="module")
def linked():
    """Normal effects with precision [[2, 1], [1, 3]] and mean (a, 0)."""

    def objective(p, data, phase):
        u = p["u"]
        d = u[0] - p["a"]
        value = d**2 + d * u[1] + 1.5 * u[1] ** 2 + 2 * (p["a"] - 1) ** 2
        return js.Objective(value, {"product": u[0] * u[1], "size": jnp.exp(u[0])})

    parameters = {"a": js.Parameter(0.0), "u": js.Parameter(np.zeros(2), random=True)}
    return js.fit(js.Model(objective, parameters), bias_correct=True)


@pytest.mark.slow
def test_the_corrected_product_of_two_effects_is_their_covariance(linked):
    assert linked.estimates["product"] == pytest.approx(0, abs=1e-9)
    assert linked.corrected["product"] == pytest.approx(-0.2)


@pytest.mark.slow
def test_the_profile_of_a_curved_function_of_an_effect_is_not_symmetric(linked):
    table = js.profile(linked, "size").table
    ends = np.exp(1 + 1.959964 * (0.6 + 0.25) ** 0.5 * np.array([-1, 1]))
    assert_allclose([table.lower[0], table.upper[0]], ends, rtol=2e-3)


def test_a_fit_without_the_option_says_how_to_get_it(shrimp):
    with pytest.raises(js.InputError, match="bias_correct"):
        _ = shrimp.corrected


@pytest.mark.slow
def test_an_objective_may_print():
    def objective(p, data, phase):
        jax.debug.print("{}", p["mean"])
        return 0.5 * ((p["u"] - p["mean"]) ** 2 + (data["y"] - p["u"]) ** 2).sum()

    parameters = {"mean": js.Parameter(0.0), "u": js.Parameter(np.zeros(2), random=True)}
    fit = js.fit(js.Model(objective, parameters), {"y": np.array([1.0, 3.0])})
    assert (fit.estimates["mean"], fit.std_errors["mean"]) == pytest.approx((2, 1))
