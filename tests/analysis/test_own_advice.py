"""Advice from one year's step, on a Schaefer stock whose answers have closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import check
from numpy.testing import assert_allclose
from scipy import stats

import jaxstock as js
from jaxstock.distributions import Normal, observe
from jaxstock.fisheries.advice import Dynamics
from jaxstock.fisheries.roots import find_root

RATE, SD = 0.4, 0.3
DATA = {"year": 2000 + np.arange(9), "index": np.random.default_rng(0).lognormal(7, SD, 9)}
LOG_K, ERROR = np.log(DATA["index"]).mean(), SD / 3


def objective(p, data, phase):
    term = observe(data, "index", Normal(p["log_k"], SD), transform="log")
    return js.Objective(term, reported={"k": jnp.exp(p["log_k"])})


def advice(values, data):
    """Recruits are the year's growth, so one a year settles at a biomass of 1 / F, or K."""
    k, past = values["k"], jnp.ones(data["year"].size)
    return Dynamics(
        state=500.0,
        step=lambda b, f, noise: b + RATE * b * (1 - b / k) - f * b,
        catch=lambda b, f: f * b,
        biomass=lambda b, f: b,
        past_biomass=500 * past,
        past_fishing=0.1 * past,
        past_catch=50 * past,
        per_recruit=lambda f: k * (1 - f / RATE),
        equilibrium_recruits=1.0,
        points={
            "msy": RATE * k / 4,
            "biomass_over_msy": 500 * past / (k / 2),
            "fishing_over_msy": 110 * past / (RATE * k / 4),
        },
    )


@pytest.fixture(scope="module")
def fit():
    return js.fit(js.Model(objective, {"log_k": js.Parameter(6.0, 0, 12)}, advice=advice), DATA)


@pytest.fixture(scope="module")
def posterior(fit):
    return js.sample(fit, seed=1)


@pytest.mark.slow
def test_a_root_has_exact_first_and_second_derivatives():
    def root(value):
        return find_root(lambda x: x**3 - value, 0.5, 10.0)

    found = [f(8.0) for f in (root, jax.grad(root), jax.grad(jax.grad(root)))]
    assert_allclose(found, [2, 1 / 12, -1 / 144], 1e-12)
    assert np.isnan(root(2000.0))


@pytest.mark.slow
def test_reference_points_follow_from_the_per_recruit_curves(fit):
    points = js.reference_points(fit).table.set_index("name").estimate
    k = np.exp(LOG_K)
    expected = {"f_spr": 0.6 * RATE, "f_01": 0.45 * RATE, "limit_biomass": 0.2 * k}
    assert_allclose(points[list(expected)], list(expected.values()), 1e-7)


@pytest.mark.slow
def test_the_projection_is_the_step_repeated(fit):
    fixed, k = js.refit(fit, parameters={"log_k": {"start": LOG_K, "fixed": True}}), np.exp(LOG_K)
    scenarios = [{"catch": 80}, {"fishing_mortality": 0.3}, {"catch": 80, "fishing_mortality": 0.1}]
    for scenario, (catch, cap) in zip(scenarios, [(80, 9), (9e9, 0.3), (80, 0.1)], strict=True):
        future = js.project(fixed, [scenario], years=4, draws=10)
        biomass, taken, path = 500.0, 50.0, []
        for _ in range(4):
            biomass += RATE * biomass * (1 - biomass / k) - taken
            taken = min(catch, cap * biomass)
            path.append((biomass, taken))
        found = [future.arrays[name][0, 0] for name in ("biomass", "catch")]
        assert_allclose(np.transpose(found), path, 1e-9)
        assert "Catch options" not in [line.name for line in future.checks]


@pytest.mark.slow
def test_columns_that_a_projection_cannot_fill_are_named(fit):
    def project(values, data, scenario, years, key):
        return {"catch": jnp.full(years, values["k"])}

    own = js.fit(js.Model(objective, {"log_k": js.Parameter(6.0)}, project=project), DATA)
    message = check(js.project(own), "Catch options").message
    assert "biomass_change" in message and "'final_over_current_biomass'" in message


@pytest.mark.slow
def test_a_reference_point_is_profiled_over_a_chosen_range(fit):
    values = np.linspace(70, 200, 6)
    result = js.profile(fit, "msy", values=values)
    ends = RATE / 4 * np.exp(LOG_K + stats.norm.ppf([0.025, 0.975]) * ERROR)
    assert_allclose(result.table[["lower", "upper"]].values[0], ends, 1e-4)
    points = result.tables["profile"]
    assert set(values) < set(points.value) and points.converged.all()
    expected = ((np.log(4 * points.value / RATE) - LOG_K) / ERROR) ** 2 / 2
    assert_allclose(points.delta, expected, rtol=1e-4, atol=1e-8)
    assert result.details["fit"] == fit.details["identity"]
    status = js.profile(fit, "biomass_over_msy[2008]").table
    assert_allclose(status[["upper", "lower"]].values[0], 250 * RATE / ends, 1e-4)
    with pytest.raises(js.InputError, match="reference point 'mys'. Did you mean 'msy'"):
        js.profile(fit, "mys")


def test_chosen_values_of_a_parameter_are_checked(fit):
    points = js.profile(fit, values={"log_k": [5, 9]}).tables["profile"]
    assert_allclose(points.delta.iloc[[0, -1]], ((np.array([5, 9]) - LOG_K) / ERROR) ** 2 / 2)
    for values, words in (([13], "outside its bounds"), (["a"], "finite numbers")):
        with pytest.raises(js.InputError, match=words):
            js.profile(fit, "log_k", values=values)


@pytest.mark.slow
def test_status_from_a_posterior_is_that_of_its_lognormal(posterior, tmp_path):
    result, k = js.reference_points(posterior), stats.lognorm(ERROR, scale=np.exp(LOG_K))
    msy = result.table.set_index("name").loc["msy"]
    assert_allclose(
        msy[["lower", "estimate", "upper"]], RATE / 4 * k.ppf([0.025, 0.5, 0.975]), 0.02
    )
    expected = {"green": 0, "yellow": k.sf(1100), "orange": k.cdf(1000)}
    expected["red"] = 1 - sum(expected.values())
    assert_allclose(result.tables["kobe"].probability, list(expected.values()), atol=0.04)
    assert_allclose(result.arrays["msy"], RATE / 4 * posterior.reported["k"].ravel())
    posterior.save(tmp_path)
    with pytest.raises(js.InputError, match="reopened posterior"):
        js.reference_points(js.load(tmp_path))


@pytest.mark.slow
def test_arviz_gets_each_points_density_and_replicates(posterior):
    import arviz

    data, logs = posterior.to_arviz(), np.log(DATA["index"])
    expected = stats.norm.logpdf(logs, posterior.draws["log_k"][..., None], SD)
    assert_allclose(data.log_likelihood["observations"], expected)
    assert_allclose(data.observed_data["index"], DATA["index"])
    replicates = np.log(data.posterior_predictive["index"].values)
    assert replicates.std() == pytest.approx(np.hypot(SD, ERROR), rel=0.02)
    others = (logs.sum() - logs) / 8
    exact = stats.norm.logpdf(logs, others, SD * np.sqrt(1 + 1 / 8)).sum()
    left_out = arviz.loo(data)
    assert getattr(left_out, "elpd_loo", getattr(left_out, "elpd", None)) == pytest.approx(
        exact, abs=0.1
    )


@pytest.mark.slow
def test_a_predictive_check_passes_the_truth_and_fails_misfit_and_runs(fit, posterior):
    result = js.predictive_check(posterior)
    assert [line.status for line in result.checks] == ["pass", "pass"]
    wide = js.sample(js.refit(fit, {"index": DATA["index"] ** 5 / np.exp(28)}), seed=1)
    assert check(js.predictive_check(wide), "Misfit").status == "fail"
    years = np.arange(60)
    wave = {"year": 1950 + years, "index": np.exp(7 + 0.42 * np.sin(years / 5))}
    result = js.predictive_check(js.sample(js.refit(fit, wave), seed=1))
    assert [line.status for line in result.checks] == ["pass", "fail"]
