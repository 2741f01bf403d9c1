import jax
import numpy as np
import pandas as pd
import pytest
import simulated_stocks as stocks
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxstock as js
from jaxstock.models import squid


def rng():
    return np.random.default_rng(7)


def test_the_eta_prior_integrates_to_one_with_the_printed_constant():
    assert integrate.quad(squid.dynamics.eta_density, 0, 1)[0] == pytest.approx(1, abs=1e-9)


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
        future = squid.model.project(values, fit.data, {"effort": effort}, 6, key)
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
