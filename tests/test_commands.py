import json
import os
import re
import shutil
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import LINE, line_data
from pandas.testing import assert_frame_equal

import jaxstock as js


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_fit_writes_the_documented_files_and_load_reopens_them(shrimp, command, tmp_path):
    status, output = command(
        "fit", "wcvi-124", "--out", tmp_path, "--figures", "svg", "--figures", "pdf"
    )
    assert status == 0 and "Phase 1" in output and "Phase 2" in output and "simulated" in output
    manifest = json.loads((tmp_path / "fit.json").read_text(), parse_constant=pytest.fail)
    assert (
        manifest["format_version"] == 1
        and manifest["converged"]
        and manifest["max_gradient"] < 1e-6
    )
    assert {"objective", "components", "versions"} <= set(manifest) and "catch.csv" in manifest[
        "input_hashes"
    ]
    assert list(pd.read_csv(tmp_path / "estimates.csv")) == [
        "name",
        "index",
        "estimate",
        "std_error",
        "at_bound",
    ]
    assert pd.read_csv(tmp_path / "covariance.csv", index_col=0).shape == (60, 60)
    assert (tmp_path / "figures" / "fit-biomass.pdf").read_bytes().startswith(b"%PDF")
    assert "simulated" in (tmp_path / "figures" / "fit-length-residuals.svg").read_text()
    again = js.load(tmp_path)
    assert_frame_equal(again.table, shrimp.table)
    assert_frame_equal(again.correlation, shrimp.correlation)
    assert again.summary() == shrimp.summary() and again._repr_html_() == shrimp._repr_html_()
    with pytest.raises(js.InputError, match="holds results but no model"):
        js.profile(again)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("catch.csv", None, None, "the table 'catch' is missing"),
        (
            "catch.csv",
            "year,catch",
            "year,landings",
            "catch.csv, line 1: there is no column 'catch'",
        ),
        ("catch.csv", "1977,726.3\n", "", "catch.csv, line 4: year 1977 is missing"),
        ("catch.csv", "420.8", "-420.8", "catch.csv, line 3: catch '-420.8' cannot be negative"),
        ("survey.csv", "1976,", "1876,", "survey.csv, line 3: year 1876 is outside"),
        ("lengths.csv", "1975,6,8.25", "1975,6,8.4", "lengths.csv, line 4: the bins are uneven"),
        ("lengths.csv", "1975,6,8.25", "1975,6,82.25", "lengths.csv, line 4: the bins are uneven"),
        ("lengths.csv", "1975,6,8.25", "1975,7,8.25", "lengths.csv, line 4: month differs"),
        (
            "run.toml",
            '"."',
            '"."\n[parameters]\nrho = { start = 2 }',
            "run.toml: parameter 'rho': its start 2 is outside",
        ),
        ("run.toml", '"."', '"."\n[parameters]\nrho = { strat = 2 }', "Did you mean 'start'"),
        (
            "run.toml",
            '"."',
            '"."\n[parameters]\nrho = { prior = { normal = [1, -2] } }',
            "run.toml: parameters.rho.prior",
        ),
        (
            "run.toml",
            '"."',
            '"."\n[settings]\nplus_grop = true',
            "run.toml: unknown setting 'plus_grop'. Did you mean 'plus_group'",
        ),
        ("run.toml", '"."', '"."\n[settings]\nages = "four"', "must be a number"),
        ("run.toml", '"."', '"."\n[setting]\nages = 4', "Did you mean 'settings'"),
        ("run.toml", '"length"', "length", "run.toml is not valid TOML"),
        ("run.toml", '"length"', '"lenght"', "Did you mean 'length'"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_results_alone(
    shrimp, shrimp_run, command, tmp_path, file, old, new, message
):
    shrimp.save(tmp_path / "out")
    before, path = contents(tmp_path / "out"), shrimp_run.with_name(file)
    if old is None:
        path.unlink()
    else:
        path.write_text(path.read_text().replace(old, new, 1))
    status, output = command("fit", shrimp_run, "--out", tmp_path / "out")
    assert status == 2 and message in output and output.count("\n") == 1
    assert contents(tmp_path / "out") == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fit wcvi-142", "Did you mean 'wcvi-124'"),
        ("fit wcvi-124 --set agse=5", "Did you mean 'ages'"),
        ("fit wcvi-124 --set ages", "NAME=VALUE"),
        ("fit wcvi-124 --figures jpg", "unknown figure format"),
        ("sweep wcvi-124 --grid rho=0.5:0.9", "FROM:TO:COUNT"),
        ("profile wcvi-124 rho --level 95", "between 0 and 1"),
        ("sample wcvi-124 --chains 0", "at least 1"),
        ("project vpa", "has no projection"),
        ("laplace-check wcvi-124", "no random effects"),
    ],
)
def test_bad_flags(command, tmp_path, arguments, message):
    status, output = command(*arguments.split(), "--out", tmp_path / "out")
    assert status == 2 and message in output and not (tmp_path / "out").exists()


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="this machine has a GPU")
def test_no_gpu_is_said_plainly(tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "jaxstock", "fit", "wcvi-124", "--device", "gpu"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert (
        done.returncode == 2
        and "No GPU was found" in done.stderr
        and "Traceback" not in done.stderr
    )


def test_set_changes_settings_and_parameters_and_a_failed_fit_exits_1(command, tmp_path):
    flags = [
        "--set",
        "min_sigma=.1",
        "--set",
        "rho=0.8",
        "--set",
        "rho.fixed=true",
        "--no-report",
        "--out",
        tmp_path,
    ]
    assert command("fit", "wcvi-124", *flags)[0] == 0
    assert (
        js.load(tmp_path).estimates["rho"] == 0.8
        and js.load(tmp_path).details["settings"]["min_sigma"] == 0.1
    )
    assert (
        command("fit", "wcvi-synthesis-vpa", "--set", "mean_anomaly_sd=nan", "--out", tmp_path)[0]
        == 1
    )
    assert (
        not js.load(tmp_path).converged
        and "NOT CONVERGED" in (tmp_path / "report.html").read_text()
    )


def test_list_and_new_and_a_fault_in_a_users_model(command, tmp_path):
    assert re.search(r"wcvi-124 +length .*simulated", command("list")[1])
    assert command("new", tmp_path)[0] == 0 and command("new", tmp_path)[0] == 2
    assert command("fit", tmp_path / "run.toml", "--out", tmp_path / "out")[0] == 0
    fit = js.load(tmp_path / "out")
    assert fit.estimates["msy"] == pytest.approx(1000, rel=0.05) and [
        chart.title for chart in fit.charts
    ] == ["biomass"]
    model = tmp_path / "model.py"
    model.write_text(model.read_text().replace('p["q"] * biomass', 'p["Q"] * biomass'))
    status, output = command("fit", tmp_path / "run.toml", "--out", tmp_path / "out")
    assert status == 2 and re.search(r"model.py, line \d+: KeyError: 'Q'", output)


def test_a_crash_while_saving_leaves_the_old_results_or_the_new(tmp_path, monkeypatch):
    old, new = (js.fit(LINE, {**line_data(), "sigma": sigma}) for sigma in (1.0, 2.0))
    for step, survivor in (("fsync", old), ("replace", new)):
        old.save(tmp_path)
        real, calls = getattr(os, step), []

        def crash(*arguments, real=real, calls=calls):
            calls.append(1)
            if len(calls) == 3:
                raise KeyboardInterrupt
            return real(*arguments)

        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(os, step, crash)
            new.save(tmp_path)
        assert js.load(tmp_path).summary() == survivor.summary()
        assert pd.read_csv(tmp_path / "components.csv").value[0] == pytest.approx(
            survivor.objective
        )


def test_loading_never_unpickles_and_refuses_newer_formats(tmp_path):
    js.fit(LINE, line_data()).save(tmp_path)
    np.savez(tmp_path / "fit.npz", anything=np.array([{}], dtype=object))
    with pytest.raises(js.InputError, match="damaged.*allow_pickle"):
        js.load(tmp_path)
    manifest = tmp_path / "fit.json"
    manifest.write_text(manifest.read_text().replace('"format_version": 1', '"format_version": 99'))
    with pytest.raises(js.InputError, match="Upgrade"):
        js.load(tmp_path)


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
        assert "<script" not in page and "&lt;script" in page and "&lt;b&gt;" in page
    table = pd.read_csv(tmp_path / "estimates.csv")
    assert list(table["index"]) == ["'=1+1", *labels[1:]] and table.name[0] == "'@x"
    assert list(js.load(tmp_path).labels["@x"]) == labels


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


def test_compare_overlays_fits(shrimp, command, tmp_path):
    shrimp.save(tmp_path / "base")
    js.fit("wcvi-124", settings={"mean_mortality": 0.8}).save(tmp_path / "high")
    assert (
        command("compare", tmp_path / "base", tmp_path / "high", "--out", tmp_path / "both")[0] == 0
    )
    result = js.load(tmp_path / "both")
    assert result.table.objective[0] == shrimp.objective and "simulated" in result.title
    assert len(js.figures(result)["recruits"].axes[0].lines) == 2


def test_assess_on_real_data(reference, command, tmp_path):
    status, output = command(
        "assess",
        reference / "gulf-of-maine-shrimp" / "run.toml",
        "--replicates",
        20,
        "--starts",
        6,
        "--out",
        tmp_path,
    )
    page = (tmp_path / "report.html").read_text()
    assert status == 0 and "WARN  fit, Bounds" in output
    assert (
        page.index("Mohn&#39;s rho")
        < page.index("<h2>Estimates")
        < page.index("<h2>Simulation test")
    )


def test_the_report_loads_in_a_browser_with_no_network(shrimp, tmp_path):
    browser = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if browser is None and not os.environ.get("CI"):
        pytest.skip("no browser is installed")
    shrimp.save(tmp_path)
    page = js.write_report(tmp_path).read_text()
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    # The page forbids scripts, so a frame around it does the measuring.
    (tmp_path / "frame.html").write_text(
        '<iframe src="report.html" width="1000" onload="const d = this.contentDocument;'
        " document.title = JSON.stringify("
        "[[...d.images].map(i => i.naturalWidth), "
        "d.querySelector('.banner').innerText])\"></iframe>"
    )
    flags = "--headless --disable-gpu --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync"
    flags += " --allow-file-access-from-files --dump-dom" + " --no-sandbox" * (
        hasattr(os, "geteuid") and os.geteuid() == 0
    )
    arguments = [
        browser,
        *flags.split(),
        f"--user-data-dir={tmp_path / 'profile'}",
        (tmp_path / "frame.html").as_uri(),
    ]
    shown = subprocess.run(
        arguments, capture_output=True, text=True, timeout=120, check=True
    ).stdout
    widths, banner = json.loads(re.search("<title>(.*)</title>", shown)[1])
    assert len(widths) == len(shrimp.charts) + 1 and min(widths) > 1000
    assert banner.startswith("Converged, objective -1830.720123")
