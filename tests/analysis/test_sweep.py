import jax.numpy as jnp
import numpy as np
import pytest
from helpers import LINE, check, line_data
from numpy.testing import assert_allclose

import jaxstock as js


@pytest.fixture(scope="module")
def line():
    return js.fit(LINE, line_data())


def test_the_thesis_sweep_converges_and_equals_separate_fits(shrimp):
    grid = {
        "recruitment_variance": np.linspace(0.8, 8, 10),
        "mortality_variance": np.linspace(0.1, 1, 10),
    }
    table = js.sweep(shrimp, grid).table
    assert len(table) == 100 and table.converged.all()
    for row in (table.iloc[0], table.iloc[9], table.iloc[99]):
        alone = js.fit("wcvi-124", settings={name: row[name] for name in grid})
        assert row.objective == pytest.approx(alone.objective, abs=1e-8)
        assert row.log_recruitment == pytest.approx(alone.estimates["log_recruitment"], abs=1e-6)


def test_a_sweep_fixes_parameters_and_marks_failures(line):
    data = line_data()
    table = js.sweep(line, {"slope": [0.0, 1.0], "sigma": [1.0, 0.0]}).table
    assert list(table.converged) == [True, False, True, False] and "misfit" in table.failure[1]
    assert_allclose(table.intercept[::2], [data["y"].mean(), (data["y"] - data["x"]).mean()])


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"roh": [0.5]}, "Did you mean 'rho'"),
        ({"rho": [0.5, 2]}, "outside its bounds"),
        ({"mortality_variance": [0, 1]}, "above zero"),
        ({"ages": [4, 4.5, 5]}, "whole number"),
    ],
)
def test_bad_grids_are_refused_at_once(shrimp, grid, message):
    with pytest.raises(js.InputError, match=message):
        js.sweep(shrimp, grid)


def test_sweeping_the_only_late_parameter_keeps_the_last_phase():
    def objective(p, data, phase):
        return (p["a"] - 2) ** 2 + (p["b"] - 1) ** 2 + jnp.where(phase.active("b"), 0, p["a"] ** 2)

    fit = js.fit(js.Model(objective, {"a": js.Parameter(1.0), "b": js.Parameter(0.0, phase=2)}))
    assert js.sweep(fit, {"b": [1.0]}).table.a[0] == pytest.approx(2)


def test_settings_that_do_nothing_are_caught():
    with pytest.raises(js.InputError, match="is a parameter, not a setting"):
        js.fit(LINE, line_data(), settings={"slope": 1})
    fit = js.fit(LINE, line_data(), settings={"unused": 1.0})
    assert check(js.sweep(fit, {"unused": [1, 2]}), "Effect").status == "warn"
