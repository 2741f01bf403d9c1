"""The objective in the user's hands, on a linear mixed model with a closed form."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxstock as js
from jaxstock.fisheries.likelihoods import normal
from jaxstock.fitting.objective import normal_draws

GROUP = np.repeat(np.arange(6), 3)
Y = np.random.default_rng(0).normal(np.array([0, 3, 5, -2, 1, 8])[GROUP])


def marginal(mean, log_sd):
    covariance = np.eye(18) + np.exp(2 * log_sd) * (GROUP[:, None] == GROUP)
    return -stats.multivariate_normal(np.full(18, mean), covariance).logpdf(Y)


@pytest.fixture(scope="module")
def fit():
    def objective(p, data, phase):
        effects = normal(p["u"], 0.0, jnp.exp(p["log_sd"])).sum()
        return effects + normal(Y, p["mean"] + p["u"][GROUP], 1.0).sum()

    parameters = {
        "mean": js.Parameter(0.0),
        "log_sd": js.Parameter(0.0, -3, 3),
        "u": js.Parameter(np.zeros(6), random=True),
    }
    return js.fit(js.Model(objective, parameters))


@pytest.mark.slow
def test_value_and_gradient_anywhere(fit):
    assert fit.objective_at() == pytest.approx(fit.objective, abs=1e-10)
    assert fit.objective_at([1.0, 0.3]) == pytest.approx(marginal(1.0, 0.3), abs=1e-9)
    assert fit.objective_at({"mean": -2}) == pytest.approx(marginal(-2, fit.estimates["log_sd"]))
    at = np.array([1.0, 0.3])
    slopes = [(marginal(*at + h) - marginal(*at - h)) / 2e-5 for h in 1e-5 * np.eye(2)]
    gradient = fit.gradient_at(at)
    assert list(gradient.index) == ["mean", "log_sd"]
    assert_allclose(gradient, slopes, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("values", "message"),
    [([1.0], "2 numbers"), ({"u": 0}, "fixed effect"), ({"log_sd": 9}, "within its bounds")],
)
def test_bad_values_are_named(fit, values, message):
    with pytest.raises(js.InputError, match=message):
        fit.objective_at(values)


def test_the_joint_precision_inverts_to_the_standard_errors(fit):
    precision = fit.joint_precision().toarray()
    assert fit.joint_names == ["mean", "log_sd", *(f"u[{i}]" for i in range(6))]
    assert_allclose(precision[2:, 2:], (3 + np.exp(-2 * fit.estimates["log_sd"])) * np.eye(6))
    assert_allclose(precision[0, 2:], 3)
    errors = np.hstack([fit.std_errors[name] for name in ("mean", "log_sd", "u")])
    assert_allclose(np.diag(np.linalg.inv(precision)) ** 0.5, errors, rtol=1e-6)


def test_normal_draws_have_that_precision(fit):
    draws, _ = normal_draws(fit, 40_000, np.random.default_rng(0))
    root = np.linalg.cholesky(fit.joint_precision().toarray())
    assert_allclose(np.cov((draws @ root).T), np.eye(8), atol=0.03)
