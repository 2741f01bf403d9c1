"""Each stock model on simulated surveys with errors, months and a point after the last catch."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from helpers import z_scores
from numpy.testing import assert_allclose
from simulators import ages, production
from simulators import squid as squid_simulator

import jaxstock as js
from jaxstock.models import delay_difference, squid, surplus_production, synthesis, vpa
from jaxstock.models.common.indices import LEAST_EXTRA_SD


class Stock(NamedTuple):
    model: js.Model
    tables: dict
    truth: dict
    settings: dict
    parameters: dict

    @property
    def survey(self):
        name = "indices" if "indices" in self.tables else "survey"
        return pd.DataFrame(self.tables[name], copy=True)

    def fit(self, survey=None, **parameters):
        name = "indices" if "indices" in self.tables else "survey"
        return js.fit(
            self.model,
            self.tables if survey is None else {**self.tables, name: survey},
            settings={"extra_variance": True, **self.settings},
            parameters=self.parameters | parameters,
        )


def simulated(name):
    if name == "surplus-production":
        settings = {"estimate_shape": True, "estimate_initial_depletion": True}
        truth = {"msy": 0.2 * 1e4 / 3**0.5, "extra_sd": np.array([0.2, 0.1])}
        return Stock(surplus_production.model, production.pella_tomlinson(0), truth, settings, {})
    if name == "squid":
        tables, truth = squid_simulator.surveyed(0)[0], {"unfished_recruitment": 24000}
        return Stock(squid.model, tables, truth, {}, {"steepness": 0.6})
    model, simulator, settings = {
        "vpa": (vpa.model, ages.surveyed_ages, {}),
        "synthesis": (synthesis.model, ages.surveyed_shrimp, {"mean_anomaly_sd": 0.1}),
        "delay-difference": (delay_difference.model, ages.surveyed_cod, {}),
    }[name]
    tables, truth = simulator(np.random.default_rng(7))
    if name == "vpa":
        truth["extra_sd"] = np.array([0.2, 0.1])
    return Stock(model, tables, truth, settings, {})


@pytest.fixture(
    scope="module", params=["surplus-production", "squid", "vpa", "synthesis", "delay-difference"]
)
def stock(request):
    return simulated(request.param)


@pytest.fixture(scope="module")
def fit(stock):
    return stock.fit()


def status(fit):
    """The last year's stock size and its standard error."""
    name = "biomass" if "biomass" in fit.estimates else "numbers"
    return fit.estimates[name][-1], fit.std_errors[name][-1]


@pytest.mark.slow
def test_the_truth_is_recovered(stock, fit):
    assert fit.converged and np.abs(z_scores(fit, stock.truth)).max() < 3
    size, error = status(fit)
    assert error < 0.5 * size
    assert "Index" in [chart.title for chart in stock.model.figures(fit)]


ABSORBED = pytest.mark.xfail(
    strict=True, raises=AssertionError, reason="The yearly recruits absorb one series' noise."
)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    ["vpa", *(pytest.param(name, marks=ABSORBED) for name in ("synthesis", "delay-difference"))],
)
def test_each_series_keeps_its_extra_variance(name):
    # The true values are 0.2 and 0.1.
    assert simulated(name).fit().estimates["extra_sd"].min() > 2 * LEAST_EXTRA_SD


@pytest.mark.slow
@pytest.mark.parametrize("name", ["vpa", "synthesis", "delay-difference"])
def test_catchabilities_are_recovered_and_absorbed_noise_is_flagged(name):
    fit = simulated(name).fit()
    # The standard error of a q that is concentrated out omits that of its series' mean residual.
    variance = fit.data["index_se"] ** 2 + np.array([[0.2], [0.1]]) ** 2
    q, own = fit.estimates["survey_q"], 1 / np.nansum(1 / variance, axis=1)
    error = np.sqrt((fit.std_errors["survey_q"] / q) ** 2 + own)
    assert np.all(np.abs(np.log(q / [2, 0.5])) < 3 * error)
    if name != "vpa":
        for series, sd in zip(fit.data["series"], fit.estimates["extra_sd"], strict=True):
            assert (f"'{series}' is given none" in fit.summary()) == (sd < 2 * LEAST_EXTRA_SD)
        collapsed = {**fit.estimates, **fit.reported, "extra_sd": np.array([0.2, LEAST_EXTRA_SD])}
        found = {line.name: line for line in simulated(name).model.checks(collapsed, fit.data)}
        assert f"'{fit.data['series'][1]}' is given none" in found["Extra variance"].message


@pytest.mark.slow
def test_a_point_with_a_huge_cv_has_no_pull(stock):
    survey = stock.survey
    at, errors = (
        survey.index[survey.series.str.startswith("autumn")][-2],
        survey.filter(["cv", "se"]),
    )
    size, error = status(stock.fit(survey.drop(at)))
    survey.loc[at, "index"] *= 3
    assert abs(status(stock.fit(survey))[0] - size) > 0.05 * error
    survey.loc[at, errors.columns] = 1e6
    assert abs(status(stock.fit(survey))[0] - size) < 0.01 * error


@pytest.mark.slow
def test_halving_the_errors_of_a_series_moves_the_fit_towards_it(stock):
    survey, misfits = stock.survey, []
    autumn, errors = survey.series.str.startswith("autumn"), survey.filter(["cv", "se"]).columns
    for share in (1, 0.5):
        survey.loc[autumn, errors] *= share
        fit = stock.fit(survey, extra_sd={"start": 0.005, "fixed": True})
        data, row = fit.data, fit.data["series"].index(survey.series[autumn].iloc[0])
        scaled = np.log(data["index"] / fit.reported["fitted_index"]) / data["index_se"]
        misfits.append(share**2 * np.nansum(scaled[row] ** 2))
    assert misfits[1] < 0.99 * misfits[0]


@pytest.mark.slow
def test_a_hindcast_does_not_see_the_points_that_it_forecasts(stock, fit):
    survey = stock.survey
    survey.loc[survey.year == survey.year.max(), "index"] *= 2
    results = [js.hindcast(each, 2) for each in (fit, stock.fit(survey))]
    forecasts, others = (result.tables["hindcast"] for result in results)
    assert forecasts.converged.all() and forecasts.year.max() == survey.year.max()
    assert_allclose(forecasts.forecast, others.forecast, rtol=1e-4)
    assert np.abs(np.log(forecasts.forecast / forecasts.observed)).max() < 1


@pytest.mark.slow
def test_status_and_catch_options(stock, fit):
    result = js.reference_points(fit)
    points = result.table.set_index("name")
    assert np.isfinite(result.tables["kobe"].probability).all()
    # The synthesis model is given all of its biology, so its F per recruit has no error.
    exact = ["f_spr"] if stock.model is synthesis.model else []
    errors = points.std_error.filter(["msy", "f_spr", "unfished_biomass"])
    assert (errors.drop(exact) > 0).all() and (errors[exact] == 0).all()
    catch = points.estimate["recent_catch"]
    scenarios = [
        {"catch": 0},
        {"catch": catch / 10},
        {"fishing_mortality": 0.1},
        {"catch": 99 * catch},
    ]
    projection = js.project(fit, scenarios, draws=200, fallback=False)
    first = {
        name: np.median(projection.arrays[name][..., 0], axis=0)
        for name in ("catch", "fishing_mortality")
    }
    assert_allclose(
        [*first["catch"][:2], first["fishing_mortality"][2]], [0, catch / 10, 0.1], 1e-6
    )
    risks = projection.tables["catch_options"].risk_below_limit.to_numpy()
    assert risks[0] <= risks[1] < 0.5 and risks[3] > 0.95
