import jax
import numpy as np
import pytest
import simulated_stocks as stocks
from conftest import ROOT
from helpers import check, concentrated
from numpy.testing import assert_allclose
from scipy import integrate, optimize
from simulators.ages import VULNERABILITY, aged_stock, numbers_at, surveyed_ages, vpa_tables

import jaxstock as js
from jaxstock.fisheries.likelihoods import weighted_mean
from jaxstock.models import vpa

CASES = ROOT / "tests" / "cases"
BIOLOGY = {"fecundity": [0, 1, 2, 3, 4, 5]}


def rng():
    return np.random.default_rng(7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("population", "settings"),
    [
        ({"oldest_survivors": 1.0}, {"oldest_age_rule": "survivors"}),
        ({"oldest_survivors": 0.5}, {"oldest_survivors": 0.5}),
        ({}, {}),
        (
            {"vulnerability": (0.1, 0.4, 0.8, 1, 1)},
            {"oldest_age_rule": "previous_age", "fully_vulnerable_age": 4, "fecundity": [1] * 5},
        ),
    ],
)
def test_vpa_recovers_a_population_exactly(population, settings):
    tables, numbers = stocks.vpa(rng(), 0.0, **population)
    fit = js.fit(vpa.model, tables, settings=settings)
    assert_allclose(
        [fit.estimates["terminal_f"], fit.estimates["natural_mortality"]], [0.3, 0.96], rtol=1e-6
    )
    assert_allclose(fit.reported["numbers_at_age"], numbers, rtol=1e-6)
    assert_allclose(fit.estimates["survey_q"], [1.6, 0.33], rtol=1e-6)
    assert fit.reported["commercial_q_alpha"] == pytest.approx(0.15)


def plain_vpa(data, terminal, natural):
    catch = data["catch"]
    numbers, fishing = np.zeros((2, *catch.shape))
    fishing[-1] = terminal
    for _ in range(2):
        numbers[-1] = (
            catch[-1] * (fishing[-1] + natural) / fishing[-1] / (1 - np.exp(-fishing[-1] - natural))
        )
        for t in reversed(range(len(catch) - 1)):
            for a in range(2):
                left, taken = numbers[t + 1, a + 1], catch[t, a]
                numbers[t, a] = optimize.brentq(
                    lambda n, left=left, taken=taken: (
                        (1 - natural / np.log(n / left)) * (n - left) - taken
                    ),
                    left * np.exp(natural),
                    1e9,
                )
                fishing[t, a] = np.log(numbers[t, a] / left) - natural
            z = fishing[t, 1] + natural
            numbers[t, 2] = catch[t, 2] * z / fishing[t, 1] / (1 - np.exp(-z))
        fishing[-1, 0] = terminal * fishing[-6:-1, 0].mean() / fishing[-6:-1, 1].mean()
    residuals = np.log(data["index"] / numbers.sum(axis=1))
    return sum(
        concentrated(z[seen > 0]) for z, seen in zip(residuals, data["index_seen"], strict=True)
    )


@pytest.mark.slow
def test_vpa_matches_a_plain_calculation_and_its_marginals_match_quadrature():
    fit = js.fit("vpa")
    assert fit.objective == pytest.approx(
        plain_vpa(fit.data, fit.estimates["terminal_f"], fit.estimates["natural_mortality"]),
        abs=1e-9,
    )
    grid = {
        "terminal_f": np.linspace(0.05, 0.8, 40),
        "natural_mortality": np.linspace(0.6, 1.4, 25),
    }
    density = np.exp(-js.sweep(fit, grid).table.objective.to_numpy()).reshape(40, 25).sum(axis=1)
    cumulative = integrate.cumulative_trapezoid(density, initial=0)
    limits = np.interp([0.05, 0.95], cumulative / cumulative[-1], grid["terminal_f"])
    assert_allclose(js.sample(fit).table.loc[0, ["q5", "q95"]].astype(float), limits, rtol=0.05)


@pytest.mark.slow
def test_the_published_vessel_catchabilities_and_exploitation():
    data, numbers = js.fit("wcvi-synthesis").data, js.fit("wcvi-synthesis-vpa").data["index"][0]
    assert data["series"] == ("Reed", "Ricker")
    assert_allclose(
        np.exp(weighted_mean(np.log(data["index"] / numbers), data["index_seen"])),
        [1.654, 0.331],
        atol=5e-4,
    )
    assert np.mean(data["catch"] / numbers) == pytest.approx(0.170, abs=5e-4)


def warnings_of(fit):
    """The residuals of an exact fit are rounding errors, whose signs mean nothing."""
    return {check.name for check in fit.checks if check.status != "pass"} - {"Residuals"}


@pytest.mark.slow
def test_the_unit_of_the_catch_leaves_the_default_answer_as_it_was():
    fits = [
        js.fit(CASES / "vpa-units" / f"{n}.toml") for n in ("millions", "thousands", "billions")
    ]
    for fit, unit in zip(fits, (1, 1e3, 1e-3), strict=True):
        assert fit.estimates["natural_mortality"] == pytest.approx(0.900, abs=5e-4)
        assert fit.estimates["terminal_f"] == pytest.approx(0.394, abs=5e-4)
        assert_allclose(fit.estimates["numbers"], unit * fits[0].estimates["numbers"], rtol=1e-5)
        assert not warnings_of(fit)


@pytest.mark.slow
def test_the_papers_rule_is_still_a_choice():
    fit = js.fit(CASES / "vpa-units" / "millions.toml", settings={"oldest_survivors": 1})
    assert fit.estimates["natural_mortality"] == pytest.approx(1.66, abs=5e-3)


@pytest.mark.slow
def test_a_plus_group_is_solved_and_an_unmarked_one_is_suspected():
    """The right values come from a VPA with a plus group in NumPy."""
    marked, unmarked = (CASES / "vpa-plus-group" / f"{n}.toml" for n in ("run", "renamed"))
    for fit in js.fit(marked), js.fit(unmarked, settings={"plus_group": True}):
        assert fit.estimates["natural_mortality"] == pytest.approx(0.521, abs=5e-4)
        assert fit.estimates["numbers"][-1] == pytest.approx(1869, abs=0.5)
        assert not warnings_of(fit)
    assert "'6+'" in check(js.fit(unmarked), "Plus group").message


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1, 1e-3, 1e3, 1e6])
def test_a_plus_group_is_recovered_exactly_in_any_unit(unit):
    numbers, fishing, catch = aged_stock(rng())
    tables = vpa_tables(unit * catch, numbers.sum(axis=1) / unit)
    fit = js.fit(vpa.model, tables, settings=BIOLOGY)
    assert_allclose(fit.reported["numbers_at_age"], unit * numbers, rtol=1e-5)
    assert_allclose(fit.reported["fishing_at_age"], fishing, rtol=1e-5)


@pytest.mark.slow
def test_any_ages_fit_without_fecundity_and_the_verdict_says_what_is_missing():
    numbers, _, catch = aged_stock(rng())
    fit = js.fit(vpa.model, vpa_tables(catch, numbers.sum(axis=1)))
    assert fit.estimates["natural_mortality"] == pytest.approx(0.5)
    assert "eggs" not in fit.estimates and warnings_of(fit) == {"Fecundity"}
    assert "Stock size" in [chart.title for chart in vpa.model.figures(fit)]


@pytest.mark.slow
@pytest.mark.parametrize("last_age", ["6", "6+"])
@pytest.mark.parametrize("closed", [[10], [9, 10, 23]])
def test_closed_years_are_rebuilt(last_age, closed):
    fishing = 0.45 + 0.35 * np.sin(np.arange(25) / 2.5)
    fishing[closed] = 0
    numbers, rates, catch = aged_stock(rng(), fishing, plus_group=last_age == "6+")
    fit = js.fit(vpa.model, vpa_tables(catch, numbers.sum(axis=1), last_age), settings=BIOLOGY)
    assert_allclose(fit.estimates["numbers"], numbers.sum(axis=1), rtol=1e-5)
    assert_allclose(fit.reported["fishing_at_age"], rates, rtol=1e-5)
    assert not warnings_of(fit)


@pytest.mark.slow
@pytest.mark.parametrize("last_age", ["6", "6+"])
def test_old_ages_that_went_unseen_hardly_move_the_fit(last_age):
    numbers, _, catch = aged_stock(rng(), plus_group=last_age == "6+")
    catch[:, 4:] *= catch[:, 4:] > np.quantile(catch[:, 4:], 0.15, axis=0)
    catch[-1, -1] = 0
    fit = js.fit(vpa.model, vpa_tables(catch, numbers.sum(axis=1), last_age), settings=BIOLOGY)
    assert fit.converged and (fit.reported["numbers_at_age"][1:] > 0).all()
    assert fit.estimates["natural_mortality"] == pytest.approx(0.5, rel=0.05)
    assert_allclose(fit.estimates["numbers"], numbers.sum(axis=1), rtol=0.1)


@pytest.mark.slow
def test_doubtful_assumptions_warn():
    numbers, _, catch = aged_stock(rng())
    catch[-1, 1:] = 0
    tables = vpa_tables(catch, numbers.sum(axis=1))
    assert "2014" in check(js.fit(vpa.model, tables, settings=BIOLOGY), "Zero catches").message
    fit = js.fit("vpa")
    doubts = vpa.model.checks(fit.estimates | fit.reported, fit.data | {"fully_vulnerable_age": 3})
    assert (doubts[0].name, doubts[0].status) == ("Oldest age", "warn")


@pytest.mark.parametrize(
    ("zeros", "settings", "message"),
    [
        (np.s_[-1, 0], {}, "age 1 in 2015 is never caught"),
        (np.s_[:, -1], {}, "both age 5 and the plus group"),
        (np.s_[-6:-1, 0], {}, "no catch at age 1 in the 5 years"),
        (np.s_[:0], {"oldest_survivors": 1}, "ends in a plus group"),
        (np.s_[:0], {"fecundity": [1, 2]}, "each of the 6 ages"),
    ],
)
def test_what_cannot_be_solved_is_refused(zeros, settings, message):
    numbers, _, catch = aged_stock(rng())
    catch[zeros] = 0
    with pytest.raises(js.InputError, match=message):
        js.fit(vpa.model, vpa_tables(catch, numbers.sum(axis=1)), settings=settings)


@pytest.mark.slow
def test_timed_points_see_the_numbers_at_their_time():
    fit = js.fit(vpa.model, surveyed_ages(rng())[0], settings={"extra_variance": True})
    p, numbers = fit.estimates, fit.reported["numbers_at_age"]
    mortality = fit.reported["fishing_at_age"] + p["natural_mortality"]
    autumn = [numbers_at(numbers, mortality)(at, 9.5 / 12) for at in range(24)]
    assert_allclose(fit.reported["fitted_index"][0, :24] / p["survey_q"][0], autumn)
    logs = np.log(numbers[:-1, 0])
    after = numbers[-1] @ np.exp(-mortality[-1])
    after += np.exp(logs.mean() + logs.std() * p["next_recruitment_dev"])
    after *= p["survey_q"][1] * np.exp(-p["natural_mortality"] * 2.5 / 12)
    assert fit.reported["fitted_index"][1, 24] == pytest.approx(after)


@pytest.mark.slow
def test_reference_points_and_scenarios_match_a_plain_calculation():
    numbers, rates, catch = aged_stock(rng())
    fit = js.fit(vpa.model, vpa_tables(catch, numbers.sum(axis=1)), settings=BIOLOGY)
    p, data = {**fit.estimates, **fit.reported}, fit.data | {"weight": np.arange(1.0, 7) ** 2}

    def cohort(fishing):
        """One recruit's eggs and yield, over 200 years of life."""
        alive, eggs, caught = 1.0, 0.0, 0.0
        for age in np.minimum(np.arange(200), 5):
            f = fishing * VULNERABILITY[age]
            eggs += alive * np.exp(-f) * age
            caught += alive * f / (f + 0.5) * (1 - np.exp(-f - 0.5)) * (age + 1) ** 2
            alive *= np.exp(-f - 0.5)
        return eggs, caught

    def slope(fishing):
        return cohort(fishing + 1e-6)[1] - cohort(fishing - 1e-6)[1]

    expected = {
        "f_spr": optimize.brentq(lambda f: cohort(f)[0] / cohort(0)[0] - 0.4, 0, 3),
        "f_01": optimize.brentq(lambda f: slope(f) / slope(0) - 0.1, 0, 3),
        "unfished_biomass": numbers[:-1, 0].mean() * cohort(0)[0],
    }
    points = jax.jit(lambda values: vpa.model.reference_points(values, data))(p)
    assert {name: float(points[name]) for name in expected} == pytest.approx(expected, rel=1e-4)

    project = jax.jit(lambda chosen: vpa.model.project(p, data, chosen, 5, jax.random.key(0)))
    for name, value in (("catch", 1500.0), ("fishing_mortality", 0.4)):
        future = project({"catch": np.nan, "fishing_mortality": np.nan, name: value})
        future = jax.device_get(future)
        assert_allclose(future[name], value)
        stock, f = numbers[-1], rates[-1]
        for t in range(5):
            left = stock * np.exp(-f - 0.5)
            stock = np.array([future["numbers"][t] - left.sum(), *left[:4], left[4:].sum()])
            assert np.isclose(stock[0], numbers[:-1, 0], rtol=1e-4).any()
            f = future["fishing_mortality"][t] * VULNERABILITY
            taken = stock * f / (f + 0.5) * (1 - np.exp(-f - 0.5))
            assert future["catch"][t] == pytest.approx(taken @ data["weight"], rel=1e-4)
    collapse = project({"catch": 1e6, "fishing_mortality": np.nan})
    assert collapse["risk_catch_not_taken"] and collapse["risk_below_limit"]
