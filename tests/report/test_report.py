import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import LINE, check, line_data, minimise

import jaxstock as js


@pytest.mark.slow
def test_users_text_stays_text(tmp_path):
    labels = ["=1+1", "<script>alert(1)</script>", "$x^$", "-3"]
    model = js.Model(
        lambda p, data, phase: ((p["@x"] - 1) ** 2).sum(),
        {"@x": js.Parameter(np.zeros(4), labels=labels)},
        name="<b>",
    )
    fit = js.fit(model)
    fit.save(tmp_path)
    for page in (js.write_report(tmp_path).read_text(), fit._repr_html_()):
        assert "<script>alert" not in page and "&lt;script" in page and "&lt;b&gt;" in page
    table = pd.read_csv(tmp_path / "estimates.csv")
    assert list(table["index"]) == ["'=1+1", *labels[1:]] and table.name[0] == "'@x"
    assert list(js.load(tmp_path).labels["@x"]) == labels


@pytest.mark.slow
def test_the_report_gathers_diagnostics_and_drops_those_of_another_fit(command, tmp_path):
    for arguments in (
        ["sweep", "--grid", "min_sigma=0.1:0.3:3"],
        ["profile", "terminal_f", "natural_mortality", "--surface", "--points", "4"],
        ["jitter", "--starts", "3"],
    ):
        assert command(arguments[0], "vpa", *arguments[1:], "--out", tmp_path)[0] == 0
    assert (tmp_path / "sweep.png").exists() and command("report", tmp_path)[0] == 0
    assert all(
        f"<h2>{title}</h2>" in (tmp_path / "report.html").read_text()
        for title in ("Sweep", "Profile surface", "Jitter")
    )
    command("fit", "vpa", "--set", "min_sigma=0.05", "--out", tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "<h2>Sweep</h2>" not in page and "come from another fit" in page
    command("fit", "vpa", "--no-report", "--out", tmp_path)
    assert not (tmp_path / "report.html").exists()


@pytest.mark.slow
def test_compare_overlays_fits(shrimp, command, tmp_path):
    shrimp.save(tmp_path / "base")
    js.fit("wcvi-124", settings={"mean_mortality": 0.8}).save(tmp_path / "high")
    assert (
        command("compare", tmp_path / "base", tmp_path / "high", "--out", tmp_path / "both")[0] == 0
    )
    result = js.load(tmp_path / "both")
    assert result.table.objective[0] == shrimp.objective and "simulated" in result.title
    assert len(js.figures(result)["recruits"].axes[0].lines) == 2


def test_compare_carries_each_fits_warnings_and_failures():
    fits = {
        "sound": minimise(lambda x: (x - 1) ** 2, x=0.0),
        "bounded": minimise(lambda x: (x - 1) ** 2, x=js.Parameter(0.0, -1, 0.5)),
    }
    result = js.compare(fits)
    assert result.trusted and "upper bound" in check(result, "bounded, Bounds").message
    flat = minimise(lambda x, y: (x + y) ** 2, x=1.0, y=1.0)
    assert check(js.compare({**fits, "flat": flat}), "flat").status == "fail"
    vetoed = replace(LINE, checks=lambda values, data: [js.Check("Gear", "fail", "it changed.")])
    assert not js.compare({**fits, "vetoed": js.fit(vetoed, line_data())}).trusted


@pytest.mark.parametrize("kept", [0, 10, 200])
def test_the_report_names_a_damaged_fit(command, tmp_path, kept):
    fit = js.fit(LINE, line_data())
    fit.save(tmp_path)
    js.retrospective(fit, 1).save(tmp_path)
    (tmp_path / "fit.json").write_bytes((tmp_path / "fit.json").read_bytes()[:kept])
    status, output = command("report", tmp_path)
    assert status == 2 and "fit.json" in output and not (tmp_path / "report.html").exists()


@pytest.mark.slow
def test_the_report_imports_no_drawing_package_and_is_the_same_each_time(shrimp, tmp_path):
    shrimp.save(tmp_path)
    first = js.write_report(tmp_path).read_bytes()
    code = (
        "import sys, jaxstock as js; js.write_report(sys.argv[1]); "
        "print(*{'matplotlib', 'plotly', 'pandas'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code, tmp_path], capture_output=True, check=True)
    assert done.stdout.split() == [] and (tmp_path / "report.html").read_bytes() == first
