import shutil

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from helpers import check
from numpy.testing import assert_allclose

import jaxstock as js
from jaxstock.models import ecosim
from jaxstock.models.ecopath import ecopath

FOLDER = ROOT / "data" / "wcvi-ecosystem"
BAY = ROOT / "tests" / "cases" / "invented-bay"
PRINTED = pd.read_csv(ROOT / "tests" / "reference" / "wcvi_ecopath_groups.csv", index_col="group")


def web():
    return {
        name: pd.read_csv(FOLDER / f"{name}.csv", index_col="Group") for name in ("model", "diet")
    }


def bay(**changes):
    names = ("model", "diet", "stanza_groups", "stanzas")
    return {name: pd.read_csv(BAY / f"bay_{name}.csv") for name in names} | changes


def assert_as_rpath(ours, folder=BAY):
    rpath = pd.read_csv(folder / "rpath-balanced.csv")
    assert list(ours.group) == list(rpath.Group)
    assert_allclose(
        ours[["ee", "trophic_level", "biomass", "pb", "qb"]],
        rpath[["EE", "TL", "Biomass", "PB", "QB"]],
        rtol=0,
        atol=1e-9,
    )


def warnings(result):
    return " ".join(line.message for line in result.checks if line.status == "warn")


@pytest.mark.parametrize(
    "model",
    [
        "gulf-of-maine-ecopath/model.csv",
        "rpath-webs/gulf-of-maine/base.csv",
        "rpath-webs/gulf-of-alaska/base.csv",
        "rpath-webs/eastern-bering-sea/base.csv",
        "rpath-webs/eastern-bering-sea-stanzas/base.csv",
    ],
)
def test_real_webs_match_rpath(reference, command, tmp_path, model):
    folder = (reference / model).parent
    status, output = command(
        "ecopath", reference / model, folder / "diet.csv", "--out", tmp_path, "--no-report"
    )
    assert status == 0 and "WARN" not in output
    assert_as_rpath(pd.read_csv(tmp_path / "balance.csv"), folder)


def test_mixotrophs_and_three_stanzas_match_rpath(command, tmp_path):
    assert command("ecopath", BAY, "--out", tmp_path)[0] == 0
    assert_as_rpath(pd.read_csv(tmp_path / "balance.csv"))
    assert_as_rpath(ecopath(**bay(stanzas=bay()["stanzas"][::-1])).table)


@pytest.mark.parametrize(
    "header",
    [
        "Name,Kind,t/km2,Z,Food,Used,GE,BA,GS,In,a,b,c,d,e,f",
        "Group,Type,Biomass,PB,QB,EE,P/Q,BioAcc,Unassim,DetInput,Fate,Fate,Trawl,Line,Trawl,Line",
        "Group,Type,Biomass,PB,QB,EE,ProdCons,BioAcc,Unassim,DetImport,,,1,2,3,4",
    ],
)
def test_any_headers_go_by_position(tmp_path, header):
    lines = (BAY / "bay_model.csv").read_text().splitlines()
    (tmp_path / "web.csv").write_text("\n".join([header, *lines[1:]]))
    result = ecopath(**bay(model=tmp_path / "web.csv"))
    assert_as_rpath(result.table)
    assert "by position" in check(result, "Layout").message


def test_names_outrank_position_only_when_all_are_given():
    names = ["Suspended", "Sediment", "Trawl", "Line", "Trawl.disc", "Line.disc"]
    model = bay()["model"]
    model.columns = [*model.columns[:10], *names]
    swapped = model[[*model.columns[:10], *names[::-1]]]
    assert_as_rpath(ecopath(**bay(model=swapped, diet=bay()["diet"][::-1])).table)
    with pytest.raises(js.InputError, match="'Line.disc' stands where Rpath reads 'Suspended'"):
        ecopath(**bay(model=swapped.rename(columns={"Trawl": "L1"})))
    with pytest.raises(js.InputError, match="ten columns and then 6, where this has 5"):
        ecopath(**bay(model=bay()["model"].drop(columns="D2")))
    with pytest.raises(js.InputError, match="no column 'ee'") as refusal:
        ecopath(**bay(model=model.drop(columns="EE")))
    assert "run file" not in str(refusal.value)
    result = ecopath(**bay(diet=bay()["diet"].rename(columns={"Sprat": "V5"})))
    assert_as_rpath(result.table)
    assert "'V5' as 'Sprat'" in warnings(result)


def test_stanza_files_are_found_named_or_left_out(command, tmp_path):
    folder = shutil.copytree(BAY, tmp_path / "webs")
    for name in ("model", "diet"):
        shutil.copy(FOLDER / f"{name}.csv", folder / f"coast_{name}.csv")
    coast = ecopath(folder / "coast_model.csv", folder / "coast_diet.csv")
    assert "not read: bay_stanza_groups.csv, bay_stanzas.csv" in warnings(coast)
    (folder / "bay_stanzas.csv").rename(folder / "ages.csv")
    run = "ecopath", folder / "bay_model.csv", "--out", tmp_path, "--no-report"
    assert "Stanzas need both" in command(*run)[1]
    assert "Cod 0-1 has too many unknowns" in command(*run, "--no-stanzas")[1]
    assert command(*run, "--stanzas", folder / "ages.csv")[0] == 0
    assert_as_rpath(pd.read_csv(tmp_path / "balance.csv"))
    # What Rpath writes for a web with no stanzas.
    for name in ("stanzas", "stanza_groups"):
        header = list(bay()[name])
        (folder / f"coast_{name}.csv").write_text(f"{','.join(header)}\n{','.join(['NA'] * 8)}\n")
    again = ecopath(folder / "coast_model.csv", folder / "coast_diet.csv")
    assert again.table.equals(coast.table) and "not read" not in warnings(again)


@pytest.mark.parametrize(
    ("table", "row", "column", "value", "message"),
    [
        ("stanzas", 0, "Leading", True, "2 leading stanzas"),
        ("stanzas", 0, "Last", 11, "Cod 0-1 must end"),
        ("stanzas", 0, "Group", "Hake", "'Hake' is not a group"),
        ("stanzas", 0, "StGroupNum", 2, "StGroupNum 2 is not in"),
        ("stanza_groups", 0, "nstanzas", 2, "nstanzas is 2"),
        ("stanza_groups", 0, "BAB", -0.5, "Z plus BAB"),
        ("model", 2, "Biomass", np.nan, "Cod 2 is a leading stanza"),
        ("model", 1, "Type", 1, "must be a consumer"),
        ("model", 0, "Type", 1.5, "Seals has a Type of 1.5"),
    ],
)
def test_impossible_stanzas(table, row, column, value, message):
    tables = bay()
    tables[table].loc[row, column] = value
    with pytest.raises(js.InputError, match=message):
        ecopath(**tables)


@pytest.mark.parametrize(
    ("table", "row", "column", "value", "message"),
    [
        ("model", 1, "Biomass", 0.4, "Cod 0-1: the Biomass or QB given does not follow"),
        ("model", 1, "PB", 2.4, "Cod 0-1: PB is over 1% from"),
        ("model", 0, "EE", 0.5, "Seals: the EE given does not follow"),
        ("model", 0, "PB", 14, "Seals: production exceeds"),
        ("model", 9, "DetInput", 10, "Suspended: the pool keeps its DetInput"),
        ("diet", 4, "Seals", 0.41, "Seals: the diet sums only roughly"),
        ("diet", 9, "Sponges", 0.15, "Sponges: the diet sums to 1 - Type"),
    ],
)
def test_doubtful_inputs_warn(table, row, column, value, message):
    tables = bay()
    assert not warnings(ecopath(**tables))
    tables[table].loc[row, column] = value
    assert message in warnings(ecopath(**tables))


def test_the_unit_of_biomass_does_not_matter():
    model, usual = bay()["model"], ecopath(**bay()).table
    model[["Biomass", "BioAcc", "L1", "L2", "D1", "D2"]] *= 1e-9
    scaled = ecopath(**bay(model=model))
    assert scaled.trusted and not warnings(scaled)
    assert_allclose(scaled.table.iloc[:, 2:], usual.iloc[:, 2:], rtol=1e-9)
    assert_allclose(scaled.table.biomass, 1e-9 * usual.biomass, rtol=1e-9)


def test_a_group_that_shrinks_faster_than_it_is_taken_fails():
    tables = bay()
    tables["model"].loc[0, "BioAcc"] = -0.001
    balance = check(ecopath(**tables), "Balance")
    assert balance.status == "fail" and "Seals has an EE of -0.9" in balance.message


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
