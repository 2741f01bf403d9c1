from dataclasses import replace

import pytest
from helpers import LINE, check, line_data, minimise

import jaxstock as js
from jaxstock.analysis import common

DIAGNOSTICS = {
    "jitter": lambda fit: js.jitter(fit, 2),
    "profile": lambda fit: js.profile(fit, "intercept"),
    "retrospective": lambda fit: js.retrospective(fit, 1),
    "simulation": lambda fit: js.simulation_test(fit, 3),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", DIAGNOSTICS)
def test_a_fits_warnings_and_failures_carry_into_what_is_made_from_it(name):
    model = replace(LINE, checks=lambda values, data: [js.Check("Own", "fail", "implausible.")])
    fit = js.fit(model, line_data(), parameters={"slope": {"upper": 0.3}})
    result = DIAGNOSTICS[name](fit)
    carried = [(c.name, c.status) for c in result.checks if common.is_carried(c)]
    assert carried == [("Bounds", "warn"), ("Own", "fail")] and not result.trusted
    assert "slope is on its upper bound" in result.summary()


def test_nothing_made_from_an_unconverged_fit_is_trusted():
    result = js.jitter(minimise(lambda a, b: (a + b) ** 2, a=1.0, b=1.0), 2)
    assert check(result, "Fit").status == check(result, "Hessian").status == "fail"
