"""Leverage is the hat matrix's diagonal, and the tests of residuals allow for it."""

import numpy as np
import pytest
from helpers import check
from numpy.testing import assert_allclose
from scipy import stats

import jaxstock as js
from jaxstock.distributions import Normal, observe, process

COUNT = 30
TIME = np.arange(COUNT) - (COUNT - 1) / 2


def simulated(seed, drift=0.0):
    rng = np.random.default_rng(seed)
    level = rng.normal(size=COUNT)
    index = rng.normal(level + drift * TIME, 0.5)
    return {"year": 1990 + np.arange(COUNT), "catch": rng.normal(level, 0.05), "index": index}


def two_series(p, data, phase):
    catch = observe(data, "catch", Normal(p["level"], 0.05), tested=data.get("tested", True))
    return catch + observe(data, "index", Normal(p["level"] + p["log_q"], 0.5))


@pytest.fixture(scope="module")
def fit():
    parameters = {"level": js.Parameter(np.zeros(COUNT)), "log_q": js.Parameter(0.0)}
    return js.fit(js.Model(two_series, parameters), simulated(0))


@pytest.mark.slow
def test_leverage_is_that_of_weighted_least_squares(fit):
    design = np.block([[np.eye(COUNT), np.zeros((COUNT, 1))], [np.eye(COUNT), np.ones((COUNT, 1))]])
    design /= np.repeat([0.05, 0.5], COUNT)[:, None]
    result = js.residuals(fit)
    table = result.table.sort_values(["series", "time"])
    assert_allclose(table.leverage, np.diag(design @ np.linalg.pinv(design)), 1e-5)
    assert table[table.series == "catch"].residual.std() < 0.2
    assert "'catch' (0.99)" in check(result, "Leverage").message


@pytest.mark.slow
def test_a_true_model_is_trusted_and_its_tested_residuals_are_standard(fit):
    results = [js.residuals(js.refit(fit, simulated(seed)), seed=seed) for seed in range(20)]
    assert sum(result.trusted for result in results) >= 19
    catches = np.array([r.table.tested[r.table.series == "catch"] for r in results])
    assert catches.std() == pytest.approx(1, abs=0.1)


def test_a_drift_and_a_gross_fault_still_fail(fit):
    assert check(js.residuals(js.refit(fit, simulated(1, 0.06))), "Trend").status == "fail"
    wild = {"index": simulated(0)["index"] + np.random.default_rng(1).normal(0, 10, COUNT)}
    assert "'catch' has sd" in check(js.residuals(js.refit(fit, wild)), "Spread").message


@pytest.mark.slow
def test_a_mark_may_be_kept_out_of_the_tests(fit):
    result = js.residuals(js.refit(fit, settings={"tested": False}))
    assert list(result.tables["residual_tests"].series) == ["index"]
    assert result.table[result.table.series == "catch"].residual.notna().all()


@pytest.mark.slow
def test_groups_that_are_off_to_both_sides_fail():
    def ages(p, data, phase):
        return observe(data, "ages", Normal(p["mean"], 1.0))

    noise = np.random.default_rng(0).normal(size=(COUNT, 4))
    fit = js.fit(js.Model(ages, {"mean": js.Parameter(0.5)}), {"ages": noise})
    assert check(js.residuals(fit), "Groups").status == "pass"
    off = js.residuals(js.refit(fit, {"ages": noise + [-0.7, 0, 0, 0.7]}))
    assert check(off, "Groups").status == "fail"


@pytest.mark.slow
@pytest.mark.parametrize("method", ["one_step_gaussian", "one_step_generic", "full_gaussian"])
def test_with_random_effects_it_is_that_of_the_whitened_regression(method):
    def objective(p, data, phase):
        mean = p["first"] + p["slope"] * TIME[:10] + p["shift"]
        return observe(data, "y", Normal(mean, 0.5)) + process(p, "shift", Normal(0.0, 1.0))

    parameters = {name: js.Parameter(0.0) for name in ("first", "slope")}
    model = js.Model(objective, parameters | {"shift": js.Parameter(0.0, random=True)})
    fit = js.fit(model, {"y": np.random.default_rng(0).normal(size=10)})
    lower = np.linalg.cholesky(1 + 0.25 * np.eye(10))
    design = np.linalg.solve(lower, np.column_stack([np.ones(10), TIME[:10]]))
    result = js.residuals(fit, method=method)
    assert_allclose(result.table.leverage, np.diag(design @ np.linalg.pinv(design)), 0.01)


@pytest.mark.slow
def test_an_estimated_sd_that_leverage_has_shrunk_is_no_fault_of_the_model():
    def pairs(p, data, phase):
        return observe(data, "y", Normal(p["level"][:, None], p["sd"]))

    parameters = {"level": js.Parameter(np.zeros(60)), "sd": js.Parameter(1.0, lower=0)}
    fit = js.fit(js.Model(pairs, parameters), {"y": np.random.default_rng(0).normal(size=(60, 3))})
    assert check(js.residuals(fit), "Spread").status == "pass"


@pytest.mark.slow
def test_a_trend_is_judged_by_the_share_of_it_that_the_fit_cannot_absorb():
    def shared_slope(p, data, phase):
        line = p["slope"] * TIME
        return sum(observe(data, k, Normal(line, sd)) for k, sd in (("index", 1), ("other", 2)))

    rng = np.random.default_rng(0)
    data = {"index": rng.normal(0.1 * TIME, 1), "other": rng.normal(0, 2, COUNT)}
    result = js.residuals(js.fit(js.Model(shared_slope, {"slope": js.Parameter(0.0)}), data))
    # The test is then that of the difference between the two series' own slopes.
    own, other = (stats.linregress(TIME, data[name]) for name in data)
    score = abs(own.slope - other.slope) / (own.stderr * np.sqrt(1 + 2**2))
    found = result.tables["residual_tests"].p_trend[0]
    assert found == pytest.approx(2 * stats.t.sf(score, COUNT - 2), rel=1e-4)
