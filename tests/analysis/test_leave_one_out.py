from dataclasses import replace

import numpy as np
import pytest
from helpers import check
from numpy.testing import assert_allclose
from simulators.linear_stock import MODEL, SERIES, YEARS, least_squares, log_stock, simulated

import jaxstock as js


def test_each_refit_matches_least_squares_without_that_series():
    data = simulated()
    result = js.leave_one_out(js.fit(MODEL, data))
    full, covariance = least_squares(data, data["seen"], data["eggs_seen"])
    table = result.tables["leave_one_out"]
    for name, seen in zip(SERIES, ([[0], [1]], [[1], [0]]), strict=True):
        level, growth, _ = least_squares(data, data["seen"] * seen, data["eggs_seen"])[0]
        expected = [growth, *np.exp(log_stock(data, level, growth))]
        assert_allclose(table[table.without == name].estimate, expected, rtol=1e-6)
        shift = result.table[result.table.without == name].shift_in_std_errors.iloc[0]
        assert shift == pytest.approx((growth - full[1]) / covariance[1, 1] ** 0.5, abs=1e-4)
    assert result.details["held"] == {"spring": [], "autumn": ["log_q"]}
    assert [c.status for c in result.checks] == ["pass", "pass"] and js.figures(result)


def test_a_series_in_conflict_with_the_rest_is_named():
    data = simulated()
    data["log_index"][1] += 0.05 * (YEARS - 2010)
    influence = check(js.leave_one_out(js.fit(MODEL, data)), "Influence")
    assert influence.status == "warn" and "without 'autumn', growth" in influence.message


def test_what_only_the_missing_series_told_is_unknown_and_not_unchanged():
    result = js.leave_one_out(js.fit(MODEL, simulated()), names="log_q")
    assert np.isnan(result.table.estimate[1])
    assert "log_q is unknown without 'autumn'" in check(result, "Influence").message


def test_a_series_that_the_fit_cannot_do_without_is_said():
    data = simulated()
    data["eggs_seen"][:] = 0
    result = js.leave_one_out(js.fit(MODEL, data))
    assert [c.status for c in result.checks] == ["warn", "warn"]
    assert "without 'spring'" in check(result, "Convergence").message
    data["seen"][1] = 0
    with pytest.raises(js.InputError, match="the only index"):
        js.leave_one_out(js.fit(MODEL, data, parameters={"log_q": {"fixed": True}}))


def test_a_model_that_hides_nothing_is_refused():
    with pytest.raises(js.InputError, match="should be hidden"):
        js.leave_one_out(js.fit(replace(MODEL, hide_index=lambda *_: {}), simulated()))
