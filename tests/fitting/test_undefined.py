"""A derived quantity that has no value or no error spoils no other, and gets no false one."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import minimise
from numpy.testing import assert_allclose

import jaxstock as js
from jaxstock.fisheries.likelihoods import normal

Y = np.array([0.9, -0.4, 1.6, 0.2, -1.1, 0.7, 2.0, -0.3])
EFFORT = np.array([1.0, 1, 1, 0, 1, 1, 1, 1])


def by_year(biomass):
    def year(before, now):
        return now[0], jnp.sqrt(now[0] * now[1]) / before

    return jax.lax.scan(year, 1.0, (biomass, EFFORT))[1]


UNDEFINED = {
    "a log": lambda biomass: jnp.log(EFFORT * biomass),
    "a ratio": lambda biomass: biomass / (EFFORT * biomass.sum()),
    "a root in a loop": by_year,
    "a matrix": lambda biomass: (np.eye(8) / np.where(EFFORT, 1, np.nan)[:, None]) @ biomass,
}


def closed_year(form, random):
    def objective(mean, u):
        derived = {"total": jnp.exp(u).sum(), "odd": UNDEFINED[form](jnp.exp(u))}
        return js.Objective(normal(u, mean, 1.0).sum() + normal(Y, u, 0.5).sum(), derived)

    return minimise(objective, mean=0.0, u=js.Parameter(np.zeros(8), random=random))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("form", "random"),
    [
        ("a log", True),
        *((form, False) for form in UNDEFINED),
        *(pytest.param(form, True, marks=pytest.mark.slow) for form in list(UNDEFINED)[1:]),
    ],
)
def test_a_total_keeps_its_error_and_profile(form, random):
    fit = closed_year(form, random)
    biomass = np.exp(0.8 * Y + 0.2 * Y.mean())
    variance = 0.2 * biomass @ biomass + (0.2 * biomass.sum()) ** 2 * 1.25 / 8
    assert fit.std_errors["total"] == pytest.approx(variance**0.5, rel=1e-7)
    assert np.isfinite(fit.std_errors["odd"][:3]).all()
    # SciPy's SLSQP gives these ends for the joint objective with the total held.
    ends = js.profile(fit, "total").table[["lower", "upper"]]
    assert_allclose(ends, [[11.2672, 26.3698]], rtol=2e-4)


@pytest.mark.slow
def test_a_quantity_that_only_bounded_parameters_move_has_no_error():
    def objective(top, bottom, free):
        misfit = (top - 3) ** 2 + (bottom + 1) ** 2 + 0.5 * (free - 1) ** 2
        derived = {"square": top**2, "at_zero": bottom**2, "both": top + free, "constant": 7.0}
        return js.Objective(misfit, derived)

    fit = minimise(
        objective, top=js.Parameter(1.0, 0, 2.2), bottom=js.Parameter(1.0, lower=0), free=0.0
    )
    errors = [fit.std_errors[name] for name in ("top", "square", "at_zero", "both", "constant")]
    assert_allclose(errors, [np.nan, np.nan, np.nan, 1, 0])
