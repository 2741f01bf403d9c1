import jax
import numpy as np
import pytest
from jax.test_util import check_grads
from numpy.testing import assert_allclose
from scipy import optimize

from jaxstock.fisheries.mortality import fishing_from_survivors, harvest_mortality


@pytest.mark.slow
def test_the_catch_equation_and_its_derivatives():
    def peer(catch, natural):
        return optimize.brentq(
            lambda f: f / (f + natural) * np.expm1(f + natural) * 50 - catch, 1e-12, 40, xtol=1e-14
        )

    for catch in (1e-3, 20.0, 1e4, 1e9):
        assert fishing_from_survivors(catch, 50.0, 0.9) == pytest.approx(peer(catch, 0.9), rel=1e-9)
    around = [peer(20.0, 0.9 + h) for h in (-1e-4, 0, 1e-4)]
    slope = jax.grad(fishing_from_survivors, 2)
    assert slope(20.0, 50.0, 0.9) == pytest.approx((around[2] - around[0]) / 2e-4, rel=1e-6)
    assert jax.grad(slope, 2)(20.0, 50.0, 0.9) == pytest.approx(
        np.diff(around, 2)[0] / 1e-8, rel=1e-3
    )


@pytest.mark.slow
def test_harvest_mortalitys_own_derivatives_on_both_sides_of_its_floor():
    rates = np.array([0.0, 0.4, 0.95, 0.995, 3.0])
    assert_allclose(jax.jit(harvest_mortality)(rates)[0][:3], -np.log(1 - rates[:3]))
    check_grads(jax.jit(harvest_mortality), (rates, 0.01), 2, eps=1e-6)
    check_grads(jax.jit(harvest_mortality), (rates,), 1, eps=1e-6)
