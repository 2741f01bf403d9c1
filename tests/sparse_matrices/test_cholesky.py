import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import jaxstock as js
from jaxstock.core import limits
from jaxstock.sparse.cholesky import analyse


def lattice(side, power):
    line = sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(side, side))
    return sparse.linalg.matrix_power(sparse.kronsum(line, line) + sparse.eye_array(side**2), power)


def crossed():
    rng = np.random.default_rng(0)
    ends = rng.integers(30, size=900), 30 + rng.integers(200, size=900)
    return sparse.coo_array((np.ones(900), ends), shape=(230, 230))


PATTERNS = {
    "field": lambda: lattice(22, 2),
    "crossed": crossed,
    "dense": lambda: sparse.csr_array(np.ones((37, 37))),
    "one": lambda: sparse.eye_array(1),
    "unlinked parts": lambda: sparse.block_diag([lattice(5, 1), sparse.eye_array(9), crossed()]),
}


@pytest.mark.parametrize("name", PATTERNS)
def test_every_operation_matches_numpy(name):
    pattern, rng = PATTERNS[name]().toarray() != 0, np.random.default_rng(1)
    matrix = pattern * rng.normal(size=pattern.shape)
    matrix += matrix.T
    matrix += np.diag(1 + 1.05 * np.abs(matrix).sum(axis=1))
    cholesky, vector = analyse(sparse.csr_array(pattern)), rng.normal(size=len(matrix))

    @jax.jit
    def everything(cholesky, values):
        factor = cholesky.factor(values)
        coloured, pull_back = jax.vjp(lambda noise: cholesky.colour(factor, noise), vector)
        twice = cholesky.colour(factor, pull_back(vector)[0])
        slope = jax.value_and_grad(cholesky.log_determinant_of)(values)
        return *slope, cholesky.solve(factor, vector), coloured, twice

    at = cholesky.rows, cholesky.columns
    value, slope, solved, coloured, twice = everything(cholesky, matrix[at])
    inverse = np.linalg.inv(matrix)
    assert value == pytest.approx(np.linalg.slogdet(matrix)[1], rel=1e-12)
    assert_allclose(slope, inverse[at] * (1 + (at[0] != at[1])), atol=1e-13)
    assert_allclose([solved, twice], [inverse @ vector] * 2, atol=1e-13)
    assert coloured @ matrix @ coloured == pytest.approx(vector @ vector)
    assert np.isnan(everything(cholesky, -matrix[at])[0])


@pytest.mark.parametrize("shape", [(25, 40), (12, 300), (100, 100)])
def test_the_inverse_stays_exact_for_a_field_of_long_range(shape):
    """A grid's Laplacian has eigenvalues in closed form, and so has this Matern precision."""
    steps = [sparse.eye_array(n - 1, n, k=1) - sparse.eye_array(n - 1, n) for n in shape]
    root = sparse.kronsum(*(d.T @ d for d in steps)) + 0.001 * sparse.eye_array(np.prod(shape))
    precision = sparse.csr_array(root @ root)
    cholesky = analyse(precision)
    values = precision[cholesky.rows, cholesky.columns]
    slope = jax.jit(jax.grad(type(cholesky).log_determinant_of, 1))(cholesky, values)
    eigenvalues = np.add.outer(*(2 - 2 * np.cos(np.pi * np.arange(n) / n) for n in shape)) + 0.001
    assert cholesky.diagonal(slope).sum() == pytest.approx((eigenvalues**-2).sum(), rel=1e-8)
    assert (slope * values).sum() == pytest.approx(cholesky.size, rel=1e-9)


def test_the_ordering_limits_the_fill_of_a_shuffled_field():
    order = np.random.default_rng(0).permutation(3600)
    cholesky = analyse(lattice(60, 2).tocsr()[order][:, order])
    # Even the band of the unshuffled lattice holds 3600 * 121 entries.
    assert len(cholesky.tiles.row) * cholesky.padding.shape[1] ** 2 < 3600 * 121


def test_too_much_fill_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "FACTOR_ENTRIES", 5000)
    with pytest.raises(js.InputError, match="limit of 5,000 numbers. For a field, use a coarser"):
        analyse(lattice(23, 2))
