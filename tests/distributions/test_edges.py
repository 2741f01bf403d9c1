"""Densities at and beyond the edges of their support, and at extreme parameters."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import minimise
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxstock as js
from jaxstock import distributions as dist
from jaxstock.analysis.residuals.predictions import exact

AROUND = np.array([-np.inf, -3, -1, -1e-9, 0, 1, 3, 4, np.inf, np.nan])
SHARES = np.array([0.2, 0.3, 0.5])
PEERS = {
    "normal": (dist.Normal(1, 2), stats.norm(1, 2)),
    "t": (dist.StudentT(1, 2, 3), stats.t(3, 1, 2)),
    "t of infinite degrees": (dist.StudentT(1, 2, np.inf), stats.norm(1, 2)),
    "lognormal": (dist.LogNormal(0, 1), stats.lognorm(1)),
    **{f"gamma {a}": (dist.Gamma(a, 2), stats.gamma(a, scale=2)) for a in (0.5, 1, 2)},
    **{f"poisson {mean}": (dist.Poisson(mean), stats.poisson(mean)) for mean in (0, 2)},
    "negative binomial": (dist.NegativeBinomial(3, 1), stats.nbinom(1, 0.25)),
    "negative binomial of mean 0": (dist.NegativeBinomial(0, 2), stats.nbinom(2, 1)),
    "negative binomial of infinite size": (dist.NegativeBinomial(3, np.inf), stats.poisson(3)),
    **{f"binomial {p}": (dist.Binomial(3, p), stats.binom(3, p)) for p in (0, 0.4, 1)},
    "no trials": (dist.Binomial(0, 0.4), stats.binom(0, 0.4)),
    **{
        f"logit {logit}": (dist.Binomial(3, logit=logit), stats.binom(3, special.expit(logit)))
        for logit in (-np.inf, -1, 0, 2, np.inf)
    },
}


def density(distribution, x):
    return np.asarray(jax.jit(distribution.log_density)(x))


def derivatives(function, at):
    """The value, slope and curvature."""
    both = jax.value_and_grad(jax.grad(function))
    return np.array(jax.jit(lambda at: (function(at), *both(at)))(at))


@pytest.mark.parametrize("name", PEERS)
@np.errstate(all="ignore")
def test_edges_match_scipy(name):
    ours, peer = PEERS[name]
    expected = peer.logpmf(AROUND) if hasattr(peer, "pmf") else peer.logpdf(AROUND)
    # At infinity SciPy gives NaN for some, where the limit is plain.
    assert_allclose(
        density(ours, AROUND), np.where(np.isinf(AROUND), -np.inf, expected), 1e-12, 1e-13
    )


@pytest.mark.slow
def test_the_edges_of_a_tweedie():
    x = np.array([-np.inf, -1, 0, np.inf, np.nan])
    no_lumps = stats.poisson.logpmf(0, 4**0.5 / (2 * 0.5))
    assert_allclose(
        density(dist.Tweedie(4, 2, 1.5), x), [-np.inf, -np.inf, no_lumps, -np.inf, np.nan]
    )
    assert_allclose(density(dist.Tweedie(0, 2, 1.5), np.array([0.0, 1])), [0, -np.inf])


@pytest.mark.parametrize(
    "ours",
    [
        dist.Multinomial(SHARES),
        dist.Multinomial(SHARES, 10),
        dist.Multinomial([0, 0.5, 0.5]),
        dist.DirichletMultinomial(SHARES, 5),
        dist.LogisticNormal(SHARES, 1),
        dist.LogisticNormal(SHARES, covariance=np.eye(3)),
    ],
)
def test_an_impossible_composition_has_a_density_of_zero(ours):
    rows = [[-1, 2, 3], [-1, -2, -3], [-3, 2, 1], [np.inf, 1, 1]]
    rows += [[0, 1, 2], [0, 0, 0]] * isinstance(ours, dist.LogisticNormal)
    found = density(ours, np.array([*rows, [np.nan, 1, 1]]))
    assert np.all(found[:-1] == -np.inf) and np.isnan(found[-1])


@pytest.mark.parametrize(
    "ours",
    [dist.Gamma(-1, 1), dist.Gamma(1, -1), dist.LogNormal(0, -1), dist.Poisson(-1)]
    + [dist.Binomial(3, 1.5), dist.Binomial(3, logit=np.nan), dist.Tweedie(1, 1, 2.5)],
)
def test_an_impossible_parameter_gives_nan_at_any_value(ours):
    assert np.isnan(density(ours, AROUND)).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "seen"),
    [
        (lambda a: dist.Gamma(1, a), 0.0),
        (lambda a: dist.Gamma(2 * a, a), 2.0),
        (lambda a: dist.LogNormal(a, a), 2.0),
        (lambda a: dist.Poisson(0 * a), 0.0),
        (lambda a: dist.NegativeBinomial(0 * a, a), 0.0),
        (lambda a: dist.Binomial(3, 0 * a), 0.0),
        (lambda a: dist.Binomial(3, 1 + 0 * a), 3.0),
        (lambda a: dist.Binomial(0, a), 0.0),
        (lambda a: dist.Binomial(3, logit=a + np.array([0, np.nan, np.inf, 0, 0])), 1.0),
        pytest.param(lambda a: dist.Tweedie(0 * a, a, 1 + a), 0.0, marks=pytest.mark.slow),
    ],
)
def test_what_is_masked_or_missing_changes_no_derivative(make, seen):
    data, where = {"y": np.array([seen, np.nan, -1, 0, np.inf])}, np.array([1, 1, 0, 0, 0])
    found = derivatives(lambda a: dist.observe(data, "y", make(a), where=where), 0.5)
    alone = derivatives(
        lambda a: -jax.tree.map(lambda v: jnp.ravel(v)[0], make(a)).log_density(seen), 0.5
    )
    assert np.isfinite(found).all()
    assert_allclose(found, alone, atol=1e-12)


@pytest.mark.slow
def test_a_gamma_keeps_its_slopes_at_a_shape_of_one():
    by_shape = derivatives(lambda shape: dist.Gamma(shape, 2).log_density(3.0), 1.0)
    assert_allclose(by_shape[1:], [np.log(1.5) + np.euler_gamma, -(np.pi**2) / 6])
    by_scale = derivatives(lambda scale: dist.Gamma(1, scale).log_density(0.0), 2.0)
    assert_allclose(by_scale, [-np.log(2), -1 / 2, 1 / 4])


@pytest.mark.slow
def test_a_gamma_shape_cannot_be_estimated_from_data_with_a_zero():
    """The likelihood is finite at a shape of 1 alone, which must not pass for a minimum."""
    x = np.array([0, 1.0, 2, 4])
    fit = minimise(lambda shape: -dist.Gamma(shape, 2).log_density(x).sum(), shape=1.0)
    assert not fit.trusted


def test_a_binomial_of_any_logit_matches_the_closed_form():
    logit = np.array([-700, -40, -1, 0, 2, 36, 40, 700.0])
    for x in (0, 9, 10):
        found = jax.jit(jax.vmap(jax.value_and_grad(lambda t, x=x: logit_density(t, x))))(logit)
        p, q = special.expit(logit), special.expit(-logit)
        kernel = x * special.log_expit(logit) + (10 - x) * special.log_expit(-logit)
        assert_allclose(found[0], np.log(special.comb(10, x)) + kernel, rtol=1e-13, atol=1e-13)
        assert_allclose(found[1], x * q - (10 - x) * p, rtol=1e-13)
    curvature = jax.jit(jax.vmap(jax.grad(jax.grad(lambda t: logit_density(t, 9)))))(logit)
    assert_allclose(curvature, -10 * p * q, rtol=1e-12)


def logit_density(logit, x):
    return dist.Binomial(10, logit=logit).log_density(x)


def test_a_binomial_of_a_logit_has_its_draws_and_residuals():
    logit, x = np.array([-1.0, 0, 2]), np.array([3.0, 5, 7])
    ours, peer = dist.Binomial(10, logit=logit), stats.binom(10, special.expit(logit))
    draws = ours.simulate(np.random.default_rng(0), (20_000, 3))
    assert_allclose((draws <= x).mean(axis=0), peer.cdf(x), atol=0.012)
    expected = peer.mean(), peer.std(), special.ndtri(peer.cdf(x - 1) + 0.3 * peer.pmf(x))
    assert_allclose(exact(ours, x, np.full(3, 0.3)), expected, rtol=1e-10)
    # One failure in ten has a chance of 10 exp(-40), and two have next to none.
    far = exact(dist.Binomial(10, logit=np.array([40.0, -40])), np.array([9.0, 1]), np.full(2, 0.5))
    assert_allclose(far.residual, special.ndtri(5 * np.exp(-40)) * np.array([1, -1]), rtol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("random", [False, True])
def test_a_fit_and_its_residuals_are_the_same_by_logit_or_probability(random):
    def residuals(make):
        def objective(p, data, phase):
            effects = dist.process(p, "effect", dist.Normal(0, 0.5))
            return effects + dist.observe(data, "y", make(p["mean"] + p["effect"]))

        effect = js.Parameter(np.zeros(5), random=random)
        model = js.Model(objective, {"mean": js.Parameter(0.0), "effect": effect})
        fit = js.fit(model, {"y": np.array([9, 7, np.nan, 10, 4])})
        return js.residuals(fit).table[["predicted", "sd", "residual"]].to_numpy()

    by_logit = residuals(lambda logit: dist.Binomial(10, logit=logit))
    assert np.isfinite(by_logit).all()
    assert_allclose(by_logit, residuals(lambda t: dist.Binomial(10, jax.nn.sigmoid(t))), atol=1e-5)


@pytest.mark.parametrize("given", [{}, {"probability": 0.5, "logit": 0}])
def test_a_binomial_needs_one_of_its_two_forms(given):
    with pytest.raises(js.InputError, match="either a probability or a logit"):
        dist.Binomial(3, **given)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "x", "limit"),
    [
        (lambda size: dist.NegativeBinomial(3, size), 7.0, stats.poisson.logpmf(7, 3)),
        (lambda size: dist.StudentT(0, 1, size), 2.0, stats.norm.logpdf(2)),
        (
            lambda size: dist.DirichletMultinomial(SHARES, size),
            np.array([4.0, 0, 9]),
            stats.multinomial.logpmf([4, 0, 9], 13, SHARES),
        ),
    ],
)
def test_the_likelihood_is_level_once_a_dispersion_has_vanished(make, x, limit):
    each = jax.vmap(lambda at: jnp.array(jax.value_and_grad(jax.grad(log_density))(at)))

    def log_density(log_size):
        return make(jnp.exp(log_size)).log_density(x)

    log_sizes = np.array([50, 100, 115, 116, 240, 300, 700.0])
    assert_allclose(jax.jit(jax.vmap(log_density))(log_sizes), limit, rtol=0, atol=1e-11)
    assert_allclose(jax.jit(each)(log_sizes), 0, atol=1e-11)


@pytest.mark.slow
def test_a_tweedie_keeps_its_curvature_as_the_power_nears_two():
    # x, dispersion, power; and by 60-digit sums over lumps, the value, slope and curvature.
    cases = np.array(
        [
            [5.3, 2, 1.9999, -3.10835592, -0.8320614393, 0.3684366441],
            [0.01, 0.5, 1.9999, -5.995510521, -9.538254044, -40.07835753],
            [40, 5, 1.99999, -7.074318724, 0.4884021869, -4.269752222],
            [5.3, 100, 1.9999, -6.323815436, 1.411775407, -3.388590087],
            [5.3, 0.01, 1.5, -8.998386343, 12.6794525, -20.04212426],
            [5.3, 2, 1.001, -22.56757143, 21657.14592, -43815890.52],
            [1e-12, 3, 1.9, 19.82641186, 7.08805235, -448.3223001],
        ]
    )

    def three(x, dispersion, power):
        def log_density(power):
            return dist.Tweedie(4.0, dispersion, power).log_density(x)

        return log_density(power), *jax.value_and_grad(jax.grad(log_density))(power)

    found = jax.jit(jax.vmap(three))(*cases.T[:3])
    assert_allclose(found[:2], cases.T[3:5], rtol=1e-7)
    # Rounding alone, over (2 - power)^2, is 1e-6 at a power of 1.99999.
    assert_allclose(found[2], cases.T[5], rtol=1e-4)


@pytest.mark.parametrize(
    ("mean", "dispersion", "power", "x"),
    [(2, 1, 1.2, [20, 60, 150, 250]), (500, 0.5, 1.1, [5, 100, 1500]), (1, 0.1, 1.7, [10, 45])],
)
def test_far_tweedie_residuals_match_a_sum_over_all_lumps(mean, dispersion, power, x):
    lumps, x = np.arange(1, 5000), np.array(x, dtype=float)
    rate = mean ** (2 - power) / (dispersion * (2 - power))
    scale = dispersion * (power - 1) * mean ** (power - 1)
    totals = stats.gamma(lumps * (2 - power) / (power - 1), scale=scale)
    chance = stats.poisson.pmf(lumps, rate)
    above, below = totals.sf(x[:, None]) @ chance, totals.cdf(x[:, None]) @ chance + np.exp(-rate)
    expected = np.where(x > mean, -special.ndtri(above), special.ndtri(below))
    found = exact(dist.Tweedie(mean, dispersion, power), x, np.zeros(x.size)).residual
    assert np.abs(expected).max() > 20
    assert_allclose(found, expected, rtol=1e-9)
