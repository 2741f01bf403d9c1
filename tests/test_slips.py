"""Ordinary mistakes and awkward cases that must not end in a wrong answer that looks right."""

import argparse
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import LINE, check, line_data, minimise
from scipy import interpolate, optimize

import jaxstock as js
from jaxstock.models import vpa


def test_a_profile_leaves_a_variance_that_sits_at_zero():
    y = np.array([-0.25, 0.25, -0.28, 0.28, 0.1])

    def objective(mean, extra):
        return 0.5 * jnp.sum(jnp.log(0.09 + extra**2) + (y - mean) ** 2 / (0.09 + extra**2))

    fit = minimise(objective, mean=0.0, extra=js.Parameter(0.2, lower=0))

    def rise(mean):
        return objective(mean, max(np.mean((y - mean) ** 2) - 0.09, 0) ** 0.5) - fit.objective

    upper = optimize.brentq(lambda mean: rise(mean) - 3.317448, 0.1, 2)
    assert js.profile(fit, "mean", level=0.99).table.upper[0] == pytest.approx(upper, abs=1e-3)


def test_an_inflection_is_not_a_minimum_and_a_start_at_rounding_level_moves():
    assert not minimise(lambda a, b: a**3 + (b - 1) ** 2, a=1.0, b=0.0).converged
    assert minimise(lambda a: (a - 2) ** 2, a=1e-17).estimates["a"] == pytest.approx(2)


HOLDERS = {
    "fit": (lambda v: minimise(lambda a: (a - v) ** 2, a=0.0), lambda x: x.estimates["a"]),
    "namespace": (lambda v: argparse.Namespace(a=v), lambda x: x.a),
    "curve": (lambda v: interpolate.interp1d([0, 1], [v, v]), lambda x: float(x(0.5))),
    "frame": (
        lambda v: pd.DataFrame([[1, 7]], columns=list("ab" if v == 1 else "ba")),
        lambda x: x.a[0],
    ),
    "prior": (lambda v: js.Prior("normal", v, 1), lambda x: x.first),
}


@pytest.mark.parametrize("name", HOLDERS)
def test_a_changed_library_object_is_noticed(name):
    make, read = HOLDERS[name]
    held = []
    model = js.Model(lambda p, data, phase: (p["x"] - read(held[0])) ** 2, {"x": js.Parameter(0.0)})
    for value in (1, 7):
        held[:] = [make(value)]
        assert js.fit(model).estimates["x"] == pytest.approx(value)


def test_a_file_read_inside_the_objective_is_read_again(tmp_path):
    model = js.Model(
        lambda p, data, phase: (p["x"] - np.loadtxt(tmp_path / "x")) ** 2, {"x": js.Parameter(0.0)}
    )
    for value in (1, 3):
        (tmp_path / "x").write_text(str(value))
        assert js.fit(model).estimates["x"] == pytest.approx(value)


def test_a_callback_that_edits_its_data_changes_nothing_else():
    def peel(data, last_year):
        data["seen"] = data["seen"] * (data["year"] <= last_year)
        return data

    fit = js.fit(replace(LINE, peel=peel), line_data())
    expected = js.retrospective(js.fit(LINE, line_data()), 3).table.rho[0]
    assert [js.retrospective(fit, 3).table.rho[0] for _ in range(2)] == pytest.approx(
        [expected] * 2
    )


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


def test_a_matrix_is_peeled_along_its_year_axis():
    def objective(p, data, phase):
        return js.Objective(
            ((data["y"] - p["level"]) ** 2).sum(), {"stock": p["level"] + 0 * data["year"]}
        )

    model = js.Model(objective, {"level": js.Parameter(1.0)}, labels=lambda d: {"stock": d["year"]})
    fit = js.fit(model, {"year": np.arange(2001, 2006), "y": np.tile([2.0, 3, 4, 7, 14], (2, 1))})
    assert js.retrospective(fit, 2).table.rho[0] == pytest.approx(-5 / 12)


def test_a_checkpoint_knows_its_posterior_and_its_options(tmp_path):
    model = replace(LINE, project=lambda values, *_: {"slope": values["slope"]})
    fit, batch = js.fit(model, line_data()), js.Batch(checkpoint=tmp_path)
    first, second = (js.sample(fit, draws=10, warmup=0, over={"slope": [v]}) for v in (0, 1))
    assert js.project(first, batch=batch).table["mean"][0] == 0
    js.jitter(fit, 2, batch=batch)
    with pytest.raises(js.InputError, match="other inputs"):
        js.project(second, batch=batch)
    with pytest.raises(js.InputError, match="other inputs"):
        js.jitter(js.fit(model, line_data(), most_evaluations=99), 2, batch=batch)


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


def test_a_value_fixed_on_purpose_outranks_an_earlier_fit():
    fixed = {"slope": {"start": 0.3, "fixed": True}}
    assert (
        js.fit(LINE, line_data(), parameters=fixed, start=js.fit(LINE, line_data())).estimates[
            "slope"
        ]
        == 0.3
    )


def test_one_based_indices_and_unsorted_years_get_warnings():
    def objective(p, data, phase):
        return ((p["m"][data["group"]] - data["y"]) ** 2).sum() + (p["m"] ** 2).sum()

    model = js.Model(objective, {"m": js.Parameter(np.zeros(3))})
    good = {"group": np.arange(3), "y": np.ones(3), "year": [1, 2, 3]}
    assert all(line.status == "pass" for line in js.fit(model, good).checks)
    assert check(js.fit(model, {**good, "group": np.arange(1, 4)}), "Indexing").status == "warn"
    assert check(js.fit(model, {**good, "year": [3, 2, 1]}), "Years").status == "warn"


def test_a_diagnostic_of_an_edited_model_leaves_the_report(command, tmp_path):
    command("new", tmp_path)
    run, model = tmp_path / "run.toml", tmp_path / "model.py"
    command("profile", run, "msy", "--out", tmp_path / "out")
    model.write_text(model.read_text().replace('p["K"] / 4', 'p["K"] / 2'))
    assert (
        "holds another fit" in command("jitter", run, "--starts", 2, "--out", tmp_path / "out")[1]
    )
    command("fit", run, "--out", tmp_path / "out")
    assert "folder: profile." in (tmp_path / "out" / "report.html").read_text()


def test_data_are_never_dropped_in_silence(shrimp_run, tmp_path):
    (tmp_path / "a.csv").write_text("year,1,2\n1990,4,5\n1991,NA,NA\n1992,4,NA\n")
    with pytest.raises(js.InputError, match="year 1991 is missing"):
        js.read_table(tmp_path / "a.csv", vpa.model.tables["catch_at_age"])
    (tmp_path / "a.csv").write_text("series,year,index\n#1,1990,5\nb,1990,4\n")
    with pytest.raises(js.InputError, match="line 2: this row begins with #"):
        js.read_table(tmp_path / "a.csv", vpa.model.tables["survey"])
    (tmp_path / "a.csv").write_text("year,index\n#1990,5\n1991,4\n")
    assert list(js.read_table(tmp_path / "a.csv", vpa.model.tables["survey"])["year"]) == [1991]
    shrimp_run.with_name("fishing_rate.csv").rename(shrimp_run.with_name("fishing_rates.csv"))
    with pytest.raises(js.InputError, match="looks like the table 'fishing_rate'"):
        js.fit(shrimp_run)
