"""`jaxstock admb`, against the files that ADMB wrote for the same templates."""

import re
from pathlib import Path

import numpy as np
import pytest

import jaxstock as js


def layout(path):
    """The text with each number as a dot, and the numbers."""
    number = r"-?\d+\.\d*(?:e[-+]\d+)?"
    text = re.sub(r"Maximum gradient.*", "", Path(path).read_text())
    return re.sub(f" *{number}", ".", text), list(map(float, re.findall(number, text)))


def test_its_files_are_admbs(cases, command):
    status, output = command("admb", "language", "-nox", "-ams", "500000", "-wibble", "-3")
    assert status == 0 and "neither jaxstock nor the template uses -wibble." in output
    for name in ("language.rep", "language.echo"):
        assert Path(name).read_text() == Path("admb", name).read_text()
    for name in ("language.par", "language.std"):
        (ours, values), (theirs, expected) = layout(name), layout(f"admb/{name}")
        assert ours == theirs
        np.testing.assert_allclose(values, expected, atol=1e-5)
    np.testing.assert_allclose(
        js.admb.read_cor("language.cor").correlation[2, 3], -1 / 3, atol=1e-3
    )

    assert command("admb", "language.tpl", "-nohess", "-phase", "3")[0] == 0
    assert js.admb.read_par("language.par").objective == pytest.approx(76)
    assert not Path("language.std").exists()


def test_maxfn_0_reports_at_the_starts_of_another_file(cases, command):
    Path("other.pin").write_text(Path("admb/language.par").read_text().replace("3.4999", "4.4999"))
    Path("language.dat").rename("other.dat")
    flags = ("-ind", "other.dat", "-ainp", "other.pin", "-maxfn", "0", "-nohess")
    assert command("admb", "language", *flags)[0] == 0
    par = js.admb.read_par("language.par")
    assert par.objective == pytest.approx(77)
    assert np.hstack([np.ravel(value) for value in par.values.values()])[2] == pytest.approx(4.5)


@pytest.mark.slow
def test_lprof_gives_the_normal_limits_of_a_quadratic(cases, command):
    command("admb", "language", "-lprof")
    limits = re.findall(r"0.975 that total is less than (\S+)", Path("total.plt").read_text())
    np.testing.assert_allclose(list(map(float, limits)), [32.5 + 1.95996 * 1.3693] * 2, atol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("method", [(), ("-nuts",)])
def test_mceval_runs_the_template_at_each_saved_draw(template, command, tmp_path, method):
    code = 'f = square(x - 3) / 8; if (mceval_phase()) out << setprecision(12) << 2 * x << "\\n";'
    path = template(code, '!!CLASS ofstream out("twice.txt");', "init_number fixed(-1)")

    def draws(seed):
        command("admb", path, "-mcmc", "4e3", "-mcsave", 4, "-mcseed", seed, *method)
        return js.admb.read_psv(tmp_path / "model.psv")

    other, first, again = draws(1), draws(2), draws(2)
    assert first.shape == (1000, 1) and np.all(first == again) and np.any(first != other)
    assert (first.mean(), first.std()) == pytest.approx((3, 2), abs=0.3)
    assert command("admb", path, "-mceval")[0] == 0
    np.testing.assert_allclose(np.loadtxt(tmp_path / "twice.txt"), 2 * first[:, 0])


@pytest.mark.parametrize("name", ["branches", "library", "contributed"])
def test_a_report_on_plain_numbers_is_admbs(cases, name):
    from jaxstock.admb.template.executable import Executable
    from jaxstock.admb.template.flags import Flags

    executable = Executable(Path(f"{name}.tpl"), Flags(()), print)
    executable.program.start()
    executable.program.report("report")
    executable.save()
    np.testing.assert_allclose(np.loadtxt("report"), np.loadtxt(f"admb/{name}.rep"), rtol=1e-7)


def test_a_template_may_write_and_stop_before_any_fit(template, command, tmp_path):
    data = """!! int count, at = option_match(argc, argv, "-sim", count);
        !! ofstream out("sim/a.txt"); out << atoi(argv[at + 1]) + count; cout << "done"; exit(0);"""
    status, output = command("admb", template(data=data), "-sim", 40, 5)
    assert (status, (tmp_path / "sim" / "a.txt").read_text()) == (0, "42")
    assert "done" in output and "neither" not in output


def test_a_link_does_not_lead_out_of_the_folder(template, command, tmp_path, tmp_path_factory):
    outside = tmp_path_factory.mktemp("outside")
    (tmp_path / "link").symlink_to(outside)
    status, output = command("admb", template(data='!! ofstream out("link/a"); exit(0);'))
    assert status == 2 and "a link out of the output folder" in output
    assert not list(outside.iterdir())


@pytest.mark.slow
def test_a_recording_that_differs_from_the_template_writes_nothing(template, command, tmp_path):
    path = template("f = square(x - 1) + seen;", "number seen\n !! seen = clock();")
    status, output = command("admb", path)
    assert status == 2 and "when run directly" in output
    assert not (tmp_path / "model.par").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["-maxfn", "many"], "-maxfn needs a whole number"),
        (["-ind"], "-ind needs the name of a file"),
        (["-nuts"], "Give the number of iterations too"),
        (["-ainp", "no.pin"], "the file of starts no.pin is not in"),
        (["-binp", "a.bar"], "The flag -binp is not supported"),
        (["-mceval"], "model.psv"),
    ],
)
def test_a_bad_flag_is_named(template, command, flags, message):
    status, output = command("admb", template(), *flags)
    assert status == 2 and message in output


@pytest.mark.slow
def test_maxfn_0_leaves_a_start_on_its_bound(template, command, tmp_path):
    path = template("f = square(x - 1) + square(y - 3);", parameters="init_bounded_number y(2,5)")
    (tmp_path / "model.pin").write_text("0 2")
    assert command("admb", path, "-maxfn", 0, "-nohess")[0] == 0
    assert js.admb.read_par(tmp_path / "model.par").objective == pytest.approx(2, abs=1e-12)


@pytest.mark.slow
def test_one_element_may_be_fixed_and_asked_about(template, command, tmp_path):
    code = "f = x * x; for (int i = 1; i <= 2; i++) if (active(v(i))) f += square(v(i) - 3);"
    path = template(code, "init_ivector when(1,2)", "init_number_vector v(1,2,when)", dat="-1 1")
    assert command("admb", path, "-nohess")[0] == 0
    values = js.admb.read_par(tmp_path / "model.par").values
    assert (values["v[1]"], values["v[2]"]) == pytest.approx((0, 3))
    with pytest.raises(js.InputError, match="'v' is fixed in the template"):
        js.fit(path, parameters={"v": {"phase": [1, 1]}})


@pytest.mark.slow
def test_a_report_has_what_repeated_evaluations_give(template, command, tmp_path):
    code = "f = square(x - 2); lagged = 3 * next; next = x; tripled(value(x), value(target));"
    more = """FUNCTION void tripled(const double& given, double& result)
  result = 3 * given;
REPORT_SECTION
  report << lagged << " " << target;"""
    path = template(code, "", "number lagged; number next; number target", more)
    assert command("admb", path, "-nohess")[0] == 0
    np.testing.assert_allclose(np.loadtxt(tmp_path / "model.rep"), [6, 6])


@pytest.mark.slow
def test_saved_gradients_have_the_templates_indices(template, command, tmp_path):
    declared = "init_number off(-1); init_vector v(1990,1991)"
    more = "REPORT_SECTION\n save_gradients(gradients);"
    path = template("f = square(x - 1) + norm2(v - 2);", "", declared, more)
    assert command("admb", path, "-nohess")[0] == 0
    rows = [line.split() for line in (tmp_path / "gradient.dat").read_text().splitlines()[1:]]
    assert [row[0] for row in rows] == ["x", "v(1990)", "v(1991)"]
    assert [float(row[1]) for row in rows] == pytest.approx([1, 2, 2])
