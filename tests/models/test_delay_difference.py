import jax
import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from helpers import check, concentrated, z_scores
from numpy.testing import assert_allclose
from scipy import stats

import jaxstock as js
from jaxstock.models import delay_difference


def rng():
    return np.random.default_rng(7)


def plain_delay_difference(r0, ratio, delta, natural, fishing, deviations, growth):
    linf, k, t0, a, b = growth
    rho, s = np.exp(-k), np.exp(-natural)
    alpha, wk = a * linf**b * (1 - rho), a * (linf * (1 - np.exp(-k * (2 - t0)))) ** b
    n0 = r0 / (1 - s)
    b0 = n0 * (s * alpha + wk * (1 - s)) / (1 - rho * s)
    n, biomass = [ratio * n0], [ratio * b0]
    for t, deviation in enumerate(deviations):
        parents, survival = biomass[max(t - 2, 0)], np.exp(-natural - fishing[t])
        recruits = delta * r0 / b0 * parents * np.exp(-np.log(delta) / b0 * parents + deviation)
        biomass.append(survival * (alpha * n[t] + rho * biomass[t]) + wk * recruits)
        n.append(survival * n[t] + recruits)
    biomass = np.array(biomass)
    return (
        biomass,
        biomass / n,
        fishing / (fishing + natural) * (1 - np.exp(-fishing - natural)) * biomass,
    )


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
    future = js.project(fit, [{"catch": 300}], draws=500).arrays
    assert_allclose(future["catch"][:, 0, 0], 300)
    assert check(js.project(fit), "Normal approximation").status == "warn"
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
        (89.48, 0.307, -0.116, 7.38e-6, 3.0963),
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


def test_pacific_cod_needs_a_prior_on_its_scale_and_the_verdict_says_so(reference):
    assert "log_unfished_recruits, log_mean_f" in check(pacific_cod(reference), "Hessian").message
    fit = pacific_cod(reference, parameters={"log_mean_f": {"prior": {"normal": [-1.6, 0.5]}}})
    assert fit.converged and np.isfinite(fit.std_errors["biomass"]).all()
    assert 0.25 < fit.estimates["natural_mortality"] < 1.12  # The range that the thesis cites.
