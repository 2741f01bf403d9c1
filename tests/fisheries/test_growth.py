import jax
import numpy as np
import pytest
from jax.test_util import check_grads
from numpy.testing import assert_allclose
from scipy import stats

from jaxstock.fisheries.growth import bin_probabilities


def test_bin_probabilities_are_the_normals_to_rounding():
    edges = np.r_[-np.inf, -1e200, np.linspace(-40, 40, 8001), 1e200, np.inf]
    mean, sd = np.array([0, 0.37, -25]), np.array([1, 3.1, 1e-3])
    found = np.asarray(jax.jit(bin_probabilities)(edges, mean, sd))
    cumulative = stats.norm.cdf(edges[1:], mean[:, None], sd[:, None])
    assert_allclose(found, np.diff(cumulative, prepend=0), rtol=0, atol=4e-15)
    # A negative share would have no log.
    assert found.min() >= 0


@pytest.mark.slow
def test_bin_probabilities_own_derivatives():
    # One edge is on a mean, where the two halves of the curve meet.
    values = (np.arange(6.0), np.array([[2.0, 3.3]]), np.array([0.7, 1.5]))
    check_grads(jax.jit(bin_probabilities), values, 2, eps=1e-6)
    whole = jax.jit(jax.grad(lambda mean: bin_probabilities(np.arange(3), mean, np.array(1))[0]))
    assert_allclose(whole(0.0), stats.norm.pdf(0) - stats.norm.pdf(1))
