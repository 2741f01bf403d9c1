"""Any run file gives a problem with what it says, or an InputError."""

import contextlib
import json
import shutil

import pytest
from conftest import ROOT
from hypothesis import example, given
from hypothesis import strategies as st
from strategies import AWKWARD, damaged, seeded

import jaxstock as js
from jaxstock.compiling.problem import Problem
from jaxstock.runs import gather_inputs

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")

RUN = 'model = "length"\n[settings]\nages = 4\n[parameters]\nrho = { start = 0.8, phase = 2 }\n'
PLACES = [
    "model", "data", "title", "simulated", "settings", "parameters", "tables", "options",
    *(f"settings.{name}" for name in ("ages", "plus_group", "min_sigma", "rho")),
    *(f"options.{name}" for name in ("minimiser", "starts", "most_evaluations", "bias_correct")),
    *(f"tables.catch{key}" for key in ("", ".file", ".sheet", ".decimal", ".encoding", ".columns")),
    "tables.catch.columns.year", "tables.fishing_rate", "parameters.rho",
    *(
        f"parameters.{name}.{key}"
        for name in ("rho", "recruitment_dev")
        for key in ("start", "lower", "upper", "phase", "fixed", "random", "shared", "prior")
    ),
    "parameters.rho.prior.normal", "parameters.rho.prior.beta",
]  # fmt: skip
TEXTS = [*AWKWARD, "~nobody-has-this-name/x", "a.py", "catch.csv", "hex", "idna", "utf-16", "vpa"]
VALUES = st.recursive(
    st.sampled_from(["true", "false", "0", "1", "-1", "0.5", "nan", "inf", "1e308", "9" * 400])
    | st.sampled_from(["2001-02-03", "04:05:06"])
    | st.sampled_from(TEXTS).map(json.dumps),
    lambda inner: (
        st.lists(inner, max_size=3).map(lambda items: f"[{', '.join(items)}]")
        | inner.map(lambda item: f"{{ normal = {item} }}")
    ),
    max_leaves=3,
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs") / "stock"
    return shutil.copytree(ROOT / "data" / "wcvi-124-simulated", folder) / "run.toml"


def bind_or_refuse(path):
    with contextlib.suppress(js.InputError):
        layout = Problem(gather_inputs(path, None)[1]).layout
        assert (layout.lower <= layout.start).all() and (layout.start <= layout.upper).all()


@seeded
@given(st.floats(0.5, 0.9), st.integers(1, 9), st.text(st.characters(max_codepoint=0xD7FF)))
def test_what_a_run_file_says_is_what_is_fitted(path, start, phase, title):
    quoted = "".join(f"\\u{ord(letter):04x}" for letter in title)
    rest = RUN.replace("0.8", repr(start)).replace("phase = 2", f"phase = {phase}")
    path.write_text(f'title = "{quoted}"\n{rest}')
    problem = Problem(gather_inputs(path, None)[1])
    at = next(slot.begin for slot in problem.layout.slots if slot.name == "rho")
    assert (problem.layout.start[at], problem.layout.phase[at]) == (start, phase)
    assert problem.inputs.title == title


@seeded
@given(st.dictionaries(st.sampled_from(PLACES), VALUES, min_size=1, max_size=2))
@example({"data": '"~nobody-has-this-name/x"'})
@example({"settings.ages": "9" * 400})
@example({"parameters.rho.shared": "[{ a = 1 }]"})
@example({"parameters.rho.prior.normal": f"[{'9' * 400}, 1]"})
def test_any_value_in_any_place(path, entries):
    lines = [f"{place} = {value}" for place, value in ({"model": '"length"'} | entries).items()]
    path.write_text("\n".join(lines))
    bind_or_refuse(path)


@seeded
@given(damaged(RUN.encode()))
def test_any_damage(path, content):
    path.write_bytes(content)
    bind_or_refuse(path)
