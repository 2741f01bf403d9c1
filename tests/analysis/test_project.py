import re
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import LINE, check, line_data, line_solution
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxstock as js
from jaxstock.analysis.project import default_scenarios, importance


@pytest.mark.slow
def test_asymptotic_projection_has_the_delta_method_spread():
    def ahead(values, data, scenario, years, key):
        path = values["intercept"] + values["slope"] * (12 + jnp.arange(years)) - scenario["cut"]
        return {"mean": path, "risk": path[0] < values["growth"] * 0 + 9}

    fit = js.fit(replace(LINE, project=ahead, scenario={"cut": 0.0}), line_data())
    beta, covariance, _ = line_solution(line_data())
    result = js.project(fit, [{}, {"cut": 100}], years=2, draws=20_000)
    row, point = result.tables["projection"].iloc[0], np.array([1, 12])
    assert row.year == 2012 and row.q50 == pytest.approx(point @ beta, abs=0.02)
    assert row.q95 - row.q5 == pytest.approx(
        2 * 1.645 * np.sqrt(point @ covariance @ point), rel=0.02
    )
    assert result.table["mean"][1] == 1
    assert result.details["from"] == "asymptotic" and result.checks[0].status == "pass"
    assert "catch_options" not in result.columns


def risk_model(objective, name="x", **parameters):
    """Its one outcome is whether a parameter's last element is below the scenario's level."""

    def ahead(values, data, scenario, years, key):
        return {"risk": jnp.ravel(values[name])[-1] < scenario["level"]}

    return js.Model(objective, parameters, project=ahead, scenario={"level": 0.0})


def risks(fit, levels, **options):
    result = js.project(fit, [{"level": level} for level in levels], draws=2000, **options)
    return result, result.table["mean"]


@pytest.fixture(scope="module")
def gamma():
    """x has a gamma posterior, of a shape that the caller chooses."""
    model = risk_model(
        lambda p, data, phase: p["x"] - (data["shape"] - 1) * jnp.log(p["x"] + 1e-300),
        x=js.Parameter(3.0, lower=0),
    )
    return lambda shape: js.fit(model, {"shape": float(shape)})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "source", "status"), [(6, "reweighted", "pass"), (1, "posterior", "warn")]
)
def test_a_skewed_posterior_gets_its_true_risks(gamma, shape, source, status):
    truth = [0.1, 0.5, 0.9]
    result, found = risks(gamma(shape), stats.gamma(shape).ppf(truth))
    assert_allclose(found, truth, atol=0.03)
    assert result.details["from"] == source and result.trusted
    assert check(result, "Normal approximation").status == status


@pytest.mark.slow
def test_without_the_fallback_an_unsound_approximation_fails(gamma):
    result, _ = risks(gamma(1), [1, 2, 3], fallback=False)
    assert check(result, "Normal approximation").status == "fail" and "UNSOUND" in result.title
    assert "in the fit: x is on its lower bound" in result.summary()


@pytest.mark.slow
def test_a_shelf_beyond_the_reach_of_normal_draws_is_found():
    def objective(p, data, phase):
        return -jnp.log(jnp.exp(-0.5 * p["x"] ** 2) + 0.002)

    fit = js.fit(risk_model(objective, x=js.Parameter(0.3, -5, 500)))
    # The shelf holds 0.99 of 3.52, and a normal draw would never land there.
    truth = pytest.approx(1 - 0.99 / 3.517, abs=0.05)
    result = js.project(fit, [{"level": 5}], draws=8000)
    assert result.details["from"] != "asymptotic"
    assert result.trusted and result.table["mean"][0] == truth
    # So few draws may not mix, and then it is that check which must say so.
    short, found = risks(fit, [5])
    assert short.details["from"] != "asymptotic"
    assert found[0] == truth or check(short, "R-hat").status == "fail"


def test_pareto_k_matches_arviz_and_the_known_tail():
    # What psislw gave for these weights in ArviZ 0.23.4.
    for k, by_arviz in ((0.2, 0.26414085610938787), (0.9, 1.0036020877237073)):
        ours = importance.pareto_k(stats.genpareto(k).rvs(100_000, random_state=0))
        assert ours == pytest.approx(k, abs=0.12)
        assert ours == pytest.approx(by_arviz, abs=1e-6)
    assert importance.pareto_k(importance.normalised(np.arange(0, 1e5, 100))) == np.inf


@pytest.mark.slow
def test_random_effects_are_projected_without_mcmc():
    y = np.random.default_rng(0).normal(3, 2.2, 40)

    def objective(p, data, phase):
        process = p["log_sd"] + 0.5 * ((p["level"] - p["mean"]) / jnp.exp(p["log_sd"])) ** 2
        return jnp.sum(process + 0.5 * (y - p["level"]) ** 2)

    model = risk_model(
        objective,
        "level",
        mean=js.Parameter(0.0),
        log_sd=js.Parameter(0.0, -1, 3),
        level=js.Parameter(np.zeros(40), random=True),
    )
    # Given the variance, the last level is normal. That leaves one integral.
    variance = np.exp(2 * np.linspace(-1, 3, 400))
    weight = (1 + variance) ** -19.5 * np.exp(-20 * y.var() / (1 + variance))
    trust = variance / (1 + variance)
    last = stats.norm(trust * y[-1] + (1 - trust) * y.mean(), np.sqrt(trust + (1 - trust) / 40))
    levels = y[-1] + np.array([-1.0, 0, 1])
    result, found = risks(js.fit(model), levels)
    assert result.details["from"] == "reweighted" and result.trusted
    assert_allclose(found, [weight @ last.cdf(level) / weight.sum() for level in levels], atol=0.03)


@pytest.mark.slow
def test_skewed_random_effects_are_not_taken_as_normal():
    def objective(p, data, phase):
        # Thirty counts of zero.
        return jnp.sum(jnp.exp(p["x"]) + p["x"] ** 2 / 18) + 0.5 * p["other"] ** 2

    model = risk_model(
        objective, other=js.Parameter(1.0), x=js.Parameter(np.zeros(30), random=True)
    )
    result, found = risks(js.fit(model), [-4])
    below, whole = (
        integrate.quad(lambda x: np.exp(-np.exp(x) - x**2 / 18), -30, end)[0] for end in (-4, 5)
    )
    assert result.details["from"] == "posterior"
    assert found[0] == pytest.approx(below / whole, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("harmless", [True, False])
def test_a_plateau_is_cut_off_only_if_the_stock_stays_as_it_is(harmless):
    def objective(p, data, phase):
        shelf = -jnp.log(jnp.exp(-0.5 * p["other"] ** 2) + 0.01 * jax.nn.sigmoid(-3 * p["other"]))
        stock = p["x"] + data["link"] * p["other"]
        return js.Objective(shelf + 0.5 * p["x"] ** 2, {"stock": stock})

    parameters = {"other": js.Parameter(0.3), "x": js.Parameter(0.0, random=True)}
    model = replace(risk_model(objective, "stock", **parameters), key_quantities=["stock"])
    result, found = risks(js.fit(model, {"link": 0.0 if harmless else 1.0}), [-1, 1])
    assert check(result, "Tails").status == ("warn" if harmless else "fail")
    assert result.trusted == harmless
    if harmless:
        assert_allclose(found, stats.norm.cdf([-1, 1]), atol=0.03)


@pytest.mark.slow
def test_a_bound_that_sets_a_risk_is_named_with_its_effect():
    model = risk_model(lambda p, data, phase: 0.5 * p["x"] ** 2, x=js.Parameter(0.3, upper=1))
    result, found = risks(js.fit(model), [-0.5])
    risk = stats.norm.cdf(-0.5) / stats.norm.cdf(1)
    assert found[0] == pytest.approx(risk, abs=0.03)
    leaning = check(result, "Prior bounds")
    then = float(re.search(r"would be ([\d.]+),", leaning.message)[1])
    assert leaning.status == "warn" and then == pytest.approx(2 * risk, abs=0.05)


def options_model(limit=9.0, lost=0.0):
    def ahead(values, data, scenario, years, key):
        biomass = values["mean"][-1] + (1 - scenario["catch"]) * jnp.arange(1.0, years + 1)
        biomass = jnp.where(jax.random.uniform(key) < data["lost"], jnp.nan, biomass)
        return {
            "catch": jnp.full(years, scenario["catch"]),
            "fishing_mortality": scenario["catch"] / biomass,
            "mean_catch": scenario["catch"],
            "final_over_current_biomass": biomass[-1] / values["mean"][-1],
            "risk_below_limit": (biomass.min() < data["limit"]) + 0 * data["limit"],
        }

    model = replace(
        LINE,
        project=ahead,
        scenario={"catch": 0.0},
        reference_points=lambda values, data: {"recent_catch": 1.0},
    )
    return js.fit(model, {**line_data(), "limit": limit, "lost": lost})


@pytest.mark.slow
def test_catch_options_follow_the_closed_form():
    fit = options_model()
    now, error = fit.estimates["mean"][-1], fit.std_errors["mean"][-1]
    options = js.project(fit, default_scenarios(fit), years=2, draws=4000).tables["catch_options"]
    catch = np.array([0, 0.5, 0.75, 1, 1.25, 1.5])
    assert_allclose(options[["next_catch", "mean_catch"]].T, [catch, catch])
    assert_allclose(options.next_fishing_mortality, catch / (now + 1 - catch), rtol=0.01)
    assert_allclose(options.biomass_change, 2 * (1 - catch) / now, atol=0.002)
    lowest = now + np.minimum(1 - catch, 2 * (1 - catch))
    assert_allclose(options.risk_below_limit, stats.norm.cdf(9, lowest, error), atol=0.025)
    assert set(options.basis) == {"normal approximation"}


@pytest.mark.slow
def test_an_undefined_limit_and_lost_draws_are_announced():
    result = js.project(options_model(limit=np.nan), years=2)
    assert check(result, "Risks").status == "warn" and result.trusted
    assert result.tables["catch_options"].risk_below_limit.isna().all()
    assert check(js.project(options_model(lost=0.1), years=2), "Draws").status == "fail"


@pytest.mark.tuned
@pytest.mark.parametrize(
    ("run", "scenario", "name", "posterior"),
    [
        ("squid", "effort=2000,3030,4000", "risk_below_20_percent", [0.01, 0.03, 0.11]),
        ("wcvi-124-bayes", "catch=300,600,900", "risk_catch_not_taken", [0.125, 0.64, 0.89]),
    ],
)
def test_default_risks_are_the_posteriors(command, tmp_path, run, scenario, name, posterior):
    status, output = command(
        "project", run, "--scenario", scenario, "--no-report", "--out", tmp_path
    )
    assert status == 0 and "the posterior was sampled" in output
    outcomes = pd.read_csv(tmp_path / "outcomes.csv")
    assert_allclose(outcomes["mean"][outcomes["name"] == name], posterior, atol=0.05)


@pytest.mark.tuned
def test_an_improper_posterior_fails_with_its_remedy_and_labels_its_options(command, tmp_path):
    status, output = command(
        "project", "wcvi-124", "--catch-options", "--no-report", "--out", tmp_path
    )
    assert status == 1 and "--set log_recruitment.upper=" in output
    options = pd.read_csv(tmp_path / "catch_options.csv")
    assert len(options) == 6 and options.basis.str.startswith("UNSOUND").all()


@pytest.mark.tuned
@pytest.mark.parametrize(("cap", "risk"), [(30_000, 0.73), (120_000, 0.30)])
def test_the_verdict_says_that_the_cap_sets_squids_risk(cap, risk):
    posterior = js.sample(js.fit("squid", parameters={"unfished_recruitment": {"upper": cap}}))
    result = js.project(posterior, [{"effort": 6000}], draws=4000)
    assert result.arrays["risk_below_20_percent"].mean() == pytest.approx(risk, abs=0.06)
    for each in (posterior, result):
        found = check(each, "Prior bounds")
        assert found.status == "warn" and "upper bound of unfished_recruitment" in found.message


@pytest.mark.slow
def test_surplus_production_needs_no_chain():
    # The risks are those of `js.sample`, which shares no code with the weights.
    result = js.project(js.fit("surplus-production"), [{"catch": 1350}, {"catch": 1620}])
    assert result.details["from"] == "reweighted" and result.trusted
    assert_allclose(result.tables["catch_options"].risk_below_limit, [0.05, 0.32], atol=0.05)
