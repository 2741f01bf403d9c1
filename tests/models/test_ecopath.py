import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from numpy.testing import assert_allclose

import jaxstock as js
from jaxstock.models import ecosim
from jaxstock.models.ecopath import ecopath

FOLDER = ROOT / "data" / "wcvi-ecosystem"
PRINTED = pd.read_csv(ROOT / "tests" / "reference" / "wcvi_ecopath_groups.csv", index_col="group")


def web():
    return {
        name: pd.read_csv(FOLDER / f"{name}.csv", index_col="Group") for name in ("model", "diet")
    }


def test_gulf_of_maine_matches_rpath(reference, command, tmp_path):
    folder = reference / "gulf-of-maine-ecopath"
    assert command("ecopath", folder / "model.csv", folder / "diet.csv", "--out", tmp_path)[0] == 0
    ours, rpath = pd.read_csv(tmp_path / "balance.csv"), pd.read_csv(folder / "rpath-balanced.csv")
    assert list(ours.group) == list(rpath.Group)
    assert_allclose(
        ours[["ee", "trophic_level", "biomass", "pb", "qb"]],
        rpath[["EE", "TL", "Biomass", "PB", "QB"]],
        atol=1e-6,
    )


def test_vancouver_island_gives_the_printed_efficiencies():
    assert_allclose(web()["diet"].sum(), 1)
    result = ecopath(**web())
    ee = result.table.set_index("group").ee.round(2)
    expected = {
        "Juv Pacific Cod": 0.29,
        "Juv Herring": 0.43,
        "Eulachon": 0.8,
        "Pink Shrimp": 0.95,
        "Herb Zooplankton": 0.95,
        "Phytoplankton": 0.8,
        "Euphausiids": 0.56,
        "Copepods": 0.97,
    }
    assert ee[list(expected)].to_dict() == expected
    assert_allclose(
        result.tables["mortality"].groupby("group").rate.sum()[PRINTED.index[:14]], PRINTED.pb[:14]
    )


def test_missing_biomasses_and_pb_are_solved():
    tables, whole = web(), ecopath(**web()).table.set_index("group")
    for group, column in (
        ("Copepods", "Biomass"),
        ("Euphausiids", "Biomass"),
        ("Pink Shrimp", "Biomass"),
        ("Eulachon", "PB"),
    ):
        tables["model"].loc[group, [column, "EE"]] = np.nan, whole.ee[group]
    assert_allclose(ecopath(**tables).table.iloc[:, 1:], whole)


def test_faults_in_a_web_are_named():
    tables = web()
    tables["model"].loc["Pink Shrimp", "Biomass"] = 0.1
    result = ecopath(**tables)
    assert (
        not result.trusted
        and "Pink Shrimp has an EE of 3.64. It is taken by Adult Pacific Cod (51%)"
        in result.checks[0].message
    )
    with pytest.raises(js.InputError, match="balanced web. Pink Shrimp"):
        js.fit(ecosim.model, tables)
    tables["model"].loc["Pink Shrimp", "Biomass"] = np.nan
    with pytest.raises(js.InputError, match="line 12: Pink Shrimp has too many unknowns"):
        ecopath(**tables)
    tables = web()
    tables["diet"].loc["Euphausiids", "Dogfish"] = 0.2
    with pytest.raises(js.InputError, match="diet of Dogfish sums to 0.497"):
        ecopath(**tables)
