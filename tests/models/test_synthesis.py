import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from helpers import check, concentrated, z_scores
from numpy.testing import assert_allclose

import jaxstock as js
from jaxstock.models import synthesis

TABLE_2_1 = pd.read_csv(ROOT / "tests" / "reference" / "wcvi_shrimp.csv")


def rng():
    return np.random.default_rng(7)


def test_synthesis_on_vpa_numbers_gives_the_vpas_exploitation_rates():
    rates = 1 - np.exp(-js.fit("wcvi-synthesis-vpa").estimates["fishing_mortality"])
    assert_allclose(rates, TABLE_2_1.exploitation_rate, atol=0.05)


def plain_synthesis(unfished, k, initial, anomalies, catch):
    """Forward from the anomalies, as the paper writes it."""
    v, fecundity, survivorship = (
        np.array([0.27, 1, 1]),
        np.array([10, 875, 3800]),
        np.exp(-0.96 * np.arange(3)),
    )
    r0 = unfished / survivorship.sum()
    e0 = r0 * survivorship @ fecundity
    n, totals, catches = r0 * survivorship * np.exp(initial - 1), [], []
    for t, w in enumerate([*anomalies, 1]):
        totals.append(n.sum())
        catches.append(catch(t, n @ v))
        left = n * (1 - catches[-1] / (n @ v)) ** v
        eggs = left @ fecundity
        n = np.array(
            [
                k * r0 / e0 * eggs * np.exp(-(np.log(k) / e0 * eggs + 1 - w)),
                *left[:2] * np.exp(-0.96),
            ]
        )
    return np.array(totals), np.array(catches)


def test_synthesis_matches_a_plain_calculation():
    fit = js.fit("wcvi-synthesis")
    p, data = fit.estimates, fit.data
    totals, _ = plain_synthesis(
        p["unfished_numbers"],
        p["compensation"],
        p["initial_anomaly"],
        p["anomaly"],
        lambda t, _: data["catch"][t],
    )
    survey = TABLE_2_1.assign(z=np.log(TABLE_2_1.survey_millions / totals)).groupby("vessel").z
    expected = sum(concentrated(z) for _, z in survey) + concentrated(p["anomaly"])
    expected += 1.5 * np.var(p["initial_anomaly"]) + 50 * (p["anomaly"].mean() - 1) ** 2
    assert (
        fit.objective == pytest.approx(expected, abs=1e-7) and fit.details["free_parameters"] == 29
    )


def test_synthesis_recovers_its_stock():
    anomalies = 0.2 * rng().standard_normal(59)
    totals, catch = plain_synthesis(
        2500,
        4,
        np.ones(3),
        1 + anomalies - anomalies.mean(),
        lambda t, stock: (0.3 - 0.27 * np.cos(t / 4)) * stock,
    )
    years = np.arange(1940, 2000)
    tables = {
        "catch": {"year": years, "catch": 4 * catch, "shrimp_per_kg": np.full(60, 250)},
        "survey": {"year": years, "index": 0.5 * totals * rng().lognormal(0, 0.1, 60)[::-1]},
    }
    fit = js.fit(synthesis.model, tables, settings={"mean_anomaly_sd": 0.03})
    assert (
        fit.converged
        and np.abs(z_scores(fit, {"unfished_numbers": 2500, "compensation": 4})).max() < 2.5
    )
    assert fit.estimates["unfished_numbers"] == pytest.approx(2500, rel=0.3)


@pytest.mark.parametrize("run", ["wcvi-synthesis", "wcvi-synthesis-vpa"])
def test_as_printed_n0_and_k_are_confounded(run):
    verdict = check(js.fit(run, settings={"mean_anomaly_sd": np.nan}), "Hessian")
    assert (
        verdict.status == "fail"
        and "log_unfished_numbers" in verdict.message
        and "compensation" in verdict.message
    )
