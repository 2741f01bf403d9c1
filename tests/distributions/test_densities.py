import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special, stats

import jaxstock as js
from jaxstock import distributions as dist

X = np.array([0.3, 1.0, 2.5, 7.0])
COUNTS = np.array([0.0, 1, 4, 9])
SHARES = np.array([0.1, 0.2, 0.3, 0.4])
COVARIANCE = np.array(
    [[1, 0.5, 0.2, 0], [0.5, 2, -0.3, 0.1], [0.2, -0.3, 1.5, 0.4], [0, 0.1, 0.4, 0.7]]
)
SCALARS = {
    "normal": (dist.Normal(1, 2), stats.norm(1, 2)),
    "lognormal": (dist.LogNormal(0.5, 0.7), stats.lognorm(0.7, scale=np.exp(0.5))),
    "t": (dist.StudentT(1, 2, 4.5), stats.t(4.5, 1, 2)),
    "gamma": (dist.Gamma(2.5, 0.8), stats.gamma(2.5, scale=0.8)),
    "poisson": (dist.Poisson(3.2), stats.poisson(3.2)),
    "negative binomial": (dist.NegativeBinomial(3, 1.5), stats.nbinom(1.5, 1.5 / 4.5)),
    "binomial": (dist.Binomial(9, 0.3), stats.binom(9, 0.3)),
}


def density(distribution, x, where=None):
    return np.asarray(jax.jit(lambda x: distribution.log_density(x, where))(x))


def autoregressive(size, correlation):
    return correlation ** np.abs(np.subtract.outer(np.arange(size), np.arange(size)))


@pytest.mark.parametrize("name", SCALARS)
def test_scalar_densities_and_draws_match_scipy(name):
    ours, peer = SCALARS[name]
    draws = ours.simulate(np.random.default_rng(0), 20_000)
    x = COUNTS if hasattr(peer, "pmf") else X
    expected = peer.logpmf(x) if hasattr(peer, "pmf") else peer.logpdf(x)
    np.testing.assert_allclose(density(ours, x), expected, rtol=1e-12)
    np.testing.assert_allclose((draws[:, None] <= x).mean(axis=0), peer.cdf(x), atol=0.012)


@pytest.mark.slow
@pytest.mark.parametrize("large", [1e12, 1e18])
def test_a_vanishing_dispersion_reaches_its_limit(large):
    for ours, x, limit in [
        (dist.NegativeBinomial(3, large), COUNTS, stats.poisson.logpmf(COUNTS, 3)),
        (dist.StudentT(0, 1, large), X, stats.norm.logpdf(X)),
        (
            dist.DirichletMultinomial(SHARES, large),
            COUNTS,
            stats.multinomial.logpmf(COUNTS, 14, SHARES),
        ),
    ]:
        np.testing.assert_allclose(density(ours, x), limit, atol=1e-8)


@pytest.mark.slow
def test_tweedie_is_a_poisson_sum_of_gammas():
    grid = np.meshgrid([1e-3, 0.5, 3, 40, 900], [0.02, 0.3, 5], [1.02, 1.3, 1.6, 1.95])
    x, dispersion, power = (axis.ravel() for axis in grid)
    mean, lumps = 1.2 * x, np.arange(1, 60_000)[:, None]
    rate = mean ** (2 - power) / (dispersion * (2 - power))
    shape, scale = (2 - power) / (power - 1), dispersion * (power - 1) * mean ** (power - 1)
    terms = stats.poisson.logpmf(lumps, rate) + stats.gamma.logpdf(x, lumps * shape, scale=scale)
    ours = dist.Tweedie(mean, dispersion, power)
    np.testing.assert_allclose(density(ours, x), special.logsumexp(terms, axis=0), atol=1e-8)
    np.testing.assert_allclose(density(ours, 0 * x), -rate, rtol=1e-12)


@pytest.mark.slow
def test_tweedie_draws_and_tails_follow_its_density():
    ours = dist.Tweedie(2.0, 1.5, 1.4)
    draws = ours.simulate(np.random.default_rng(0), 100_000)
    assert (draws.mean(), draws.var()) == pytest.approx((2, 1.5 * 2**1.4), rel=0.02)
    x = np.linspace(1e-4, np.sqrt(3), 2001)
    below = np.exp(density(ours, 0.0)) + integrate.simpson(2 * x * np.exp(density(ours, x**2)), x=x)
    assert np.array(ours.tails(3.0)) == pytest.approx([below, 0, 1 - below], abs=1e-7)
    assert (draws < 3).mean() == pytest.approx(below, abs=0.005)


def test_counted_compositions_match_scipy():
    rows = np.array([COUNTS, 0 * COUNTS])
    expected = float(stats.multinomial.logpmf(COUNTS, 14, SHARES))
    assert density(dist.Multinomial(5 * SHARES), rows) == pytest.approx([expected, 0])
    assert density(dist.Multinomial(SHARES, 14), rows / 14) == pytest.approx([expected, 0])
    for concentration in (6, 5e4):
        expected = float(stats.dirichlet_multinomial.logpmf(COUNTS, concentration * SHARES, 14))
        ours = dist.DirichletMultinomial(SHARES, concentration)
        assert density(ours, rows) == pytest.approx([expected, 0], abs=1e-9)
    expected = stats.multinomial.logpmf(COUNTS[:3], 5, SHARES[:3] / 0.6)
    assert density(dist.Multinomial(SHARES), COUNTS, COUNTS < 9) == pytest.approx(expected)


@pytest.mark.parametrize(("concentration", "inflation"), [(None, 1), (6, 26 / 7), (1e-3, 19.98)])
def test_counted_compositions_have_their_moments(concentration, inflation):
    ours = dist.Multinomial(SHARES, 20)
    if concentration:
        ours = dist.DirichletMultinomial(SHARES, concentration, 20)
    draws = ours.simulate(np.random.default_rng(0), (50_000, 4))
    np.testing.assert_allclose(draws.mean(axis=0), 20 * SHARES, rtol=0.04)
    np.testing.assert_allclose(draws.var(axis=0), 20 * SHARES * (1 - SHARES) * inflation, rtol=0.04)


@pytest.mark.parametrize("seen", [[1, 1, 1, 1], [1, 0, 1, 1], [1, 1, 1, 0]])
def test_logistic_normal_is_normal_in_log_ratios(seen):
    kept, sd = np.flatnonzero(seen), np.array([0.3, 0.5, 0.2, 0.9])
    x, contrast = X[kept] / X[kept].sum(), np.diff(np.eye(kept.size), axis=0)
    for ours, covariance in [
        (dist.LogisticNormal(SHARES, sd), np.diag(sd**2)),
        (dist.LogisticNormal(SHARES, covariance=COVARIANCE), COVARIANCE),
    ]:
        covariance = contrast @ covariance[np.ix_(kept, kept)] @ contrast.T
        peer = stats.multivariate_normal(contrast @ np.log(SHARES[kept]), covariance)
        expected = peer.logpdf(contrast @ np.log(x)) - np.log(x).sum()
        assert density(ours, X, np.array(seen)) == pytest.approx(expected, rel=1e-12)
        draws = np.log(ours.simulate(np.random.default_rng(0), (40_000, 4))[:, kept]) @ contrast.T
        np.testing.assert_allclose(np.cov(draws.T), covariance, atol=0.03 * covariance.max())


@pytest.mark.parametrize("seen", [None, [0, 1, 1, 1], [1, 0, 0, 1]])
def test_correlated_normals_integrate_out_what_is_missing(seen):
    kept = np.arange(4) if seen is None else np.flatnonzero(seen)
    x = np.where(np.isin(np.arange(4), kept), X, np.nan)
    for ours, covariance in [
        (dist.MultivariateNormal(SHARES, COVARIANCE), COVARIANCE),
        (dist.AR1(-0.6, X, SHARES), autoregressive(4, -0.6) * np.outer(X, X)),
    ]:
        peer = stats.multivariate_normal(SHARES[kept], covariance[np.ix_(kept, kept)])
        assert density(ours, x, seen) == pytest.approx(peer.logpdf(X[kept]), rel=1e-12)
        draws = ours.simulate(np.random.default_rng(0), (40_000, 4))
        scale = np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
        np.testing.assert_allclose(np.cov(draws.T) / scale, covariance / scale, atol=0.03)


@pytest.mark.slow
def test_separable_is_a_kronecker_product():
    factors = dist.AR1(0.7), dist.MultivariateNormal(0, COVARIANCE), dist.Normal(0, [1, 0.5])
    ours = dist.Separable(*factors, sd=0.8, mean=2)
    covariance = 0.64 * np.kron(np.kron(autoregressive(3, 0.7), COVARIANCE), np.diag([1, 0.25]))
    draws = ours.simulate(np.random.default_rng(0), (40_000, 3, 4, 2))
    np.testing.assert_allclose(np.cov(draws.reshape(-1, 24).T), covariance, atol=0.04)
    expected = stats.multivariate_normal(np.full(24, 2), covariance).logpdf(
        draws[:2].reshape(2, 24)
    )
    np.testing.assert_allclose(density(ours, draws[:2]), expected, rtol=1e-12)
    seen = np.ones((3, 3, 4, 2))
    seen[1], seen[2, 0, 0, 0] = 0, 0
    np.testing.assert_allclose(density(ours, draws[:3], seen), [expected[0], 0, np.nan])


EDGES = {
    "normal": lambda a: dist.Normal(a, a * jnp.ones(4) + np.array([0, 0, np.nan, 0])),
    "lognormal": lambda a: dist.LogNormal(a, a),
    "t": lambda a: dist.StudentT(a, a, 4 * a),
    "gamma": lambda a: dist.Gamma(a, a),
    "poisson": lambda a: dist.Poisson(a * COUNTS),
    "negative binomial": lambda a: dist.NegativeBinomial(a * COUNTS, a),
    "binomial": lambda a: dist.Binomial(9, jnp.array([0 * a, a, a, 1 + 0 * a])),
    "tweedie": lambda a: dist.Tweedie(a * COUNTS, a, 1 + a),
    "multinomial": lambda a: dist.Multinomial(a * COUNTS**a),
    "dirichlet": lambda a: dist.DirichletMultinomial(a * COUNTS, a),
    "logistic": lambda a: dist.LogisticNormal(X**a, a),
    "multivariate": lambda a: dist.MultivariateNormal(a, a * COVARIANCE),
    "ar1": lambda a: dist.AR1(a - 0.5, a),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", EDGES)
def test_third_derivatives_are_finite_at_zeros_and_missing_values(name):
    data = {"y": np.array([[0, 1, np.nan, 9], [np.nan] * 4])}
    where = data["y"] > 0 if name in ("lognormal", "gamma", "logistic") else None

    def objective(a):
        return dist.observe(data, "y", EDGES[name](a), where=where)

    def all_orders(a):
        second = jax.jacfwd(jax.grad(objective))
        return objective(a), *jax.value_and_grad(second)(a)

    assert np.isfinite(jax.jit(all_orders)(0.5)).all()


@pytest.mark.slow
def test_impossible_values_and_parameters_have_no_density():
    for ours, x in [
        (dist.Poisson(1), -0.5),
        (dist.Poisson(-1), 0.0),
        (dist.Binomial(3, 0.5), 3.5),
        (dist.Binomial(3, 1.5), 3.0),
        (dist.Gamma(-0.5, 1), 1.0),
        (dist.Tweedie(1, 1, 2.5), 0.0),
        (dist.Tweedie(1, 1, 1.5), -1.0),
        (dist.Multinomial([-0.5, 1, 1, 1]), COUNTS),
        (dist.LogisticNormal(SHARES, 1), COUNTS),
        (dist.AR1(1.2), X),
        (dist.Normal(0, 1), np.nan),
    ]:
        assert not np.isfinite(density(ours, x))


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda: dist.observe(X, "y", dist.Normal()), "a dict and a name"),
        (lambda: dist.observe({"index": X}, "indx", dist.Normal()), "Did you mean 'index'"),
        (lambda: dist.observe({"t": {"y": X}}, "t", dist.Normal()), "give the table"),
        (lambda: dist.observe({"y": X}, "y", X), "needs a distribution"),
        (lambda: dist.observe({"y": X}, "y", dist.Normal(X[:, None])), "do not match"),
        (lambda: dist.process({"u": X}, "u", dist.Normal(X[:-1])), "do not match"),
        (lambda: dist.observe({"y": X}, "y", dist.Normal(), where=X[1:]), "'where' has shape"),
        (lambda: dist.observe({"y": X}, "y", dist.Normal(), transform="ln"), "unknown transform"),
        (lambda: dist.AR1(X), "one correlation"),
        (lambda: dist.AR1(0.5).simulate(np.random.default_rng(0)), "Give simulate a shape"),
        (lambda: dist.Normal().simulate(0), "NumPy generator"),
        (lambda: dist.Multinomial(SHARES).simulate(np.random.default_rng(0)), "sample_size"),
        (lambda: dist.MultivariateNormal(0, X), "square matrix"),
        (lambda: dist.MultivariateNormal(0, COVARIANCE).log_density(X[:3]), "describes 4 values"),
        (lambda: dist.Separable(dist.AR1(0.5, mean=1)), "mean of 0"),
        (lambda: dist.Separable(dist.Poisson(1)), "must be an AR1"),
        (lambda: dist.Separable(dist.AR1(0), dist.AR1(0)).log_density(X), "at least 2 axes"),
        (lambda: dist.LogisticNormal(SHARES), "either an sd or a covariance"),
    ],
)
def test_slips_are_named(slip, message):
    with pytest.raises(js.InputError, match=message):
        slip()
