"""Wide tables, plus groups, dates in parts, and the notes on what was not read."""

import io
import math
import re

import numpy as np
import pandas as pd
import pytest

import jaxstock as js
from jaxstock.io import input_checks
from jaxstock.models.common import indices
from jaxstock.runs import gather_inputs

YEAR = js.Column("integer", aliases=("yr",))
SURVEY = js.Table(
    {
        "year": YEAR,
        "series": js.Column("text", default="survey"),
        "index": js.Column(positive=True, missing="skip"),
        "cv": js.Column(default=math.nan),
    },
    key=("series", "year"),
    by_series=("series", "index"),
)
CATCH = js.Table({"year": YEAR, "catch": js.Column()})
TOWS = js.Table({"date": js.Column("date", missing="keep"), "catch": js.Column()})


def at_age(plus_group):
    age = js.Column("integer", plus_group=plus_group)
    columns = {"year": YEAR, "age": age, "catch": js.Column()}
    return js.Table(columns, key=("year", "age"), wide=("age", "catch"))


@pytest.fixture
def read(tmp_path):
    def from_text(text, table, **options):
        (tmp_path / "t.csv").write_text(text)
        return js.read_table(tmp_path / "t.csv", table, **options)

    return from_text


def test_a_column_a_series(read):
    text = "Yr,B_LL,A 1,unfished,Notes\n1990,,2,NA,\n1991,3,NA,,new boat\n1992,4,5,,\n"
    for rows in (read(text, SURVEY), js.read_table(pd.read_csv(io.StringIO(text)), SURVEY)):
        assert list(zip(rows["series"], rows["year"], rows["index"], rows.lines, strict=True)) == [
            ("A 1", 1990, 2, 2),
            ("A 1", 1992, 5, 4),
            ("B_LL", 1991, 3, 3),
            ("B_LL", 1992, 4, 4),
        ]
        assert "'B_LL', 'A 1'" in rows.notes[0].message
        assert "not used: 'unfished', 'Notes'" in rows.notes[1].message


@pytest.mark.parametrize(
    "text",
    [
        "year,biomass,biomass_cv\n1990,5,0.2\n",
        "year,biomass,Std. Error\n1990,5,0.2\n",
        "year,biomass,tows\n1990,5,20\n",
        "year,vessel,biomass\n1990,north,5\n1991,south,6\n",
        "year,series,biomass\n1990,1,5\n",
        "year,a,b,cv\n1990,1,5,0.2\n",
        "year,a\n1990,\n",
    ],
)
def test_a_long_table_is_not_taken_for_a_wide_one(read, text):
    with pytest.raises(js.InputError, match="there is no column 'index'"):
        read(text, SURVEY)


@pytest.mark.parametrize("name", ["atlantic-white-marlin", "south-atlantic-swordfish"])
def test_tables_kept_for_jabba(reference, name):
    for path in (reference / "jabba-tables" / name).glob("[cs][pe]*.csv"):
        expected = pd.read_csv(path).melt("Year").dropna().sort_values(["variable", "Year"])
        rows = js.read_table(path, SURVEY)
        assert {note.status for note in rows.notes} == {"pass"}
        assert list(rows["series"]) == list(expected["variable"])
        assert list(rows["year"]) == list(expected["Year"])
        np.testing.assert_allclose(rows["index"], expected["value"], rtol=1e-12)


@pytest.mark.parametrize("last", ["6+", "age 6+", "6plus", "X6."])
def test_a_plus_group_in_a_header(read, last):
    text = f"year,5,{last}\n1990,1,2\n"
    rows = read(text, at_age(True))
    assert (list(rows["age"]), list(rows["age_plus"])) == ([5, 6], [False, True])
    with pytest.raises(js.InputError, match="is not a bin"):
        read(text, at_age(False))


def test_a_plus_group_in_a_column(read):
    text = "year,age,catch\n1990,6+,2\n1990,5,1\n"
    assert list(read(text, at_age(True))["age_plus"]) == [False, True]
    assert not read(text.replace("+", ""), at_age(True))["age_plus"].any()
    with pytest.raises(js.InputError, match="'6\\+' is not a number"):
        read(text, at_age(False))
    for row in ("1990,7,1", "1991,6,1", "1991,7+,1"):
        with pytest.raises(js.InputError, match="line 4: .* plus group 6"):
            read(text + row, at_age(True))


def test_a_date_in_three_columns(read):
    rows = read("catch,Year,Month,Day\n1,2001,1,12\n2,2001,Nov,2.0\n3,2001,5,\n", TOWS)
    assert list(rows["date"].astype(str)) == ["2001-01-12", "2001-11-02", "NaT"]
    assert not rows.notes
    for parts in ("2001,2,30", "01,2,3", "2001,13,1", "2001,2,-9", "200,11,11"):
        with pytest.raises(js.InputError, match="line 2: date"):
            read(f"catch,year,month,day\n1,{parts}\n", TOWS)


@pytest.mark.parametrize(
    ("header", "status"),
    [(name, "pass") for name in ("vessel", "Notes", "sea", "monitor")]
    + [(name, "warn") for name in ("cv", "C.V.", "SE", "log_se", "logSD", "Std. Error", "CV (%)")]
    + [(name, "warn") for name in ("weight", "Wt", "Month", "surveyMonth", "sample size")]
    + [(name, "warn") for name in ("stdevfac", "stdevfacI")],
)
def test_unused_columns_are_named(read, header, status):
    (note,) = read(f"year,catch,{header}\n1990,1,2\n", CATCH).select(np.array([0])).notes
    assert note.status == status
    assert f"'{header}'" in note.message


def test_a_cell_read_as_zero_gets_a_warning(read):
    with pytest.warns(UserWarning, match="2 missing cells were read as zero, .* line 3 under 2"):
        rows = read("year,1,2\n1990,4,0\n1991,4,NA\n1992,,3\n", at_age(False))
    assert [note.status for note in rows.notes] == ["warn"]
    assert not read("year,1,2\n1990,4,0\n1991,,\n", at_age(False)).notes


def test_the_notes_of_every_table_reach_the_verdict():
    model = js.Model(lambda p, data, phase: 0.0, {}, tables={"a": CATCH, "b": CATCH})
    table = {"year": [1], "catch": [1]}
    _, inputs = gather_inputs(model, {"a": table | {"cv": [1]}, "b": table | {"port": [1]}})
    assert [check.status for check in input_checks(inputs)] == ["warn", "pass"]


def test_codes_for_missing_values(read):
    date = js.Column("date", missing="keep", codes=(-9, 9, 99))
    table = js.Table({"date": date, "depth": js.Column(minimum=0, missing="keep", codes=(-999,))})
    rows = read("depth,year,month,day\n-999,2001,9,9\n5,2001,99,1\n6,-9,1,1\n", table)
    np.testing.assert_array_equal(rows["depth"], [np.nan, 5, 6])
    assert list(rows["date"].astype(str)) == ["2001-09-09", "NaT", "NaT"]
    assert np.isnat(read("date,depth\n-9,1\n0000-00-00,1\n", table)["date"]).all()


def test_headers_by_position(read):
    def by_position(texts):
        return ["group", *(f"{text} {at}" for at, text in enumerate(texts[1:]))]

    table = js.Table({"group": js.Column("text")}, others=js.Column(), headers=by_position)
    assert list(read(",z,z,a\ncod,1,2,3\n", table)) == ["group", "z 0", "z 1", "a 2"]


def beside_cpue(read, header):
    return read(f'year,CPUE,"{header}"\n1990,1.5,30\n1991,2.5,41\n', SURVEY)


@pytest.mark.parametrize(
    "header",
    ["Catch (t)", "Total catch", "Catch ('000 t)", "TotalCatch", "landings_kg", "Catch..t."]
    + ["Effort (days)", "Effort (hooks/day)", "N tows", "No. of hauls", "ntows", "Discards"]
    + ["CPUEcv", "CPUESE", "sdcpue", "2.5%", "97.5 %", "X2.5.", "q975", "L95", "5th percentile"],
)
def test_a_column_that_is_no_index_is_refused(read, header):
    with pytest.raises(js.InputError, match=f"'{re.escape(header)}' does not look like one"):
        beside_cpue(read, header)


@pytest.mark.parametrize(
    "header",
    ["Trawl catch", "Catch2", "JPN effort", "LLcv", "LLse", "Depth (m)", "Mean weight", "SST"]
    + ["CPUE_low", "CPUE n", "Positive %", "q05", "TAC"],
)
def test_a_column_that_may_be_no_index_gets_a_warning(read, header):
    with pytest.warns(UserWarning, match=re.escape(f"'{header}'. Remove a column")):
        rows = beside_cpue(read, header)
    assert [note.status for note in rows.notes] == ["pass", "warn"]


@pytest.mark.parametrize(
    "header",
    ["Catch rate", "Catch per tow", "Catch (kg/tow)", "Catch..kg.tow.", "Catch per unit effort"]
    + ["N per tow", "Weight per tow", "Biomass (t)", "Age 1", "Age 3+", "Area (North)", "Fleet 2"]
    + ["Purse", "Japanese LL", "IBTS Q1", "Q3", "CPUE2", "CPUE north", "N Sea", "Offsets", "1"],
)
def test_the_name_of_an_index_passes(read, header):
    rows = beside_cpue(read, header)
    assert set(rows["series"]) == {"CPUE", header}
    assert [note.status for note in rows.notes] == ["pass"]


def errors_of(headers, errors):
    years = np.array([1990, 1991])
    survey = js.read_table({"year": years, **dict.fromkeys(headers, [1, 2])}, indices.SURVEY)
    listed = js.read_table({"year": years, **errors}, indices.SURVEY_SE)
    return indices.prepare(survey, listed, years, indices.SETTINGS)["index_se"].tolist()


@pytest.mark.parametrize("names", [("bra_ll", "jpn-1"), ("Bra LL", "JPN.1"), ("BRALL", "JPN-1")])
def test_errors_find_their_series_in_any_case(names):
    errors = {names[1]: [0.3, 0.4], names[0]: [0.1, 0.2]}
    assert errors_of(["BRA_LL", "JPN-1"], errors) == [[0.1, 0.2], [0.3, 0.4]]


def test_the_errors_of_another_series_are_not_taken():
    with pytest.raises(js.InputError, match="has errors for 'Age 1\\+'"):
        errors_of(["Age 1"], {"Age 1+": [0.1, 0.2]})
    with pytest.raises(js.InputError, match="a second error"):
        errors_of(["BRA"], {"bra": [0.1, 0.2], "Bra": [0.3, 0.4]})
