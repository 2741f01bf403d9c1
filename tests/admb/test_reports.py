import numpy as np
import pytest

import jaxstock as js

REPORTS = {
    "MSY = 123.4\nFmsy = 0.25\n": {"MSY": 123.4, "Fmsy": 0.25},
    "MSY=123.4 t\nF at MSY: 0.25\n": {"MSY": 123.4, "F at MSY": 0.25},
    "a = 1, b = 2e3c = -3\n": {"a": 1, "b": 2000, "c": -3},
    "q = 1 2 3\n": {"q": [1, 2, 3]},
    "biomass =\n1 2\n": {"biomass": [1, 2]},
    "fleet = 1\n5 6\n7 8\n": {"fleet = 1": [[5, 6], [7, 8]]},
    "biomass\n10 20 30 # tonnes\n": {"biomass": [10, 20, 30]},
    "biomass # tonnes\n10 20 30#t\n": {"biomass": [10, 20, 30]},
    "MSY = 123.4 # in 1000 t\n": {"MSY": 123.4},
    "biomass\n# in tonnes\n10 20 30\n": {"biomass": [10, 20, 30]},
    "biomass\n# in tonnes\n# at the start\n\n10 20 30\n": {"biomass": [10, 20, 30]},
    "# biomass\n10 20\n# catch\n1 2\n": {"biomass": [10, 20], "catch": [1, 2]},
    "Survey #1\n1 2\nTotal # of fish\n3\n": {"Survey #1": [1, 2], "Total # of fish": 3},
    "fit\n1990 10 xxxx 11\n1991 20 xxxx 19\n": {"fit": [[1990, 10, 11], [1991, 20, 19]]},
    "fit\n1990 10 | 11\n1991 20 | 19\n": {"fit": [[1990, 10, 11], [1991, 20, 19]]},
    "biomass\n10 20\nxxxx\ncatch\n1 2\n": {"biomass": [10, 20], "catch": [1, 2]},
    "biomass\n-----\n10 20\n=====\n#####\ncatch\n1 2\n": {"biomass": [10, 20], "catch": [1, 2]},
    "1 2 ages first and last\n3 4 years first and last\n": {
        "ages first and last": [1, 2],
        "years first and last": [3, 4],
    },
    "a\n1\na\n2\n": {"a": 1, "a (2)": 2},
}


@pytest.mark.parametrize("text", REPORTS)
def test_reports_as_their_authors_write_them(tmp_path, text):
    (tmp_path / "a.rep").write_text(text)
    read = js.admb.read_rep(tmp_path / "a.rep")
    assert {label: np.asarray(value).tolist() for label, value in read.items()} == REPORTS[text]


@pytest.mark.parametrize("row", ["10 2O 30", "10 20 x", "10 1,5 30"])
def test_a_slip_among_numbers_is_no_separator(tmp_path, row):
    (tmp_path / "a.rep").write_text(f"biomass\n{row}\n")
    with pytest.raises(js.InputError, match="line 2: .* is not a number"):
        js.admb.read_rep(tmp_path / "a.rep")
