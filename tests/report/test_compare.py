import numpy as np
import pytest
from helpers import LINE, check, line_data
from scipy import stats

import jaxstock as js
from jaxstock.distributions import Normal, observe


def regression(p, data, phase):
    return observe(data, "y", Normal(p["a"] + p["b"] * data["x"], 1.0))


def test_aic_is_that_of_least_squares_and_is_not_compared_across_data():
    data = {name: line_data()[name] for name in "xy"}
    line = js.fit(js.Model(regression, {"a": js.Parameter(0.0), "b": js.Parameter(0.0)}), data)
    level = js.refit(line, parameters={"b": {"fixed": True}})
    fitted = (np.polyval(np.polyfit(data["x"], data["y"], k), data["x"]) for k in (1, 0))
    aic = [4, 2] - 2 * np.array([stats.norm.logpdf(data["y"], mean).sum() for mean in fitted])
    table = js.compare([line, level]).table
    np.testing.assert_allclose([table.aic, table.delta_aic], [aic, aic - aic[0]], atol=1e-9)
    # Another covariate is another model of the same observations.
    assert js.compare([line, js.refit(line, {"x": data["x"] ** 2})]).table.delta_aic.notna().all()
    fewer = js.compare([line, js.refit(line, {"y": np.append(np.nan, data["y"][1:])})])
    assert "'y'" in check(fewer, "Data").message and fewer.table.delta_aic.isna().all()


def test_without_marks_any_array_counts_as_data_and_a_setting_does_not():
    fit = js.fit(LINE, line_data())
    assert js.compare([fit, js.refit(fit, {"sigma": 2.0})]).table.delta_aic.notna().all()
    other = js.refit(fit, {"seen": np.arange(12.0) % 2})
    assert "'seen'" in check(js.compare([fit, other]), "Data").message


def test_all_of_a_charts_bubbles_share_one_scale():
    layers = [js.Layer("bubbles", [0, 1], [0, 0], z=[1.0, z], panel=str(z)) for z in (1.0, 4.0)]
    result = js.Result("k", "t", {"t": {"x": [1]}}, charts=[js.Chart("c", "x", "y", layers)])
    [figure] = js.figures(result).values()
    first, second = (axes.collections[0].get_sizes() for axes in figure.axes if axes.collections)
    assert first[0] == second[0] == pytest.approx(second[1] / 4)
