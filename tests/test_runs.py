from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import LINE, line_data, line_solution
from scipy import stats

import jaxstock as js


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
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


TIED = """
import numpy as np, jaxstock as js
Y = np.array([1.0, 2.0, 4.0, 7.0, 11.0])
def objective(p, data, phase):
    return js.Objective(0.5 * ((Y - p["mean"]) ** 2).sum(), {"total": p["mean"].sum()})
model = js.Model(objective, {"mean": js.Parameter(np.zeros(5))})
"""


@pytest.fixture(scope="module")
def tied(tmp_path_factory):
    """Two groups, whose data sum to 7 and 18, with a standard normal prior."""
    folder = tmp_path_factory.mktemp("tied")
    (folder / "model.py").write_text(TIED)
    (folder / "run.toml").write_text(
        'model = "model.py"\n[parameters]\n'
        'mean = { shared = ["a", "a", "a", "b", "b"], prior = { normal = [0, 1] } }'
    )
    return js.fit(folder)


@pytest.mark.slow
def test_a_prior_counts_once_for_each_shared_group(tied):
    assert tied.estimates["mean"] == pytest.approx([7 / 4] * 3 + [18 / 3] * 2)
    assert tied.std_errors["mean"] == pytest.approx([4**-0.5] * 3 + [3**-0.5] * 2)
    assert tied.components["mean_prior"] == pytest.approx(-stats.norm.logpdf([7 / 4, 6]).sum())


def test_a_sweep_moves_a_shared_group_together(tied):
    table = js.sweep(tied, {"mean[1]": [0, 1]}).table
    assert list(table["mean[0]"]) == list(table["mean[2]"]) == [0, 1]
    assert list(table["total"]) == pytest.approx([12, 15])
    with pytest.raises(js.InputError, match="fix one value"):
        js.sweep(tied, {"mean[1]": [0], "mean[2]": [1]})


def test_admbs_files_list_a_shared_estimate_once(tied, tmp_path):
    js.admb.write(tied, tmp_path)
    cor = js.admb.read_cor(tmp_path / "model.cor")
    assert list(cor.table["value"]) == pytest.approx([7 / 4, 6, 17.25])
    assert cor.table.equals(js.admb.read_std(tmp_path / "model.std"))
    assert js.admb.read_par(tmp_path / "model.par").parameter_count == 2
    held = js.refit(tied, start=tmp_path / "model.par", parameters={"mean": {"fixed": True}})
    assert held.objective == pytest.approx(tied.objective)
