from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import LINE, check, line_data
from numpy.testing import assert_allclose
from simulators.linear_stock import MODEL, SERIES, YEARS, least_squares, log_stock, simulated

import jaxstock as js


def forecast(data, year, series, eggs_until):
    level, growth, log_q = least_squares(data, data["seen"] * (year > YEARS), eggs_until >= YEARS)[
        0
    ]
    return log_stock(data, level, growth)[year - YEARS[0]] + log_q * series


@pytest.mark.slow
def test_mase_matches_least_squares_on_the_years_before_and_spans_gaps():
    data = simulated()
    data["seen"][1, np.isin(YEARS, (2015, 2018))] = 0
    result = js.hindcast(js.fit(MODEL, data), 5)
    pairs = (
        {year: year - 1 for year in range(2016, 2021)},
        {2016: 2014, 2017: 2016, 2019: 2017, 2020: 2019},
    )
    for at, previous in enumerate(pairs):
        index = dict(zip(YEARS, data["log_index"][at], strict=True))
        errors = [abs(index[year] - forecast(data, year, at, year - 1)) for year in previous]
        naive = [abs(index[year] - index[before]) for year, before in previous.items()]
        row = result.table.iloc[at]
        assert (row.series, row.forecasts) == (SERIES[at], len(previous))
        assert row.mase == pytest.approx(np.mean(errors) / np.mean(naive), rel=1e-6)
    assert [c.status for c in result.checks[:3]] == ["pass"] * 3 and js.figures(result)


@pytest.mark.slow
def test_without_a_peel_the_forecast_year_keeps_its_other_data_and_says_so():
    data = simulated()
    result = js.hindcast(js.fit(replace(MODEL, peel=None), data), 2)
    expected = [forecast(data, year, at, year) for at in (0, 1) for year in (2019, 2020)]
    assert_allclose(np.log(result.tables["hindcast"].forecast), expected, atol=1e-6)
    assert check(result, "Hidden data").status == "warn"
    assert "Not measured" in check(result, "Forecast skill").message


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["deviations", "free", "random"])
def test_a_forecast_does_not_see_the_point_that_it_forecasts(kind):
    def objective(p, data, phase):
        fitted = p["level"] + p["yearly"]
        value = (data["seen"] * (data["y"] - fitted) ** 2).sum() + p["level"] ** 2
        value += (p["yearly"] ** 2).sum() * (kind != "free")
        return js.Objective(value, reported={"fitted": jnp.exp(fitted)})

    data = line_data()
    yearly = js.Parameter(
        np.zeros(12), labels=data["year"], sum_to_zero=kind == "deviations", random=kind == "random"
    )
    model = js.Model(
        objective,
        {"level": js.Parameter(1.0), "yearly": yearly},
        peel=LINE.peel,
        indices=lambda values, data: {
            "y": (data["year"], np.where(data["seen"], np.exp(data["y"]), np.nan), values["fitted"])
        },
    )
    forecasts = [
        js.hindcast(js.fit(model, {**data, "y": data["y"] + shock}), 1).tables["hindcast"]
        for shock in (0, 5.0 * (data["year"] == 2011))
    ]
    assert forecasts[0].converged[0] and forecasts[1].observed[0] > 100 * forecasts[0].observed[0]
    assert forecasts[1].forecast[0] == pytest.approx(forecasts[0].forecast[0], rel=1e-6)


def test_an_index_that_drifts_from_the_stock_has_no_skill_and_too_few_runs():
    data = simulated()
    data["log_index"][1] += 0.4 * np.maximum(YEARS - 2012, 0)
    result = js.hindcast(js.fit(MODEL, data))
    for name in ("Forecast skill", "Runs test"):
        assert check(result, name).status == "warn" and "'autumn'" in check(result, name).message


def test_a_series_that_begins_late_is_not_forecast_from_nothing():
    data = simulated()
    data["seen"][1, YEARS < 2019] = 0
    result = js.hindcast(js.fit(MODEL, data))
    assert result.trusted and list(result.table.forecasts) == [5, 1]
    assert "'autumn' (1)" in check(result, "Forecast skill").message
    assert "Too few points to test in 'autumn'" in check(result, "Runs test").message


def test_hindcasts_that_cannot_be_fitted_fail():
    data = simulated()
    data["seen"][0, YEARS < 2020] = data["eggs_seen"][YEARS < 2020] = 0
    result = js.hindcast(js.fit(MODEL, data))
    assert check(result, "Convergence").status == "fail" and np.isnan(result.table.mase).all()


@pytest.mark.parametrize(
    ("changes", "peels", "message"),
    [
        ({"indices": None}, 5, "no indices function"),
        ({"indices": lambda values, data: {"a": ([1, 2], [1], [1])}}, 5, "one length"),
        ({"peel": lambda data, year: {}, "hide_index": None}, 5, "should be hidden"),
        ({}, 18, "too few"),
    ],
)
def test_what_cannot_be_hindcast_is_refused(changes, peels, message):
    with pytest.raises(js.InputError, match=message):
        js.hindcast(js.fit(replace(MODEL, **changes), simulated()), peels)


@pytest.mark.slow
def test_a_row_number_past_the_end_of_the_cut_data_is_refused_by_name():
    def objective(p, data, phase):
        fitted = p["level"] + data["x"] - data["x"][data["base"]].mean()
        misfit = (data["seen"] * (data["y"] - fitted) ** 2).sum()
        return js.Objective(misfit, reported={"fitted": jnp.exp(fitted)})

    def indices(values, data):
        observed = np.where(data["seen"] > 0, np.exp(data["y"]), np.nan)
        return {"survey": (data["year"], observed, values["fitted"])}

    def hide(data, name, after):
        return {"seen": data["seen"] * (data["year"] <= after)}

    model = js.Model(objective, {"level": js.Parameter(0.0)}, indices=indices, hide_index=hide)
    fit = js.fit(model, line_data() | {"base": np.array([10, 11])})
    with pytest.raises(js.InputError, match="to forecast 2010.* data's 'base'"):
        js.hindcast(fit, 2)
    moved = replace(model, hide_index=lambda *given: hide(*given) | {"base": np.array([11, 12])})
    with pytest.raises(js.InputError, match="Without 'survey'.* data's 'base'"):
        js.leave_one_out(js.fit(moved, fit.data))
