"""The shared diagnostics, on the bundled stock."""

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from helpers import check
from scipy import stats
from simulators import state_space_age as simulators

import jaxstock as js
from jaxstock.fitting.fit import live

pytestmark = pytest.mark.tuned


@pytest.fixture(scope="module")
def fit():
    return js.fit("state-space-age")


@pytest.fixture(scope="module")
def stock(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stock")
    stock = simulators.example(folder)
    for file in folder.iterdir():
        bundled = ROOT / "data" / "state-space-age-simulated" / file.name
        assert file.read_text() == bundled.read_text()
    return stock


def without(fit, last_years):
    """A fit to tables in which each series' values after its year are missing."""
    tables = live(fit)[0].inputs.tables
    catch, survey = (pd.DataFrame(dict(tables[name])) for name in ("catch_at_age", "survey"))
    catch.loc[catch["year"] > last_years["catch"], "catch"] = 0
    survey.loc[survey["year"] > survey["series"].map(last_years), "index"] = 0
    survey = survey.sort_values("series", ascending=False)
    return js.refit(fit, {"catch_at_age": catch.drop(columns="age_plus"), "survey": survey})


def test_the_fit_finds_the_simulated_stock(fit, stock):
    truths = {
        "spawning_biomass": stock.spawners,
        "recruits": stock.numbers[:, 0],
        "mean_fishing_mortality": stock.fishing[:, 2:5].mean(axis=1),
    }
    for name, truth in truths.items():
        estimate, upper = (fit.tables["summary"][name + end] for end in ("", "_upper"))
        scores = 1.96 * np.log(truth / estimate) / np.log(upper / estimate)
        assert scores.abs().max() < 3.5 and 0.5 < np.sqrt(np.mean(scores**2)) < 1.5
    parts = fit.estimates["landings"] + fit.estimates["discards"]
    np.testing.assert_allclose(parts, fit.estimates["fitted_catch"])
    assert len(fit.charts) == 9


@pytest.mark.parametrize("unit", [1e3, 1e-3])
def test_units_change_nothing(fit, unit):
    tables = {name: pd.DataFrame(dict(rows)) for name, rows in live(fit)[0].inputs.tables.items()}
    catch, survey = tables["catch_at_age"].drop(columns="age_plus"), tables["survey"]
    catch["catch"] *= unit
    survey["index"] /= unit
    survey = survey.sort_values("series", ascending=False)
    other = js.refit(fit, {"catch_at_age": catch, "survey": survey})
    assert other.converged and other.objective == pytest.approx(fit.objective, abs=1e-6)
    for name, factor in (("mean_fishing_mortality", 1), ("spawning_biomass", unit)):
        np.testing.assert_allclose(other.estimates[name], factor * fit.estimates[name], rtol=1e-5)


@pytest.fixture(scope="module")
def residuals(fit):
    return js.residuals(fit)


@pytest.mark.xfail(
    strict=True,
    raises=AssertionError,
    reason="Two years of catches alone hardly tell N from F, and one prediction is not found.",
)
def test_every_observation_has_a_residual(residuals):
    assert residuals.table["residual"].notna().all()


def test_residuals_are_standard_normal_and_drawn_as_bubbles(residuals):
    result = residuals
    missing = list(result.table["time"][result.table["residual"].isna()])
    assert result.trusted and missing in ([], [1986])
    assert ("1 of 501 observations" in check(result, "Predictions").message) == bool(missing)
    assert len(result.table) == 39 * 6 + 35 * 5 + 23 * 4
    # The first years' only show that the first states were unknown.
    later = result.table[result.table["time"] > 1990]
    assert stats.kstest(later["residual"], "norm").pvalue > 0.05
    bubbles = result.charts[1].layers
    assert [(layer.kind, layer.panel) for layer in bubbles] == [
        ("bubbles", name) for name in ("catch", "Spring", "Autumn")
    ]


def test_a_peel_takes_each_fleet_s_own_last_years(fit):
    table = js.retrospective(fit, 2).tables["retrospective"]
    peel = table[(table["peel"] == 2) & (table["name"] == "spawning_biomass")]
    shorter = without(fit, {"catch": 2021, "Spring": 2022, "Autumn": 2021})
    np.testing.assert_allclose(peel["estimate"], shorter.estimates["spawning_biomass"][:-2], 1e-5)


def test_a_hindcast_sees_only_the_years_before(fit):
    table = js.hindcast(fit, 3).tables["hindcast"].set_index(["series", "year"])
    before = without(fit, {"catch": 2021, "Spring": 2021, "Autumn": 2021})
    forecast = stats.gmean(before.reported["fitted_fleet_2"][2022 - 2000])
    assert table.loc[("Autumn", 2022), "forecast"] == pytest.approx(forecast, rel=1e-5)


def test_either_survey_can_be_left_out(fit):
    result = js.leave_one_out(fit)
    assert check(result, "Convergence").status == "pass"
    assert all("Autumn" in name for name in result.details["held"]["Autumn"])
    assert (result.table["relative_change"].abs() > 1e-4).all()


def test_the_marks_simulate_the_model(fit):
    result = js.simulation_test(fit, 20)
    assert result.trusted and result.details["redrawn"] == "deviations and observations"


def test_reference_points_and_catch_options_follow_the_last_year(fit, stock):
    points = js.reference_points(fit).table.set_index("name")["estimate"]
    alive = np.exp(-np.cumsum([0, *stock.natural[:-1]]))
    alive[-1] /= 1 - np.exp(-stock.natural[-1])
    unfished = alive @ (np.exp(-0.25 * stock.natural) * stock.mature * stock.weight)
    recruits = fit.estimates["recruits"][-10:].mean()
    assert points["unfished_biomass"] == pytest.approx(unfished * recruits)
    assert "msy" not in points

    result = js.project(fit, [{"catch": 0}, {"catch": 20_000}], years=3, fallback=False)
    np.testing.assert_allclose(result.tables["catch_options"]["next_catch"], [0, 20_000])
    left = fit.reported["numbers_at_age"][-1] * np.exp(
        -fit.reported["fishing_at_age"][-1] - stock.natural
    )
    following = np.array([0, *left[:-2], left[-2:].sum()])
    expected = following @ (np.exp(-0.25 * stock.natural) * stock.mature * stock.weight)
    first = result.arrays["spawning_biomass"][:, 0, 0]
    assert np.median(first) == pytest.approx(expected, rel=0.04)
