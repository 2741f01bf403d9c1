import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxstock.fisheries import recruitment
from jaxstock.fisheries import reference_points as points


def pool(natural, compensation, most=points.MOST_FISHING):
    """Fish of one weight, mature and selected from recruitment on, have closed forms."""

    def recruits(spawners):
        return 100 * recruitment.equilibrium_recruits(
            spawners * natural, compensation, "beverton-holt"
        )

    return points.equilibrium_points(
        lambda f: f / (f + natural),
        lambda f: 1 / (f + natural),
        recruits,
        spr=0.4,
        limit=0.2,
        most=most,
    )


def closed_forms(natural, compensation):
    root = jnp.sqrt(compensation)
    return {
        "msy": 100 * (root - 1) / (root + 1),
        "f_msy": natural * (root - 1),
        "biomass_msy": 100 / natural / (root + 1),
        "f_spr": 1.5 * natural,
        "biomass_spr": 100 / natural * (0.4 * compensation - 1) / (compensation - 1),
        "f_01": natural * (10**0.5 - 1),
        "unfished_biomass": 100 / natural,
        "limit_biomass": 20 / natural,
    }


@pytest.mark.slow
@pytest.mark.parametrize("derivative", [lambda f, _: f, jax.jacfwd, jax.jacrev])
def test_points_and_their_derivatives_match_closed_forms(derivative):
    natural, compensation = jnp.array([0.01, 0.2, 1.2]), jnp.array([30.0, 5, 2.6])
    ours, exact = (
        jax.jit(jax.vmap(derivative(f, (0, 1))))(natural, compensation)
        for f in (pool, closed_forms)
    )
    assert ours.keys() == exact.keys()
    for name in exact:
        assert_allclose(ours[name], exact[name], rtol=1e-9, atol=1e-9, err_msg=name)


def test_schaefers_f_msy_has_an_exact_second_derivative():
    def best(log_r):
        return points.f_msy(lambda f: f * jnp.maximum(1 - f / jnp.exp(log_r), 0))

    assert jax.jit(jax.hessian(best))(-1.0) == pytest.approx(np.exp(-1) / 2)


@pytest.mark.slow
def test_no_solution_is_nan_and_leaves_the_other_gradients_alone():
    def everything(natural):
        found = pool(natural, 100.0, most=2.0)
        return found | points.status(found, natural, natural)

    found, slopes = jax.jit(lambda m: (everything(m), jax.jacrev(everything)(m)))(1.0)
    missing = {"msy", "f_msy", "biomass_msy", "f_01", "biomass_over_msy", "fishing_over_msy"}
    assert {name for name, value in found.items() if np.isnan(value)} == missing
    assert slopes["f_spr"] == pytest.approx(1.5)
    assert np.isnan(points.f_msy(lambda f: -f))


@pytest.mark.slow
def test_f_msy_takes_the_higher_of_two_peaks():
    def peaks(f):
        return jnp.exp(-(((f - 0.1) / 0.03) ** 2)) + 2 * jnp.exp(-(((f - 2) / 0.3) ** 2))

    assert points.f_msy(peaks) == pytest.approx(2)


@pytest.mark.slow
def test_a_mean_recruitment_gives_a_status_by_spr():
    found = points.equilibrium_points(
        lambda f: f / (f + 0.2), lambda f: 1 / (f + 0.2), 10.0, spr=0.4, limit=0.2
    )
    assert "msy" not in found
    assert points.status(found, 10.0, 0.6) == pytest.approx(
        {"biomass_over_spr": 0.5, "fishing_over_spr": 2}
    )


def test_a_plus_group_holds_all_the_older_ages():
    mortality = np.array([0.2, 0.5, 0.7])
    long = np.cumprod(np.exp(-np.r_[0, mortality, np.full(100, 0.7)]))
    assert_allclose(points.survivorship(jnp.array(mortality), False), long[:3])
    assert_allclose(points.survivorship(jnp.array(mortality), True), [*long[:2], long[2:].sum()])


@pytest.mark.parametrize("curve", ["beverton-holt", "ricker"])
def test_a_curve_has_its_steepness_and_replaces_itself_at_equilibrium(curve):
    compensation = recruitment.compensation_from_steepness(0.7, curve)
    assert_allclose(
        recruitment.relative_recruits(np.array([0.2, 1]), compensation, curve), [0.7, 1]
    )
    recruits = recruitment.equilibrium_recruits(0.4, compensation, curve)
    assert recruitment.relative_recruits(0.4 * recruits, compensation, curve) == pytest.approx(
        recruits
    )
