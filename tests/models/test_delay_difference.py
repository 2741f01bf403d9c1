import jax
import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from helpers import check, concentrated, z_scores
from numpy.testing import assert_allclose
from scipy import optimize, stats
from simulators.ages import biomass_at, cod_tables, plain_delay_difference, surveyed_cod

import jaxstock as js
from jaxstock.models import delay_difference


def rng():
    return np.random.default_rng(7)


@pytest.mark.slow
def test_lingcod_matches_a_plain_calculation_and_projects_on_from_it():
    fit = js.fit("wcvi-lingcod")
    p, catch, weight = (
        fit.estimates,
        *(pd.read_csv(ROOT / f"data/wcvi-lingcod/{n}.csv") for n in ("catch", "mean_weight")),
    )

    def plain(fishing, deviations):
        r0, delta = np.exp([p["log_unfished_recruits"], p["log_compensation"]])
        growth = (106.3, 0.212, 0, 1.12e-5, 3.002)
        return plain_delay_difference(
            r0, p["initial_ratio"], delta, p["natural_mortality"], fishing, deviations, growth
        )

    fishing = p["commercial_q"] * catch.effort.to_numpy()
    _, weights, catches = plain(fishing, p["recruitment_dev"])
    expected = concentrated(np.log(catch.catch / catches), centre=False)
    expected += concentrated(np.log(weight.mean_weight / weights[weight.year - 1954]), centre=False)
    expected += np.sum(p["recruitment_dev"] ** 2) / 1.2 - stats.norm.logpdf(
        p["log_compensation"], 1.252763, 0.447214
    )
    expected -= stats.lognorm.logpdf(p["initial_ratio"], 0.5, scale=0.5)
    assert fit.objective == pytest.approx(expected, abs=1e-5)
    future = js.project(fit, [{"catch": 300}], draws=500, fallback=False).arrays
    assert_allclose(future["catch"][:, 0, 0], 300)
    values = {**p, **fit.reported, "recruitment_dev": np.zeros(1)}
    scenario = {"catch": np.nan, "fishing_mortality": 0.2}
    ahead = delay_difference.model.project(values, fit.data, scenario, 4, jax.random.key(0))
    longer = plain(np.append(fishing, [0.2] * 4), np.append(p["recruitment_dev"], [0] * 4))
    assert_allclose(ahead["biomass"], longer[0][-4:])
    assert_allclose(ahead["catch"], longer[2][-4:])
    rested = delay_difference.model.project(
        values, fit.data, {**scenario, "fishing_mortality": 0.0}, 300, jax.random.key(0)
    )
    assert rested["depletion"][-1] == pytest.approx(1)


@pytest.mark.slow
def test_delay_difference_recovers_its_stock():
    random, years = rng(), np.arange(1940, 2000)
    effort = 1000 * (1.1 - np.cos(np.arange(60) / 5))
    biomass, weights, catches = plain_delay_difference(
        5000,
        0.9,
        3,
        0.5,
        2e-4 * effort,
        random.normal(0, 0.3, 59),
    )
    noise = random.lognormal(0, 0.05, (3, 60))
    tables = {
        "catch": {"year": years, "catch": catches * noise[0], "effort": effort},
        "mean_weight": {"year": years, "mean_weight": weights * noise[1]},
        "survey": {"year": years, "index": 0.1 * biomass * noise[2]},
    }
    fit = js.fit(
        delay_difference.model, tables, settings={"recruitment_variance": 0.09, "min_sigma": 0.03}
    )
    truth = {
        "log_unfished_recruits": np.log(5000),
        "natural_mortality": 0.5,
        "commercial_q": 2e-4,
        "initial_ratio": 0.9,
    }
    assert fit.converged and np.abs(z_scores(fit, truth)).max() < 3
    assert_allclose(fit.estimates["biomass"], biomass, rtol=0.35)


@pytest.fixture(scope="module")
def by_catch():
    tables = surveyed_cod(rng())[0]
    return js.fit(delay_difference.model, tables, settings={"extra_variance": True})


def refished(p, fishing, deviations):
    """The fitted stock in a plain calculation, with more years."""
    r0, delta = np.exp([p["log_unfished_recruits"], p["log_compensation"]])
    fishing = np.append(p["fishing_mortality"], fishing)
    deviations = [*p["recruitment_dev"], p["next_recruitment_dev"] * 0.6**0.5, *deviations]
    biology = r0, p["initial_ratio"], delta, p["natural_mortality"]
    return plain_delay_difference(*biology, fishing, deviations)


@pytest.mark.slow
def test_catches_are_taken_exactly_and_timed_points_see_growth(by_catch):
    p = by_catch.estimates
    biomass, weights, catch = refished(p, [0], [])
    assert_allclose(catch[:-1], by_catch.data["catch"], rtol=1e-9)
    stock_at = biomass_at(
        biomass, weights, np.append(p["fishing_mortality"], 0) + p["natural_mortality"]
    )
    spring = [p["survey_q"][1] * stock_at(at, 2.5 / 12) for at in range(41)]
    assert_allclose(by_catch.reported["fitted_index"][1], spring, rtol=1e-9)


@pytest.mark.slow
def test_reference_points_and_scenarios_match_a_plain_calculation(by_catch):
    p, data = {**by_catch.estimates, **by_catch.reported}, by_catch.data

    def settled(fishing):
        return [series[-1] for series in refished(p, [fishing] * 400, [0] * 399)]

    best = optimize.minimize_scalar(lambda f: -settled(f)[2], bounds=(0.02, 1)).x
    points = jax.jit(lambda values: delay_difference.model.reference_points(values, data))(p)
    found = [points[name] for name in ("f_msy", "biomass_msy", "msy", "unfished_biomass")]
    assert_allclose(found, [best, *settled(best)[::2], settled(0)[0]], rtol=1e-4)
    steady = {**p, "recruitment_dev": np.zeros(1)}
    scenario = {"catch": points["msy"] / 2, "fishing_mortality": np.nan}
    future = delay_difference.model.project(steady, data, scenario, 5, jax.random.key(0))
    biomass, _, catch = refished(p, future["fishing_mortality"], [0] * 4)
    assert_allclose(future["biomass"], biomass[-5:])
    assert_allclose(catch[-5:], scenario["catch"])


@pytest.mark.slow
def test_a_redrawn_stock_is_fished_at_the_fitted_rates(by_catch):
    p = {**by_catch.estimates, **by_catch.reported}
    new = delay_difference.model.simulate_process(p, by_catch.data, rng())
    biomass, _, catch = refished(p | {"recruitment_dev": rng().normal(0, 0.6**0.5, 39)}, [0], [])
    assert_allclose(new["catch"], catch[:-1])
    redrawn = delay_difference.dynamics.objective(
        p | new, by_catch.data | new, js.Phase(2, True, {})
    )
    assert_allclose(redrawn.derived["biomass"], biomass[:-1])


@pytest.mark.slow
@pytest.mark.parametrize("effort", [True, False])
def test_units_change_nothing(effort):
    for seed, (catch, index) in enumerate([(1e-3, 1), (1e3, 1e-3), (1e6, 1e3)]):
        tables = cod_tables(np.random.default_rng(seed), effort)
        usual = js.fit(delay_difference.model, tables)
        tables["catch"]["catch"] *= catch
        tables["survey"]["index"] *= index
        other = js.fit(delay_difference.model, tables)
        assert usual.converged and other.converged
        for name in ("natural_mortality", "fishing_mortality", "depletion"):
            assert_allclose(other.estimates[name], usual.estimates[name], rtol=1e-4)


@pytest.mark.parametrize(
    ("catch", "settings", "message"),
    [
        ({"catch": [5, 6, 7, 8]}, {}, "Catches alone say nothing"),
        ({"catch": [5, None, 7, 8]}, {}, "year 2001 has no catch"),
        ({"catch": [5, 6, 7, 8], "effort": [1, 1, None, 1]}, {}, "year 2002 has no effort"),
        ({"catch": [5, 6, 7, 8]}, {"driven_by": "effort"}, "year 2000 has no effort"),
    ],
)
def test_what_cannot_drive_the_model_is_refused(catch, settings, message):
    tables = {"catch": {"year": [2000, 2001, 2002, 2003], **catch}}
    with pytest.raises(js.InputError, match=message):
        js.fit(delay_difference.model, tables, settings=settings)


def pacific_cod(reference, **options):
    folder = reference / "wcvi-pacific-cod"
    indices = pd.read_csv(folder / "indices.csv")
    catch = pd.read_csv(folder / "catch.csv").merge(
        indices[indices.series.str.startswith("cpue")], on="year"
    )
    tables = {
        "catch": catch.assign(effort=catch.catch_t / catch["index"])[["year", "catch_t", "effort"]],
        "mean_weight": folder / "mean_weight.csv",
        "survey": indices[~indices.series.str.startswith("cpue")],
    }
    return js.fit(delay_difference.model, tables, **options)


@pytest.mark.slow
def test_pacific_cod_needs_a_prior_on_its_scale_and_the_verdict_says_so(reference):
    assert "log_unfished_recruits, log_mean_f" in check(pacific_cod(reference), "Hessian").message
    fit = pacific_cod(reference, parameters={"log_mean_f": {"prior": {"normal": [-1.6, 0.5]}}})
    assert fit.converged and np.isfinite(fit.std_errors["biomass"]).all()
    assert 0.25 < fit.estimates["natural_mortality"] < 1.12  # The range that the thesis cites.
