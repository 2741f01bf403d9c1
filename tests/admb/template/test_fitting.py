"""A template as an ordinary model, against closed forms."""

import json
import math
import pickle

import numpy as np
import pytest

import jaxstock as js

TEMPLATE = """DATA_SECTION
  init_int last
  init_vector y(1991,last)
PARAMETER_SECTION
  init_number level
  init_bounded_dev_vector gap(1991,last,-10,10,2)
  init_number sd(-1)
  init_number extra(-1)
  sdreport_vector fitted(1991,last)
  objective_function_value f
INITIALIZATION_SECTION
  sd 1
PROCEDURE_SECTION
  fitted = level + gap;
  f = 0.5 * norm2((y - fitted) / sd);
  if (active(extra)) f += square(extra);
  f += (last_phase() ? 0.5 : 100) * norm2(gap);
"""
Y = np.array([1.0, 2.0, 6.0, 7.0])
SQUARES = ((Y - Y.mean()) ** 2).sum()


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("template")
    (folder / "means.dat").write_text("1994  1 2 6 7")
    (folder / "other.dat").write_text("1994  11 12 16 17")
    (folder / "means.tpl").write_text(TEMPLATE)
    return folder / "means.tpl"


@pytest.fixture(scope="module")
def fit(path):
    return js.fit(path)


def test_estimates_have_the_templates_names_and_indices(fit, path, command, tmp_path):
    assert fit.trusted and fit.objective == pytest.approx(SQUARES / 4)
    np.testing.assert_allclose(fit.estimates["fitted"], (Y + Y.mean()) / 2)
    # As in ADMB, the mean of the deviations has the variance that its penalty gives it.
    np.testing.assert_allclose(fit.std_errors["gap"], math.sqrt(3 / 8 + 1 / 20_000), rtol=1e-5)
    assert command("fit", path, "--out", tmp_path)[0] == 0
    assert json.loads((tmp_path / "fit.json").read_text())["objective"] == pytest.approx(
        SQUARES / 4
    )
    assert "\ngap,1991," in (tmp_path / "estimates.csv").read_text()
    assert "fitted" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_a_run_file_names_a_template_and_changes_its_parameters(path):
    run = path.with_name("run.toml")
    run.write_text('model = "means.tpl"\ndata = "other.dat"\n[parameters]\nsd = 2.0\n')
    fit = js.fit(run)
    assert fit.estimates["level"] == pytest.approx(14)
    assert fit.objective == pytest.approx(SQUARES / 10)
    assert fit.details["input_hashes"].keys() >= {"run.toml", "means.tpl", "other.dat"}


def test_a_parameter_that_the_template_asks_about_cannot_be_freed_from_outside(path):
    with pytest.raises(js.InputError, match="'extra' is fixed in the template"):
        js.fit(path, parameters={"extra": {"fixed": False}})


@pytest.mark.slow
def test_profiles_jitter_and_sweeps(fit):
    [interval] = js.profile(fit, "level").tables["intervals"].itertuples()
    assert interval.upper == pytest.approx(4 + 1.959964 / 2, abs=1e-3)
    assert len(js.jitter(fit, 4).tables["optima"]) == 1
    swept = js.sweep(fit, {"sd": [1.0, 2.0, 3.0]}, batch=js.Batch(backend="vectorised"))
    np.testing.assert_allclose(swept.tables["sweep"]["objective"], SQUARES / np.array([4, 10, 20]))


def test_the_model_can_be_sent_to_a_cluster(path, fit):
    assert js.fit(pickle.loads(pickle.dumps(js.admb.read_tpl(path)))).objective == fit.objective


@pytest.mark.slow
def test_random_effects_give_the_exact_normal_marginal(template):
    separable = "SEPARABLE_FUNCTION void one(const dvariable& u, const dvariable& x, int i)"
    path = template(
        "for (int i=1; i<=4; i++) one(u(i), x, i);",
        "init_vector y(1,4)",
        "random_effects_vector u(1,4)",
        f"{separable}\n f += x + 0.5 * square(u / exp(x)) + 0.5 * square(y(i) - u);",
        "1 2 6 7",
    )
    fit, variance = js.fit(path), np.mean(Y**2)
    assert math.exp(2 * fit.estimates["x"]) == pytest.approx(variance - 1)
    assert fit.objective == pytest.approx(2 * math.log(variance) + 2 - 2 * math.log(2 * math.pi))
