"""A spreadsheet's broken formulas are refused, where its #N/A is a missing value."""

import zipfile

import openpyxl
import pandas as pd
import pytest
from conftest import ROOT

import jaxstock as js
from jaxstock.models.length import model

ERRORS = ["#REF!", "#DIV/0!", "#VALUE!", "#NAME?", "#NUM!", "#NULL!"]
SURVEY = js.Table({"year": js.Column("integer"), "index": js.Column(missing="skip")})


def workbook(path, cell):
    book = openpyxl.Workbook()
    book.active.title = "Trawl"
    for row in (["A title"], [], [None, "year", "index"], [None, 1990, 5], [None, 1991, cell]):
        book.active.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    ("name", "message"),
    [("survey", "'survey'.*line 3: cell B3 .*#REF!"), ("lengths", "'lengths'.*line 2: .*#DIV/0!")],
)
def test_a_year_is_not_dropped_nor_a_count_made_zero(name, message):
    with pytest.raises(js.InputError, match=message):
        js.read_table(ROOT / "tests/cases/excel-errors/errors.xlsx", model.tables[name], name=name)


@pytest.mark.parametrize("error", ERRORS)
def test_each_error_is_refused_with_its_sheet_and_cell(tmp_path, error):
    with pytest.raises(js.InputError) as refusal:
        js.read_table(workbook(tmp_path / "a.xlsx", error), SURVEY)
    assert f"(sheet 'Trawl'), line 5: cell C5 holds the error {error}" in str(refusal.value)


@pytest.mark.parametrize("error", [*ERRORS, "#¡DIV/0!", "#BEZUG!", "Err:502"])
@pytest.mark.parametrize("row", ["1991,{}", "{},6"])
def test_an_error_that_was_saved_as_text(tmp_path, error, row):
    (tmp_path / "a.csv").write_text(f"year,index\n1990,5\n{row.format(error)}\n", "utf-8")
    for source in (tmp_path / "a.csv", pd.read_csv(tmp_path / "a.csv")):
        with pytest.raises(js.InputError, match="line 3: cell [AB]3 holds the error"):
            js.read_table(source, SURVEY)


def test_not_available_is_missing_and_a_formula_needs_its_value(tmp_path):
    assert list(js.read_table(workbook(tmp_path / "a.xlsx", "#N/A"), SURVEY)["year"]) == [1990]
    with pytest.raises(js.InputError, match="C5 is a formula that was saved without its value"):
        js.read_table(workbook(tmp_path / "a.xlsx", "=C4*2"), SURVEY)


def test_an_error_in_an_open_document_sheet(tmp_path):
    def cell(text, kind):
        more = 'calcext:value-type="error"' if text[0] == "#" else f'office:value="{text}"'
        more = "" if text.isalpha() else more
        return (
            f'<table:table-cell office:value-type="{kind}" {more}><text:p>{text}</text:p>'
            "</table:table-cell>"
        )

    rows = "".join(
        "<table:table-row>"
        + "".join(cell(text, "float" if text.isdigit() else "string") for text in row)
        + "</table:table-row>"
        for row in (("year", "index"), ("1990", "5"), ("1991", "#REF!"))
    )
    spaces = " ".join(f'xmlns:{n}="urn:{n}"' for n in ("office", "table", "text", "calcext"))
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="Trawl">{rows}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    with pytest.raises(js.InputError, match="cell B3 holds the error #REF!"):
        js.read_table(tmp_path / "a.ods", SURVEY)
