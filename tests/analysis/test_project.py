from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import LINE, line_data, line_solution

import jaxstock as js


def test_asymptotic_projection_has_the_delta_method_spread():
    def ahead(values, data, scenario, years, key):
        path = values["intercept"] + values["slope"] * (12 + jnp.arange(years)) - scenario["cut"]
        return {"mean": path, "risk": path[0] < values["growth"] * 0 + 9}

    fit = js.fit(replace(LINE, project=ahead, scenario={"cut": 0.0}), line_data())
    beta, covariance, _ = line_solution(line_data())
    result = js.project(fit, [{}, {"cut": 100}], years=2, draws=20_000)
    row, point = result.tables["projection"].iloc[0], np.array([1, 12])
    assert row.year == 2012 and row.q50 == pytest.approx(point @ beta, abs=0.02)
    assert row.q95 - row.q5 == pytest.approx(
        2 * 1.645 * np.sqrt(point @ covariance @ point), rel=0.02
    )
    assert result.table["mean"][1] == 1
