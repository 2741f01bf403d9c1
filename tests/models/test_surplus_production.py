import jax
import numpy as np
import pandas as pd
import pytest
import simulated_stocks
from conftest import ROOT
from helpers import check, z_scores
from numpy.testing import assert_allclose
from scipy import optimize, stats
from simulators import production

import jaxstock as js
from jaxstock.models.surplus_production import dynamics, model

CASES = ROOT / "tests" / "cases"
GENERAL = dict.fromkeys(("estimate_shape", "estimate_initial_depletion", "extra_variance"), True)


@pytest.mark.slow
def test_surplus_production_recovers_its_stock_and_matches_a_plain_calculation():
    tables = simulated_stocks.surplus_production(np.random.default_rng(4), years=200)
    fit = js.fit(model, tables)
    truth = {
        "log_r": np.log(0.5),
        "log_k": np.log(1e4),
        "process_sd": 0.12,
        "observation_sd": 0.1,
        "msy": 1250,
    }
    assert fit.converged and np.abs(z_scores(fit, truth)).max() < 3
    p, catch = fit.estimates, tables["catch"]["catch"]
    b, r, k = p["biomass"], np.exp(p["log_r"]), np.exp(p["log_k"])
    expected = np.append(k, (b + r * b * (1 - b / k) - catch)[:-1])
    assert fit.components["process_prior"] == pytest.approx(
        -stats.norm.logpdf(np.log(b), np.log(expected), p["process_sd"]).sum(), abs=0.01
    )
    residuals = np.log(tables["survey"]["index"] / b) - p["log_q"]
    assert fit.components["survey"] == pytest.approx(
        -stats.norm.logpdf(residuals, 0, p["observation_sd"]).sum()
    )


@pytest.mark.slow
def test_the_plain_fit_passes_a_local_minimum_by():
    fit = js.fit(model, CASES / "local-minimum")
    assert fit.objective == pytest.approx(-24.116, abs=1e-3)
    errors = [fit.estimates["process_sd"], fit.estimates["observation_sd"]]
    assert errors == pytest.approx([0.005, 0.082], abs=1e-3)
    assert fit.details["starts"]["objectives"][0] == pytest.approx(-21.518, abs=1e-3)


@pytest.mark.slow
def test_declining_stocks_reach_the_minimum_of_an_independent_search():
    best = pd.read_csv(ROOT / "tests" / "reference" / "declining-simulated.csv")
    fits = [js.fit(model, production.declining(seed)) for seed in best.seed]
    gap = np.array([fit.objective for fit in fits]) - best.objective.to_numpy()
    trusted = np.array([fit.trusted for fit in fits])
    assert_allclose(gap[trusted], 0, atol=1e-3)
    # One has no minimum: the search ends on its own bound, and the fit runs on below that.
    assert list(best.seed[~trusted]) == [20] and gap[~trusted] < 0
    first = np.array([fit.details["starts"]["objectives"][0] for fit in fits])
    assert (first > best.objective + 0.01).sum() >= 4


@pytest.mark.slow
@pytest.mark.parametrize(("catch", "index"), [(1e-3, 1), (1e3, 1e-3), (1e6, 1e3), (1, 1e6)])
def test_units_change_nothing(catch, index):
    for seed in range(4):
        tables = production.declining(seed)
        fit = js.fit(model, tables)
        tables["catch"]["catch"] *= catch
        tables["survey"]["index"] *= index
        other = js.fit(model, tables)
        assert other.converged
        for name in ("log_r", "process_sd", "observation_sd", "biomass_over_msy"):
            assert_allclose(other.estimates[name], fit.estimates[name], rtol=1e-5)
        assert other.estimates["msy"] == pytest.approx(catch * fit.estimates["msy"], rel=1e-5)


@pytest.mark.slow
def test_points_with_a_large_cv_do_not_set_the_status():
    """The last three indices were tripled, and have a cv of 2. Without it, B / Bmsy is 2.34."""
    fit = js.fit(model, CASES / "survey-cv")
    survey = pd.read_csv(CASES / "survey-cv" / "survey.csv")
    without = js.fit(model, {"catch": CASES / "survey-cv" / "catch.csv", "survey": survey[:-3]})
    status, expected = (f.estimates["biomass_over_msy"][-1] for f in (fit, without))
    assert abs(status - expected) < 0.2 * without.std_errors["biomass_over_msy"][-1]
    assert fit.converged and status < 1.5


@pytest.fixture(scope="module")
def general():
    return js.fit(model, production.pella_tomlinson(0), settings=GENERAL)


@pytest.mark.slow
def test_shape_first_depletion_timing_and_extra_variance_are_recovered(general):
    truth = {
        "log_r": np.log(0.6),
        "log_k": np.log(1e4),
        "log_q": np.log([2, 0.01]),
        "shape": 3,
        "log_initial_depletion": np.log(0.5),
        "process_sd": 0.04,
        "extra_sd": np.array([0.2, 0.1]),
        "msy": 0.2 * 1e4 / 3**0.5,
    }
    assert general.converged and np.abs(z_scores(general, truth)).max() < 3
    assert general.std_errors["shape"] < 0.5 and "observation_sd" not in general.estimates


@pytest.mark.slow
def test_timed_points_match_a_plain_calculation(general):
    p, rows = general.estimates, pd.DataFrame(production.pella_tomlinson(0)["survey"])
    depletion, n = np.exp(p["log_depletion"]), p["shape"]
    unfished = depletion[-1] * (1 + np.exp(p["log_r"]) * (1 - depletion[-1] ** (n - 1)) / (n - 1))
    path = p["log_k"] + np.log([*depletion, unfished])
    series = (rows.series == "spring").to_numpy(int)
    mean = np.interp(rows.year + (rows.month - 0.5) / 12, np.arange(1901, 2023), path)
    sd = np.sqrt(np.log(1 + rows.cv**2) + p["extra_sd"][series] ** 2)
    expected = -stats.norm.logpdf(np.log(rows["index"]), p["log_q"][series] + mean, sd).sum()
    assert general.components["survey"] == pytest.approx(expected, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("n", [0.4, 1.0, 1.001, 2.0, 5.0])
def test_msy_is_the_top_of_the_production_curve(n):
    def surplus(b):
        return -0.5 * b * np.log(b) if n == 1 else 0.5 * b * (1 - b ** (n - 1)) / (n - 1)

    p, data = {"log_r": np.log(0.5)}, {"schaefer": False, "estimate_shape": False, "shape": n}
    top = optimize.minimize_scalar(lambda b: -surplus(b), bounds=(0.01, 1), options={"xatol": 1e-9})
    assert dynamics.at_msy(p, data) == pytest.approx((top.x, -top.fun / top.x), rel=1e-6)
    assert dynamics.grown(p, data, np.log(0.3)) == pytest.approx(0.3 + surplus(0.3))


def projected(fit, years, process_sd=0.0, **scenario):
    scenario = {"catch": np.nan, "fishing_mortality": np.nan, **scenario}
    values = {**fit.estimates, "process_sd": process_sd}
    return model.project(values, fit.data, scenario, years, jax.random.key(0))


@pytest.mark.slow
def test_projections_follow_the_curve_and_settle_at_msy(general):
    fit = js.fit(model, CASES / "local-minimum")
    r, k = np.exp([fit.estimates["log_r"], fit.estimates["log_k"]])
    b, path = fit.estimates["biomass"][-1], []
    for catch in [131.4, *[150] * 4]:
        path.append(b := b + r * b * (1 - b / k) - catch)
    future = projected(fit, 5, catch=150.0)
    assert_allclose(future["biomass"], path, rtol=1e-3)
    assert_allclose(future["fishing_mortality"], 150 / np.array(path), rtol=1e-3)
    assert future["mean_catch"] == pytest.approx(150) and not future["risk_catch_not_taken"]
    collapse = projected(fit, 5, catch=k / 2)
    assert collapse["risk_catch_not_taken"] and collapse["risk_below_limit"]
    points = model.reference_points(general.estimates, general.data)
    settled = projected(general, 200, fishing_mortality=points["f_msy"])
    assert settled["catch"][-1] == pytest.approx(points["msy"], rel=1e-4)
    assert settled["biomass"][-1] == pytest.approx(points["biomass_msy"], rel=1e-4)
    # The survey after the last catch has already seen the first projected year.
    seen = np.exp(general.estimates["log_k"] + general.estimates["log_depletion"][-1])
    assert projected(general, 2, 0.5)["biomass"][0] == pytest.approx(seen)


@pytest.mark.slow
def test_a_redrawn_stock_keeps_its_harvest_rates_and_process_error(general):
    p, data = general.estimates, general.data
    new = model.simulate_process(p, data, np.random.default_rng(1))
    b, k, n = np.exp(p["log_k"] + new["log_depletion"]), np.exp(p["log_k"]), p["shape"]
    assert_allclose(new["catch"] / b[:-1], data["catch"] / p["biomass"])
    grown = b + np.exp(p["log_r"]) * b * (1 - (b / k) ** (n - 1)) / (n - 1)
    errors = np.log(b[1:] / (grown[:-1] - new["catch"])) / p["process_sd"]
    assert stats.kstest(errors, "norm").pvalue > 0.01


@pytest.mark.slow
def test_leaving_a_series_out_equals_a_fit_without_it(general):
    table = js.leave_one_out(general, names=["msy"]).table
    assert list(table.without) == ["autumn", "spring"]
    tables = production.pella_tomlinson(0)
    tables["survey"] = pd.DataFrame(tables["survey"]).query("series == 'autumn'")
    alone = js.fit(model, tables, settings=GENERAL)
    assert table.estimate[1] == pytest.approx(alone.estimates["msy"], rel=1e-4)


def spict_stock(reference, folder, name, columns=""):
    (run := folder / "run.toml").write_text(
        f'model = "surplus-production"\ndata = "{(reference / "spict-stocks" / name).as_posix()}"\n'
        '[tables]\ncatch = { columns = { year = "time" } }\n'
        f'survey = {{ file = "index.csv", columns = {{ year = "time"{columns} }} }}\n'
    )
    return run


@pytest.mark.slow
def test_namibian_hake_reaches_its_best_minimum(reference, tmp_path):
    fit = js.fit(spict_stock(reference, tmp_path, "namibian-hake"))
    assert fit.converged and fit.estimates["msy"] == pytest.approx(261, abs=0.5)


@pytest.mark.slow
def test_albacore_with_a_timed_index_is_within_spicts_interval(reference, tmp_path):
    fit = js.fit(spict_stock(reference, tmp_path, "albacore-two-indices"))
    peer = pd.read_csv(reference / "spict-stocks" / "albacore-two-indices" / "expected.csv")
    capacity = peer.set_index("name").loc["K"]
    assert fit.converged and capacity.lower < np.exp(fit.estimates["log_k"]) < capacity.upper


@pytest.mark.slow
def test_jabbas_swordfish_tables_are_read_as_they_are(reference):
    folder = reference / "jabba-tables" / "south-atlantic-swordfish"
    files = {"catch": "CatchSWO_SA.csv", "survey": "cpueSWO_SA.csv", "survey_se": "seSWO_SA.csv"}
    fit = js.fit(model, {name: folder / file for name, file in files.items()})
    for name, entry in (("survey", "index"), ("survey_se", "index_se")):
        table = pd.read_csv(folder / files[name])[list(fit.data["series"])].to_numpy().T
        assert_allclose(np.where(fit.data["index_seen"], fit.data[entry], np.nan), table)
    # Errors of 0.4% cannot be all of a catch rate's error.
    assert check(fit, "Index errors").status == "warn"
