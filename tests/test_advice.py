import numpy as np
import pandas as pd
import pyproj
import pytest
from conftest import ROOT
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxstock as js
from jaxstock.models.harvest import Rule, closed_loop, harvest
from jaxstock.models.stock_area import stock_area
from jaxstock.models.survey_tac import tac

GREENLAND = pd.read_csv(ROOT / "data" / "greenland-shrimp" / "survey.csv")


def test_greenland_tacs_match_the_paper(command, tmp_path):
    assert command("tac", "greenland-shrimp", "--out", tmp_path)[0] == 0
    table = pd.read_csv(tmp_path / "tac.csv")
    assert list(table.year) == list(range(1998, 2005))
    assert list(table.tac_point.round()) == [95, 90, 100, 97, 119, 163, 113]
    assert_allclose(table.tac_lower, [59, 65, 79, 73, 87, 126, 87], atol=1)
    assert_allclose(table.recruit_term_kt, GREENLAND.published_recruit_term_kt[10:], atol=0.1)


def test_the_forecast_year_is_built_as_in_the_paper():
    last = tac(GREENLAND[:-1]).table.iloc[-1]
    assert last.year == 2004 and last.forecast
    assert last.fishable_biomass_kt == pytest.approx(
        358.3, abs=2
    ) and last.tac_point == pytest.approx(113, abs=1)
    rates = GREENLAND.catch_kt / GREENLAND.fishable_biomass_kt
    assert tac(GREENLAND, window=3).table.exploitation_rate[0] == pytest.approx(rates[8:11].mean())


@pytest.fixture(scope="module")
def fit():
    return js.fit("wcvi-synthesis-vpa")


@pytest.fixture(scope="module")
def advice(fit):
    own = Rule(lambda stock, most: most * stock**2 / (stock + 500), {"most": (0, 1)})
    return harvest(fit, rules={"ramp": own}, stock=1000.0)


def plain_replay(fit, catch_at, anomalies):
    """Both objectives and the last catch, for any number of policies at once."""
    a, b = fit.reported["ricker"]
    v, fecundity = np.array([[0.27], [1], [1]]), np.array([10, 875, 3800])
    n, total, utility = fit.reported["numbers_at_age"][0][:, None], 0, 0
    for w in anomalies:
        stock = (n * v).sum(axis=0)
        catch = np.clip(catch_at(stock), 0, 0.95 * stock)
        total, utility = total + catch, utility + np.log(catch + 1e-3) + np.log(n.sum(axis=0))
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


@pytest.mark.parametrize("name", RULES)
def test_optimised_rules_match_a_brute_force_grid(fit, advice, name):
    anomalies = [*fit.estimates["anomaly"], 1]
    rate, escapement = (
        axis.ravel() for axis in np.meshgrid(np.linspace(0, 1, 401), np.linspace(0, 3000, 601))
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
        assert best.tac == pytest.approx(np.clip(RULES[name](1000, *values), 0, 950))


def test_the_omniscient_manager_beats_every_rule_and_history_replays(fit, advice):
    assert advice.trusted
    for _, table in advice.table.groupby("goal"):
        assert table.set_index("policy").score.idxmax() == "omniscient"
    observed = advice.tables["replay"].query("goal == 'yield' and policy == 'observed'")
    assert_allclose(observed.catch, fit.data["catch"], atol=1e-6)


def test_equilibrium_is_where_the_dynamics_settle(fit, advice):
    rates = np.linspace(0.2, 0.3, 201)
    settled = plain_replay(fit, lambda n: rates * n, np.ones(500))["last"]
    points = advice.tables["reference_points"].set_index("name").value
    assert points.msy == pytest.approx(settled.max(), rel=1e-5)
    assert points.rate_at_msy == pytest.approx(rates[settled.argmax()], abs=5e-4)
    assert points.unfished_numbers == pytest.approx(fit.estimates["unfished_numbers"])


def test_effort_follows_from_alpha(fit, advice):
    alpha = (fit.estimates["fishing_mortality"] * fit.estimates["vulnerable_numbers"])[
        12:
    ] / fit.data["effort"][12:]
    efforts = -np.log(0.65) * 1000 / alpha
    table = advice.tables["effort"].set_index("probability")
    assert table.effort[0.5] == pytest.approx(stats.gmean(efforts))
    interval = stats.ttest_1samp(np.log(efforts), 0).confidence_interval(0.9)
    assert table.effort_at_mean_alpha[0.05] == pytest.approx(np.exp(interval.low))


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


def ground(longitude, latitude, count, year=2001, seed=0):
    """Tows over a disc of 60 km, with shrimp only within 40 km of its centre."""
    rng = np.random.default_rng(seed)
    distance = 60_000 * np.sqrt(rng.random(count))
    x, y, _ = pyproj.Geod(ellps="WGS84").fwd(
        np.full(count, longitude), np.full(count, latitude), 360 * rng.random(count), distance
    )
    return pd.DataFrame(
        {
            "longitude": x,
            "latitude": y,
            "date": f"{year}-07-01",
            "catch": 5.0 * (distance < 40_000),
            "effort": 1.0,
        }
    )


@pytest.mark.parametrize("centre", [(-126.3, 48.7), (180.0, -17.0), (-179.9, 71.5)])
def test_a_ground_of_known_size(centre):
    result = stock_area(ground(*centre, 120_000), block_area=100, aspect=1.5)
    # Blocks on the rim count in full, which adds about half a block's width to the radius.
    assert 1 < result.table.stock_area[0] / (np.pi * 40**2 * 100) < 1.035
    assert result.tables["fishing_rate"].rate[0] == pytest.approx(
        0.0365 * 120_000 / (np.pi * (40 / 1.852) ** 2), rel=0.07
    )


def test_subsampling_follows_the_occupancy_formula_and_adjusts_the_sampling_rate():
    tows = ground(-126, 48, 6000)
    result = stock_area(tows, sampling_rate=0.3, standard_rate=0.15, subsamples=40)
    row, samples = result.table.iloc[0], result.tables["subsamples"]
    blocks, caught = np.pi * 40**2 / 3.2, (tows.catch > 0).sum()
    assert_allclose(
        samples.mean_area,
        320 * blocks * -np.expm1(-caught * samples.share_of_tows / blocks),
        rtol=0.04,
    )
    peer = optimize.curve_fit(
        lambda r, a, b: 1 / (1 / a + b / r),
        0.3 * samples.share_of_tows,
        samples.mean_area,
        [8e5, 3e-7],
    )[0]
    assert (row.a, row.b) == pytest.approx(tuple(peer), rel=1e-4)
    assert row.stock_area == pytest.approx(stock_area(tows[:3000]).table.stock_area[0], rel=0.03)
    assert row.marginal_slope == pytest.approx(
        320 * caught / 6000 * np.exp(-0.975 * caught / blocks), rel=0.15
    )


def test_screening_recruit_years_and_the_regression():
    tows = pd.concat(
        [ground(-126, 48, 300 * k, 2000 + k, k) for k in range(1, 6)], ignore_index=True
    ).assign(depth=100.0)
    (
        tows.loc[0, "depth"],
        tows.loc[1, "latitude"],
        tows.loc[2, "longitude"],
        tows.loc[299, "date"],
    ) = 20, np.nan, 126, "2002-05-31"
    years = {
        "year": range(2001, 2006),
        "total_effort": [3000] * 5,
        "age1_share": [0.8, 0.8, 0.3, 0.9, 0.7],
        "virtual_population": [1, 2, 3, 4, 6],
    }
    result = stock_area(tows, years, min_depth=73, box=(-130, -120, 45, 50))
    assert result.tables["dropped_tows"].to_numpy().tolist() == [
        [2, "too shallow"],
        [3, "no position"],
        [4, "outside the box"],
    ]
    table = result.table
    assert list(table.tows) == [297, 600, 900, 1200, 1500] and table.sampling_rate[1] == 0.2
    assert list(table.method) == ["adjusted", "adjusted", "regression", "adjusted", "adjusted"]
    assert table.stock_area[2] == pytest.approx(
        np.polyval(np.polyfit([1, 2, 4, 6], table.stock_area.drop(2), 1), 3)
    )


def test_real_tows_give_a_table_that_the_length_model_reads(reference, command, tmp_path):
    from jaxstock.models.length import model

    status, output = command(
        "stock-area",
        reference / "tows" / "bc-trawl-tows.csv",
        "--column",
        "catch=POP",
        "--out",
        tmp_path,
    )
    rates = js.read_table(tmp_path / "fishing_rate.csv", model.tables["fishing_rate"])
    assert (
        status == 0
        and "9,565 of 9,565" in output
        and list(rates["year"]) == list(range(1996, 2008))
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda fit: stock_area(ground(0, 50, 30).assign(latitude=128)),
            "line 2: latitude '128' cannot be above 90",
        ),
        (lambda fit: stock_area(ground(0, 50, 30), sampling_rate=30), "at most 1"),
        (
            lambda fit: harvest(fit, rate=1.2),
            "harvest rate must be at least 0 and at most 1, not 1.2",
        ),
        (lambda fit: harvest(js.fit("hake-share")), "synthesis"),
        (lambda fit: tac(GREENLAND[:4]), "too few for an averaging window of 5"),
        (
            lambda fit: tac(GREENLAND.assign(catch_kt=GREENLAND.catch_kt * 1000)),
            "harvest rate above 1",
        ),
    ],
)
def test_impossible_input(fit, call, message):
    with pytest.raises(js.InputError, match=message):
        call(fit)
