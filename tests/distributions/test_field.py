import jax
import numpy as np
import pytest
from scipy import sparse, stats

import jaxstock as js
from jaxstock import distributions as dist

LINE = sparse.diags([-1.0, 2, -1], [-1, 0, 1], shape=(4, 4))
LAPLACIAN = sparse.kronsum(LINE, LINE.tocsr()[:3, :3]).tocsr()
IDENTITY = sparse.identity(12)
X = np.random.default_rng(0).normal(size=(2, 12))


@pytest.mark.slow
def test_the_density_and_its_slope_match_dense_algebra():
    covariance = np.linalg.inv((0.7 * IDENTITY + LAPLACIAN).toarray())
    expected = stats.multivariate_normal(np.ones(12), 4 * covariance).logpdf(X).sum()
    entries = LAPLACIAN.tocoo()

    def summed(weight):
        return dist.MarkovField([(weight, IDENTITY), (1, LAPLACIAN)], 2, 1).log_density(X).sum()

    def on_pattern(weight):
        values = entries.data + weight * (entries.row == entries.col)
        return dist.MarkovField(values, 2, 1, pattern=LAPLACIAN).log_density(X).sum()

    for function in (summed, on_pattern):
        value, slope = jax.jit(jax.value_and_grad(function))(0.7)
        assert value == pytest.approx(expected, rel=1e-12)
        assert slope == pytest.approx(np.trace(covariance) - ((X - 1) ** 2).sum() / 8, rel=1e-10)


@pytest.mark.slow
def test_a_field_is_a_factor_of_a_separable_array():
    ours = dist.Separable(dist.AR1(0.5), dist.MarkovField(LAPLACIAN, 1.5))
    covariance = 2.25 * np.kron([[1, 0.5], [0.5, 1]], np.linalg.inv(LAPLACIAN.toarray()))
    expected = stats.multivariate_normal(cov=covariance).logpdf(X.ravel())
    assert jax.jit(ours.log_density)(X) == pytest.approx(expected, rel=1e-12)
    draws = ours.simulate(np.random.default_rng(0), (40_000, 2, 12))
    np.testing.assert_allclose(np.cov(draws.reshape(-1, 24).T), covariance, atol=0.025)


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda: dist.MarkovField(LAPLACIAN.toarray()), "SciPy sparse"),
        (lambda: dist.MarkovField(sparse.tril(LAPLACIAN)), "both of its triangles"),
        (lambda: dist.MarkovField([(1, LAPLACIAN), (1, LINE)]), "one size"),
        (lambda: dist.MarkovField([LAPLACIAN, IDENTITY]), "list of .weight, matrix"),
        (lambda: dist.MarkovField(sparse.diags([1.0, 0, 1])), "diagonal of row 1"),
        (lambda: dist.MarkovField(np.ones(3), pattern=LINE), "has 10 entries"),
        (lambda: dist.MarkovField(np.ones(7), pattern=sparse.tril(LINE)), "both triangles"),
        (lambda: dist.MarkovField(LINE).log_density(X), "describes 4 values"),
        (lambda: dist.MarkovField(-LINE).simulate(np.random.default_rng(0)), "positive definite"),
    ],
)
def test_slips_are_named(slip, message):
    with pytest.raises(js.InputError, match=message):
        slip()
