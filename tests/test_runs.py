from dataclasses import replace

import pytest
from helpers import LINE, line_data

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
