import sys

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import jaxstock as js
from jaxstock.core import limits
from jaxstock.sparse import cholesky as factoring
from jaxstock.sparse.cholesky import analyse
from jaxstock.sparse.fill import is_hopeless
from jaxstock.sparse.ordering import without_diagonal


@pytest.fixture(params=["without METIS", "with METIS"])
def either_ordering(request, monkeypatch):
    if request.param == "with METIS":
        pytest.importorskip("pymetis")
    else:
        monkeypatch.setitem(sys.modules, "pymetis", None)
    factoring._analysed.cache_clear()
    yield request.param
    factoring._analysed.cache_clear()


def lattice(side, power):
    line = sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(side, side))
    return sparse.linalg.matrix_power(sparse.kronsum(line, line) + sparse.eye_array(side**2), power)


def crossed(first=30, second=200, count=900):
    rng = np.random.default_rng(0)
    ends = rng.integers(first, size=count), first + rng.integers(second, size=count)
    return sparse.coo_array((np.ones(count), ends), shape=(first + second,) * 2)


def with_hub(pattern):
    hub = np.ones((pattern.shape[0], 1))
    return sparse.block_array([[pattern, hub], [hub.T, None]])


PATTERNS = {
    "field": lambda: lattice(22, 2),
    "crossed": crossed,
    "dense": lambda: sparse.csr_array(np.ones((37, 37))),
    "hub": lambda: with_hub(lattice(15, 1)),
    "one": lambda: sparse.eye_array(1),
    "unlinked parts": lambda: sparse.block_diag([lattice(5, 1), sparse.eye_array(9), crossed()]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PATTERNS)
def test_every_operation_matches_numpy(name, either_ordering):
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


@pytest.mark.slow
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


def test_the_ordering_limits_the_fill_of_a_shuffled_field(either_ordering):
    order = np.random.default_rng(0).permutation(3600)
    cholesky = analyse(lattice(60, 2).tocsr()[order][:, order])
    # Even the band of the unshuffled lattice holds 3600 * 121 entries.
    assert len(cholesky.tiles.row) * cholesky.padding.shape[1] ** 2 < 3600 * 121


def test_too_much_fill_is_refused(monkeypatch, either_ordering):
    monkeypatch.setattr(limits, "FACTOR_ENTRIES", 5000)
    with pytest.raises(
        js.InputError, match="limit of 5,000 numbers. For a field, use a coarser"
    ) as e:
        analyse(lattice(23, 2))
    assert ("'metis' extra" in str(e.value)) == (either_ordering == "without METIS")


@pytest.mark.parametrize("sizes", [(3000, 3000, 18_000), (1500, 9000, 40_000), (900, 900, 20_000)])
def test_crossed_effects_far_past_the_limit_are_refused_before_any_ordering(monkeypatch, sizes):
    monkeypatch.setattr(limits, "FACTOR_ENTRIES", 200_000)
    monkeypatch.setattr(factoring, "best_plan", lambda *given: pytest.fail("it was ordered"))
    with pytest.raises(js.InputError, match="pool the levels"):
        analyse(crossed(*sizes))


@pytest.mark.parametrize(
    "pattern",
    [
        lambda: lattice(60, 2),
        lambda: with_hub(lattice(60, 1)),
        lambda: crossed(100, 5000, 20_000),
        lambda: crossed(1000, 1000, 6000),
        lambda: sparse.block_diag([crossed(100, 100, 800)] * 20),
        lambda: sparse.eye_array(5000),
    ],
)
def test_the_quick_refusal_spares_a_pattern_that_only_just_fits(pattern):
    cholesky = analyse(pattern())
    entries = len(cholesky.tiles.row) * cholesky.padding.shape[1] ** 2
    assert not is_hopeless(without_diagonal(pattern()), entries)
