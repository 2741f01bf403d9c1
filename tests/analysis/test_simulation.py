from dataclasses import replace

import pytest
from helpers import LINE, check, line_data

import jaxstock as js


@pytest.fixture(scope="module")
def line():
    return js.fit(LINE, line_data())


def test_a_correct_model_has_no_bias_and_nominal_coverage(line):
    result = js.simulation_test(line, 1000)
    row = result.table.set_index("name").loc["slope"]
    assert abs(row.bias) < 3 * row.bias_std_error and row.coverage == pytest.approx(0.95, abs=0.02)
    assert row.rmse == pytest.approx(line.std_errors["slope"], rel=0.07)


def test_a_wrong_model_is_caught():
    noisy = replace(
        LINE, simulate=lambda values, data, rng: {"y": rng.normal(values["mean"] + 3, 3)}
    )
    result = js.simulation_test(js.fit(noisy, line_data()), 200)
    assert check(result, "Bias").status == check(result, "Coverage").status == "warn"


def test_appendix_a_with_and_without_the_fishing_rate_index(shrimp):
    both = [js.simulation_test(shrimp, 250, without=names) for names in ((), "fishing_rate")]
    assert all(result.trusted for result in both)
    with_index, without = (result.table.set_index("name").loc["log_recruitment"] for result in both)
    assert abs(with_index.bias) < 0.05 and with_index.coverage > 0.9
    assert with_index.rmse < without.rmse
