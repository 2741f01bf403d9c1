"""The papers' other models, against plain year-by-year calculations and known populations."""

import jax
import numpy as np
import pandas as pd
import pytest
import simulated_stocks as stocks
from conftest import ROOT
from helpers import check, concentrated, z_scores
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import jaxstock as js
from jaxstock.fisheries.likelihoods import weighted_mean
from jaxstock.fisheries.mortality import fishing_from_survivors
from jaxstock.models import delay_difference, predators, squid, stock_recruitment, synthesis, vpa

TABLE_2_1 = pd.read_csv(ROOT / "tests" / "reference" / "wcvi_shrimp.csv")


def rng():
    return np.random.default_rng(7)


def test_the_catch_equation_and_its_derivatives():
    def peer(catch, natural):
        return optimize.brentq(
            lambda f: f / (f + natural) * np.expm1(f + natural) * 50 - catch, 1e-12, 40, xtol=1e-14
        )

    for catch in (1e-3, 20.0, 1e4, 1e9):
        assert fishing_from_survivors(catch, 50.0, 0.9) == pytest.approx(peer(catch, 0.9), rel=1e-9)
    around = [peer(20.0, 0.9 + h) for h in (-1e-4, 0, 1e-4)]
    slope = jax.grad(fishing_from_survivors, 2)
    assert slope(20.0, 50.0, 0.9) == pytest.approx((around[2] - around[0]) / 2e-4, rel=1e-6)
    assert jax.grad(slope, 2)(20.0, 50.0, 0.9) == pytest.approx(
        np.diff(around, 2)[0] / 1e-8, rel=1e-3
    )


@pytest.mark.parametrize(
    ("population", "settings"),
    [
        ({"oldest_survivors": 1.0}, {}),
        (
            {"vulnerability": (0.1, 0.4, 0.8, 1, 1)},
            {"oldest_age_rule": "previous_age", "fully_vulnerable_age": 4, "fecundity": [1] * 5},
        ),
    ],
)
def test_vpa_recovers_a_population_exactly(population, settings):
    tables, numbers = stocks.vpa(rng(), 0.0, **population)
    fit = js.fit(vpa.model, tables, settings=settings)
    assert_allclose(
        [fit.estimates["terminal_f"], fit.estimates["natural_mortality"]], [0.3, 0.96], rtol=1e-6
    )
    assert_allclose(fit.reported["numbers_at_age"], numbers, rtol=1e-6)
    assert_allclose(fit.estimates["survey_q"], [1.6, 0.33], rtol=1e-6)
    assert fit.reported["commercial_q_alpha"] == pytest.approx(0.15)


def plain_vpa(data, terminal, natural):
    catch = data["catch"]
    numbers, fishing = np.zeros((2, *catch.shape))
    fishing[-1] = terminal
    for _ in range(2):
        numbers[-1] = (
            catch[-1] * (fishing[-1] + natural) / fishing[-1] / (1 - np.exp(-fishing[-1] - natural))
        )
        for t in reversed(range(len(catch) - 1)):
            for a in range(2):
                left, taken = numbers[t + 1, a + 1], catch[t, a]
                numbers[t, a] = optimize.brentq(
                    lambda n, left=left, taken=taken: (
                        (1 - natural / np.log(n / left)) * (n - left) - taken
                    ),
                    left * np.exp(natural),
                    1e9,
                )
                fishing[t, a] = np.log(numbers[t, a] / left) - natural
            z = fishing[t, 1] + natural
            numbers[t, 2] = catch[t, 2] * z / fishing[t, 1] / (1 - np.exp(-z))
        fishing[-1, 0] = terminal * fishing[-6:-1, 0].mean() / fishing[-6:-1, 1].mean()
    residuals = np.log(data["index"] / numbers.sum(axis=1))
    return sum(
        concentrated(z[seen > 0]) for z, seen in zip(residuals, data["index_seen"], strict=True)
    )


def test_vpa_matches_a_plain_calculation_and_its_marginals_match_quadrature():
    fit = js.fit("vpa")
    assert fit.objective == pytest.approx(
        plain_vpa(fit.data, fit.estimates["terminal_f"], fit.estimates["natural_mortality"]),
        abs=1e-9,
    )
    grid = {
        "terminal_f": np.linspace(0.05, 0.8, 40),
        "natural_mortality": np.linspace(0.6, 1.4, 25),
    }
    density = np.exp(-js.sweep(fit, grid).table.objective.to_numpy()).reshape(40, 25).sum(axis=1)
    cumulative = integrate.cumulative_trapezoid(density, initial=0)
    limits = np.interp([0.05, 0.95], cumulative / cumulative[-1], grid["terminal_f"])
    assert_allclose(js.sample(fit).table.loc[0, ["q5", "q95"]].astype(float), limits, rtol=0.05)


def test_the_published_vessel_catchabilities_and_exploitation():
    data, numbers = js.fit("wcvi-synthesis").data, js.fit("wcvi-synthesis-vpa").data["index"][0]
    assert data["series"] == ("Reed", "Ricker")
    assert_allclose(
        np.exp(weighted_mean(np.log(data["index"] / numbers), data["index_seen"])),
        [1.654, 0.331],
        atol=5e-4,
    )
    assert np.mean(data["catch"] / numbers) == pytest.approx(0.170, abs=5e-4)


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


def test_ricker_with_a_covariate_is_a_linear_regression():
    tables = stocks.stock_recruitment(rng(), 0.3)
    spawners, recruits = (
        tables["stock_recruitment"]["spawners"][:-2],
        tables["stock_recruitment"]["recruits"][2:],
    )
    design = np.column_stack(
        [np.ones(28), -spawners, stats.zscore(tables["covariates"]["temperature"][2:], ddof=1)]
    )
    (beta, (full,), *_), (_, (base,), *_) = (
        np.linalg.lstsq(x, np.log(recruits / spawners)) for x in (design, design[:, :2])
    )
    table = stock_recruitment.covariate_tests(
        tables["stock_recruitment"], tables["covariates"]
    ).table
    row = table.query("curve == 'ricker' and covariate == 'temperature'").iloc[0]
    assert len(table) == 6 and row.effect == pytest.approx(beta[2])
    assert row.objective == pytest.approx(14 * (np.log(2 * np.pi * full / 28) + 1))
    assert row.p_value == pytest.approx(stats.chi2.sf(28 * np.log(base / full), 1), rel=1e-5)
    assert row.variance_explained == pytest.approx(1 - full / base)


@pytest.mark.parametrize(("curve", "b"), [("ricker", 0.002), ("beverton-holt", 700)])
def test_curves_are_recovered_and_the_biweight_discounts_an_outlier(curve, b):
    tables = stocks.stock_recruitment(rng(), 0.2, 60, curve)
    settings, truth = (
        {"curve": curve, "covariate": "temperature"},
        {"log_a": np.log(3), "log_b": np.log(b), "effect": -0.4},
    )
    assert (
        np.abs(z_scores(js.fit(stock_recruitment.model, tables, settings=settings), truth)).max()
        < 3
    )
    tables["stock_recruitment"]["recruits"][10] *= np.exp(8)
    plain, robust = (
        js.fit(stock_recruitment.model, tables, settings={**settings, "likelihood": name})
        for name in ("normal", "biweight")
    )
    assert (
        robust.estimates["sigma"] == pytest.approx(0.2, abs=0.04) and plain.estimates["sigma"] > 0.9
    )
    p, data = robust.estimates, robust.data
    a, b, s = np.exp(p["log_a"]), np.exp(p["log_b"]), data["spawners"]
    v = (
        np.log(
            data["recruits"]
            / (a * s * np.exp(-b * s) if curve == "ricker" else a * s / (1 + a / b * s))
        )
        - p["effect"] * data["covariate"]
    )
    assert data["weight"][8] == 0
    assert robust.objective == pytest.approx(
        58 * np.log(p["sigma"] * (2 * np.pi) ** 0.5) + data["weight"] @ v**2 / (2 * p["sigma"] ** 2)
    )


def test_real_covariates_on_a_saved_length_fit(shrimp, reference, command, tmp_path):
    shrimp.save(tmp_path / "fit")
    status, _ = command(
        "covariates",
        tmp_path / "fit",
        reference / "ocean-indices" / "annual.csv",
        "pdo",
        "amphitrite_sst",
        "--out",
        tmp_path,
    )
    table = pd.read_csv(tmp_path / "covariate_tests.csv")
    assert (
        status == 0
        and list(table.years) == [23] * 4
        and np.all(table.objective <= table.base_objective)
    )


def test_predator_correlations_match_scipy(shrimp):
    cod = pd.DataFrame({"year": np.arange(1980, 2005), "cod": rng().random(25)})
    cod.loc[3, "cod"] = np.nan
    row = predators.predator_correlations(shrimp, cod).table.set_index("prey").loc["recruits"]
    peer = stats.pearsonr(np.delete(shrimp.estimates["recruits"][5:], 3), cod.cod[:21].dropna())
    assert row.years == 20 and (row.r, row.p_value) == pytest.approx(tuple(peer))


def test_the_hake_curve_matches_least_squares():
    tables = stocks.hake(rng(), 0.03)
    fit, seen = js.fit(predators.model, tables), pd.DataFrame(tables["hake"]).dropna()
    peer = optimize.least_squares(
        lambda v: 1 / (1 + np.exp(-v[0] * (seen.sea_level - v[1]))) - seen.share,
        [0.1, 10],
        xtol=1e-14,
        ftol=1e-14,
    )
    assert_allclose([fit.estimates["slope"], fit.estimates["sea_level_50"]], peer.x, rtol=1e-6)
    assert fit.objective == pytest.approx(6 * (np.log(2 * np.pi * peer.cost / 6) + 1))
    assert np.abs(z_scores(fit, {"slope": 0.08, "sea_level_50": 12})).max() < 3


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


@pytest.mark.parametrize(
    "run", ["vpa", "wcvi-synthesis-vpa", "wcvi-lingcod", "stock-recruitment", "hake-share", "squid"]
)
def test_diagnostics_need_no_special_code(run):
    fit = js.fit(run)
    assert js.profile(fit).trusted
    assert js.simulation_test(fit, 10).tables["replicates"].converged.sum() >= 8
    assert np.isfinite(js.retrospective(fit, 2).table.rho).all()
    assert check(js.jitter(fit, 5), "Minimum").status != "fail"
    assert js.sample(fit, draws=2000, target_accept=0.99).trusted
