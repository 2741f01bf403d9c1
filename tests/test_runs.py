from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import LINE, line_data, line_solution
from scipy import stats

import jaxstock as js


@pytest.mark.parametrize(
    ("declared", "extra", "call", "message"),
    [
        ({"peel": lambda data, year: {"sen": 0}}, {}, js.retrospective, "Did you mean 'seen'"),
        ({"peel": lambda data, year: data}, {}, js.retrospective, "objective unchanged"),
        (
            {"peel": None},
            {"survey_year": [2001, 2011]},
            js.retrospective,
            "'survey_year' cannot be",
        ),
        ({"simulate": lambda *_: {"Y": 1}}, {}, js.simulation_test, "unknown entry"),
        ({"simulate": lambda *_: {}}, {}, js.simulation_test, "left the data as they were"),
        ({"simulate": lambda *_: None}, {}, js.simulation_test, "must return a dict"),
        ({"reweight": lambda *_: 2.0}, {}, print, "must return a dict of settings"),
        ({"labels": {"meen": [1]}}, {}, print, "Did you mean 'mean'"),
    ],
)
def test_faults_in_a_models_declarations(declared, extra, call, message):
    with pytest.raises(js.InputError, match=message):
        call(js.fit(replace(LINE, **declared), {**line_data(), **extra}))


def test_a_value_fixed_on_purpose_outranks_an_earlier_fit():
    fixed = {"slope": {"start": 0.3, "fixed": True}}
    assert (
        js.fit(LINE, line_data(), parameters=fixed, start=js.fit(LINE, line_data())).estimates[
            "slope"
        ]
        == 0.3
    )


def test_reweighting_repeats_the_fit_until_its_settings_settle():
    def reweight(values, data):
        sigma = np.std(data["y"] - values["mean"], ddof=2)
        return {} if np.isclose(sigma, data["sigma"]) else {"sigma": sigma}

    data = line_data()
    fit = js.fit(replace(LINE, reweight=reweight), data)
    line = stats.linregress(data["x"], data["y"])
    assert fit.std_errors["slope"] == pytest.approx(line.stderr, rel=1e-5)
    assert fit.details["settings"]["sigma"] == fit.data["sigma"] != 1
    endless = replace(LINE, reweight=lambda values, data: {"sigma": data["sigma"] + 1})
    assert js.fit(endless, data).data["sigma"] == 16


def test_a_refit_gives_what_a_fit_would(shrimp, shrimp_run):
    catch = pd.read_csv(shrimp_run.with_name("catch.csv")).assign(catch=lambda t: t.catch * 1.1)
    catch.to_csv(shrimp_run.with_name("catch.csv"), index=False)
    changes = {"settings": {"min_sigma": 0.1}, "parameters": {"rho": {"upper": 0.9}}}
    expected = js.fit(shrimp_run, **changes)
    assert expected.objective != shrimp.objective
    for data in ({"catch": catch}, shrimp_run.parent):
        pd.testing.assert_frame_equal(js.refit(shrimp, data, **changes).table, expected.table)
    assert js.refit(expected).objective == expected.objective


def test_a_refit_replaces_only_the_entries_given(tmp_path):
    data = line_data()
    fit = js.fit(LINE, data)
    moved = js.refit(fit, {"y": data["y"] + 1}, start=fit)
    assert moved.estimates["intercept"] == pytest.approx(line_solution(data)[0][0] + 1)
    shorter = {name: values[:8] if np.ndim(values) else values for name, values in data.items()}
    assert js.refit(fit, shorter).estimates["slope"] == pytest.approx(line_solution(shorter)[0][1])
    with pytest.raises(js.InputError, match="Did you mean 'sigma'"):
        js.refit(fit, {"sigm": 2.0})
    fit.save(tmp_path)
    with pytest.raises(js.InputError, match="holds results but no model"):
        js.refit(js.load(tmp_path))
