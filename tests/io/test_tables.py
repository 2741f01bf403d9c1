import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import jaxstock as js
from jaxstock.core import limits
from jaxstock.models import vpa
from jaxstock.models.length import model

TABLE = js.Table(
    {
        "year": js.Column("integer"),
        "index": js.Column(positive=True, missing="skip"),
        "month": js.Column("month", default=5),
        "area": js.Column("text", default=""),
    },
    key=("year",),
)
CLEAN = "year,index,month,area\n1990,1234.5,5,Baie Sévère\n1991,0.25,6,b\n"

SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "Excel's separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "headers": CLEAN.replace("year,index", " YEAR , Index"),
    "title and empty rows": "Survey index, by year\n\n,,,\n"
    + CLEAN.replace("\n", "\n\n")
    + ",,,\n",
    "comments and a footnote": "# from the survey\n" + CLEAN + "Source: the survey\n",
    "row order": "year,index,month,area\n1991,0.25,6,b\n1990,1234.5,5,Baie Sévère",
    "missing values": CLEAN + "1992,NA,5,b\n1993,,5,b\n1994,#N/A,5,b\n1995,.,5,b\n",
    "month names": CLEAN.replace(",5,", ",May,").replace(",6,", ",JUN.,"),
    "grouped digits": CLEAN.replace("1234.5", '"1,234.5"'),
    "European grouping": "year;index;month;area\n1990;1.234,5;;Baie Sévère\n1991;0,25;6;b\n",
    "R's row names": '"","year","index","month","area"\n'
    '"1",1990.0,1.2345e3,5,"Baie Sévère"\n"2",1991,.25,6,"b"\n',
}


def read(tmp_path, content, table=TABLE, **options):
    (tmp_path / "t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return js.read_table(tmp_path / "t.csv", table, **options)


def assert_clean(rows):
    assert {name: list(values) for name, values in rows.items()} == {
        "year": [1990, 1991],
        "index": [1234.5, 0.25],
        "month": [5, 6],
        "area": ["Baie Sévère", "b"],
    }


@pytest.mark.parametrize("name", SAVED)
def test_files_as_they_are_saved(tmp_path, name):
    assert_clean(read(tmp_path, SAVED[name]))


def test_workbooks_frames_and_mapped_names(tmp_path):
    frame = pd.DataFrame(dict(read(tmp_path, CLEAN)))
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"notes": ["none"]}).to_excel(book, sheet_name="Notes")
        frame.to_excel(book, sheet_name="Data", startrow=2, startcol=1, index=False)
    rows = js.read_table(tmp_path / "book.xlsx", TABLE)
    assert_clean(rows)
    assert list(rows.lines) == [4, 5]
    assert_clean(js.read_table(frame.set_index("year"), TABLE))
    assert_clean(
        js.read_table(frame.rename(columns={"index": "kg/tow"}), TABLE, columns={"index": "KG/tow"})
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('year,index\n1990,"1,234"\n', "line 2: index '1,234' is ambiguous"),
        ('year,index\n1990,3.5\n1991,"1,234"\n', "line 3: index '1,234' is ambiguous"),
        ("year;index\n1990;1.234\n1991;7\n", "line 2: index '1.234' is ambiguous"),
        ("year,index\n1990,1,234\n", "line 2: this row has more cells"),
        ("year,index\n1990,1\n\n1990,2\n", "line 4: a duplicate of line 2"),
        ("year,index\n1990,-999\n", "line 2: index '-999' must be above zero"),
        ("year,index\n1990,0\n", "line 2: index '0' must be above zero"),
        ("year,index\n1990,1e999\n", "not a finite number"),
        ("year,index\n1990,1_0\n", "not a number"),
        ("year,index\n1990.5,1\n", "whole number"),
        ("year,index\n,1\n", "line 2: year is missing"),
        ("year,index\n1990,1\nTotal,1\n", "line 3: year 'Total' is not a number"),
        ("year,index,month\n1990,1,13\n", "above 12"),
        ("year,index,mnth\n1990,1,7\n", 'month = "mnth"'),
        ("year,idx\n1990,1\n", "line 1: there is no column 'index'"),
        ("year,index,Index\n1990,1,2\n", "two columns"),
        (
            'year,index,area\n1990,1,"a\n1991,2,b\n1992,3,c\n',
            "line 2: a quotation mark is not closed",
        ),
        ("year,index\n", "no rows"),
        ("year,index,area\n1,1,Sévère\n".encode() + b"2,1,\xeb\n", "line 3: this is UTF-8 with"),
        ("", "empty"),
        (b"PK\x03\x04broken", "workbook"),
        (b"\x89PNG\0\0\0\rIHDR" + bytes(range(256)), "not a text file|cannot be decoded"),
    ],
)
def test_faults_are_named(tmp_path, content, message):
    with pytest.raises(js.InputError, match=message):
        read(tmp_path, content)


def test_a_guessed_code_page_is_announced(tmp_path):
    content = CLEAN.replace("Baie Sévère", "Баренцево море").encode("cp1251")
    with pytest.warns(UserWarning, match="was read as"):
        assert read(tmp_path, content)["index"][0] == 1234.5
    assert read(tmp_path, content, encoding="cp1251")["area"][0] == "Баренцево море"


def test_a_wide_table_needs_every_bin_named(tmp_path):
    with pytest.raises(js.InputError, match="is not a bin"):
        read(tmp_path, "year,,8,9\n1990,1,2,3\n", model.tables["lengths"])


def test_the_decimal_option_settles_an_ambiguity(tmp_path):
    assert [
        read(tmp_path, "year;index\n1990;1,234\n", decimal=mark)["index"][0] for mark in ".,"
    ] == [1234, 1.234]


def test_dates_take_their_order_from_the_column(tmp_path):
    table = js.Table({"date": js.Column("date"), "n": js.Column()})
    for first, second in (
        ("2001-02-03", "2001/12/25 10:00"),
        ("3/2/2001", "25/12/2001"),
        ("2/3/2001", "12/25/2001"),
        ("3-Feb-2001", '"Dec 25, 2001"'),
    ):
        assert list(
            read(tmp_path, f"date,n\n{first},1\n{second},2\n", table)["date"].astype(str)
        ) == ["2001-02-03", "2001-12-25"]
    with pytest.raises(js.InputError, match="ambiguous"):
        read(tmp_path, "date,n\n1/2/2001,1\n", table)


@pytest.mark.slow
def test_wide_and_sparse_lengths_in_a_workbook_give_the_same_fit(shrimp, shrimp_run):
    folder = shrimp_run.parent
    long = pd.read_csv(folder / "lengths.csv")
    long.pivot(index=["year", "month"], columns="length", values="count").replace(
        0, np.nan
    ).to_excel(folder / "wide.xlsx", merge_cells=False)
    shrimp_run.write_bytes(
        'model = "length"\r\n[tables.lengths]\r\nfile = "wide.xlsx"\r\n'.encode("utf-8-sig")
    )
    assert js.fit(shrimp_run).objective == shrimp.objective
    tables = {path.stem: path for path in folder.glob("*.csv")} | {
        "lengths": long.query("count > 0 or year == 1975")
    }
    assert_array_equal(js.fit(model, tables).data["proportions"], shrimp.data["proportions"])


def test_limits_refuse_at_once(tmp_path, monkeypatch):
    with pytest.raises(js.InputError, match="limit is 2,000"):
        js.read_table({"year": np.arange(3000), "catch": np.ones(3000)}, model.tables["catch"])
    monkeypatch.setattr(limits, "FILE_BYTES", 10)
    with pytest.raises(js.InputError, match="larger than the limit"):
        read(tmp_path, CLEAN)


def test_data_are_never_dropped_in_silence(shrimp_run, tmp_path):
    (tmp_path / "a.csv").write_text("year,1,2\n1990,4,5\n1991,NA,NA\n1992,4,NA\n")
    with pytest.raises(js.InputError, match="year 1991 is missing"):
        js.read_table(tmp_path / "a.csv", vpa.model.tables["catch_at_age"])
    (tmp_path / "a.csv").write_text("series,year,index\n#1,1990,5\nb,1990,4\n")
    with pytest.raises(js.InputError, match="line 2: this row begins with #"):
        js.read_table(tmp_path / "a.csv", vpa.model.tables["survey"])
    (tmp_path / "a.csv").write_text("year,index\n#1990,5\n1991,4\n")
    assert list(js.read_table(tmp_path / "a.csv", vpa.model.tables["survey"])["year"]) == [1991]
    shrimp_run.with_name("fishing_rate.csv").rename(shrimp_run.with_name("fishing_rates.csv"))
    with pytest.raises(js.InputError, match="looks like the table 'fishing_rate'"):
        js.fit(shrimp_run)
