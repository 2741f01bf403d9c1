"""The how-to's catch-at-age model, beside a simulator and a likelihood in NumPy."""

import re

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from numpy.testing import assert_allclose
from scipy import optimize
from simulators import catch_at_age as stock

import jaxstock as js

FOLDER = ROOT / "data" / "catch-at-age-simulated"
DOME = np.array([1, 1, 1, 1, 1, 0.7, 0.4, 0.2])


def refitted(fit, seed, **faults):
    data, truth = stock.simulate(seed, **faults)
    return js.refit(fit, {"stock": stock.as_table(data)}, start=fit), truth


@pytest.fixture(scope="module")
def fit():
    return js.fit(FOLDER / "run.toml")


def test_the_page_shows_the_model_which_is_short_and_public():
    source = (FOLDER / "model.py").read_text("utf-8")
    assert source in (ROOT / "docs" / "catch-at-age.md").read_text("utf-8")
    assert len(source.splitlines()) <= 80
    assert set(re.findall(r"from jaxstock\.(\S+)", source)) == {"distributions", "fisheries"}
    table = pd.DataFrame(stock.as_table(stock.simulate(1)[0]))
    assert_allclose(pd.read_csv(FOLDER / "stock.csv"), table, 1e-4)


def test_its_joint_objective_is_numpys():
    data, truth = stock.simulate(1)
    columns = pd.read_csv(FOLDER / "stock.csv")
    values = {name: value for name, value in truth.items() if name != "ssb"}
    found = js.evaluate(
        FOLDER / "run.toml", parameters={k: {"start": v} for k, v in values.items()}
    )
    expected = stock.joint_objective(truth, data | dict(columns[["catch", "index"]]))
    assert sum(found.components.values()) == pytest.approx(expected, rel=1e-12)
    assert_allclose(found.derived["ssb"], truth["ssb"], 1e-12)


@pytest.mark.tuned
def test_its_marginal_objective_is_a_laplace_approximation_in_numpy(fit):
    def joint(deviation):
        return stock.joint_objective({**fit.estimates, "deviation": deviation}, fit.data)

    mode, steps = fit.estimates["deviation"], 1e-3 * np.eye(25)
    assert np.abs(optimize.approx_fprime(mode, joint, 1e-7)).max() < 1e-3
    hessian = np.zeros((25, 25))
    for row, column in zip(*np.tril_indices(25), strict=True):
        signs = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
        corners = [a * b * joint(mode + a * steps[row] + b * steps[column]) for a, b in signs]
        hessian[row, column] = hessian[column, row] = sum(corners) / 4e-6
    expected = joint(mode) + np.linalg.slogdet(hessian / (2 * np.pi))[1] / 2
    assert fit.objective == pytest.approx(expected, abs=1e-4)


@pytest.mark.tuned
def test_it_recovers_the_truth(fit):
    scores = []
    for seed in range(20):
        one, truth = refitted(fit, seed)
        assert one.converged
        errors = {
            k: (one.estimates[k] - truth[k]) / one.std_errors[k] for k in (*stock.TRUTH, "ssb")
        }
        scores.append(np.hstack([*errors.values()])[np.r_[0:8, -1]])
    assert np.mean(np.abs(scores) < 1.96) > 0.88 and np.abs(np.mean(scores, axis=0)).max() < 0.9


@pytest.mark.tuned
def test_the_true_model_is_trusted_and_wrong_ones_are_not():
    held = {"deviation": {"random": False}, "sd": {"start": [0.6, 0.3], "phase": [-1, 3]}}
    fit = js.fit(FOLDER / "run.toml", parameters=held)

    def trusted(count, **faults):
        return sum(js.residuals(refitted(fit, seed, **faults)[0]).trusted for seed in range(count))

    assert trusted(20) >= 18
    assert trusted(3, dome=DOME) == 0
    assert trusted(5, drift=0.05) + trusted(5, drift=-0.05) <= 2
