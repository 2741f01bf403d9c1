"""Errors that name the line and the variable, and the limits on untrusted text."""

import contextlib
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from strategies import AWKWARD, seeded

import jaxstock as js
from jaxstock.admb.template import limits
from jaxstock.admb.template.library import LIBRARY

ARRAYS = "vector a(1,3); vector b(0,3); matrix m(1,2,1,2)"
BOMB = "".join(f"\n #define M{n + 1} M{n} M{n} M{n} M{n}" for n in range(30))


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"code": "f = a(4);"}, "line 7: index 4 is out of range: a runs from 1 to 3"),
        ({"code": "m[1][0] = x;"}, r"line 7: index 0 is out of range: m\[1\] runs from 1 to 2"),
        ({"code": "f = m(3,1);"}, "line 7: index 3 .* dimension 1 of m runs from 1 to 2"),
        ({"code": "f = sum(a(2,5));"}, "line 7: index 5 is out of range: a runs"),
        ({"code": "if (x < 1) f = a(0);"}, "line 7: index 0 is out of range: a runs"),
        ({"code": "a = b;"}, "line 7: the shapes in `a = b` do not match: .* 1 to 3, .* 0 to 3"),
        ({"code": "f = a * b;"}, r"line 7: the shapes in `f = a \* b` do not match"),
        ({"code": "a = a / a;"}, "line 7: there is no operator / .* Use elem_div"),
        ({"code": "f = a;"}, "line 7: a value of type dvar_vector is given where"),
        ({"code": "f = xx;"}, "line 7: xx is not declared. Did you mean 'x'"),
        ({"code": "f = besselj(x);"}, "line 7: The function `besselj` .* not supported"),
        ({"code": "f = a.wibble();"}, "line 7: The method `wibble` of dvar_vector"),
        ({"code": "goto end; end: f = x;"}, "line 7: `goto end`, a goto statement, is not"),
        ({"code": "banded_symmetric_dmatrix s;"}, "line 7: The type `banded_symmetric_dmatrix`"),
        ({"code": "f = (x;"}, "line 7: .*C\\+\\+ is not valid|line 7: `\\)` is missing"),
        ({"code": "f = 1 / (2 - 2);"}, "line 7: a whole number is divided by zero"),
        ({"code": "a(int(value(x))) = 1;"}, "line 7: the index of a depends on a parameter"),
        ({"code": "if (x > 1) a.shift(5);"}, "line 7: an array's range depends on a parameter"),
        (
            {"data": "init_vector y(1,3)", "dat": "1 2"},
            "line 2: y: model.dat ends after 2 of its 3",
        ),
        ({"data": "init_vector y(1,2)", "dat": "1\nNA"}, "line 2: y: line 2 of model.dat has 'NA'"),
        ({"data": "init_int n", "dat": "1e3"}, "line 2: n: .*'1e3', which ADMB would misread as 1"),
        ({"data": "init_matrix y(1,2)"}, "line 2: y: init_matrix needs 4 numbers for its size"),
        ({"parameters": "init_vector y"}, "line 4: y: init_vector needs 2 numbers for its size"),
        ({"code": "double& v = value(x);"}, "line 7: Making v a reference to a value"),
        ({"code": "m(1,1) = x; sort(m, 1);"}, "line 7: an order that depends on a parameter"),
        ({"code": "if (sd_phase) f = x;"}, "line 7: sd_phase is a function"),
        ({"code": "double* p = new double[3];"}, "line 7: .*a pointer to double, is not"),
        ({"data": "n = 3;"}, "line 2: `n = 3;` is not a declaration"),
        ({"data": '!! ad_comm::change_datafile_name("no.ctl");'}, "line 2: the data file no.ctl"),
        ({"data": "!! exit(1);"}, r"line 2: the template stops here, with exit\(1\)"),
        ({"parameters": "normal_prior p(x)"}, "line 4: `normal_prior` in the PARAMETER_SECTION"),
        ({"parameters": "init_bounded_number y(2,1)"}, "line 4: y: its lower bound 2 is above"),
        ({"more": "REPROT_SECTION"}, "line 8: unknown section .* Did you mean 'REPORT_SECTION'"),
        ({"more": "NORMAL_PRIOR_FUNCTION void p()"}, "line 8: NORMAL_PRIOR_FUNCTION is not"),
        ({"more": 'GLOBALS_SECTION\n #include "no.h"'}, "line 9: the included file no.h is not"),
        ({"more": "GLOBALS_SECTION\n #error stop"}, "line 9: #error stop"),
        ({"more": 'FINAL_SECTION\n system("touch made");'}, "line 9: `system` is refused"),
        ({"code": 'if (x < 9) std::system("touch made");'}, "line 7: `system` is refused"),
        ({"code": '__import__("os");'}, "line 7: The function `__import__`"),
        ({"code": 'ofstream out("../made");'}, "line 7: a template writes only inside"),
        ({"code": 'ofstream out; out.open("C:made");'}, "line 7: a template writes only inside"),
        ({"code": 'ofstream out("/made");'}, "line 7: a template writes only inside"),
        (
            {"code": "while (true) {}"},
            "line 7: this loop is still running at the limit of 2,000,000",
        ),
        ({"code": "while (x < 1) f += x;"}, "line 7: this loop's end depends on a parameter"),
        ({"code": "g();", "more": "FUNCTION g\n g();"}, "line 9: calls of g nest deeper"),
        ({"data": "vector y(1,2000000000)"}, "line 2: y: this array is larger than the limit"),
        ({"data": "4darray y(1,999,1,999,1,999,1,0)"}, "line 2: y: this array is larger"),
        ({"code": 'adstring s = "a"; for (;;) s += s;'}, "line 7: this text is longer than"),
        ({"code": "int n = 2; for (;;) n *= n;"}, "line 7: .* does not fit in a whole number"),
        ({"code": "M30;", "more": f"GLOBALS_SECTION{BOMB}"}, "macros expand to more text"),
        ({"more": 'GLOBALS_SECTION\n #include "model.tpl"'}, "may include at most"),
    ],
)
def test_the_message_names_the_place_and_the_cause(template, tmp_path, parts, message):
    with pytest.raises(js.InputError, match=message):
        js.admb.read_tpl(template(**{"parameters": ARRAYS, **parts}))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["model.dat", "model.tpl"]


@pytest.mark.parametrize(
    ("limit", "code", "message"),
    [
        ("SECONDS", "for (int i=0; i<999999; i++) for (int j=0; j<999999; j++) {}", "seconds"),
        ("WHILE_SECONDS", "dvector v(1, 999); while (true) v += 1;", "0.05 seconds"),
        ("OPERATIONS", "for (int i=0; i<999; i++) f = sin(f + x);", "operations"),
        ("WRITTEN_BYTES", 'ofstream out("a"); for (;;) out << "text";', "bytes"),
        ("WRITTEN_FILES", "for (int i=0;; i++) ofstream out(str(i));", "files"),
    ],
)
def test_a_limit_ends_what_no_other_would(template, monkeypatch, limit, code, message):
    monkeypatch.setattr(limits, limit, 0.05 if "SECONDS" in limit else 100)
    with pytest.raises(js.InputError, match=f"line 7: .* {message}"):
        js.admb.read_tpl(template(code))


def warnings_of(path):
    return [check.message for check in js.admb.read_tpl(path).checks({}, {})]


def test_values_left_over_are_named(template):
    [warning] = warnings_of(template(data="init_vector y(1,2)", dat="1 2 3 4 # five"))
    assert "line 2: model.dat has 2 values left over after y, beginning with '3'" in warning
    assert not warnings_of(template(data="init_vector y(1,2)", dat="1 2 # three"))


def test_a_call_of_system_that_is_never_reached_is_named(template):
    [warning] = warnings_of(template('if (0) system("ls"); cout << "system (";'))
    assert "line 7: `system` is refused" in warning


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_may_come_from_windows(template, tmp_path, encoding):
    path = template("f = x; // Grüße", "init_number a\n !! assert(a == 2.5);", dat="# é\n2.5\n")
    for file in (path, tmp_path / "model.dat"):
        file.write_bytes(file.read_text().replace("\n", "\r\n").encode(encoding))
    (tmp_path / "model.dat").rename(tmp_path / "MODEL.DAT")
    assert not warnings_of(path)


@pytest.fixture(scope="module")
def outcome(tmp_path_factory):
    """Reads any text as a template, which must give a model or an InputError."""
    folder = tmp_path_factory.mktemp("any")

    def read(text, dat="3 1 2 3"):
        (folder / "any.tpl").write_bytes(text.encode("utf-8", "surrogatepass"))
        (folder / "any.dat").write_bytes(dat.encode("utf-8", "surrogatepass"))
        with pytest.MonkeyPatch.context() as patch, contextlib.suppress(js.InputError):
            patch.setenv("JAXSTOCK_CACHE_DIR", "off")
            for name in ("LOOP_TURNS", "ARRAY_ELEMENTS"):
                patch.setattr(limits, name, 1_000)
            assert isinstance(js.admb.read_tpl(folder / "any.tpl"), js.Model)

    return read


VALID = """GLOBALS_SECTION
  #define HALF(a) (0.5 * (a))
  template <class T> T twice(const T& a, int by = 2) { return by * a; }
DATA_SECTION
  init_int n
  init_vector y(1,n)
  !! y /= max(y);
INITIALIZATION_SECTION
  s 0.5
PARAMETER_SECTION
  init_bounded_number s(0,2,2)
  init_bounded_dev_vector v(1,n,-1,1)
  sdreport_matrix m(1,2,1,n)
  objective_function_value f
PROCEDURE_SECTION
  for (int i = 1; i <= n; i++) { if (v(i) > s) break; f += g(i); }
  switch (n) { case 3: m(1) = twice(v); default: m(2)(1,2) = --v(2,3); }
FUNCTION dvariable g(int i)
  return HALF(square(y[i] - v(i))) / s;
"""
TOKENS = re.findall(r"\s+|\w+|\S", VALID)
WORDS = sorted({*TOKENS, *AWKWARD, "LOCAL_CALCS", "END_CALCS", "#if", "#include", "/*", "\\", "::"})
OPERANDS = ["s", "v", "m", "y", "n", "f", "0", "-1", "2.5", "1e308", '"t"', "cout", "g", "m(1)"]


@pytest.mark.slow
@seeded
@given(st.text() | st.lists(st.sampled_from(WORDS), max_size=40).map(" ".join))
def test_any_text(outcome, text):
    outcome(text)


@pytest.mark.slow
@seeded
@given(st.lists(st.tuples(st.integers(0, len(TOKENS) - 1), st.sampled_from(WORDS)), max_size=3))
def test_any_edit_of_a_template(outcome, edits):
    outcome("".join(dict(edits).get(at, token) for at, token in enumerate(TOKENS)))


@pytest.mark.slow
@seeded
@given(
    st.sampled_from(sorted(LIBRARY)), st.lists(st.sampled_from(OPERANDS), min_size=1, max_size=4)
)
def test_any_call(outcome, name, operands):
    owner = operands.pop() if name.startswith(".") else ""
    call = f"{owner}{name}({', '.join(operands)})"
    outcome(VALID.replace("switch", f"cout << {call}; f += {call}; switch"))


@pytest.mark.slow
@seeded
@given(st.lists(st.sampled_from(AWKWARD), max_size=6))
def test_any_data(outcome, words):
    outcome(VALID, " ".join(words))
