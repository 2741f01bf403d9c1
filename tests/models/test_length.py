import jax
import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from helpers import check, concentrated, z_scores
from jax.test_util import check_grads
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxstock as js
from jaxstock.fisheries.growth import von_bertalanffy
from jaxstock.fisheries.likelihoods import robust_proportions
from jaxstock.fitting.fit import live
from jaxstock.fitting.target import Target
from jaxstock.io.run_file import bundled_runs
from jaxstock.models.length import model


def tables():
    folder = ROOT / "data" / "wcvi-124-simulated"
    return {path.stem: pd.read_csv(path) for path in folder.glob("*.csv")}


def against_tmb(fit, path):
    """TMB's rows beside ours, after checking the objective and its components."""
    tmb = pd.read_csv(path, dtype={"index": str}).fillna({"index": ""})
    assert fit.converged and fit.objective == pytest.approx(tmb.estimate[0], abs=1e-6)
    # TMB stops with gradients near 1e-3, which leaves its components that far off.
    for name, value in tmb[["name", "estimate"]][1:7].itertuples(index=False):
        assert fit.components[name.removeprefix("objective.")] == pytest.approx(value, abs=1e-3)
    both = tmb.merge(fit.table, on=["name", "index"], suffixes=("_tmb", ""))
    assert len(both) == len(tmb) - 7
    assert np.all(np.abs(both.estimate - both.estimate_tmb) <= 0.002 * both.std_error_tmb)
    return both


def test_area_124_matches_tmb(shrimp):
    both = against_tmb(shrimp, ROOT / "tests" / "reference" / "wcvi-124-simulated-tmb.csv")
    assert_allclose(both.std_error, both.std_error_tmb, rtol=0.01)
    assert shrimp.details["free_parameters"] == 58 and "simulated" in shrimp.summary()


@pytest.mark.slow
def test_gulf_of_maine_matches_tmb_and_flags_the_bound(reference):
    folder = reference / "gulf-of-maine-shrimp"
    fit = js.fit(folder / "run.toml")
    against_tmb(fit, folder / "tmb-estimates.csv")
    assert list(fit.table.query("at_bound").name) == ["length_sd_slope"]
    assert check(fit, "Bounds").status == "warn"


@pytest.mark.slow
@pytest.mark.parametrize(
    "run", [run for run in bundled_runs() if run not in ("wcvi-124-random", "wcvi-ecosim")]
)
def test_bundled_runs_converge_and_their_gradients_match_differences(run):
    fit = js.fit(run)
    assert fit.converged and fit.charts
    assert (
        np.isfinite(fit.table.query("~at_bound").std_error).sum()
        >= fit.details["free_parameters"] - 1
    )
    problem, warm = live(fit)
    target = Target(problem)
    sd = np.sqrt(np.diagonal(warm.covariance))
    fixed, random = warm.position[: target.size] + 0.003 * sd, warm.position[target.size :]
    gradient = target.at(fixed, random).gradient
    for at in np.flatnonzero(sd):
        step = 1e-6 * sd[at] * (np.arange(target.size) == at)
        change = target.at(fixed + step, random).value - target.at(fixed - step, random).value
        assert change / 2e-6 == pytest.approx(gradient[at] * sd[at], rel=1e-5, abs=2e-6)


@pytest.mark.slow
def test_two_series_catch_before_and_mixed_months_match_a_plain_calculation():
    given = tables()
    catch = given["catch"].catch.to_numpy()
    survey = given["survey"].assign(series=lambda s: np.where(s.year % 2, "a", "b"))
    survey["catch_before"] = 0.3 * catch[survey.year - 1975]
    lengths = (
        given["lengths"]
        .query("year != 1990")
        .assign(month=lambda s: 4 + s.year % 3, sample_size=lambda s: 20 * (s.year - 1970))
    )
    fit = js.fit(
        model, {**given, "survey": survey, "lengths": lengths}, settings={"plus_group": True}
    )
    p = fit.estimates

    def size(age):
        g = (1 - p["rho"] ** (age - 1)) / (1 - p["rho"] ** 3)
        return p["length_first"] + (p["length_last"] - p["length_first"]) * g, p[
            "length_sd"
        ] * np.exp(p["length_sd_slope"] * (2 * g - 1))

    def selected(x):
        return 1 / (1 + np.exp(-p["selectivity_slope"] * (x - p["selectivity_50"])))

    ages = np.arange(1, 5)
    v, w = selected(size(ages)[0]), 0.002257082 * size(ages)[0] ** 2.609395004
    n = np.exp(p["log_recruitment"] - 0.6 * (ages - 1)) / [1, 1, 1, 1 - np.exp(-0.6)]
    biomass, length_term = [], 0
    for t in range(26):
        n[0] = np.exp(p["log_recruitment"] + p["recruitment_dev"][t])
        biomass.append(n @ (v * w))
        sample = lengths[lengths.year == 1975 + t]
        if len(sample):
            x, (mean, sd) = (
                sample.length.to_numpy()[:, None],
                size(ages + (sample.month.iloc[0] - 0.5) / 12),
            )
            expected = selected(x[:, 0]) * (
                (stats.norm.cdf(x + 0.25, mean, sd) - stats.norm.cdf(x - 0.25, mean, sd)) @ n
            )
            expected /= expected.sum()
            variance = expected * (1 - expected) + 0.1 / x.size
            misfit = (
                min(sample.sample_size.iloc[0], 400)
                * (sample["count"] / sample["count"].sum() - expected) ** 2
            )
            length_term += np.sum(
                0.5 * np.log(variance) - np.log(np.exp(-misfit / (2 * variance)) + 0.01)
            )
        left = n * np.exp(-0.6 * np.exp(p["mortality_dev"][t])) * (1 - catch[t] / biomass[t]) ** v
        n = np.array([0, left[0], left[1], left[2] + left[3]])
    residuals = np.log(
        survey["index"] / (np.array(biomass)[survey.year - 1975] - survey.catch_before)
    )
    assert fit.components["lengths"] == pytest.approx(length_term, abs=1e-8)
    assert fit.components["survey"] == pytest.approx(
        sum(concentrated(z) for _, z in residuals.groupby(survey.series))
    )
    assert_allclose(p["survey_q"], np.exp(residuals.groupby(survey.series).mean()))
    assert_allclose(
        von_bertalanffy(ages, p["growth_linf"], p["growth_k"], p["growth_t0"]), size(ages)[0]
    )

    def female_weight(x, mean, sd):
        return (
            stats.norm.pdf(x, mean, sd)
            * 0.002257082
            * x**2.609395004
            / (1 + np.exp(-0.89 * (x - 19.71)))
        )

    females = [
        integrate.quad(female_weight, 1, 40, args=pair)[0] for pair in zip(*size(ages), strict=True)
    ]
    survival = np.exp(
        -p["fishing_mortality"][3] - p["natural_mortality"][3] - 0.4 * p["natural_mortality"][4]
    )
    assert p["spawning_biomass"][3] == pytest.approx(
        fit.reported["numbers"][3] @ females * survival, rel=1e-5
    )
    assert fit.labels["spawning_biomass"][3] == 1979


@pytest.mark.slow
def test_a_trend_in_the_residuals_is_flagged(shrimp):
    given = tables()
    given["survey"]["index"] *= np.exp(0.3 * (given["survey"].year - 1987).abs())
    assert check(js.fit(model, given), "Residuals").status == "warn"
    assert all(line.status == "pass" for line in shrimp.checks)


@pytest.mark.slow
def test_a_peel_equals_a_fit_to_the_shorter_data(shrimp):
    shorter = js.fit(model, {name: table.query("year <= 1997") for name, table in tables().items()})
    peel = (
        js.retrospective(shrimp, 3)
        .tables["retrospective"]
        .query("peel == 3 and name == 'vulnerable_biomass'")
    )
    assert_allclose(peel.estimate, shorter.estimates["vulnerable_biomass"], rtol=1e-6)


@pytest.mark.slow
def test_recovers_its_parameters_from_nearly_exact_data(shrimp):
    given, years = tables(), shrimp.data["year"]
    lengths = np.unique(given["lengths"].length)
    counts = pd.DataFrame(
        1e6 * shrimp.reported["fitted_proportions"],
        index=pd.Index(years, name="year"),
        columns=lengths,
    )
    given["lengths"] = counts.assign(month=given["lengths"].groupby("year").month.first()).dropna()
    given["survey"] = {"year": years, "index": 2 * shrimp.estimates["vulnerable_biomass"]}
    given["fishing_rate"] = {"year": years[12:], "rate": shrimp.estimates["fishing_mortality"][12:]}
    fit = None
    # A sharp robust likelihood takes every sample for an outlier unless it starts close.
    for size in (400, 1e4, 1e5, 1e6):
        fit = js.fit(model, given, settings={"max_sample_size": size}, start=fit)
    names = (
        "log_recruitment",
        "length_first",
        "length_last",
        "rho",
        "length_sd",
        "selectivity_50",
        "recruitment_dev",
    )
    assert np.abs(z_scores(fit, {name: shrimp.estimates[name] for name in names})).max() < 1


@pytest.mark.slow
def test_projection_takes_the_catch_or_rate_asked_for(shrimp):
    scenarios = [
        {"catch": 20},
        {"fishing_mortality": 0.3},
        {"catch": 0},
        {"catch": 1e6, "fishing_mortality": 0.5},
        {},
    ]
    result = js.project(shrimp, scenarios, years=5, draws=300)
    catch, fishing, biomass = (
        result.arrays[k] for k in ("catch", "fishing_mortality", "vulnerable_biomass")
    )
    assert_allclose(catch[:, 0], 20)
    assert_allclose(catch[:, 1], biomass[:, 1] * (1 - np.exp(-0.3)))
    assert_allclose(fishing[:, 3], 0.5)
    assert np.all(biomass[:, 2, 1:] > biomass[:, 1, 1:])
    assert np.median(fishing[:, 4]) == pytest.approx(
        shrimp.estimates["fishing_mortality"][-3:].mean(), rel=0.15
    )
    assert sorted(set(result.tables["projection"].year)) == list(range(2001, 2006))


@pytest.mark.slow
@pytest.mark.parametrize("bins", [5, 80, 300])
def test_the_robust_likelihoods_own_derivatives(bins):
    rng = np.random.default_rng(0)
    observed, predicted = rng.dirichlet(np.full(bins, 5), (2, 3))
    check_grads(
        jax.jit(robust_proportions), (observed, predicted, np.array([5.0, 50, 400])), 2, eps=1e-7
    )
    # Every bin at its least variance and a perfect fit is the product's smallest value.
    expected = bins * (0.5 * np.log(0.1 / bins) - np.log(1.01))
    assert robust_proportions(np.zeros(bins), np.zeros(bins), np.array(9)) == pytest.approx(
        expected
    )


@pytest.mark.slow
def test_the_length_model_estimates_its_variances():
    fit = js.fit("wcvi-124-random")
    assert fit.converged
    # The data were simulated from the thesis's deviations, whose standard deviations these are.
    assert (
        np.abs(
            z_scores(fit, {"log_recruitment_sd": np.log(0.59), "log_mortality_sd": np.log(0.21)})
        ).max()
        < 2
    )
    sd, deviations = np.exp(fit.estimates["log_recruitment_sd"]), fit.estimates["recruitment_dev"]
    density = stats.multivariate_normal(np.zeros(25), sd**2 * (np.eye(25) - 1 / 26))
    assert fit.components["recruitment_prior"] == pytest.approx(-density.logpdf(deviations[1:]))
