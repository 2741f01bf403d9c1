"""The length model's options, each against stocks from a simulator that shares no code with it."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from helpers import check, z_scores
from numpy.testing import assert_allclose
from scipy import optimize, stats
from simulators import length_stocks as sim

import jaxstock as js
from jaxstock.models.length import model, weighting
from jaxstock.runs import gather_inputs, with_changes

# The simulated stocks have a constant M, and recruitment deviations with an sd of 0.5.
STEADY = {"mortality_dev": {"fixed": True}}
CURVED = {"spawning": "january", "recruitment_variance": 0.5}
FISH = sim.FISH.settings() | CURVED | {"recruitment": "beverton-holt"}
TRAWL = sim.changing(2002, sim.logistic(15, 0.9), sim.logistic(18, 0.9))
POTS, SURVEY = sim.double_normal(18, 2.5, 3), sim.logistic(12, 0.8)
GEARS = {
    "recruitment_variance": 0.5,
    "length_likelihood": "multinomial",
    "selectivity": {"pots": "dome"},
    "selectivity_blocks": {"trawl": [2002]},
    "extra_variance": True,
    "francis": True,
}


def series(years, name):
    return np.array([year[name] for year in years[:-1]])


def assert_recovers(fit, truth, years):
    assert fit.converged
    truth = truth | {name: series(years, name) for name in ("total_biomass", "fishing_mortality")}
    assert np.abs(z_scores(fit, truth)).max() < 3.5
    # Wide intervals must not be what passes.
    assert_allclose(fit.estimates["total_biomass"], truth["total_biomass"], rtol=0.25)


def area_124():
    folder = ROOT / "data" / "wcvi-124-simulated"
    return {path.stem: pd.read_csv(path) for path in folder.glob("*.csv")}


@pytest.fixture(scope="module")
def fish():
    rng, curve = np.random.default_rng(0), sim.beverton_holt(0.6)
    tables, years = sim.one_gear(rng, sim.FISH, sim.logistic(42, 0.25), 0.35, curve=curve)
    return js.fit(model, tables, settings=FISH, parameters=STEADY), tables, years


@pytest.fixture(scope="module")
def gears():
    """Two fleets, a survey in August that outlasts the catches, and a trawl index in March."""
    rng, shrimp = np.random.default_rng(0), sim.SHRIMP
    fleets = {"trawl": (TRAWL, sim.rates(0.4)), "pots": (POTS, sim.rates(0.2)[::-1])}
    years = sim.population(rng, shrimp, fleets)
    lengths = {
        "trawl": sim.lengths(rng, shrimp, years[:-1], TRAWL, 400),
        "pots": sim.lengths(rng, shrimp, years[:-1], POTS, 400, month=10, copies=5),
        "survey": sim.lengths(rng, shrimp, years, SURVEY, 400, month=8),
    }
    indices = {
        "survey": sim.index(rng, shrimp, years, SURVEY, 0.1, month=8).assign(se=0.06),
        "trawl": sim.index(rng, shrimp, years[:-1], TRAWL, 0.3, month=3).assign(se=0.1),
    }
    tables = {
        "catch": sim.catches(years),
        "survey": pd.concat(table.assign(series=name) for name, table in indices.items()),
        "lengths": pd.concat(table.assign(series=name) for name, table in lengths.items()),
    }
    return js.fit(model, tables, settings=GEARS, parameters=STEADY), tables, years


@pytest.mark.slow
def test_a_fish_and_its_beverton_holt_curve_are_found_from_the_datas_own_starts(fish):
    fit, _, years = fish
    truth = {"steepness": 0.6, "selectivity_50": 42, "selectivity_slope": 0.25}
    truth["spawning_biomass"] = series(years, "spawning_biomass")
    assert_recovers(fit, sim.FISH.truth() | truth, years)
    assert fit.std_errors["steepness"] < 0.1
    assert "Stock and recruitment" in [chart.title for chart in fit.charts]


@pytest.mark.slow
def test_reference_points_match_a_long_run_of_the_simulator(fish):
    p = fish[0].estimates
    spread = np.exp(p["length_sd_slope"])
    species = replace(
        sim.FISH,
        linf=p["growth_linf"],
        k=p["growth_k"],
        t0=p["growth_t0"],
        sd_first=p["length_sd"] / spread,
        sd_last=p["length_sd"] * spread,
        recruits=np.exp(p["log_recruitment"]),
    )
    gear = sim.logistic(p["selectivity_50"], p["selectivity_slope"])

    def settled(fishing, curve=sim.beverton_holt(p["steepness"])):  # noqa: B008
        fleets = {"all": (gear, np.full(300, 1 - np.exp(-fishing)))}
        last = sim.population(np.random.default_rng(0), species, fleets, curve, 0)[-2]
        return last["catch"]["all"], last["spawning_biomass"]

    def slope(fishing):
        return (settled(fishing + 1e-6, None)[0] - settled(fishing, None)[0]) / 1e-6

    best = optimize.minimize_scalar(lambda f: -settled(f)[0], bounds=(0.01, 1)).x
    unfished = settled(0)[1]
    expected = {
        "f_msy": best,
        "msy": settled(best)[0],
        "biomass_msy": settled(best)[1],
        "unfished_biomass": unfished,
        "f_spr": optimize.brentq(lambda f: settled(f, None)[1] / unfished - 0.4, 0, 2, xtol=1e-5),
        "f_01": optimize.brentq(lambda f: slope(f) / slope(0) - 0.1, 0, 2, xtol=1e-5),
    }
    table = js.reference_points(fish[0]).table.set_index("name").loc[list(expected)]
    assert_allclose(table.estimate, list(expected.values()), rtol=1e-3)
    assert (table.std_error > 0).all()


@pytest.mark.slow
def test_a_projection_follows_the_recruitment_curve(fish):
    fit = fish[0]
    values = {**fit.estimates, **fit.reported, "recruitment_dev": np.zeros(25)}
    points = js.reference_points(fit).table.set_index("name").estimate

    @jax.jit
    def future(fishing):
        scenario = {"catch": np.nan, "fishing_mortality": fishing}
        return model.project(values, fit.data, scenario, 300, jax.random.key(0))

    steady, crashed = future(points["f_msy"]), future(3.0)
    assert steady["catch"][-1] == pytest.approx(points["msy"])
    assert steady["spawning_biomass"][-1] == pytest.approx(points["biomass_msy"])
    assert crashed["catch"][-1] < 1e-3 * points["msy"] and crashed["risk_below_limit"] == 1


@pytest.mark.slow
def test_the_unit_of_length_changes_nothing(fish):
    fit, tables, _ = fish
    in_mm = {"weight_a": 0.01 / 1000, "female_50": 500, "female_slope": 0.02}
    tables = {**tables, "lengths": tables["lengths"].eval("length = 10 * length")}
    other = js.fit(model, tables, settings=FISH | in_mm, parameters=STEADY)
    assert other.estimates["length_last"] == pytest.approx(10 * fit.estimates["length_last"])
    assert_allclose(other.estimates["spawning_biomass"], fit.estimates["spawning_biomass"], 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("catch", "index"), [(1e3, 1e-6), (1e-3, 1e9), (1e6, 1), (1e-6, 1)])
def test_the_units_of_catch_and_index_change_nothing(shrimp, fish, catch, index):
    for fit, tables, options in (
        (shrimp, area_124(), {}),
        (*fish[:2], {"settings": FISH, "parameters": STEADY}),
    ):
        scaled = {
            "catch": tables["catch"].assign(catch=tables["catch"].catch * catch),
            "survey": tables["survey"].assign(index=tables["survey"]["index"] * index),
        }
        other = js.fit(model, tables | scaled, **options)
        assert other.converged and other.objective == pytest.approx(fit.objective, abs=1e-6)
        for name, unit in (("fishing_mortality", 1), ("total_biomass", catch)):
            assert_allclose(other.estimates[name], unit * fit.estimates[name], rtol=1e-6)
            assert_allclose(other.std_errors[name], unit * fit.std_errors[name], rtol=1e-3)


@pytest.mark.slow
def test_fleets_domes_blocks_timing_and_extra_variance_are_recovered(gears):
    fit, _, years = gears
    assert list(fit.labels["selectivity_50"]) == [
        "pots",
        "survey",
        "trawl from 1990",
        "trawl from 2002",
    ]
    half = np.sqrt(2 * np.log(2))
    truth = {
        "selectivity_50": [18 - 2.5 * half, 12, 15, 18],
        "selectivity_fall": 3 * half,
        "survey_q": 0.5,
        "extra_sd": np.sqrt([0.1**2 - 0.06**2, 0.3**2 - 0.1**2]),
    }
    assert_recovers(fit, sim.SHRIMP.truth() | truth, years)
    rates = np.array([sim.rates(0.2)[::-1], sim.rates(0.4)])
    shares = fit.estimates["fleet_fishing_mortality"] / fit.estimates["fishing_mortality"]
    assert_allclose(shares, rates / rates.sum(axis=0), atol=0.05)
    recruits = np.exp(fit.estimates["log_recruitment"] + fit.estimates["next_recruitment_dev"])
    assert recruits == pytest.approx(years[-1]["numbers"][0], rel=0.25)
    assert {"Length frequencies: pots", "Selectivity"} <= {chart.title for chart in fit.charts}


@pytest.mark.slow
def test_the_multinomial_is_scipys(gears):
    fit = gears[0]
    counts = (400 * fit.data["proportions"]).round()
    unweighted = GEARS | {"francis": False, "length_weights": 1}
    plain = js.fit(model, gears[1], settings=unweighted, parameters=STEADY)
    shares = plain.reported["fitted_proportions"] + 1e-6
    terms = stats.multinomial.logpmf(counts, 400, shares / shares.sum(axis=-1, keepdims=True))
    assert plain.components["lengths"] == pytest.approx(-terms[fit.data["sample_seen"] > 0].sum())


@pytest.mark.slow
def test_francis_weights_find_the_series_that_counts_each_animal_five_times(gears):
    fit = gears[0]
    weights = fit.details["settings"]["length_weights"]
    # A variance from 25 samples is good to a factor of about two.
    assert np.abs(np.log(np.array(list(weights.values())) / [0.2, 1, 1])).max() < np.log(2.2)
    assert check(fit, "Length weights").status == "pass"
    values = {**fit.estimates, **fit.reported}
    stale = weighting.checks(values, {**fit.data, "length_weight": np.ones(3)})
    assert stale[0].status == "warn" and "'pots' has not settled" in stale[0].message
    few = fit.data["sample_seen"] * (fit.data["sample_year"] < 1993)
    assert "too few" in weighting.checks(values, {**fit.data, "sample_seen": few})[0].message


@pytest.mark.slow
def test_several_gears_go_through_the_diagnostics(gears):
    fit = gears[0]
    skill = js.hindcast(fit, 3)
    assert check(skill, "Convergence").status == "pass"
    assert list(skill.table.series) == ["survey", "trawl"] and np.isfinite(skill.table.mase).all()
    # These peels leave the later trawl block with no samples.
    assert check(js.retrospective(fit, 14), "Convergence").status == "pass"
    replicates = js.simulation_test(fit, 4, redraw=True).tables["replicates"]
    assert replicates.converged.all()


@pytest.mark.slow
def test_splitting_a_fleet_in_two_changes_nothing(shrimp):
    tables = area_124()
    parts = [tables["catch"].eval(f"catch = {share} * catch") for share in (0.3, 0.7)]
    catch = pd.concat(part.assign(fleet=name) for name, part in zip("ab", parts, strict=True))
    fit = js.fit(model, tables | {"catch": catch})
    assert fit.objective == pytest.approx(shrimp.objective, abs=1e-7)
    fishing = shrimp.estimates["fishing_mortality"]
    assert_allclose(fit.estimates["fleet_fishing_mortality"], np.outer([0.3, 0.7], fishing), 1e-6)
    assert "the fleet 'b' takes that of 'lengths'" in check(fit, "Selectivity").message


@pytest.mark.slow
def test_the_dirichlet_multinomial_and_a_ricker_curve_are_recovered():
    rng, gear = np.random.default_rng(0), sim.logistic(15, 0.9)
    tables, years = sim.one_gear(
        rng, sim.SHRIMP, gear, 0.55, curve=sim.ricker(0.8), concentration=100
    )
    settings = CURVED | {"recruitment": "ricker", "length_likelihood": "dirichlet-multinomial"}
    fit = js.fit(model, tables, settings=settings, parameters=STEADY)
    truth = {"steepness": 0.8, "log_dirichlet_theta": np.log(100 / 400), "selectivity_50": 15}
    assert_recovers(fit, sim.SHRIMP.truth() | truth, years)
    assert fit.estimates["effective_sample_size"] == pytest.approx(400 * 101 / 500, rel=0.15)


@pytest.mark.slow
def test_a_huge_cv_has_no_pull_and_halved_cvs_have_more():
    tables = area_124()
    steady = tables["survey"].assign(series="a", cv=0.3)
    rising = steady.assign(series="b", index=steady["index"] * 1.05 ** (steady.year - 1975))

    def fitted(second):
        return js.fit(model, tables | {"survey": pd.concat([steady, second])})

    def misfit(fit):
        _, observed, expected = model.indices(fit.reported, fit.data)["b"]
        return np.nanstd(np.log(observed / expected))

    assert misfit(fitted(rising.assign(cv=0.15))) < 0.9 * misfit(fitted(rising))
    odd = rising.year == 1990
    wild = rising.assign(index=rising["index"] * np.where(odd, 3, 1), cv=np.where(odd, 1e100, 0.3))
    without = fitted(rising[~odd]).estimates["total_biomass"]
    assert_allclose(fitted(wild).estimates["total_biomass"], without, rtol=1e-3)


def prepared(tables, settings):
    """The data of a fit, without the cost of one."""
    return with_changes(gather_inputs(model, tables)[1], settings, {}).data()


@pytest.mark.slow
def test_guesses_and_gaps_are_flagged(gears, fish):
    def warnings(fit, tables, settings):
        found = model.checks({**fit.estimates, **fit.reported}, prepared(tables, settings))
        return {line.name: line.message for line in found}

    fit, tables, _ = gears
    stated = {"species": "pink shrimp"}
    assert not {"Selectivity", "Catches", "Biology"} & set(warnings(fit, tables, stated))
    gap = tables | {"catch": tables["catch"].query("year != 1995 or fleet != 'pots'")}
    assert "'pots' in 1995" in warnings(fit, gap, {})["Catches"]
    renamed = tables | {"catch": tables["catch"].replace("pots", "traps")}
    assert "the fleet 'traps' takes that of 'trawl'" in warnings(fit, renamed, {})["Selectivity"]
    assert "Selectivity" not in warnings(fit, renamed, {"same_selectivity": {"traps": "pots"}})
    assert "weight_a, weight_b, female_50" in warnings(*fish[:2], {})["Biology"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"selectivity": "flat"}, "'logistic' or 'dome'"),
        ({"selectivity": {"nets": "dome"}}, "names 'nets', which is not in the tables"),
        ({"selectivity_blocks": [1980]}, "from 1990 to 2014"),
        ({"selectivity_blocks": {"pots": "2000"}}, "must list the years"),
        ({"same_selectivity": {"pots": "trawl", "trawl": "pots"}}, "goes in a circle"),
        ({"same_selectivity": "trawl"}, "must be a table"),
        (
            {
                "same_selectivity": {"pots": "trawl"},
                "selectivity": {"pots": "dome", "trawl": "logistic"},
            },
            "gives two values",
        ),
        ({"selectivity_blocks": {"pots": [2010]}}, "'pots from 2010' has no length samples"),
        ({"length_weights": {"pots": 0}}, "above zero"),
        ({"francis": True, "length_likelihood": "dirichlet-multinomial"}, "its own weights"),
    ],
)
def test_bad_settings_are_named(gears, settings, message):
    tables = gears[1] | {"lengths": gears[1]["lengths"].query("series != 'pots' or year < 2010")}
    with pytest.raises(js.InputError, match=message):
        prepared(tables, settings)
