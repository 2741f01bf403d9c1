import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import LINE, check, line_data
from numpy.testing import assert_allclose

import jaxstock as js


@pytest.fixture(scope="module")
def line():
    return js.fit(LINE, line_data())


@pytest.mark.slow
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


@pytest.mark.slow
def test_sweeping_the_only_late_parameter_keeps_the_last_phase():
    def objective(p, data, phase):
        return (p["a"] - 2) ** 2 + (p["b"] - 1) ** 2 + jnp.where(phase.active("b"), 0, p["a"] ** 2)

    fit = js.fit(js.Model(objective, {"a": js.Parameter(1.0), "b": js.Parameter(0.0, phase=2)}))
    assert js.sweep(fit, {"b": [1.0]}).table.a[0] == pytest.approx(2)


@pytest.mark.slow
def test_settings_that_do_nothing_are_caught():
    with pytest.raises(js.InputError, match="is a parameter, not a setting"):
        js.fit(LINE, line_data(), settings={"slope": 1})
    fit = js.fit(LINE, line_data(), settings={"unused": 1.0})
    assert check(js.sweep(fit, {"unused": [1, 2]}), "Effect").status == "warn"


def penalised(p, data, phase):
    return {"first": (p["x"] - p["m"]) ** 2, "second": data["weight"] * (p["x"] - 1) ** 2}


@pytest.fixture(scope="module")
def two_parts():
    parameters = {"x": js.Parameter(0.5), "m": js.Parameter(0.0, phase=-1)}
    return js.fit(js.Model(penalised, parameters), {"weight": 1.0})


@pytest.mark.slow
def test_components_are_tabulated_and_drawn_over_a_fixed_parameter(two_parts):
    result, m = js.sweep(two_parts, {"m": [0.0, 1.0, 3.0]}), np.array([0, 1, 3])
    for name in ("first", "second"):
        np.testing.assert_allclose(result.table[f"objective.{name}"], (m - 1) ** 2 / 4, atol=1e-9)
    assert [layer.label for layer in result.charts[-1].layers] == ["Total", "first", "second"]


@pytest.mark.slow
def test_a_table_gives_one_fit_a_row(two_parts):
    rows = [{"m": 0.0, "weight": 3.0}, {"m": 2.0, "weight": 1.0}]
    for table in (rows, pd.DataFrame(rows)):
        np.testing.assert_allclose(js.sweep(two_parts, table).table.x, [0.75, 1.5])
    with pytest.raises(js.InputError, match="Row 2 of the settings needs one value for 'weight'"):
        js.sweep(two_parts, [rows[0], {"m": 1.0}])


@pytest.mark.slow
def test_the_command_reads_a_table_of_settings(command, tmp_path):
    assert command("new", tmp_path)[0] == 0
    (tmp_path / "cases.csv").write_text("r,initial_depletion\n0.3,1\n0.45,0.9\n")
    words = "sweep", tmp_path / "run.toml", "--out", tmp_path / "out", "--no-report"
    assert command(*words, "--table", tmp_path / "cases.csv")[0] == 0
    changes = {"parameters": {"r": {"start": 0.45, "fixed": True}}}
    alone = js.fit(tmp_path / "run.toml", settings={"initial_depletion": 0.9}, **changes)
    assert js.load(tmp_path / "out", "sweep").table.objective[1] == pytest.approx(alone.objective)
    assert command(*words)[0] == 2
