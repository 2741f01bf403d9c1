import jax
import numpy as np
import pandas as pd
import pytest
import simulated_stocks as stocks
from helpers import check, z_scores
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats
from simulators import squid as simulator

import jaxstock as js
from jaxstock.models import squid


def rng():
    return np.random.default_rng(7)


def scenario(**given):
    return {**dict.fromkeys(squid.model.scenario, np.nan), **given}


def test_the_eta_prior_integrates_to_one_with_the_printed_constant():
    assert integrate.quad(squid.dynamics.eta_density, 0, 1)[0] == pytest.approx(1, abs=1e-9)


@pytest.mark.slow
def test_squid_matches_a_plain_calculation():
    fit = js.fit("squid", parameters={"eta": {"start": 0.4, "fixed": True}})
    p, data = fit.estimates, fit.data
    g, r0, h = p["g"], p["unfished_recruitment"], 0.7
    january = k = r0 / (1 - np.exp(-g))
    exposed = []
    for catch, residual in zip(data["catch"].T, p["recruitment_dev"], strict=True):
        april = january * np.exp(-g / 4) - catch[:2].sum()
        recruits = full = (
            4
            * h
            * r0
            / (5 * h - 1)
            * january
            / (k * (1 - h) / (5 * h - 1) + january)
            * np.exp(residual - 0.045)
        )
        for _ in range(200):
            recruits = full * (1 - 0.4 * catch[2] / (april * np.exp(-0.75 * g) + recruits))
        following = april * np.exp(-0.75 * g) + recruits - catch[2:].sum()
        exposed.append(
            [
                (january + april) / 2,
                *[(april + recruits + following) / 2] * 2,
                april + recruits / 2,
                april + recruits,
            ]
        )
        january = following
    expected = np.sum(np.log(0.3) + p["recruitment_dev"] ** 2 / 0.18) - stats.norm.logpdf(
        g, 1.2, 0.1
    )
    expected -= np.log(0.6 / (0.03 + 0.97 * 0.6) / 0.9191234596)
    for z, seen in zip(
        np.log(data["index"] / np.transpose(exposed)), data["index_seen"] > 0, strict=True
    ):
        expected += (
            seen.sum() / 2 * (np.log(z[seen].var() + 0.04) + z[seen].var() / (z[seen].var() + 0.04))
        )
    assert fit.objective == pytest.approx(expected, abs=1e-8)


@pytest.mark.slow
def test_squid_recovers_its_stock_and_projects_as_a_plain_calculation_does():
    tables = stocks.squid(rng(), 0.0, recruitment_sd=0.0)
    fit = js.fit(squid.model, tables, settings={"min_sigma": 0.003}, parameters={"steepness": 0.6})
    # The data are exact, so the only miss is the pull of eta's prior: its slope times the variance.
    pull = (1 / 0.7 - 0.97 / 0.709) * fit.std_errors["eta"] ** 2
    found = [fit.estimates["unfished_recruitment"], fit.estimates["g"], fit.estimates["eta"] + pull]
    assert_allclose(found, [24000, 1.2, 0.3], rtol=0.02)
    values = {**fit.estimates, **fit.reported, "index_sd": np.full(5, 0.25)}
    key = jax.random.key(0)
    shares = (
        fit.data["effort"][0::2, -3:].mean(axis=1)
        / fit.data["effort"][0::2, -3:].mean(axis=1).sum()
    )
    trawl = fit.data["effort"][1::2, -5:].mean(axis=1)
    for effort in (3030.0, 40_000.0):  # The second meets the 95% cap in both periods.
        future = squid.model.project(values, fit.data, scenario(effort=effort), 6, key)
        pressure = values["q"][[1, 0, 1, 2]] * [
            effort * shares[0],
            trawl[0],
            effort * shares[1],
            trawl[1],
        ]
        january = values["next_biomass"]
        for t, noise in enumerate(np.asarray(jax.random.normal(key, (6, 5)))):
            assert future["biomass"][t] == pytest.approx(january)
            biology = [values[name] for name in ("unfished_recruitment", "g", "eta", "steepness")]
            *_, catch, january = stocks.squid_year(
                january, 0.3 * noise[4], pressure * np.exp(0.25 * noise[:4]), *biology
            )
            assert future["jig_catch"][t] == pytest.approx(catch[0] + catch[2])


@pytest.mark.tuned
def test_squid_risk_rises_with_effort_over_pooled_steepness(command, tmp_path):
    command(
        "project",
        "squid",
        "--over",
        "steepness=0.5,0.8",
        "--scenario",
        "effort=2000,3700,6000",
        "--draws",
        2000,
        "--out",
        tmp_path,
    )
    risks = pd.read_csv(tmp_path / "outcomes.csv").pivot(
        index="scenario", columns="name", values="mean"
    )
    assert np.all(np.diff(risks.risk_below_20_percent) > 0) and np.all(
        np.diff(risks.mean_cpue_projected) < 0
    )
    assert np.all(risks.risk_below_10_percent <= risks.risk_below_20_percent)
    assert pd.read_csv(tmp_path / "dic.csv").weight.sum() == pytest.approx(1)


@pytest.fixture(scope="module")
def fit():
    return js.fit("squid", parameters={"eta": {"start": 0.4, "fixed": True}})


def curve(p, january):
    k = p["unfished_biomass"]
    return 2.8 * p["unfished_recruitment"] * january / (0.3 * k + 2.5 * january)


def past_rates(p, catch):
    """The share of what is available that each fishery took."""
    first = catch[:2] / (p["biomass"] * np.exp(-p["g"] / 4))
    carried = p["biomass"] * np.exp(-p["g"]) * (1 - first.sum(axis=0))
    return np.vstack([first, catch[2:] / (carried + p["recruitment"])])


@pytest.mark.slow
@pytest.mark.parametrize(("catch", "index"), [(1e-3, 1), (1e3, 1e-3), (1e6, 1e3)])
def test_units_change_nothing_but_effort_must_match(catch, index):
    tables = stocks.squid(rng(), 0.2)
    usual = js.fit(squid.model, tables)
    for name in simulator.FISHERIES:
        tables["catch"][name] *= catch
    tables["indices"]["index"] *= index
    other = js.fit(squid.model, tables)
    for name in ("g", "eta", "depletion", "recruitment_dev"):
        assert_allclose(other.estimates[name], usual.estimates[name], atol=1e-5)
    assert other.converged and check(other, "Effort").status == "warn"
    assert "Effort" not in [c.name for c in usual.checks]


@pytest.mark.slow
def test_errors_timing_and_a_survey_after_the_last_catch_recover_the_stock():
    options = {"settings": {"extra_variance": True}, "parameters": {"steepness": 0.6}}
    fits = [js.fit(squid.model, simulator.surveyed(seed)[0], **options) for seed in range(12)]
    fit, residuals = fits[0], simulator.surveyed(0)[1]
    truth = {"unfished_recruitment": 24000, "g": 1.2, "q": np.array([1e-4] * 3 + [0.7, 0.9])}
    assert fit.converged and np.abs(z_scores(fit, truth)).max() < 3
    # One stock's extra_sd has a standard error near 0.03, so three of the mean's is 0.026.
    extra = np.mean([each.estimates["extra_sd"] for each in fits], axis=0)
    assert_allclose(extra, [0.2, 0.2, 0.2, 0, 0], atol=0.026)
    found, error = fit.estimates["recruitment_dev"][-1], fit.std_errors["recruitment_dev"][-1]
    assert error < 0.2 and abs(found - residuals[-1]) < 3 * error
    # The projection starts from those recruits, whatever its own noise.
    values, closed = {**fit.estimates, **fit.reported}, scenario(catch=0.0)
    second = [
        squid.model.project(values, fit.data, closed, 2, jax.random.key(seed))["biomass"][1]
        for seed in (0, 1)
    ]
    recruits = values["unfished_recruitment"] * np.exp(values["log_relative_recruitment"][-1])
    assert_allclose(second, values["next_biomass"] * np.exp(-values["g"]) + recruits)


@pytest.mark.slow
def test_redrawn_recruitment_is_fished_at_the_fitted_rates(fit):
    p = {**fit.estimates, **fit.reported}
    new, rates = squid.model.simulate_process(p, fit.data, rng()), past_rates(p, fit.data["catch"])
    january = p["unfished_biomass"]
    for t, residual in enumerate(rng().normal(-0.045, 0.3, 32)):
        recruits = curve(p, january) * np.exp(residual)
        catch, january = simulator.at_rates(january, rates[:, t], p["g"], 0.4, recruits)
        assert_allclose(new["catch"][:, t], catch, rtol=1e-7)
        relative = np.exp(new["log_relative_recruitment"][t])
        assert relative * p["unfished_recruitment"] == pytest.approx(recruits)


@pytest.mark.slow
def test_reference_points_and_scenarios_match_a_plain_calculation(fit):
    p = {**fit.estimates, **fit.reported}
    rates = past_rates(p, fit.data["catch"]).reshape(2, 2, -1)[..., -3:]
    taken = rates.sum(axis=1, keepdims=True)
    recent = (-np.log(1 - taken) * rates / taken).mean(axis=-1)

    def year(january, fishing, luck=1.0):
        each = fishing * recent / recent.sum()
        period = each.sum(axis=1, keepdims=True)
        shares = ((1 - np.exp(-period)) * each / period).ravel()
        catch, january = simulator.at_rates(january, shares, p["g"], 0.4, curve(p, january) * luck)
        return catch.sum(), january

    def settled(fishing):
        january = p["unfished_biomass"]
        for _ in range(200):
            catch, january = year(january, fishing)
        return catch, january

    best = optimize.minimize_scalar(lambda f: -settled(f)[0], bounds=(0.1, 2)).x
    points = jax.jit(lambda values: squid.model.reference_points(values, fit.data))(p)
    found = [points[name] for name in ("f_msy", "msy", "biomass_msy", "unfished_biomass")]
    assert_allclose(found, [best, *settled(best), p["unfished_biomass"]], rtol=1e-4)
    assert points["fishing_over_msy"][-3:].mean() == pytest.approx(recent.sum() / best, rel=1e-4)

    key = jax.random.key(0)
    project = jax.jit(lambda chosen: squid.model.project(p, fit.data, chosen, 4, key))
    luck = np.exp(0.3 * jax.random.normal(key, (4, 5))[:, 4] - 0.045)
    for name, value in (("fishing_mortality", 0.5), ("catch", 5000.0)):
        future, january = project(scenario(**{name: value})), p["next_biomass"]
        assert_allclose(future[name], value)
        for t in range(4):
            assert future["biomass"][t] == pytest.approx(january)
            catch, january = year(january, future["fishing_mortality"][t], luck[t])
            assert future["catch"][t] == pytest.approx(catch)
        assert not future["risk_catch_not_taken"]
    collapse = project(scenario(catch=1e5))
    assert collapse["risk_catch_not_taken"] and collapse["risk_below_limit"]
    by_effort = project(scenario(effort=1000.0))["catch"]
    assert_allclose(project(scenario(effort=1000.0, catch=1e5))["catch"], by_effort)
    assert_allclose(project(scenario(effort=1000.0, catch=10.0))["catch"], 10)
