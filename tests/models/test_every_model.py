"""The shared diagnostics, on a run of each bundled model."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import check

import jaxstock as js
from jaxstock.analysis.peeling import model_years
from jaxstock.compiling.problem import Problem
from jaxstock.fitting.assembly import fit_problem
from jaxstock.fitting.fit import live
from jaxstock.models import MODELS

RUNS = {
    "length": "wcvi-124",
    "vpa": "vpa",
    "synthesis": "wcvi-synthesis-vpa",
    "delay-difference": "wcvi-lingcod",
    "stock-recruitment": "stock-recruitment",
    "hake-share": "hake-share",
    "squid": "squid",
    "surplus-production": "surplus-production",
    "ecosim": "wcvi-ecosim",
    "state-space-age": "state-space-age",
}
# A snapshot of release 82ec6b6. Each model's own tests have the independent answers.
RELEASED_OBJECTIVES = {
    "wcvi-124": -1830.720123,
    "vpa": -2.018858,
    "wcvi-synthesis-vpa": 8.143176,
    "wcvi-lingcod": 38.472632,
    "stock-recruitment": 11.135173,
    "hake-share": -20.880302,
    "squid": -136.286935,
    "surplus-production": -20.334327,
    "wcvi-ecosim": 72.496303,
    "state-space-age": 90.606832,
}


@pytest.mark.parametrize("run", RUNS.values())
def test_each_model_fits_as_it_was_released(run):
    # Ecosim's further starts all agree, and take most of its time.
    fit = js.fit(run, settings={"further_starts": False} if run == "wcvi-ecosim" else {})
    assert fit.trusted and fit.objective == pytest.approx(RELEASED_OBJECTIVES[run], abs=1e-5)


def tables_until(name, tables, year):
    """The tables that an assessor would have had in that year."""
    if name == "ecosim":
        # Fewer years would move the points of the production curve, so only the series are cut.
        return {**tables, "series": tables["series"].select(tables["series"]["year"] < year + 1)}
    if name == "state-space-age":
        # Only the spring survey reaches the last year. Zero is missing, and keeps the shapes.
        catch, survey = tables["catch_at_age"], tables["survey"]
        known = {
            "catch_at_age": ("catch", catch["year"] < year),
            "survey": ("index", survey["year"] < year + (survey["series"] == "Spring")),
        }
        return tables | {
            key: replace(
                tables[key], columns={**tables[key].columns, column: tables[key][column] * kept}
            )
            for key, (column, kept) in known.items()
        }
    return {
        k: rows.select(rows["year"] < year + 1) if "year" in rows else rows
        for k, rows in tables.items()
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [pytest.param(k, marks=pytest.mark.tuned) if k == "ecosim" else k for k in MODELS]
)
def test_rho_is_that_of_fits_to_shorter_tables(name):
    fit = js.fit(RUNS[name])
    problem = live(fit)[0]
    assert problem.model.name == name
    # The hake's last year has no observation, so one peel would change nothing.
    peels = 2 if name == "hake-share" else 1
    result, errors = js.retrospective(fit, peels), []
    for year in model_years(problem.data)[-1 - peels : -1]:
        tables = tables_until(name, dict(problem.inputs.tables), year)
        shorter = fit_problem(Problem(replace(problem.inputs, tables=tables)))
        then, now = (
            np.concatenate([one.estimates[k][one.labels[k] == year] for k in result.table.name])
            for one in (shorter, fit)
        )
        errors.append(then / now - 1)
    assert result.trusted and np.abs(result.table.rho).min() > 1e-4
    np.testing.assert_allclose(result.table.rho, np.mean(errors, axis=0), rtol=0, atol=1e-5)


@pytest.mark.tuned
@pytest.mark.parametrize(
    "run", ["vpa", "wcvi-synthesis-vpa", "wcvi-lingcod", "stock-recruitment", "hake-share", "squid"]
)
def test_diagnostics_need_no_special_code(run):
    fit = js.fit(run)
    assert js.profile(fit).trusted
    assert js.simulation_test(fit, 10).tables["replicates"].converged.sum() >= 8
    assert np.isfinite(js.retrospective(fit, 2).table.rho).all()
    assert check(js.jitter(fit, 5), "Minimum").status != "fail"
    # Its chains take minutes, and test_sampling.py asks more of them: to pass with the defaults.
    if run != "wcvi-synthesis-vpa":
        assert js.sample(fit, draws=2000, target_accept=0.99).trusted
