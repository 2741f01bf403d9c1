import numpy as np
import pytest
from conftest import ROOT

import jaxstock as js
from jaxstock.io.model_tables import read_tables
from jaxstock.models import state_space_age, vpa

TABLES = state_space_age.model.tables
HEAD = "Catch\n1 2\n2001 2003\n1 2\n"
SURVEYS = """Surveys
666
North (Q1)
2001 2003
1 1 0.1 0.3
1 2
2 10 4
1 -1 0
0.5 3 NA
3rd quarter eggs
2002 2002
1 1 0 1
-1 -1
1 7
"""


@pytest.fixture
def read(tmp_path):
    def from_text(text, name="catch_at_age", file=None, encoding="utf-8", table=None):
        table = table or TABLES[name]
        (tmp_path / (file or table.lowestoft)).write_bytes(text.encode(encoding))
        model = js.Model(print, {}, tables={name: table})
        return read_tables(model, tmp_path, {name: {"file": file}} if file else {})[0][name]

    return from_text


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("1\n1 2\n3 4\n5 6\n", [1, 2, 3, 4, 5, 6]),
        ("2\n1 2\n", [1, 2, 1, 2, 1, 2]),
        ("3\n0.2", [0.2] * 6),
        ("5\n1\n2\n3\n", [1, 1, 2, 2, 3, 3]),
        (
            "1 full\n1 2 #9 9\n\n3\t4 revised in 2010\n5 6 2003\nSource: ICES 2004\n",
            [1, 2, 3, 4, 5, 6],
        ),
        ("1\n1,2\n3, 4,\n.5D+01 6.e0\n", [1, 2, 3, 4, 5, 6]),
        ("1\nNA 2\n-1 0\n-999 6\n", [np.nan, 2, -1, 0, np.nan, 6]),
    ],
)
def test_each_format_code_fills_the_years_and_ages(read, body, expected):
    rows = read(HEAD + body)
    np.testing.assert_array_equal(rows["catch"], expected)
    assert list(rows["year"]) == [2001, 2001, 2002, 2002, 2003, 2003]
    assert list(rows["age"]) == [1, 2] * 3


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_windows_file_of_another_name_is_recognised(read, encoding):
    text = (HEAD + "1\t\n1 2\n3 4\n5 6\n").replace("Catch", '"Skærgård"').replace("\n", "\t\r\n")
    assert list(read(text, file="CANUM.txt", encoding=encoding)["catch"]) == [1, 2, 3, 4, 5, 6]


def test_an_ordinary_table_in_a_dat_file_is_still_one(read):
    text = "year age catch\n" + "".join(f"{2000 + at} 1 {at}\n" for at in range(6))
    assert list(read(text, file="caught.dat")["catch"]) == list(range(6))


def test_surveys_are_divided_by_effort_and_timed_at_their_middle(read):
    rows = read(SURVEYS + "# Checked\n", "survey")
    north, eggs = (rows.select(rows["series"] == k) for k in ("North (Q1)", "3rd quarter eggs"))
    assert list(north["index"]) == [5, 2, -1, 0, 6, -1]
    assert list(north.lines) == [7, 7, 8, 8, 9, 9]
    assert (north["timing"][0], eggs["timing"][0], eggs["age"][0]) == (0.2, 0.5, -1)


def test_ages_beyond_a_survey_s_range_are_left_out_with_a_warning(read):
    rows = read(SURVEYS.replace("1 2\n", "1 1\n"), "survey")
    assert list(rows["index"][rows["age"] > 0]) == [5, -1, 6]
    assert rows.notes[0].status == "warn" and "survey.dat, line 6" in rows.notes[0].message


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD + "1\n1 2\n3\n5 6\n", "line 7: this row has 1 value where 2"),
        (HEAD + "1\n1 2\n3 x4\n5 6\n", "line 7: .* before 'x4'"),
        (HEAD + "1\n1 2 3\n3 4 5\n5 6 7\n", "line 6: .* line 4 gives the ages 1 to 2"),
        (HEAD + "1\n1 2\n3 4\n", "line 7: there are 2 rows where 3"),
        (HEAD + "1\n1 2\n3 4\n5 6\n7 8\n", "line 9: there are 4 rows where 3"),
        (HEAD + "1\n1,5 2,5\n3 4\n5 6\n", "line 6: a number holds a comma"),
        (HEAD + "3\n0,2\n", "line 6: this row has 2 values where 1"),
        (HEAD + "4\n1 2\n", "line 5: this should hold the format code"),
        (HEAD + "3\n1\n#' @weight\n#' 1\n", "line 7: SAM's attribute 'weight'"),
        (HEAD.replace("\n1 2\n", "\n2 1\n").replace("\n1 2", "\n2 1"), "line 4: 2 to 1 is not"),
        (HEAD, "line 4: the file ends here"),
        ("Catch\n", "has nothing below"),
    ],
)
def test_a_faulty_file_is_refused_with_its_line(read, text, message):
    with pytest.raises(js.InputError, match=rf"cn\.dat.*{message}"):
        read(text)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1 -1 0\n", "1 -1\n", "line 8: this row has 2 values where 3"),
        ("1 -1 0\n", "1 -1 0 5\n", "line 8: this row has 4 values where 3"),
        ("1 2\n", "1 3\n", "line 7: .* line 6 gives the ages 1 to 3"),
        ("2001 2003", "2001 2004", "line 10: this should be the row of 'North .Q1.' for 2004"),
        ("2001 2003", "2001 2002", "line 9: a survey's name should be here"),
        ("0.1 0.3", "1 3", "line 5: this should hold four numbers"),
        ("2 10 4", "0 10 4", "line 7: the effort"),
        ("1 7\n", "", "line 13: the file ends here"),
    ],
)
def test_a_faulty_survey_is_refused_with_its_line(read, old, new, message):
    with pytest.raises(js.InputError, match=rf"survey\.dat, {message}"):
        read(SURVEYS.replace(old, new), "survey")


def test_further_fleets_and_tags_are_warned_of(read, tmp_path):
    assert not read(HEAD + "3\n1\n").notes
    for name in ("cn_00002.dat", "tag.dat", "mo_raw.dat"):
        (tmp_path / name).touch()
    assert "not read: cn_00002.dat, tag.dat. " in read(HEAD + "3\n1\n").notes[0].message


def test_a_table_may_not_be_given_twice(read, tmp_path):
    (tmp_path / "catch_at_age.csv").write_text("year,age,catch\n2001,1,1\n")
    with pytest.raises(js.InputError, match="both .*catch_at_age.csv and .*cn.dat"):
        read(HEAD + "3\n1\n")


def test_a_table_without_ages_takes_each_complete_year_s_total(read):
    rows = read(SURVEYS, "survey", table=vpa.model.tables["survey"])
    assert (list(rows["year"]), list(rows["index"])) == ([2001.2, 2002.5], [7, 7])
    assert "1 of 3 years complete" in rows.notes[0].message


@pytest.mark.slow
def test_the_vpa_fits_lowestoft_files_as_it_does_their_tables(tmp_path):
    folder, settings = ROOT / "data" / "vpa-simulated", {"oldest_age_rule": "previous_age"}
    catch, survey = (
        js.read_table(folder / f"{k}.csv", vpa.model.tables[k]) for k in list(TABLES)[:2]
    )
    years = np.unique(catch["year"])
    lines = ["Catch", "1 2", f"{years[0]} {years[-1]}", "1 3", "1"]
    lines += [" ".join(map(str, row)) for row in catch["catch"].reshape(-1, 3)]
    (tmp_path / "CN.DAT").write_text("\n".join(lines))
    lines = ["Surveys", "102"]
    for name in np.unique(survey["series"]):
        own = survey.select(survey["series"] == name)
        totals = dict(zip(own["year"].astype(int), own["index"], strict=True))
        lines += [name, f"{years[0]} {years[-1]}", "1 1 0 0", "1 2"]
        lines += [f"2 {totals.get(year, -1)} {totals.get(year, -1)}" for year in years]
    (tmp_path / "survey.dat").write_text("\n".join(lines))
    ours, usual = (js.fit(vpa.model, data, settings=settings) for data in (tmp_path, folder))
    assert ours.objective == pytest.approx(usual.objective, abs=1e-9)
    np.testing.assert_allclose(ours.estimates["numbers"], usual.estimates["numbers"], rtol=1e-6)


CATCHES = HEAD + "1\n1 2\n3 4\n5 6\n"
SPACINGS = {
    "CR CR LF": lambda text: text.replace("\n", "\r\r\n"),
    "double spacing": lambda text: text.replace("\n", "\n\n"),
    "a blank first line": lambda text: "\n" + text,
    "a mark and padded blank lines": lambda text: "\ufeff\t\t\r\n \r\n\r\n" + text,
    "a blank line below the title": lambda text: text.replace("\n", "\n\n", 1),
    "a blank title": lambda text: text[text.index("\n") :],
    "a blank line above a blank title": lambda text: "\n" + text[text.index("\n") :],
}


@pytest.mark.parametrize("spacing", SPACINGS)
@pytest.mark.parametrize(("name", "text"), [("catch_at_age", CATCHES), ("survey", SURVEYS)])
def test_blank_lines_at_the_top_change_nothing(read, name, text, spacing):
    np.testing.assert_equal(dict(read(SPACINGS[spacing](text), name)), dict(read(text, name)))


@pytest.mark.parametrize("spacing", ["CR CR LF", "double spacing", "a blank first line"])
def test_a_spaced_file_of_another_name_is_recognised(read, spacing):
    assert list(read(SPACINGS[spacing](CATCHES), file="canum.txt")["catch"]) == [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize(
    ("spacing", "line"), [("CR CR LF", 7), ("a blank first line", 8), ("a blank title", 7)]
)
def test_a_spaced_file_is_refused_for_its_own_fault(read, spacing, line):
    with pytest.raises(js.InputError, match=f"line {line}: this row has 1 value where 2"):
        read(SPACINGS[spacing](CATCHES.replace("3 4", "3")))


@pytest.mark.parametrize("file", ["survey.dat", "SURVEY.DAT", "fleet.txt"])
def test_read_table_reads_what_a_model_does(read, tmp_path, file):
    expected = read(SURVEYS, "survey", file=file)
    np.testing.assert_equal(dict(js.read_table(tmp_path / file, TABLES["survey"])), dict(expected))
    assert list(expected["index"][expected["series"] == "North (Q1)"]) == [5, 2, -1, 0, 6, -1]


def test_read_table_reads_catches_and_names_their_faults(tmp_path):
    (path := tmp_path / "cn.dat").write_text(CATCHES)
    assert list(js.read_table(str(path), TABLES["catch_at_age"])["catch"]) == [1, 2, 3, 4, 5, 6]
    path.write_text(CATCHES.replace("2003", "2004"))
    with pytest.raises(js.InputError, match="there are 3 rows where 4 should be"):
        js.read_table(path, TABLES["catch_at_age"])


def test_read_table_warns_of_what_it_left_out(tmp_path):
    (path := tmp_path / "survey.dat").write_text(SURVEYS.replace("\n1 2\n", "\n1 1\n"))
    with pytest.warns(UserWarning, match="Only the first 1 were used"):
        js.read_table(path, TABLES["survey"])


@pytest.mark.parametrize("file", ["survey.dat", "survey.txt"])
def test_an_ordinary_table_that_begins_like_a_survey_file_is_still_one(read, tmp_path, file):
    text = "year,series,index\n2001,North,5\n2002,North,6\n"
    assert list(read(text, "survey", file=file)["index"]) == [5, 6]
    assert list(js.read_table(tmp_path / file, TABLES["survey"])["index"]) == [5, 6]
