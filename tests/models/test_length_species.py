"""What the length model assumes about the animal, and that its verdict says so."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from helpers import check, z_scores
from simulators import length_stocks as sim

import jaxstock as js
from jaxstock.compiling.problem import Problem
from jaxstock.io import run_file
from jaxstock.models.length import model, species
from jaxstock.runs import gather_inputs, with_changes

OWN = {"weight_a": 0.008, "weight_b": 3.0, "female_50": 14.0, "female_slope": 1.1}


def problem(scale=1.0, **settings):
    folder = ROOT / "data" / "wcvi-124-simulated"
    tables = {path.stem: pd.read_csv(path) for path in folder.glob("*.csv")}
    tables["lengths"]["length"] *= scale
    return Problem(with_changes(gather_inputs(model, tables)[1], settings, {}))


@pytest.mark.parametrize(
    ("settings", "warned", "shrimp_bounds", "label"),
    [
        ({}, {"Species", "Biology", "Further starts"}, True, "Length"),
        (OWN, {"Species", "Biology", "Further starts"}, True, "Length"),
        ({"length_unit": "cm"}, {"Biology"}, False, "Length (cm)"),
        ({"species": "sardine"}, {"Biology"}, False, "Length"),
        ({"species": "sardine", "length_unit": "cm", **OWN}, set(), False, "Length (cm)"),
        ({"species": "northern shrimp", "length_unit": "mm"}, {"Biology"}, False, "Length (mm)"),
        ({"species": "Pandalus jordani"}, set(), True, "Carapace length (mm)"),
        ({"species": "pink shrimp", "scale": 3.0}, {"Species", "Biology"}, False, "Length"),
        (
            {"species": "pink shrimp", "length_unit": "cm"},
            {"Species", "Biology"},
            False,
            "Length (cm)",
        ),
    ],
)
def test_a_guess_is_stated_and_a_statement_is_obeyed(
    shrimp, settings, warned, shrimp_bounds, label
):
    bound = problem(**settings)
    found = model.checks({**shrimp.estimates, **shrimp.reported}, bound.data)
    assert {line.name for line in found if line.status == "warn"} == warned
    assert (bound.layout.parameters["length_last"].upper == 30) == shrimp_bounds
    assert species.length_label(bound.data) == label
    unit = settings.get("length_unit", "mm" if shrimp_bounds else "length unit")
    assert (bound.units["length_last"], bound.units["selectivity_slope"]) == (unit, f"per {unit}")


def test_stating_the_shrimp_changes_no_number_and_compiles_nothing(shrimp, shrimp_run):
    guessed = js.fit(shrimp_run)
    pd.testing.assert_frame_equal(guessed.table, shrimp.table, check_exact=True)
    assert problem().has_shapes_of(problem(species="pink shrimp", length_unit="mm"))
    assert "taken for a pink shrimp's" in check(guessed, "Species").message


@pytest.mark.slow
@pytest.mark.parametrize(("guess", "skipped"), [(10.6, True), (14.0, False)])
def test_the_verdict_says_when_further_starts_were_skipped(guess, skipped):
    fit = js.fit("wcvi-124", settings={"length_first_guess": guess})
    assert (fit.details["starts"]["tried"] == 1) == skipped
    assert ("other growth curves were skipped" in fit.summary()) == skipped


def test_the_bundled_runs_and_the_example_state_their_species(command, tmp_path):
    assert command("new", tmp_path, "--model", "length")[0] == 0
    runs = map(run_file.parse, [*run_file.bundled_runs().values(), tmp_path / "run.toml"])
    stated = [run["settings"] for run in runs if run["model"] == "length"]
    assert [(one["species"], one["length_unit"]) for one in stated] == [("pink shrimp", "mm")] * 4


def test_an_unknown_unit_is_refused():
    with pytest.raises(js.InputError, match="'length_unit' must be .*'cm'"):
        problem(length_unit="centimetres")


@pytest.mark.slow
def test_a_sardine_that_a_shrimps_bounds_exclude_is_recovered_once_named():
    # At age 1 it is 16.9 cm long, where a shrimp's upper bound is 16.
    sardine = replace(sim.SHRIMP, linf=29.0, k=0.5, t0=-0.75, **OWN)
    tables, _ = sim.one_gear(np.random.default_rng(0), sardine, sim.logistic(15, 0.9), 0.35)
    settings = sardine.settings() | {"length_likelihood": "multinomial"}
    unnamed = with_changes(gather_inputs(model, tables)[1], settings, {}).data()
    assert unnamed["shrimp_sized"] and sardine.mean(1) > 16
    settings |= {"species": "sardine", "length_unit": "cm"}
    fit = js.fit(model, tables, settings=settings, parameters={"mortality_dev": {"fixed": True}})
    assert fit.converged and np.abs(z_scores(fit, sardine.truth())).max() < 3.5
    assert "Length (cm)" in [chart.x_label for chart in fit.charts]
    assert "shrimp" not in fit.summary()
