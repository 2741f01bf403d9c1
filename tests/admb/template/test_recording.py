"""The recorded objective, against ADMB and closed forms, far from where it was recorded."""

import math

import jax
import numpy as np
import pytest

import jaxstock as js
from jaxstock.admb.template.tape.evaluator import evaluate


def recording(path):
    return js.admb.read_tpl(path).objective.recording


def objective(path, phase=-1):
    recorded = recording(path)
    which = range(len(recorded.phases))[phase]
    return lambda *point: evaluate(recorded.objective, jax.numpy.array(point, float), which)[0]


@pytest.mark.parametrize("name", ["branches", "library", "contributed"])
def test_values_are_admbs_and_slopes_are_those_of_the_values(cases, name):
    tape, table = recording(f"{name}.tpl").sdreport, np.loadtxt(f"admb/{name}.rep")

    @jax.jit
    @jax.vmap
    def values_and_slopes(x):
        values, pull = jax.vjp(lambda x: evaluate(tape, x[None]), x)
        return values, jax.vmap(pull)(np.eye(values.size))[0]

    points, step = table[:, 0], 1e-6
    (values, slopes), (above, _), (below, _) = (
        values_and_slopes(points + move) for move in (0, step, -step)
    )
    # ADMB's log gamma of a plain number is good to ten digits.
    np.testing.assert_allclose(values, table[:, 1:], rtol=1e-7, atol=1e-12)
    differences = (above - below) / (2 * step)
    assert np.all(np.abs(slopes - differences) <= 1e-6 * (1 + np.abs(values) + np.abs(slopes)))


@pytest.mark.slow
def test_three_derivatives_pass_a_branch_that_would_be_nan(template):
    code = "if (x > 0) f = log(x) * exp(y); else f = pow(-x, y) / sqrt(y); f += gammln(y);"
    recorded = objective(template(code, parameters="init_number y"))

    def exact(x, y):
        return (-x) ** y / y**0.5 + jax.lax.lgamma(y)

    def third(function):
        hessian = jax.jacfwd(jax.grad(lambda point: function(*point)))
        return jax.jit(jax.jacrev(hessian))(np.array([-1.5, 2.5]))

    np.testing.assert_allclose(third(recorded), third(exact), rtol=1e-11)


def test_each_phase_has_its_own_objective(template):
    code = "f = x * current_phase() + 10 * last_phase(); if (active(y)) f += 100 * y;"
    path = template(code, parameters="init_number y(2); init_number z(4)")
    assert [objective(path, phase)(1, 2, 3) for phase in range(3)] == [1, 202, 214]


@pytest.mark.slow
def test_value_stops_the_derivative(template):
    assert jax.value_and_grad(objective(template("f = x * value(x);")))(3.0) == (9, 3)


def test_a_standard_error_that_passes_through_value_is_named(template):
    code = "f = x * x; a = x + 2 * value(x); b = value(x) > 1 ? x : 2 * x; c = x * value(off);"
    declared = "init_number off(-1); sdreport_number a; sdreport_number b; sdreport_number c"
    [warning] = recording(template(code, parameters=declared)).warnings
    assert "line 4: the standard errors of a count what passes through value()" in warning


def test_a_short_sum_keeps_its_order(template):
    path = template("f = log(x - y + 1e-30);", parameters="init_number y")
    assert objective(path)(1, 1) == pytest.approx(math.log(1e-30))


@pytest.mark.parametrize(
    ("code", "good", "expected", "bad"),
    [
        ("if (x > 2) { cerr << x; ad_exit(1); } f = x;", 1, 1, 3),
        ("dvector v(1,2); v = 5; if (x > 2) f = v(3); else f = v(2) * x;", 1, 5, 3),
        ("dvector v(0,2); v.fill_seqadd(5,1); f = v(int(value(x)));", 2.5, 7, 3),
        ("int n = 0; while (n < x) n++; f = n;", 6.5, 7, 500),
        ("int n = 0; while (n < x) n++; f = n > 3;", 6.5, 1, 500),
        ("if (x < 2) kept = x; f = kept + kept_too; kept_too = 0;", 1, 1, 3),
        ("if (x < 2) kept = x; f = 1; if (kept > 0) f = 4;", 1, 4, 3),
    ],
)
def test_where_the_recording_cannot_be_right_it_is_nan(template, code, good, expected, bad):
    recorded = objective(template(code, parameters="number kept; number kept_too"))
    assert recorded(good) == expected
    assert np.isnan(recorded(bad))


def test_an_unfinished_loop_spoils_only_what_it_feeds(template):
    assert objective(template("int n = 0; while (n < x) n++; f = x;"))(500) == 500


@pytest.mark.slow
def test_a_value_read_before_it_is_set_is_the_last_evaluations(template):
    recorded = objective(template("f = x * before; before = 2 * x;", parameters="number before"))
    assert jax.value_and_grad(recorded)(3.0) == (18, 6)


def test_data_that_are_rescaled_in_place_are_no_memory(template):
    path = template("v /= sum(v); f = x * v(1);", "init_vector v(1,3)", dat="0.7 0.1 0.3")
    assert objective(path)(1.1) == pytest.approx(0.7)


@pytest.mark.parametrize(
    ("code", "more", "name"),
    [
        ("total += square(x); f = total;", "", "total"),
        ("weight += 1; f = weight * square(x);", "", "weight"),
        ("weight++; f = square(x - (weight > 500));", "", "weight"),
        ("if (current_phase() == 1) total = x; f = square(y - total);", "", "total"),
        ("f = weight * y;", "BETWEEN_PHASES_SECTION\n weight = value(x);", "weight"),
        ("f = square(x - weight);", "REPORT_SECTION\n weight = 1 + value(x);", "weight"),
        ("f = square(x - (ifn > 9));", "", "count of evaluations"),
    ],
)
def test_an_objective_with_a_memory_is_refused(template, code, more, name):
    path = template(code, "number weight", "init_number y(2); number total", more)
    with pytest.raises(js.InputError, match=rf"model.tpl, line \d+: .*{name}"):
        js.admb.read_tpl(path)


def test_starts_follow_admbs_order(template, tmp_path):
    declared = "init_bounded_vector v(0,2,1,5); init_bounded_number b(0,2,-1); init_number c"
    more = "INITIALIZATION_SECTION\n v 2\n b 2\n x 4\nPRELIMINARY_CALCS_SECTION\n c = x + 1;"
    path = template(parameters=declared, more=more)

    def starts():
        return np.hstack([p.start for p in js.admb.read_tpl(path).parameters.values()]).tolist()

    assert starts() == [4, 2, 2, 2, 1, 5]
    (tmp_path / "model.pin").write_text("# x\n7\n0 3 9\n2.5 0")
    assert starts() == [7, 1.001, 3, 4.999, 2.5, 8]


def test_the_cache_notices_each_file_and_flag(template, tmp_path):
    data = 'init_number a\n !! if (option_match(argc, argv, "-twice") > -1) a *= 2;'
    path = template("f = a + B;", data, more='GLOBALS_SECTION\n #include "b.h"', dat="1")

    def constant(flags=""):
        tape = js.admb.read_tpl(path, flags).objective.recording.objective
        return tape.constants[tape.outputs[0, 0] - 1]

    (tmp_path / "b.h").write_text("#define B 10")
    assert [constant(), constant(), constant("-twice")] == [11, 11, 12]
    (tmp_path / "model.dat").write_text("2")
    assert constant() == 12
    (tmp_path / "b.h").write_text("#define B 20")
    assert constant() == 22


def test_what_the_report_works_out_has_no_estimate(template):
    path = template(
        "f = x * x; s(1) = 2 + x; if (sd_phase()) s(2) = x * aim;",
        parameters="number aim; sdreport_vector s(1,2); sdreport_number late",
        more="REPORT_SECTION\n aim = 3 + x; late = x;",
    )
    recorded = recording(path)
    np.testing.assert_equal(evaluate(recorded.sdreport, np.ones(1)).tolist(), [3, np.nan, np.nan])
    assert [warning.split(": ")[1].split()[0] for warning in recorded.warnings] == ["s", "late"]


def test_an_objective_that_changes_for_mcmc_is_named(template, command):
    assert not recording(template('f = x * x; if (!mc_phase()) cout << "fitting";')).warnings
    path = template("f = x * x; if (mc_phase()) f += x;")
    assert objective(path)(2) == 4 and "changes with mc_phase()" in recording(path).warnings[0]
    status, output = command("admb", path, "-mcmc", 100)
    assert status == 2 and "changes with mc_phase()" in output


@pytest.mark.slow
@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("s = x + 0.001 * last; last = s;", 2 / 0.999),
        ("s = x - last; last = s > -9 ? x / 4 : s;", 1.5),
        ("s = x + 0.9 * last; last = s;", math.nan),
        ("last += 1e9 * x; s = last;", math.nan),
        ("if (x > 5) last = x; s = last;", math.nan),
    ],
)
def test_a_quantity_that_feeds_itself_is_its_fixed_point_or_nan(template, code, expected):
    recorded = recording(template(f"f = x * x; {code}", "", "number last; sdreport_number s"))
    assert evaluate(recorded.sdreport, np.array([2.0]))[0] == pytest.approx(expected, nan_ok=True)
    assert "s depends on what earlier evaluations left in last" in recorded.warnings[0]


@pytest.mark.slow
def test_value_stops_the_derivative_through_a_reference(template):
    more = "FUNCTION double twice(const double& number)\n return 2 * number;"
    recorded = objective(template("f = twice(value(x)) + x * x;", more=more))
    assert jax.value_and_grad(recorded)(3.0) == (15, 6)
