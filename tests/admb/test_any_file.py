"""Any input gives the right values or an InputError, and never another exception."""

import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from strategies import damaged, grids, seeded

import jaxstock as js
from jaxstock.admb import layouts
from jaxstock.admb.read import starting_values

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

FIELDS = {"n": int, "name": str, "years": (int, "n"), "catch": ("n", "n"), "M": float}
READERS = [
    *(getattr(js.admb, f"read_{kind}") for kind in ("par", "rep", "std", "cor", "psv", "matrix")),
    lambda path: js.admb.read_dat(path, FIELDS),
    lambda path: starting_values(path, {"a": (), "b": (2,)}),
]
WORDS = [
    "3",
    "a",
    "b:",
    "# a:",
    "# b[1]:",
    "xxxx",
    "index",
    "determinant =",
    "Number of parameters =",
]
EXAMPLES = [
    layouts.par_text({"a": 1.0, "b": np.ones(2)}, 3, 1.0, 0.0).encode(),
    layouts.cor_text(["a", "b"], [1, 2], [3, 4], np.eye(2), 1.0).encode(),
    layouts.psv_bytes(np.eye(2)),
    b"\1\0\0\0" + bytes(20),
    b"2 cod\n1990 1991 # years\n1 2\n3 4\n0.2",
    b"MSY = 1\nbiomass\n# t\n1 xxxx 2\n",
]
BLOCKS = st.dictionaries(
    st.sampled_from(["a", "log_q", "Fmsy", "sel2", "x", "e", "N"]),
    arrays.arrays(float, st.sampled_from([(), (2,), (5,), (2, 3)]), elements=st.floats(width=32)),
    min_size=1,
    max_size=3,
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("admb") / "file"


def read_or_refuse(path):
    for read in READERS:
        with contextlib.suppress(js.InputError):
            assert read(path) is not None


@seeded
@given(BLOCKS, st.sampled_from(["", " # 1 note"]), st.sampled_from(["\n", "\r\n", "\n\n"]))
def test_what_is_written_reads_back(path, blocks, comment, ending):
    texts = {
        js.admb.read_rep: layouts.rep_text(blocks),
        lambda path: js.admb.read_par(path).values: layouts.par_text(blocks, 1, 2.0, 3.0),
    }
    for read, text in texts.items():
        path.write_bytes(text.replace("\n", comment + ending).encode())
        found = read(path)
        assert list(found) == list(blocks)
        for name, values in blocks.items():
            assert np.shape(found[name]) == values.shape
            np.testing.assert_allclose(found[name], values, rtol=1e-9)


@seeded
@given(st.integers(0, 3), st.data())
def test_a_dat_file_may_break_its_lines_anywhere(path, n, data):
    numbers = data.draw(arrays.arrays(float, n * n + 1, elements=st.floats(allow_nan=False)))
    gaps = st.sampled_from([" ", "\t", "\n", "\r\n", " # 7 fish\n"])
    words = [n, "cod", *range(n), *numbers.tolist()]
    path.write_bytes("".join(f"{word}{data.draw(gaps)}" for word in words).encode())
    found = js.admb.read_dat(path, FIELDS)
    assert (found["n"], found["name"], list(found["years"])) == (n, "cod", [*range(n)])
    assert found["catch"].shape == (n, n) and [*found["catch"].flat, found["M"]] == list(numbers)


@seeded
@given(grids(WORDS))
def test_any_words(path, rows):
    path.write_text("\n".join(map(" ".join, rows)), "utf-8")
    read_or_refuse(path)


@seeded
@given(st.sampled_from(EXAMPLES).flatmap(damaged))
def test_any_damage(path, content):
    path.write_bytes(content)
    read_or_refuse(path)
