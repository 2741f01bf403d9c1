"""What is read and refused. Nothing here is compiled."""

import shutil

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT

import jaxstock as js
from jaxstock import runs
from jaxstock.compiling.problem import Problem
from jaxstock.models.state_space_age import model

SAVED = """# Configuration saved
$minAge
# The minimium age class in the assessment
 1
$maxAge
 6
$maxAgePlusGroup
 1 0 1
$keyLogFsta
 -1 0 1 2 2 2
 -1 -1 -1 -1 -1 -1
 -1 -1 -1 -1 -1 -1
$corFlag
 1
$keyLogFpar
 -1 -1 -1 -1 -1 -1
  0  1  1  1  1 -1
  2  3  4  5 -1 -1
$keyQpow
 -1 -1 -1 -1 -1 -1
  0 -1 -1 -1 -1 -1
 -1 -1 -1 -1 -1 -1
$keyVarF
  0  0  1  1  1  1  1
 -1 -1 -1 -1 -1 -1 -1
 -1 -1 -1 -1 -1 -1 -1
$keyVarLogN
 0 1 1 1 1 2
$keyVarObs
  0  0  0
  1  1  1
  2  3  3
  0  0  0
  1  1 -1
  3 -1 -1
$obsCorStruct
# Covariance structure | Possible values are: "ID" "AR" "US"
 "ID" "AR" "ID"
$keyCorObs
 NA NA NA NA NA
  0  1  1  1 -1
 NA NA NA -1 -1
$stockRecruitmentModelCode
 2
$noScaledYears
 2
$keyScaledYears
 1990 1991
$keyParScaledYA
 0 0 0 0 0 0
 1 1 1 1 1 1
$fbarRange
 2 4
$keyBiomassTreat
 -1 -1 -1
$obsLikelihoodFlag
 "LN" "LN" "LN"
$fracMixF
 0
$keyXtraSd
"""
NAMED = {
    "fishing_ages": [2, 3, "4+"],
    "fishing_correlation": "compound-symmetric",
    "fishing_sd_ages": ["1-2", "3-6"],
    "numbers_sd_ages": [1, "2-5", 6],
    "recruitment": "beverton-holt",
    "scaled_years": [1990, 1991],
    "mean_fishing_ages": "2-4",
    "surveys": {
        "spring": {
            "catchability_ages": [1, "2+"],
            "power_ages": [1],
            "correlation_ages": ["1-2", "2+"],
        },
        "Autumn": {"catchability_ages": "each", "sd_ages": [1, "2-4"], "plus_group": True},
    },
}


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(ROOT / "data" / "state-space-age-simulated", tmp_path / "stock")


def prepared(data, **settings):
    return Problem(runs.with_changes(runs.gather_inputs(model, data)[1], settings, {}))


def meaning(problem):
    """The data with each parameter's number replaced by its label, so that order is no matter."""
    data, labels = problem.data, problem.data["labels"]
    for fleet in (data["catch"], *data["surveys"].values()):
        for name in fleet.keys() & labels.keys():
            fleet[name] = np.array([*labels[name], ""])[fleet[name]]
    return {**data, "labels": {name: sorted(own) for name, own in labels.items()}}


def test_named_settings_say_what_a_saved_configuration_does(folder):
    named = prepared(folder, **NAMED)
    (folder / "model.cfg").write_text(SAVED)
    saved = prepared(folder)
    np.testing.assert_equal(meaning(saved), meaning(named))
    assert saved.data["labels"]["log_distance"] == ("Spring 1", "Spring 2-4")
    assert saved.data["labels"]["log_f"] == ("2", "3", "4-6")
    assert saved.model.checks({}, saved.data)[0].message.startswith("39 catches are of ages")
    assert prepared(folder, recruitment="ricker").data["recruitment"] == "ricker"
    assert prepared(folder, configuration="").data["recruitment"] == "random-walk"


def test_the_setting_names_another_file_beside_the_data_or_the_run_file(folder):
    (folder.parent / "other.cfg").write_text(SAVED)
    run = folder.parent / "run.toml"
    run.write_text(
        'model = "state-space-age"\ndata = "stock"\n[settings]\nconfiguration = "other.cfg"'
    )
    inputs = runs.with_changes(runs.gather_inputs(run, None)[1], {}, {})
    assert inputs.data()["recruitment"] == "beverton-holt" and "other.cfg" in inputs.hashes
    with pytest.raises(js.InputError, match="there is no file .*model.cfg"):
        prepared(folder, configuration="model.cfg")


def test_the_defaults_are_sam_s(reference):
    cod, tuna = (reference / "sam-stocks" / k for k in ("north-sea-cod", "eastern-bluefin-tuna"))
    ours = prepared(cod, configuration="", mean_fishing_ages=[2, 4])
    np.testing.assert_equal(ours.data, prepared(cod, configuration="model-default.cfg").data)
    # The tuna's file keeps SAM's own choice of these.
    ours, saved = prepared(tuna, configuration="").data, prepared(tuna).data
    for name in ("averaged", "state", "numbers_sd"):
        np.testing.assert_array_equal(ours[name], saved[name])


@pytest.mark.parametrize("wide", [False, True])
def test_ordinary_tables_give_the_same_data(folder, tmp_path, wide):
    lowestoft = prepared(folder)
    for name in model.tables:
        rows = lowestoft.inputs.tables[name]
        frame = pd.DataFrame(dict(rows.select(np.argsort(rows.lines, kind="stable"))))
        frame = frame.drop(columns="age_plus", errors="ignore")
        if wide:
            value = model.tables[name].wide[1]
            keys = [column for column in frame if column not in ("age", value)]
            frame = frame.pivot_table(value, keys, "age", sort=False).reset_index()
        frame.to_csv(tmp_path / f"{name}.csv", index=False)
    ordinary = prepared(tmp_path)
    assert ordinary.fingerprint(rounded=True) == lowestoft.fingerprint(rounded=True)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("$corFlag\n 1", "$corFlag\n 3", "line 13: corFlag = 3 is not implemented"),
        ("ModelCode\n 2", "ModelCode\n 61", "stockRecruitmentModelCode = 61 is not implemented"),
        ('"ID" "AR" "ID"', '"ID" "US" "ID"', "obsCorStruct = US is not implemented"),
        ('"LN" "LN" "LN"', '"LN" "ALN" "LN"', "obsLikelihoodFlag = ALN is not implemented"),
        ("$fracMixF\n 0", "$fracMixF\n 0.1", "fracMixF = 0.1 is not implemented"),
        ("$keyXtraSd", "$keyXtraSd\n 1 1990 2 0", "keyXtraSd = 1 is not implemented"),
        ("$keyXtraSd", "$predVarObsLink\n -1 0 NA", "predVarObsLink = 0 is not implemented"),
        ("$keyXtraSd", "$stockWeightModel\n 1", "stockWeightModel = 1 is not implemented"),
        ("$keyXtraSd", "$keyLogFmu\n 0", "keyLogFmu is not an option that this model knows"),
        ("$keyXtraSd", "$corFlag\n 0", "corFlag is given twice"),
        ("$maxAge\n 6", "$maxAge\n 7", "maxAge is not 6"),
        (" -1 0 1 2 2 2\n", " -1 0 1 3 3 3\n", "keyLogFsta skips a number"),
        (" -1 0 1 2 2 2\n", " -1 0 1 2 2 2\n" * 2, "keyLogFsta needs 3 rows of 6"),
        (" -1 0 1 2 2 2\n -1", " -1 0 1 2 2 2\n 3", "keyLogFsta gives F to a second fleet"),
        ("  0  1  1  1 -1\n NA", "  0 NA  1  1 -1\n NA", "not between every pair"),
        ("  2  3  3\n", " -1  3  3\n", "'Autumn' has an age with values but no sd"),
        ("1990 1991", "1990 1890", "keyScaledYears must be different years"),
        ("$fbarRange\n 2 4", "$fbarRange\n 2 9", "Mean F is over the ages 2 to 9"),
        ("# Configuration saved", "1", "line 1: this is not SAM's saved format"),
    ],
)
def test_what_a_configuration_cannot_have_is_refused_by_name(folder, old, new, message):
    assert old in SAVED
    (folder / "model.cfg").write_text(SAVED.replace(old, new))
    with pytest.raises(js.InputError, match=message):
        prepared(folder)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fishing_ages": ["1-3", "3+"]}, "has 3 in two groups"),
        ({"fishing_ages": [1, "2-7"]}, "'2-7' is not a number or a range from 1 to 6"),
        ({"fishing_ages": 3}, "a list of groups"),
        ({"numbers_sd_ages": [1, 2]}, "leaves out age 3"),
        ({"plus_group": "yes"}, "true or false"),
        ({"scaled_ages": "each"}, "needs 'scaled_years'"),
        ({"surveys": {"Winter": {}}}, "The surveys are 'Spring', 'Autumn'"),
        ({"surveys": {"Spring": {"measures": "catch"}}}, "has no 'measures'"),
        ({"surveys": {"Spring": {"correlation_ages": ["1-3"]}}}, "not between every pair"),
        ({"catch": {"errors": "unstructured"}}, "'independent' or 'ar'"),
    ],
)
def test_a_wrong_setting_is_named(folder, settings, message):
    with pytest.raises(js.InputError, match=message):
        prepared(folder, **settings)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("pf.dat", "\n1 6\n", "\n1 5\n", "line 6: this table has the ages 1 to 5"),
        ("sw.dat", "\n1 6\n", "\n0 5\n", "line 6: this table has the ages 0 to 5"),
        ("cw.dat", "1985 2023", "1985 2022", "line 6: this table spans 1985 to 2022"),
        ("nm.dat", "1985 2024", "1985 2023", "line 6: there is no value for age 1 in 2024"),
        ("nm.dat", "0.5 ", "-1 ", "line 6: mortality '-1.0' cannot be negative"),
        ("survey.dat", "\n1 5\n", "\n3 7\n", "line 7: 'Spring' has the ages 3 to 7"),
    ],
)
def test_files_that_disagree_are_refused_with_the_line(folder, file, old, new, message):
    (folder / file).write_text((folder / file).read_text().replace(old, new))
    with pytest.raises(js.InputError, match=f"{file}, {message}"):
        prepared(folder)


def test_a_missing_catch_weight_is_filled_with_a_warning(folder):
    path = folder / "cw.dat"
    path.write_text("\n".join(["", "", "1985 2023", "1 6", "5", "-1", *map(str, range(2, 40))]))
    data = prepared(folder).data
    assert list(data["catch_weight"][[0, 1, 2, -1], 0]) == [2, 2, 3, 39]
    assert model.checks({}, data)[0].message.startswith("6 catches have no weight")
