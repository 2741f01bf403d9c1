import numpy as np
import pandas as pd
import pytest
from helpers import z_scores
from simulators import state_space_age as simulators

import jaxstock as js
from jaxstock.models.state_space_age import model

SAM_NAMES = {
    "logFpar": "log_q",
    "logSdLogFsta": "log_sd_fishing",
    "logSdLogN": "log_sd_numbers",
    "logSdLogObs": "log_sd_observed",
    "itrans_rho": "atanh_rho",
    "logScale": "log_catch_scale",
    "ssb": "spawning_biomass",
    "fbar": "mean_fishing_mortality",
    "recruitment": "recruits",
    "tsb": "total_biomass",
    "catch": "fitted_catch",
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stock", "variant"),
    [
        ("north-sea-cod", "-default"),
        ("north-sea-cod", "-ar"),
        ("greenland-inshore-cod", ""),
        pytest.param("eastern-bluefin-tuna", "", marks=pytest.mark.tuned),
    ],
)
def test_the_objective_is_sam_s(reference, stock, variant):
    folder = reference / "sam-stocks" / stock
    fit = js.fit(model, folder, settings={"configuration": f"model{variant}.cfg"})
    assert fit.converged
    expected = pd.read_csv(folder / f"expected{variant}.csv")["estimate"][0]
    assert fit.objective == pytest.approx(expected, abs=1e-3)


@pytest.mark.slow
def test_north_sea_cod_matches_sam_throughout(reference):
    folder = reference / "sam-stocks" / "north-sea-cod"
    fit, expected = js.fit(model, folder), pd.read_csv(folder / "expected.csv")
    assert fit.objective == pytest.approx(expected["estimate"][0], abs=1e-6)
    for name, rows in expected[1:].groupby("name"):
        ours = SAM_NAMES[name]
        np.testing.assert_allclose(fit.estimates[ours], rows["estimate"], rtol=1e-5)
        np.testing.assert_allclose(fit.std_errors[ours], rows["std_error"], rtol=1e-4)
    states = pd.read_csv(folder / "expected-states.csv")
    for ours, name in (("log_n", "logN"), ("log_f", "logF")):
        np.testing.assert_allclose(fit.estimates[ours].ravel(), states[name], atol=1e-5)
        np.testing.assert_allclose(fit.std_errors[ours].ravel(), states[f"{name}_sd"], rtol=1e-4)
    ssb, summary = expected[expected["name"] == "ssb"], fit.tables["summary"]
    upper = ssb["estimate"] * np.exp(1.959964 * ssb["std_error"] / ssb["estimate"])
    np.testing.assert_allclose(summary["spawning_biomass_upper"], upper, rtol=1e-4)
    assert list(summary["year"][summary["fitted_catch"].isna()]) == [2015]


def require_recovery(fit, stock, truth):
    assert fit.converged
    assert np.abs(z_scores(fit, truth)).max() < 3
    errors = np.log(fit.estimates["spawning_biomass"] / stock.spawners)
    assert np.sqrt(np.mean(errors**2)) < 0.12
    scores = errors * fit.estimates["spawning_biomass"] / fit.std_errors["spawning_biomass"]
    assert np.mean(np.abs(scores) < 1.96) > 0.85


def spawners_and_yield(stock, fit, fishing, plus_group):
    """Per recruit, by following one through the years at the fit's recent selectivity."""
    recent = fit.reported["fishing_at_age"][-3:].mean(axis=0)
    rates = fishing * recent / fit.estimates["mean_fishing_mortality"][-3:].mean()
    alive, spawners, caught = 1.0, 0.0, 0.0
    for step in range(400 if plus_group else rates.size):
        age = min(step, rates.size - 1)
        f, m = rates[age], stock.natural[age]
        spawners += alive * np.exp(-0.2 * f - 0.25 * m) * stock.mature[age] * stock.weight[age]
        caught += alive * f / (f + m) * (1 - np.exp(-f - m)) * 1.1 * stock.weight[age]
        alive *= np.exp(-f - m)
    return spawners, caught


def require_msy(fit, stock, curve, plus_group):
    """Against the equilibria that the fitted curve settles at."""
    rates = np.arange(0.02, 1.5, 0.005)
    spawners, caught = np.transpose([spawners_and_yield(stock, fit, f, plus_group) for f in rates])
    a, b, recruits = np.exp(fit.estimates["log_a"]), np.exp(fit.estimates["log_b"]), 1e5
    for _ in range(2000):
        recruits = (recruits + curve(a, b, recruits * spawners)) / 2
    points = js.reference_points(fit).table.set_index("name")["estimate"]
    assert points["f_msy"] == pytest.approx(rates[np.argmax(recruits * caught)], abs=0.005)
    assert points["msy"] == pytest.approx(np.max(recruits * caught), rel=1e-3)


@pytest.mark.slow
def test_ricker_recruits_and_every_kind_of_index_are_recovered(tmp_path):
    stock = simulators.ricker(tmp_path)
    measures = {
        "trawl": "total-biomass",
        "counts": "total-numbers",
        "cpue": "fishable-biomass",
        "sales": "catch",
        "effort": "fishing-mortality",
    }
    settings = {
        "recruitment": "ricker",
        "fishing_correlation": "compound-symmetric",
        "plus_group": False,
        "mean_fishing_ages": "2-3",
        "scaled_years": ["2015-2034"],
        "surveys": {"eggs": {"power": True}} | {k: {"measures": v} for k, v in measures.items()},
    }
    truth = {
        "log_q": np.log([3, 0.5, 0.1, 0.02, 0.8, 40]),
        "log_power": np.log(0.7),
        "log_sd_fishing": np.log(0.12),
        "log_sd_numbers": np.log([0.25, 0.15]),
        "log_sd_observed": np.log(0.1),
        "log_catch_scale": np.log(1.5),
        "atanh_rho": np.arctanh(0.6),
        "log_a": np.log(6),
        "log_b": -np.log(40_000),
    }
    fit = js.fit(model, tmp_path, settings=settings)
    require_recovery(fit, stock, truth)
    require_msy(fit, stock, lambda a, b, s: a * s * np.exp(-b * s), plus_group=False)


@pytest.mark.slow
def test_beverton_holt_recruits_and_a_survey_s_plus_group_are_recovered(tmp_path):
    stock = simulators.beverton_holt(tmp_path)
    settings = {
        "recruitment": "beverton-holt",
        "fishing_correlation": "independent",
        "catch": {"errors": "ar"},
        "surveys": {
            "trawl": {"plus_group": True, "power_ages": [2], "catchability_ages": [2, "3+"]}
        },
    }
    truth = {
        "log_q": np.log([0.05, 0.01]),
        "log_power": np.log(1.3),
        "log_sd_fishing": np.log(0.12),
        "log_sd_numbers": np.log([0.25, 0.15]),
        "log_sd_observed": np.log(0.15),
        "log_distance": np.log(np.log(0.6) / np.log(0.5)),
        "log_a": np.log(4),
        "log_b": -np.log(40_000),
    }
    fit = js.fit(model, tmp_path, settings=settings)
    require_recovery(fit, stock, truth)
    require_msy(fit, stock, lambda a, b, s: a * s / (1 + b * s), plus_group=True)
