"""Any input gives the right table or an InputError, and never another exception."""

import contextlib
import csv
import datetime
import io
import math

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from hypothesis import example, given
from hypothesis import strategies as st
from strategies import AWKWARD, damaged, grids, seeded

import jaxstock as js

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

YEAR = js.Column("integer")
CATCH = js.Table({"year": YEAR, "catch": js.Column(missing="keep")}, key=("year",))
TABLES = [
    (None, ["year", "catch", "port"]),
    (js.Table(CATCH.columns, key=("year",), consecutive="year"), ["year", "catch"]),
    (js.Table({"year": YEAR}, others=js.Column(missing="keep"), optional=True), ["year", "a", "b"]),
    (
        js.Table(
            {"year": YEAR, "age": js.Column("integer", plus_group=True), "catch": js.Column()},
            key=("year", "age"),
            wide=("age", "catch"),
        ),
        ["year", "1", "2+"],
    ),
    (
        js.Table(
            {
                "year": js.Column(),
                "series": js.Column("text", default="survey"),
                "index": js.Column(positive=True, missing="skip"),
                "month": js.Column("month", default=math.nan),
            },
            key=("series", "year"),
            by_series=("series", "index"),
        ),
        ["year", "month", "trawl"],
    ),
    (js.Table({"date": js.Column("date", codes=(-9,))}), ["year", "month", "day"]),
    (js.Table({"date": js.Column("date"), "port": js.Column("any")}), ["date", "port"]),
]
WORDS = ["1990", "1991", "3", "12", "May", "2001-02-03", "3/4/2001", "year", "index", "age", "date"]
CELLS = (
    st.sampled_from(
        [*WORDS, *AWKWARD, None, pd.NA, pd.NaT, True, 10**400, b"1", 1j, [1], np.str_("1")]
    )
    | st.sampled_from([datetime.date(2001, 2, 3), datetime.time(1), np.datetime64("2001-02-03")])
    | st.integers(1, 12)
    | st.floats()
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "table.csv"


def read_or_refuse(source, table):
    with contextlib.suppress(js.InputError):
        rows = js.read_table(source, table)
        assert set(table.columns if table else ()) <= set(rows)
        for values in rows.values():
            assert values.shape == (rows.size,) and values.dtype.kind in "fiUMb"
            assert values.dtype.kind != "f" or not np.isinf(values).any()


@seeded
@given(
    catches=st.lists(st.none() | st.integers(0, 10**9), min_size=1, max_size=6),
    digits=st.integers(0, 4),
    marks=st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", " "), (".", "'")]),
    delimiter=st.sampled_from(",;\t| "),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from([[], [["Captures, région 4"], []], [["# year by year"]]]),
    order=st.permutations([0, 1, 2]),
    backwards=st.booleans(),
)
def test_a_table_in_any_locale_is_read_exactly_or_called_ambiguous(
    path, catches, digits, marks, delimiter, encoding, ending, title, order, backwards
):
    def written(catch):
        text = "NA" if catch is None else f"{catch / 10**digits:,.{digits}f}"
        return text.translate({ord("."): marks[0], ord(","): marks[1]})

    rows = [[1990 + at, written(catch), "Sept-Îles"] for at, catch in enumerate(catches)]
    rows = [["Year", "CATCH", "port"], *rows[:: -1 if backwards else 1]]
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=delimiter, lineterminator=ending)
    writer.writerows([*title, *([row[at] for at in order] for row in rows)])
    path.write_bytes(stream.getvalue().encode(encoding))
    expected = [math.nan if catch is None else catch / 10**digits for catch in catches]
    try:
        # Where nothing shows otherwise, 1.234 has a decimal point.
        read = js.read_table(path, CATCH, decimal="," if marks[1] == "." else None)
    except js.InputError as error:
        assert "is ambiguous" in str(error)
        read = js.read_table(path, CATCH, decimal=marks[0])
    assert list(read["year"]) == list(range(1990, 1990 + len(catches)))
    np.testing.assert_array_equal(read["catch"], expected)


@seeded
@given(st.sampled_from(TABLES), grids(WORDS), st.sampled_from(",;\t| "), st.booleans())
def test_any_cells(path, declared, rows, delimiter, as_wide_as_the_header):
    table, header = declared
    if as_wide_as_the_header:
        rows = [header, *([*row, "1", "2", "3"][: len(header)] for row in rows)]
    path.write_text("\n".join(map(delimiter.join, rows)), "utf-8")
    read_or_refuse(path, table)


@seeded
@given(st.sampled_from(TABLES), st.data())
def test_any_damage_to_a_text_file(path, declared, data):
    table, header = declared
    rows = [header, ["1990", "3", "12"][: len(header)], ["1991", "4", "5"][: len(header)]]
    path.write_bytes(data.draw(damaged("\n".join(map(",".join, rows)).encode())))
    read_or_refuse(path, table)


@seeded
@given(damaged((ROOT / "tests/cases/excel-errors/errors.xlsx").read_bytes()))
def test_any_damage_to_a_workbook(path, content):
    path.write_bytes(content)
    read_or_refuse(path, CATCH)


@seeded
@given(st.sampled_from(TABLES), st.lists(st.lists(CELLS, min_size=3, max_size=3), max_size=3))
@example(TABLES[1], [[pd.NA, 1, 1]])
@example(TABLES[1], [[1990, 10**400, 1]])
def test_any_values_in_a_frame_or_dict(declared, rows):
    table, header = declared
    columns = {name: [row[at] for row in rows] for at, name in enumerate(header)}
    read_or_refuse(columns, table)
    read_or_refuse(pd.DataFrame(columns, dtype=object), table)
