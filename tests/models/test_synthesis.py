import jax
import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from helpers import check, concentrated, z_scores
from numpy.testing import assert_allclose
from scipy import optimize
from simulators.ages import (
    SHRIMP_VULNERABILITY,
    numbers_at,
    plain_synthesis,
    shrimp_tables,
    surveyed_shrimp,
)

import jaxstock as js
from jaxstock.models import synthesis

TABLE_2_1 = pd.read_csv(ROOT / "tests" / "reference" / "wcvi_shrimp.csv")
ANCHORED = {"mean_anomaly_sd": 0.1}


def rng():
    return np.random.default_rng(7)


@pytest.mark.slow
def test_synthesis_on_vpa_numbers_gives_the_vpas_exploitation_rates():
    rates = 1 - np.exp(-js.fit("wcvi-synthesis-vpa").estimates["fishing_mortality"])
    assert_allclose(rates, TABLE_2_1.exploitation_rate, atol=0.05)


@pytest.mark.slow
def test_synthesis_matches_a_plain_calculation():
    fit = js.fit("wcvi-synthesis")
    p, data = fit.estimates, fit.data
    numbers, _ = plain_synthesis(
        p["unfished_numbers"],
        p["compensation"],
        p["initial_anomaly"],
        p["anomaly"],
        lambda t, _: data["catch"][t],
    )
    survey = (
        TABLE_2_1.assign(z=np.log(TABLE_2_1.survey_millions / numbers.sum(axis=1)))
        .groupby("vessel")
        .z
    )
    expected = sum(concentrated(z) for _, z in survey) + concentrated(p["anomaly"])
    expected += 1.5 * np.var(p["initial_anomaly"]) + 50 * (p["anomaly"].mean() - 1) ** 2
    assert (
        fit.objective == pytest.approx(expected, abs=1e-7) and fit.details["free_parameters"] == 29
    )


@pytest.mark.slow
def test_synthesis_recovers_its_stock():
    anomalies = 0.2 * rng().standard_normal(59)
    numbers, catch = plain_synthesis(
        2500,
        4,
        np.ones(3),
        1 + anomalies - anomalies.mean(),
        lambda t, stock: (0.3 - 0.27 * np.cos(t / 4)) * stock,
    )
    years = np.arange(1940, 2000)
    tables = {
        "catch": {"year": years, "catch": 4 * catch, "shrimp_per_kg": np.full(60, 250)},
        "survey": {
            "year": years,
            "index": 0.5 * numbers.sum(axis=1) * rng().lognormal(0, 0.1, 60)[::-1],
        },
    }
    fit = js.fit(synthesis.model, tables, settings={"mean_anomaly_sd": 0.03})
    assert (
        fit.converged
        and np.abs(z_scores(fit, {"unfished_numbers": 2500, "compensation": 4})).max() < 2.5
    )
    assert fit.estimates["unfished_numbers"] == pytest.approx(2500, rel=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("run", ["wcvi-synthesis", "wcvi-synthesis-vpa"])
def test_as_printed_n0_and_k_are_confounded(run):
    verdict = check(js.fit(run, settings={"mean_anomaly_sd": np.nan}), "Hessian")
    assert (
        verdict.status == "fail"
        and "log_unfished_numbers" in verdict.message
        and "compensation" in verdict.message
    )


@pytest.mark.slow
def test_timed_points_match_a_plain_calculation():
    tables = surveyed_shrimp(rng())[0]
    fit = js.fit(synthesis.model, tables, settings={**ANCHORED, "extra_variance": True})
    p, catch = fit.estimates, np.append(fit.data["catch"], 0)
    last = p["anomaly"].mean() + p["next_recruitment_dev"] * np.hypot(p["anomaly"].std(), 0.2)
    biology = p["unfished_numbers"], p["compensation"], p["initial_anomaly"]
    numbers, _ = plain_synthesis(*biology, [*p["anomaly"], last], lambda t, _: catch[t])
    fishing = np.outer([*p["fishing_mortality"], 0], SHRIMP_VULNERABILITY)
    spring = [numbers_at(numbers, fishing + 0.96)(at, 2.5 / 12) for at in range(41)]
    assert_allclose(fit.reported["fitted_index"][1] / p["survey_q"][1], spring, rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("catch", "index"), [(1e-3, 1), (1e3, 1e-3), (1e6, 1e3)])
def test_units_change_nothing(catch, index):
    for seed in range(4):
        tables = shrimp_tables(np.random.default_rng(seed))
        usual = js.fit(synthesis.model, tables, settings=ANCHORED)
        tables["catch"]["catch"] *= catch
        tables["survey"]["index"] *= index
        other = js.fit(synthesis.model, tables, settings=ANCHORED)
        assert other.converged == usual.converged
        for name in ("compensation", "fishing_mortality", "anomaly") * usual.converged:
            assert_allclose(other.estimates[name], usual.estimates[name], atol=1e-4)


@pytest.mark.slow
def test_reference_points_and_scenarios_match_a_plain_calculation():
    fit = js.fit("wcvi-synthesis-vpa")
    p, data = {**fit.estimates, **fit.reported}, fit.data
    biology, mean = (
        (p["unfished_numbers"], p["compensation"], p["initial_anomaly"]),
        p["anomaly"].mean(),
    )
    tonnes = 1000 / data["shrimp_per_kg"][-3:].mean()

    def ahead(years, catch):
        """After the fitted years, with mean anomalies."""
        anomalies = [*p["anomaly"], *[mean] * years]
        numbers, catches = plain_synthesis(
            *biology, anomalies, lambda t, stock: data["catch"][t] if t < 25 else catch(stock)
        )
        return numbers[25:].sum(axis=1), tonnes * catches[25:]

    def at_fishing(years, fishing):
        return ahead(years, lambda stock: (1 - np.exp(-fishing)) * stock)

    best = optimize.minimize_scalar(lambda f: -at_fishing(300, f)[1][-1], bounds=(0.05, 1.5))
    points = jax.jit(lambda values: synthesis.model.reference_points(values, data))(p)
    assert_allclose([points["f_msy"], points["msy"]], [best.x, -best.fun], rtol=1e-4)

    steady = {**p, "anomaly": np.array([mean])}
    project = jax.jit(lambda s: synthesis.model.project(steady, data, s, 200, jax.random.key(0)))
    future = project({"catch": np.nan, "fishing_mortality": best.x})
    assert_allclose([future["numbers"], future["catch"]], at_fishing(200, best.x))
    assert future["eggs"][-1] == pytest.approx(float(points["biomass_msy"]), rel=1e-4)
    future = project({"catch": 100.0, "fishing_mortality": np.nan})
    assert_allclose([future["numbers"], future["catch"]], ahead(200, lambda _: 100 / tonnes))
    collapse = project({"catch": 1e6, "fishing_mortality": np.nan})
    assert collapse["risk_catch_not_taken"] and collapse["risk_below_limit"]
    assert not future["risk_catch_not_taken"]


@pytest.mark.slow
def test_the_declared_starts_pass_local_minima_by():
    """The lowest ends of 50 starts on three simulated stocks."""
    for seed, lowest in {7: 8.70, 11: 4.98, 18: 7.59}.items():
        tables = shrimp_tables(np.random.default_rng([5, seed]))
        fit = js.fit(synthesis.model, tables, settings=ANCHORED)
        assert fit.objective < lowest + 0.01 < fit.details["starts"]["objectives"][0]


@pytest.mark.slow
def test_the_survey_fit_warns_of_its_second_minimum():
    verdict = check(js.fit("wcvi-synthesis"), "Starts")
    assert verdict.status == "warn" and "another minimum" in verdict.message
