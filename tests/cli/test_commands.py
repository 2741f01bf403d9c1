import json
import re
import subprocess
import sys

import jax
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import jaxstock as js


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.slow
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
        ("project hake-share", "has no projection"),
        ("laplace-check wcvi-124", "no random effects"),
    ],
)
def test_bad_flags(command, tmp_path, arguments, message):
    status, output = command(*arguments.split(), "--out", tmp_path / "out")
    assert status == 2 and message in output and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "arguments",
    [
        "sample --draws 1000000000",
        "sample --draws 1000000 --over rho=0:1:200",
        "simulation-test --replicates 1000001",
        "laplace-check --replicates 1000001",
        "jitter --starts 1000001",
        "sweep --grid rho=0:1:1001 --grid ages=1:2:1000",
        "profile rho growth_k --surface --points 1001",
        "project --years 2001",
        "project --draws 1000000 --scenario catch=0:9:10",
        "assess --replicates 1000001",
    ],
)
def test_a_count_past_its_limit_is_refused_before_the_fit(command, tmp_path, arguments):
    name, *flags = arguments.split()
    status, output = command(name, "wcvi-124", *flags, "--out", tmp_path / "out")
    assert status == 2 and ",000" in output and "Fitting" not in output


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
def test_list_and_new_and_a_fault_in_a_users_model(command, tmp_path):
    assert re.search(r"wcvi-124 +length .*simulated", command("list")[1])
    assert command("new", tmp_path)[0] == 0 and command("new", tmp_path)[0] == 2
    assert command("fit", tmp_path / "run.toml", "--out", tmp_path / "out")[0] == 0
    fit = js.load(tmp_path / "out")
    assert fit.estimates["msy"] == pytest.approx(1000, rel=0.05) and [
        chart.title for chart in fit.charts
    ] == ["biomass", "Fit to stock.index"]
    model = tmp_path / "model.py"
    model.write_text(model.read_text().replace('p["q"] * biomass', 'p["Q"] * biomass'))
    status, output = command("fit", tmp_path / "run.toml", "--out", tmp_path / "out")
    assert status == 2 and re.search(r"model.py, line \d+: KeyError: 'Q'", output)


@pytest.mark.slow
def test_a_diagnostic_of_an_edited_model_leaves_the_report(command, tmp_path):
    command("new", tmp_path)
    run, model = tmp_path / "run.toml", tmp_path / "model.py"
    command("profile", run, "msy", "--out", tmp_path / "out")
    model.write_text(model.read_text().replace('p["K"] / 4', 'p["K"] / 2'))
    assert (
        "holds another fit" in command("jitter", run, "--starts", 2, "--out", tmp_path / "out")[1]
    )
    command("fit", run, "--out", tmp_path / "out")
    assert "folder: profile." in (tmp_path / "out" / "report.html").read_text()
