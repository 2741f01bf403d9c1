from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import check, line_data
from numpy.testing import assert_allclose
from scipy import stats
from simulators.linear_stock import MODEL, least_squares, simulated

import jaxstock as js


def with_points(data=None, **changes):
    """The result when some of the model's points are replaced by functions, or left out."""

    def points(values, data):
        given = MODEL.reference_points(values, data)
        given |= {name: change and change(values, given) for name, change in changes.items()}
        return {name: value for name, value in given.items() if value is not None}

    return js.reference_points(js.fit(replace(MODEL, reference_points=points), data or simulated()))


def test_errors_and_probabilities_match_the_exact_lognormal():
    data = simulated()
    result = js.reference_points(js.fit(MODEL, data))
    (level, growth, _), covariance = least_squares(data, data["seen"], data["eggs_seen"])
    msy, sd = 2 * np.exp(growth - 4.2), covariance[1, 1] ** 0.5
    expected = [msy, msy * sd, *stats.lognorm(sd, scale=msy).interval(0.95)]
    assert_allclose(result.table.set_index("name").loc["msy"], expected, rtol=1e-5)
    mean = np.array([level - 0.22, np.log(0.305) + 4.2 - growth])
    joint = covariance[:2, :2] * [[1, -1], [-1, 1]]
    chances = [
        stats.multivariate_normal(-mean * sides, joint * np.outer(sides, sides)).cdf([0, 0])
        for sides in ([1, -1], [-1, -1], [1, 1], [-1, 1])
    ]
    assert min(chances) > 0.002
    assert_allclose(result.tables["kobe"].probability, chances, atol=1e-4)
    assert f"below that level is {chances[1] + chances[3]:.0%}" in result.summary()
    assert f"above that level is {chances[2] + chances[3]:.0%}" in result.summary()
    outline = next(layer for layer in result.charts[0].layers if layer.kind == "region")
    offsets = np.log([outline.x, outline.y]).T - mean
    squares = (offsets @ np.linalg.inv(joint) * offsets).sum(axis=1)
    assert_allclose(squares, stats.chi2(2).ppf(0.95), rtol=1e-3)
    assert all(c.status == "pass" for c in result.checks)


@pytest.mark.slow
def test_random_effects_add_their_own_variance():
    def objective(p, data, phase):
        return 0.5 * ((data["y"] - p["mean"] - p["effect"]) ** 2 + p["effect"] ** 2).sum()

    model = js.Model(
        objective,
        {"mean": js.Parameter(0.0), "effect": js.Parameter(np.zeros(12), random=True)},
        reference_points=lambda values, data: {"msy": values["mean"] + 3 * values["effect"][-1]},
    )
    design = np.block([[np.ones((12, 1)), np.eye(12)], [np.zeros((12, 1)), np.eye(12)]])
    weights = np.array([1, *[0] * 11, 3])
    result = js.reference_points(js.fit(model, line_data()))
    expected = weights @ np.linalg.solve(design.T @ design, weights)
    assert result.table.std_error[0] ** 2 == pytest.approx(expected, rel=1e-5)
    assert "the status of biomass" in check(result, "Defined").message and not result.charts


def test_what_is_undefined_is_said_and_spoils_nothing_else():
    result = with_points(
        msy=lambda values, given: jnp.sqrt(-values["growth"]),
        fishing_over_msy=lambda values, given: given["fishing_over_msy"] * jnp.nan,
    )
    defined = check(result, "Defined")
    assert defined.status == "warn" and "msy, the status of fishing" in defined.message
    assert list(np.isfinite(result.table.std_error)) == [False, True, True]
    assert "kobe" not in result.tables and "Fishing has no reference" in result.summary()
    assert 0 < result.details["probability_biomass_below"] < 1


@pytest.mark.slow
def test_a_share_of_unfished_biomass_is_judged_against_the_limit():
    result = with_points(
        biomass_over_unfished=lambda values, given: given["biomass_over_msy"] / 2,
        biomass_over_msy=None,
        unfished_biomass=lambda values, given: 10.0,
        limit_biomass=lambda values, given: 3.0,
    )
    assert "below the limit of 0.3 is under 1%" in result.summary()


def test_a_closed_fishery_is_not_overfishing():
    result = with_points(
        fishing_over_msy=lambda values, given: given["fishing_over_msy"].at[-1].set(0)
    )
    assert list(result.tables["kobe"].probability[2:]) == [0, 0]
    assert "in 2020 is zero" in result.summary() and js.figures(result)
    assert check(result, "Uncertainty").status == "pass"


@pytest.mark.slow
def test_wide_or_unknown_errors_do_not_pass():
    wide = with_points(msy=lambda values, given: given["msy"] ** 100)
    assert "CV is above 1 for msy" in check(wide, "Uncertainty").message
    data = simulated()
    data["seen"][1] = 0
    broken = js.reference_points(js.fit(MODEL, data))
    assert not broken.trusted and check(broken, "Uncertainty").status == "warn"
    assert "uncertainty is unknown" in broken.summary() and js.figures(broken)


def test_a_model_without_reference_points_or_with_misshapen_ones_is_refused():
    with pytest.raises(js.InputError, match="no reference_points function"):
        js.reference_points(js.fit(replace(MODEL, reference_points=None), simulated()))
    with pytest.raises(js.InputError, match="one for each of the data's years"):
        with_points(biomass_over_msy=lambda values, given: given["biomass_over_msy"][1:])
