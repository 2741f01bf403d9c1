import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from helpers import check
from numpy.testing import assert_allclose
from scipy import stats

import jaxstock as js
from jaxstock.models import synthesis
from jaxstock.models.harvest import Rule, closed_loop, harvest, optimise


@pytest.fixture(scope="module")
def fit():
    return js.fit("wcvi-synthesis-vpa")


@pytest.fixture(scope="module")
def advice(fit):
    own = Rule(lambda stock, most: most * stock**2 / (stock + 500), {"most": (0, 1)})
    return harvest(fit, rules={"ramp": own}, stock=1000.0, total_stock=2400.0)


def plain_replay(fit, catch_at, anomalies, reads="total"):
    """Both objectives and the last catch, for any number of policies at once."""
    a, b = fit.reported["ricker"]
    v, fecundity = np.array([[0.27], [1], [1]]), np.array([10, 875, 3800])
    n, total, utility = fit.reported["numbers_at_age"][0][:, None], 0, 0
    closed = 1e-6 * fit.estimates["vulnerable_numbers"].mean()
    for w in anomalies:
        stock = (n * v).sum(axis=0)
        read = n.sum(axis=0) if reads == "total" else stock
        catch = np.clip(catch_at(read) / read, 0, 0.95) * stock
        total, utility = total + catch, utility + np.log(catch + closed) + np.log(n.sum(axis=0))
        left = n * (1 - catch / stock) ** v
        eggs = fecundity @ left
        n = np.vstack([a * eggs * np.exp(w - 1 - b * eggs), left[:2] * np.exp(-0.96)])
    return {"yield": total + left.sum(axis=0), "log_utility": utility, "last": catch}


RULES = {
    "fixed rate": lambda n, u, e: u * n,
    "fixed escapement": lambda n, u, e: n - e,
    "aggressive": lambda n, u, e: np.where(n <= e, u * n, n - e),
    "cautious": lambda n, u, e: u * (n - e),
    "ramp": lambda n, u, e: u * n**2 / (n + 500),
}


@pytest.mark.tuned
@pytest.mark.parametrize("name", RULES)
def test_optimised_rules_match_a_brute_force_grid(fit, advice, name):
    anomalies = [*fit.estimates["anomaly"], 1]
    rate, escapement = (
        axis.ravel() for axis in np.meshgrid(np.linspace(0, 1, 401), np.linspace(0, 4000, 801))
    )
    brute = plain_replay(fit, lambda n: RULES[name](n, rate, escapement), anomalies)
    scores, rules = (
        table.set_index(["goal", "policy"]) for table in (advice.table, advice.tables["rules"])
    )
    for goal in ("yield", "log_utility"):
        best = rules.loc[goal, name]
        values = np.fmax(best.rate, best.most), best.escapement
        score = scores.score[goal, name]
        assert score == pytest.approx(
            plain_replay(fit, lambda n, values=values: RULES[name](n, *values), anomalies)[goal][0]
        )
        assert brute[goal].max() - 1e-9 <= score <= 1.005 * brute[goal].max()
        assert best.tac == pytest.approx(np.clip(RULES[name](2400, *values) / 2.4, 0, 950))


@pytest.mark.slow
def test_the_escapements_are_the_papers(advice):
    escapement = advice.tables["rules"].set_index(["goal", "policy"]).escapement
    assert escapement["yield", "fixed escapement"] == pytest.approx(1549.7, rel=0.02)
    assert escapement["log_utility", "aggressive"] == pytest.approx(1968.9, rel=0.06)


@pytest.mark.slow
def test_the_unit_of_the_catch_changes_no_rate_or_risk(advice):
    folder, factor = ROOT / "data" / "wcvi-shrimp", 1e6
    catch, survey = (pd.read_csv(folder / f"{name}.csv") for name in ("catch", "vpa_numbers"))
    bounds = {"lower": 5 + np.log(factor), "upper": 9.5 + np.log(factor)}
    other = js.fit(
        synthesis.model,
        {
            "catch": catch.assign(catch=catch.catch * factor),
            "survey": survey.assign(index=survey["index"] * factor),
        },
        settings={"absolute_index": True, "min_sigma": 0.05, "mean_anomaly_sd": 0.1},
        parameters={"log_unfished_numbers": bounds},
    )
    scaled = harvest(other, stock=1000 * factor, total_stock=2400 * factor)
    assert [line.status for line in scaled.checks] == [line.status for line in advice.checks]
    for table, column, unit in [
        ("performance", "mean_rate", 1),
        ("performance", "years_closed", 1),
        ("performance", "share_of_omniscient_yield", 1),
        ("rules", "tac", factor),
        ("closed_loop", "risk_ever_below_limit", 1),
    ]:
        usual = advice.tables[table].query("policy != 'ramp'")[column]
        assert_allclose(scaled.tables[table][column] / unit, usual, rtol=1e-4)


@pytest.mark.slow
def test_rules_can_read_the_vulnerable_stock(fit, command, tmp_path):
    flags = [
        "--reads",
        "vulnerable",
        "--rate",
        "0.3",
        "--stock",
        "1000",
        "--replicates",
        "0",
        "--no-report",
    ]
    assert command("harvest", *flags, "--out", tmp_path)[0] == 0
    best = pd.read_csv(tmp_path / "rules.csv").set_index("policy").loc["fixed escapement"].iloc[0]
    grid, anomalies = np.arange(0, 3000, 0.5), [*fit.estimates["anomaly"], 1]
    brute = plain_replay(fit, lambda n: n - grid, anomalies, "vulnerable")["yield"]
    assert best.escapement == pytest.approx(grid[brute.argmax()], abs=1)
    assert best.tac == pytest.approx(1000 - best.escapement)
    with pytest.raises(js.InputError, match="total or vulnerable, not 'all'"):
        harvest(fit, reads="all")
    with pytest.raises(js.InputError, match="includes the vulnerable stock"):
        harvest(fit, stock=500, total_stock=400)


@pytest.mark.slow
def test_doubts_reach_the_verdict(monkeypatch):
    bounded = js.fit("wcvi-synthesis-vpa", parameters={"compensation": {"start": 2, "upper": 2.5}})
    search = optimise.omniscient_rates
    # The first search ends well but unconverged, and the second far short.
    monkeypatch.setattr(
        optimise,
        "omniscient_rates",
        lambda history, goal, starts: (search(history, goal, starts)[0] * (1 - 0.9 * goal), False),
    )
    advice = harvest(bounded, rate=0.3, escapement=500, stock=300, replicates=0)
    assert check(advice, "Omniscient manager, yield").status == "warn"
    assert check(advice, "Omniscient manager, log_utility").status == "fail"
    assert check(advice, "Bounds").status == check(advice, "Stock").status == "warn"
    last = bounded.reported["numbers_at_age"][-1]
    assert_allclose(advice.tables["rules"].total_stock, 300 * last.sum() / (last @ [0.27, 1, 1]))


@pytest.mark.slow
def test_the_omniscient_manager_beats_every_rule_and_history_replays(fit, advice):
    assert advice.trusted
    for _, table in advice.table.groupby("goal"):
        assert table.set_index("policy").score.idxmax() == "omniscient"
    observed = advice.tables["replay"].query("goal == 'yield' and policy == 'observed'")
    assert_allclose(observed.catch, fit.data["catch"], atol=1e-6)


@pytest.mark.slow
def test_equilibrium_is_where_the_dynamics_settle(fit, advice):
    rates = np.linspace(0.2, 0.3, 201)
    settled = plain_replay(fit, lambda n: rates * n, np.ones(500))["last"]
    points = advice.tables["reference_points"].set_index("name").value
    assert points.msy == pytest.approx(settled.max(), rel=1e-5)
    assert points.rate_at_msy == pytest.approx(rates[settled.argmax()], abs=5e-4)
    assert points.unfished_numbers == pytest.approx(fit.estimates["unfished_numbers"])


@pytest.mark.slow
def test_effort_follows_from_alpha(fit, advice):
    alpha = (fit.estimates["fishing_mortality"] * fit.estimates["vulnerable_numbers"])[
        12:
    ] / fit.data["effort"][12:]
    efforts = -np.log(0.65) * 1000 / alpha
    table = advice.tables["effort"].set_index("probability")
    assert table.effort[0.5] == pytest.approx(stats.gmean(efforts))
    interval = stats.ttest_1samp(np.log(efforts), 0).confidence_interval(0.9)
    assert table.effort_at_mean_alpha[0.05] == pytest.approx(np.exp(interval.low))


@pytest.mark.slow
def test_closed_loop_noise_and_risk(fit):
    past = np.array([0.0, 2, 1, 3, -1])
    series = closed_loop.future_anomalies(
        past, 0.6, np.random.default_rng(0).standard_normal((20_000, 30))
    )
    assert (series[:, -1].mean(), series[:, -1].std()) == pytest.approx(
        (1, past.std(ddof=1)), abs=0.04
    )
    assert np.corrcoef(series[:, -2:].T)[0, 1] == pytest.approx(0.6, abs=0.02)
    light, heavy = (
        harvest(fit, rate=rate, escapement=0, replicates=500, survey_sd=0)
        .tables["closed_loop"]
        .iloc[0]
        for rate in (0.0, 0.6)
    )
    assert (light.mean_yield, light.share_of_years_closed) == (0, 1)
    assert heavy.share_of_years_below_limit > 0.7 > light.share_of_years_below_limit
