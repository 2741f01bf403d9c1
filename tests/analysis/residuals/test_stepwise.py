import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import check
from scipy import stats
from simulators.state_space import at_values, grid_filter, kalman, theta_logistic

import jaxstock as js
from jaxstock import distributions as dist
from jaxstock.analysis.residuals import predictions, stepwise

STEPS = np.array([[0.3, 0.1], [0.1, 0.2]])
NOISE = np.array([[0.5, -0.2], [-0.2, 0.4]])


@pytest.mark.slow
def test_residuals_match_tmb(reference):
    folder = reference / "tmb-examples" / "osa"
    parameters = {
        "logs": js.Parameter(np.array([0.0, 0, 6, 0, 0])),
        "x": js.Parameter(np.zeros(200), random=True),
    }
    y = pd.read_csv(folder / "observations.csv")["y"].to_numpy()
    fit = js.fit(js.Model(theta_logistic, parameters), {"y": y})
    expected, result = pd.read_csv(folder / "residuals.csv"), js.residuals(fit)
    found = result.table[["residual", "predicted", "sd"]].to_numpy()
    peer = expected[["one_step_gaussian", "one_step_mean", "one_step_sd"]].to_numpy()
    np.testing.assert_allclose(found, peer, atol=1e-5)
    assert "199 of 200" in check(result, "Predictions").message
    full = js.residuals(fit, method="full_gaussian").table["residual"]
    np.testing.assert_allclose(full, expected["full_gaussian"], atol=1e-5)


def two_walks(p, data):
    u = p["u"]
    first = dist.process(p, "u", dist.Normal(0, 2), at=0, where=data["known_start"])
    later = dist.process(p, "u", dist.MultivariateNormal(0.9 * u[:-1], STEPS), at=np.s_[1:])
    seen = dist.observe(data["survey"], "index", dist.MultivariateNormal(u, NOISE), transform="log")
    return first + later + seen


def walks(known_start, y):
    data = {
        "survey": {"year": 1990 + np.arange(len(y)), "index": np.exp(y)},
        "known_start": known_start,
    }
    return at_values(two_walks, data, random="u", u=np.zeros(y.shape))


@pytest.fixture(scope="module")
def gappy():
    y = np.random.default_rng(0).normal(size=(20, 2))
    y[:6, 1] = y[9] = y[12, 0] = np.nan
    return y


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "tolerance"), [("auto", 1e-8), ("full_gaussian", 1e-8), ("one_step_generic", 2e-3)]
)
def test_residuals_match_a_kalman_filter(gappy, method, tolerance):
    table = js.residuals(walks(np.ones(2), gappy), method=method).table
    seen = ~np.isnan(gappy)
    mean, sd = kalman(gappy, 0.9, STEPS, NOISE, 4 * np.eye(2))[:, seen]
    np.testing.assert_allclose(table["residual"], (gappy[seen] - mean) / sd, atol=tolerance)
    np.testing.assert_allclose(table[["predicted", "sd"]].T, [mean, sd], atol=tolerance)
    assert list(table["index"]) == list(np.flatnonzero(seen))
    assert list(table["time"]) == list(1990 + np.nonzero(seen)[0])
    assert set(table["series"]) == {"survey.index"}


@pytest.mark.slow
def test_states_with_no_density_cost_their_first_observations(gappy):
    fit, seen = walks(np.zeros(2), gappy), ~np.isnan(gappy)
    mean, sd = kalman(gappy, 0.9, STEPS, NOISE, 1e8 * np.eye(2))[:, seen]
    expected = np.where(sd > 100, np.nan, (gappy[seen] - mean) / sd)
    assert list(np.flatnonzero(np.isnan(expected))) == [0, 7]
    for method in ("one_step_gaussian", "full_gaussian"):
        found = js.residuals(fit, method=method).table["residual"]
        np.testing.assert_allclose(found, expected, atol=1e-6)
    few = np.where(np.arange(20)[:, None] == 7, gappy, np.nan)
    few[8] = 0.5
    assert check(js.residuals(walks(np.zeros(2), few)), "Predictions").status == "warn"


@pytest.mark.tuned
def test_residuals_of_simulated_data_are_standard_normal():
    rng = np.random.default_rng(2)
    u = [rng.normal(0, 2, 2)]
    for _ in range(499):
        u.append(rng.multivariate_normal(0.9 * u[-1], STEPS))
    y = u + rng.multivariate_normal([0, 0], NOISE, 500)
    found = js.residuals(walks(np.ones(2), y)).table["residual"].to_numpy()
    assert stats.kstest(found, "norm").pvalue > 0.05
    assert abs(np.corrcoef(found[1:], found[:-1])[0, 1]) < 2 / np.sqrt(found.size)


@pytest.mark.slow
def test_a_stock_that_would_crash_unobserved_is_still_predicted():
    result = js.residuals(js.fit("surplus-production"))
    assert check(result, "Predictions").message == "all 50 observations were predicted"


@pytest.mark.slow
def test_predictions_that_fail_are_reported(gappy, monkeypatch):
    monkeypatch.setattr(stepwise.Stepwise, "_profile", lambda *given: (np.nan, np.nan))
    result = js.residuals(walks(np.ones(2), gappy))
    assert check(result, "Predictions").status == "fail"
    assert result.table["residual"].isna().all()


def mixed(p, data):
    u = p["u"]
    shares = jnp.exp(u[3, :, None] * np.array([1.0, 0, 0])) * np.array([1.0, 2, 1])
    return (
        dist.process(p, "u", dist.AR1(0.7, 0.5))
        + dist.observe(data, "counts", dist.Poisson(3 * jnp.exp(u[0])))
        + dist.observe(data, "weights", dist.Gamma(4, jnp.exp(u[1])))
        + dist.observe(data, "returns", dist.Normal(0, jnp.exp(u[2] / 2)))
        + dist.observe(data, "ages", dist.Multinomial(shares))
    )


@pytest.mark.slow
def test_other_families_match_a_filter_on_a_grid():
    rng = np.random.default_rng(1)
    u = dist.AR1(0.7, 0.5).simulate(rng, (4, 12))
    peers = {
        "counts": lambda time, u: stats.poisson(3 * np.exp(u)),
        "weights": lambda time, u: stats.gamma(4, scale=np.exp(u)),
        "returns": lambda time, u: stats.norm(0, np.exp(u / 2)),
        "ages": lambda time, u: stats.binom(30, np.exp(u) / (np.exp(u) + 3)),
    }
    data = {name: peers[name](0, u[at]).rvs(random_state=rng) for at, name in enumerate(peers)}
    young = data["ages"]
    middle = rng.binomial(30 - young, 2 / 3)
    fit = at_values(
        mixed, data | {"ages": np.c_[young, middle, 30 - young - middle]}, random="u", u=0 * u
    )
    table = js.residuals(fit, seed=3).table
    uniform = np.random.default_rng((3, 0)).uniform(size=len(table))
    for name, peer in peers.items():
        rows = (table["series"] == name) & (table["group"] == 0)
        below, up_to = grid_filter(data[name], 0.7, 0.5, peer)
        expected = stats.norm.ppf(below + uniform[rows] * (up_to - below))
        np.testing.assert_allclose(table["residual"][rows], expected, atol=0.02)
    second, rows = stats.binom(30 - young, 2 / 3), table["group"] == 1
    expected = stats.norm.ppf(second.cdf(middle - 1) + uniform[rows] * second.pmf(middle))
    np.testing.assert_allclose(table["residual"][rows], expected, atol=2e-3)
    with pytest.raises(js.InputError, match="'counts' is Poisson"):
        js.residuals(fit, method="full_gaussian")


@pytest.mark.parametrize(
    ("ours", "peer", "values"),
    [
        (dist.Normal(1e4, 0.01), stats.norm(1e4 + 3, 2), [1e4, 1e4 + 20]),
        (dist.StudentT(0, 1, 2), stats.t(2), [0, -3, 400]),
        (dist.Gamma(0.2, 1), stats.gamma(0.2), [1e-9, 0.1, 15]),
        (dist.Poisson(1e-4), stats.poisson(1e-4), [0, 2]),
        (dist.Poisson(1e8), stats.poisson(1e8), [1e8, 1e8 - 30_000]),
        (dist.Poisson(50), stats.nbinom(0.4, 0.01), [0, 7, 900]),
        (dist.Binomial(1, 0.3), stats.binom(1, 0.3), [0, 1]),
        (dist.Binomial(500, 0.99), stats.binom(500, 0.99), [500, 480]),
    ],
)
def test_the_generic_method_finds_a_known_distribution(ours, peer, values):
    discrete = hasattr(peer, "pmf")
    density = peer.logpmf if discrete else peer.logpdf
    for value in values:
        found = predictions.generic(lambda v: (7 - density(v), np.nan), ours, float(value), 0.3)
        expected = stats.norm.isf(peer.sf(value) + (0.7 * peer.pmf(value) if discrete else 0))
        assert found.residual == pytest.approx(expected, abs=3e-3)


def test_the_generic_method_keeps_a_tweedie_zero_apart():
    ours = dist.Tweedie(2.0, 1.5, 1.4)
    density = jax.jit(ours.log_density)
    for value in (0.0, 0.05, 9.0):
        found = predictions.generic(lambda v: (-float(density(v)), np.nan), ours, value, 0.3)
        assert found == pytest.approx(predictions.exact(ours, value, 0.3), abs=3e-3)
