"""A mark inside a loop is the mark of the whole array, and a weight is what it says."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import check
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from simulators.state_space import at_values

import jaxstock as js
from jaxstock import distributions as dist
from jaxstock.fitting.fit import live
from jaxstock.marks.reading import Reader

YEARS, SHARES = 9, np.array([0.5, 0.3, 0.2])
COVARIANCE = 0.5 ** np.abs(np.arange(3) - np.arange(3)[:, None])
RNG = np.random.default_rng(0)
DATA = {
    "year": 2001 + np.arange(YEARS),
    "trawl": np.where(np.arange(YEARS) == 4, np.nan, RNG.lognormal(size=YEARS)),
    "ages": RNG.multinomial(30, SHARES, YEARS),
    "sizes": RNG.normal(size=(YEARS, 3)),
    "counts": RNG.poisson(3.0, (YEARS, 3)) * 1.0,
}


def terms(data, level, sd, at):
    """For one year's level, or for all of them."""
    column = jnp.asarray(level)[..., None]
    shares = SHARES * jnp.exp(column * np.arange(3))
    return (
        dist.observe(data, "trawl", dist.Normal(level, sd), transform="log", at=at)
        + dist.observe(data, "ages", dist.DirichletMultinomial(shares, 20 * sd), at=at)
        + dist.observe(data, "sizes", dist.MultivariateNormal(column, sd * COVARIANCE), at=at)
    )


def outside(p, data, phase):
    level = p["slope"] * np.arange(1, YEARS + 1)
    counts = dist.Poisson(3 * jnp.exp(level)[:, None])
    return terms(data, level, p["sd"], ...) + dist.observe(data, "counts", counts)


def inside(p, data, phase):
    def year(level, row):
        def age(total, at):
            mean = dist.Poisson(3 * jnp.exp(level))
            return total + dist.observe(data, "counts", mean, at=(row, at)), None

        level += p["slope"]
        return level, terms(data, level, p["sd"], row) + jax.lax.scan(age, 0.0, np.arange(3))[0]

    return jax.lax.scan(year, 0.0, np.arange(YEARS))[1].sum()


@pytest.mark.slow
def test_marks_in_nested_loops_give_the_same_fit_residuals_and_simulations():
    parameters = {"slope": js.Parameter(0.0), "sd": js.Parameter(1.0, 0.1, 10)}
    fits = [js.fit(js.Model(objective, parameters), DATA) for objective in (outside, inside)]
    assert fits[0].objective == pytest.approx(fits[1].objective, abs=1e-9)
    assert_frame_equal(*(js.residuals(fit).tables["residuals"] for fit in fits), atol=1e-6)
    assert_frame_equal(*(js.simulation_test(fit, 5).table for fit in fits), atol=1e-6)


@pytest.mark.slow
def test_a_process_in_a_loop_has_the_kalman_filters_residuals():
    def objective(p, data):
        def year(before, row):
            state = p["x"][row]
            step = dist.process(p, "x", dist.Normal(0.8 * before, 0.6), at=row)
            return state, step + dist.observe(data, "y", dist.Normal(state, 0.5), at=row)

        return jax.lax.scan(year, 0.0, np.arange(YEARS))[1].sum()

    y, lags = DATA["sizes"][:, 0], np.arange(YEARS)[:, None] - np.arange(YEARS)
    steps = 0.6 * np.tril(0.8**lags)
    expected = np.linalg.solve(np.linalg.cholesky(steps @ steps.T + 0.25 * np.eye(YEARS)), y)
    fit = at_values(objective, {"y": y}, random=["x"], x=np.zeros(YEARS))
    assert_allclose(js.residuals(fit).tables["residuals"].residual, expected, atol=1e-6)


@pytest.mark.slow
def test_weights_multiply_each_draw_and_zero_hides_it():
    weight, y = np.array([2.0, 0.0, 0.5, np.nan]), np.array([1.0, np.inf, 3.0, 7.0])
    term = dist.observe({"y": y}, "y", dist.Normal(0, 2), weight=weight)
    assert term == pytest.approx(-stats.norm(0, 2).logpdf([1, 3]) @ [2, 0.5])
    term = dist.observe(DATA, "ages", dist.Multinomial(SHARES), weight=np.arange(YEARS))
    assert term == pytest.approx(-stats.multinomial(30, SHARES).logpmf(DATA["ages"]) @ range(YEARS))
    term = dist.process({"x": y[:1]}, "x", dist.Normal(0, 2), weight=3)
    assert term == pytest.approx(-3 * stats.norm(0, 2).logpdf(1))


def weighted(p, data):
    return (
        dist.observe(data, "trawl", dist.Normal(p["mean"], 1.0), transform="log", weight=4)
        + dist.observe(data, "ages", dist.Multinomial(SHARES), weight=0.1)
        + dist.observe(data, "guess", dist.Normal(p["mean"], 1.0), kind="prior")
        + dist.process(p, "mean", dist.Normal(0, 5), kind="penalty")
    )


@pytest.mark.slow
def test_a_normal_weight_narrows_the_draws_and_priors_are_not_drawn():
    fit = at_values(weighted, DATA | {"guess": 0.3}, mean=0.0)
    problem, warm = live(fit)
    reader = Reader(problem)
    assert [about.name for about in reader.about] == ["trawl", "ages"]
    assert_allclose(reader.at(warm.position)[0].distribution.sd, 0.5)
    result = js.simulation_test(fit, 2)
    assert "Marks" not in [line.name for line in result.checks]
    assert "'ages' was drawn without its weight" in check(result, "Weights").message


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weight": -1}, "weight of 'ages' must be zero or more"),
        ({"weight": np.ones(3)}, "'weight' has shape"),
        ({"kind": "priors"}, "Did you mean 'prior'"),
    ],
)
def test_bad_weights_and_kinds_are_refused(options, message):
    with pytest.raises(js.InputError, match=message):
        dist.observe(DATA, "ages", dist.Multinomial(SHARES), **options)
