"""The shared indices, on a stock that declines at a steady rate: weighted least squares."""

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import check
from scipy.optimize import minimize_scalar

import jaxstock as js
from jaxstock.analysis.hooks import Index
from jaxstock.analysis.runs_test import runs_test
from jaxstock.models.common import indices, series

YEARS = np.arange(2000, 2030)


def objective(p, data, phase):
    stock = jnp.exp(-p["rate"] * np.arange(YEARS.size + 2))
    seen = indices.between(data, stock[:-2], stock[1:-1], stock[-2], stock[-1])
    terms, q, fitted = indices.likelihood(p, data, seen)
    return js.Objective({"survey": terms.sum()}, {"q": q}, {"fitted_index": fitted})


DECLINE = js.Model(
    objective,
    lambda data: {"rate": js.Parameter(0.0), **indices.parameters(data)},
    tables={"survey": indices.SURVEY, "survey_se": indices.SURVEY_SE},
    settings={
        **indices.SETTINGS,
        "min_sigma": series.MIN_SIGMA,
        "simulation_sigma": series.SIMULATION_SIGMA,
    },
    prepare=lambda tables, settings: {
        **settings,
        "year": YEARS,
        **indices.prepare(tables["survey"], tables["survey_se"], YEARS, settings),
    },
    checks=indices.checks,
    figures=indices.charts,
)


def survey(sd=0.1, years=YEARS, rate=0.05, seed=0, **columns):
    noise = np.random.default_rng(seed).normal(0, sd, len(years))
    return {"year": years, "index": 7 * np.exp(noise - rate * (years - 2000)), **columns}


def fitted(table, errors=None, **settings):
    tables = {"survey": table} | ({"survey_se": errors} if errors else {})
    return js.fit(DECLINE, tables, settings=settings)


def prepared(table, errors=None, **settings):
    tables = {
        "survey": js.read_table(table, indices.SURVEY),
        "survey_se": js.read_table(errors or {"year": [], "se": []}, indices.SURVEY_SE),
    }
    return DECLINE.prepare(tables, {"extra_variance": False, **settings})


def least_squares(time, index, sd):
    """The rate, its standard error, and the restricted negative log-likelihood."""
    (slope, level), covariance = np.polyfit(time, np.log(index), 1, w=1 / sd, cov="unscaled")
    misfit = (((np.log(index) - level - slope * time) / sd) ** 2).sum() / 2
    return -slope, covariance[0, 0] ** 0.5, misfit + np.log(sd).sum() + np.log(sum(sd**-2)) / 2


@pytest.mark.slow
@pytest.mark.parametrize("name", ["se", "cv", "survey_se"])
def test_given_errors_are_absolute_weights(name):
    sd = np.linspace(0.05, 0.6, 30)
    if name == "survey_se":
        fit = fitted(table := survey(sd), {"year": YEARS[::-1], "se": sd[::-1]})
    else:
        given = sd if name == "se" else np.sqrt(np.exp(sd**2) - 1)
        fit = fitted(table := survey(sd, **{name: given}))
    rate, error, _ = least_squares(YEARS, table["index"], sd)
    assert fit.estimates["rate"] == pytest.approx(rate, rel=1e-6)
    assert fit.std_errors["rate"] == pytest.approx(error, rel=1e-4)


@pytest.mark.slow
def test_extra_variance_is_the_restricted_likelihood_estimate():
    sd = np.linspace(0.05, 0.3, 30)
    table = survey(np.hypot(sd, 0.4), se=sd)
    assert check(fitted(table), "Index errors").status == "warn"
    fit = fitted(table, extra_variance=True)
    best = minimize_scalar(
        lambda extra: least_squares(YEARS, table["index"], np.hypot(sd, extra))[2], (0.1, 0.5)
    )
    assert fit.estimates["extra_sd"] == pytest.approx([abs(best.x)], rel=1e-4)
    assert abs(fit.estimates["extra_sd"] - 0.4) < 2 * fit.std_errors["extra_sd"]
    assert "Index errors" not in [c.name for c in fit.checks]


@pytest.mark.slow
@pytest.mark.parametrize("others", [0.1, np.nan])
def test_a_point_with_a_huge_cv_has_no_pull(others):
    table = survey(cv=np.r_[np.full(29, others), 1e6])
    table["index"][-1] *= 10
    without = fitted({**table, "index": np.r_[table["index"][:-1], np.nan]})
    fit = fitted(table)
    assert abs(fit.estimates["rate"] - without.estimates["rate"]) < 0.01 * fit.std_errors["rate"]
    assert fit.std_errors["rate"] == pytest.approx(without.std_errors["rate"], rel=0.01)


@pytest.mark.slow
def test_halving_the_errors_of_a_series_gives_it_four_times_the_weight():
    both = {
        "year": np.tile(YEARS, 2),
        "series": np.repeat(["slow", "fast"], 30),
        "index": np.r_[survey(0, rate=0.0)["index"], survey(0, rate=0.1)["index"]],
    }
    for fast, rate in [(0.2, 0.05), (0.1, 0.08)]:
        fit = fitted({**both, "se": np.repeat([0.2, fast], 30)})
        assert fit.estimates["rate"] == pytest.approx(rate)


@pytest.mark.slow
def test_timing_several_points_a_year_and_the_year_after():
    years, months = np.array([2000, 2003, 2003, 2011, 2029, 2030]), np.array([1, 11, 3, 6, 12, 4])
    times = years + (months - 0.5) / 12
    table = survey(0, times, se=np.full(6, 0.1))
    for fit in fitted(table), fitted({**table, "year": years, "month": months}):
        assert fit.estimates["rate"] == pytest.approx(0.05)
        assert fit.estimates["q"] == pytest.approx([7])
    at, observed, predicted = indices.by_name(fit.reported, fit.data)["survey"]
    assert at.tolist() == sorted([*YEARS, 2003, 2030])
    assert predicted[~np.isnan(observed)] == pytest.approx(np.sort(table["index"])[::-1])
    assert indices.charts(fit)[0].layers[1].x == pytest.approx(np.sort(times))
    assert series.masked(fit.data, 2029, "index_seen")["index_seen"].sum() == 5
    assert indices.hide(fit.data, "survey", 2003)["index_seen"].sum() == 3
    assert indices.until(fit.data, 2003)["index_time"].shape == (1, 5)


@pytest.mark.slow
def test_a_point_before_the_first_catch_sees_the_opening_stock():
    table = survey(0, np.array([2000, 2010, 2020]))
    fit = fitted({**table, "year": [1999.8, 2010, 2020]})
    assert fit.estimates["rate"] == pytest.approx(0.05)
    assert check(fit, "Timing").status == "warn"


def test_wide_tables_give_what_long_ones_do():
    wide = prepared(
        {"Year": [2000, 2001, 2002], "trawl": [1, None, 3], "acoustic": [None, 5, 6]},
        {"Year": [2002, 2001, 2000], "acoustic": [0.4, 0.3, 0.9], "trawl": [0.2, None, 0.1]},
    )
    names, errors = ["trawl"] * 2 + ["acoustic"] * 2, [0.1, 0.2, 0.3, 0.4]
    long = {"year": [2000, 2002, 2001, 2002], "index": [1, 3, 5, 6], "series": names, "se": errors}
    np.testing.assert_equal(wide, prepared(long))


def test_the_simulator_draws_each_point_with_its_own_error():
    sd = np.r_[np.linspace(0.1, 0.5, 29), np.nan]
    data = prepared(survey(se=sd), min_sigma=0.25, simulation_sigma=np.nan)
    values = {"fitted_index": data["index"], "extra_sd": np.array([0.3])}
    rng = np.random.default_rng(0)
    draws = np.log([indices.simulate(values, data, rng)["index"][0] for _ in range(4000)])
    assert draws.std(axis=0) == pytest.approx(np.r_[np.hypot(sd[:-1], 0.3), 0.25], rel=0.05)


@pytest.mark.parametrize(
    ("table", "name"),
    [
        (survey(cv=np.full(30, 25.0)), "Index errors"),
        (survey(years=YEARS[:1]), "Series"),
        (survey(0.01, rate=0.1), "Residuals"),
    ],
)
def test_warnings(table, name):
    values = {"fitted_index": survey(0, rate=0.1)["index"][None] * np.linspace(0.5, 2, 30)}
    assert (name, "warn") in [(c.name, c.status) for c in indices.checks(values, prepared(table))]


@pytest.mark.parametrize(
    ("signs", "words"),
    [
        # Of the 12,870 orders of eight and eight signs, 2 + 14 + 98 + 294 have five runs or fewer.
        ("+++----+++----++", "5 runs of one sign where 9 are expected (p = 0.032"),
        ("++++----", "(p = 0.029"),  # 2 of 70
        ("++++++++++++", "all its 12 residuals of one sign (p = 0.00049"),  # 2 of 4,096
        ("+++---+++---++--", ""),  # 1,290 of 12,870
        ("+++---", ""),  # 2 of 20
    ],
)
def test_the_fit_and_the_hindcast_make_the_same_runs_test(signs, words):
    years, ones = YEARS[: len(signs)], np.ones(len(signs))
    observed = np.array([2.0 if sign == "+" else 0.5 for sign in signs])
    data = prepared({"year": years, "index": observed})
    found = indices.checks({"fitted_index": np.ones_like(data["index"])}, data)
    assert [words in line.message for line in found] == [True] * bool(words)
    assert (runs_test({"a": Index(years, observed, ones)})[0]["p_value"][0] < 0.05) == bool(words)


TWO = {"year": [2000, 2001], "index": [1, 2]}


@pytest.mark.parametrize(
    ("table", "errors", "message"),
    [
        ({**TWO, "year": [2000, 2000]}, None, "line 3: a duplicate of line 2"),
        ({**TWO, "year": [2000, 2000], "month": [5, 5]}, None, "duplicate"),
        ({**TWO, "year": [2000, 2031]}, None, "year 2031 is outside"),
        ({**TWO, "year": [1998, 2000]}, None, "year 1998 is outside"),
        ({**TWO, "year": [2000.1, 2001], "month": [9, 9]}, None, "disagree"),
        ({**TWO, "cv": [0.2, 0.2], "se": [0.2, 0.9]}, None, "line 3: cv 0.2 and se 0.9 disagree"),
        ({**TWO, "cv": [0.2, 0]}, None, "is zero"),
        ({**TWO, "cv": [0.2, 0.2]}, {"year": [2000], "se": [0.1]}, "both here and in"),
        (TWO, {"year": [2005], "se": [0.1]}, "no year and series in common"),
        (TWO, {"year": [2000, 2000], "se": [0.1, 0.2]}, "a second error"),
        (TWO, {"year": [2000], "se": [0.1], "series": ["other"]}, "the same name"),
    ],
)
def test_refusals(table, errors, message):
    with pytest.raises(js.InputError, match=message):
        prepared(table, errors)
