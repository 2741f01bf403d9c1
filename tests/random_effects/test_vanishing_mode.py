"""A simulated theta-logistic series on which TMB ends far below us, where it should not.

TMB 1.9.2 with nlminb stops with "false convergence" at an objective near -1.6 or -1.8, depending on
how it was compiled. There one mode of the states is about to vanish, so the log determinant in
Laplace's approximation falls without limit. The exact likelihood is worse there than at our fit.
"""

import jax.numpy as jnp
import numpy as np
import pytest
from conftest import ROOT
from helpers import check
from scipy import stats

import jaxstock as js
from jaxstock.fisheries.likelihoods import normal

# TMB's last logs of r, theta, K and the two variances.
TMB_LOGS = [-2.529366674808029, 1.940213644675073, 6.740566758410019, -4.24449214451199,
            -3.2313136615621363]  # fmt: skip
TMB_JOINT_THERE, TMB_AT_OUR_FIT = -278.987303463, 4.90727091181


def objective(p, data, phase):
    x, (r, theta, k, process, observation) = p["x"], jnp.exp(p["logs"])
    mean = x[:-1] + r * (1 - jnp.exp(theta * (x[:-1] - jnp.log(k))))
    return normal(x[1:], mean, process**0.5).sum() + normal(data["y"], x, observation**0.5).sum()


@pytest.fixture(scope="module")
def fit():
    rng, x = np.random.default_rng(0), [3.0]
    for _ in range(199):
        x.append(x[-1] + 0.075 * (1 - (np.exp(x[-1]) / 830) ** 2) + rng.normal(0, 0.093))
    states = js.Parameter(np.zeros(200), random=True)
    model = js.Model(objective, {"logs": js.Parameter([0, 0, 6, 0, 0]), "x": states})
    return js.fit(model, {"y": x + rng.normal(0, 0.2, 200)})


def by_filtering_on_a_grid(logs, y):
    """The exact negative log-likelihood, with a flat first state as in the objective."""
    (r, theta, k, process, observation), grid = np.exp(logs), np.arange(1.5, 8.5, 0.02)
    mean = grid + r * (1 - (np.exp(grid) / k) ** theta)
    moves = 0.02 * stats.norm(mean, process**0.5).pdf(grid[:, None])
    belief, total = np.full(grid.size, 0.02), 0.0
    for seen in y:
        belief = belief * stats.norm.pdf(seen, grid, observation**0.5)
        total, belief = total - np.log(belief.sum()), moves @ (belief / belief.sum())
    return total


@pytest.mark.slow
def test_tmb_agrees_at_our_fit_and_the_exact_likelihood_prefers_it(fit):
    assert fit.trusted and fit.objective == pytest.approx(TMB_AT_OUR_FIT, abs=1e-8)
    assert "Laplace" not in [line.name for line in fit.checks]
    ours, theirs = (
        by_filtering_on_a_grid(logs, fit.data["y"]) for logs in (fit.estimates["logs"], TMB_LOGS)
    )
    assert abs(ours - fit.objective) < 0.25 and theirs > ours + 1


@pytest.mark.slow
def test_at_tmbs_end_we_agree_with_it_and_say_what_went_wrong(fit):
    start = {"logs": TMB_LOGS, "x": np.loadtxt(ROOT / "tests/reference/theta-logistic-tmb.txt")}
    there = js.refit(fit, parameters=start, most_evaluations=1)
    assert there.components["objective"] == pytest.approx(TMB_JOINT_THERE, abs=1e-8)
    assert there.objective < -1.5
    for result in (there, js.refit(fit, parameters=start)):
        line = check(result, "Laplace")
        assert not result.trusted and line.status == "fail" and "falsely low" in line.message
