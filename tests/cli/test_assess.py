import html
import re

import pandas as pd
import pytest

import jaxstock as js

QUICK = ("--starts", 2, "--peels", 3, "--replicates", 2)


@pytest.fixture
def stock_run(tmp_path):
    """Writes a run file of the linear stock, whose model and data the caller may change."""

    def write(changes="", data=""):
        (tmp_path / "model.py").write_text(
            "from dataclasses import replace\n"
            "import jaxstock as js\n"
            "from simulators.linear_stock import MODEL, simulated\n"
            f"data = simulated()\n{data}\n"
            f"model = replace(MODEL, prepare=lambda tables, settings: data, {changes})\n"
        )
        (tmp_path / "run.toml").write_text('model = "model.py"\n')
        return tmp_path / "run.toml"

    return write


def opening(folder):
    """The words of the report's first screen."""
    page = (folder / "report.html").read_text("utf-8")
    part = page[page.index('id="opening"') : page.index('id="verdict"')]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", part)).split())


@pytest.mark.slow
def test_assess_ends_in_status_and_catch_options_and_warns_once(stock_run, command, tmp_path):
    run = stock_run("checks=lambda values, data: [js.Check('Gear', 'warn', 'it changed.')]")
    out = tmp_path / "out"
    flags = ("--scenario", "catch=0,0.9", "--years", 3, "--lifespan", 30)
    status, output = command("assess", run, *QUICK, *flags, "--out", out)
    assert status == 0, output
    assert (
        output.count("it changed.")
        == (out / "report.html").read_text("utf-8").count("it changed.")
        == 1
    )
    assert output.index("long-lived") < output.index("Stock status") < output.index("Catch options")
    for text in (" ".join(output.split()), opening(out)):
        assert js.load(out, "reference_points").details["statement"][0] in text
        assert "Biomass by 2023" in text and "NOT TO BE TRUSTED" not in text
        assert "rough" not in text
    assert list(pd.read_csv(out / "catch_options.csv").risk_below_limit) == [0, 1]
    assert list(pd.read_csv(out / "mase.csv").forecasts) == [3, 3]
    assert (out / "influence.csv").exists() and (out / "runs_test.csv").exists()


@pytest.mark.slow
def test_a_diagnostic_that_cannot_run_is_said_and_costs_no_other(stock_run, command, tmp_path):
    run = stock_run("hide_index=lambda *_: 1 / 0, project=None")
    status, output = command("assess", run, *QUICK, "--out", tmp_path)
    assert status == 1 and "FAIL  assessment, Hindcast: not run. ZeroDivisionError" in output
    assert "WARN  assessment, Simulation test: not run." in output
    for text in (output, opening(tmp_path)):
        assert "Biomass in 2020 is" in text and "has no project function" in text


@pytest.mark.slow
def test_advice_from_a_failed_fit_is_marked_where_it_stands(stock_run, command, tmp_path):
    run = stock_run("checks=lambda values, data: [js.Check('Gear', 'fail', 'it changed.')]")
    status, output = command("assess", run, *QUICK, "--out", tmp_path)
    assert status == 1
    for text in (" ".join(output.split()), opening(tmp_path)):
        for title in ("Stock status", "Catch options"):
            assert f"{title} NOT TO BE TRUSTED. Checks failed in: fit (Gear)." in text


@pytest.mark.parametrize(
    ("flags", "message"),
    [(("--scenario", "cach=1"), "Did you mean 'catch'"), (("--lifespan", 0), "lifespan must be")],
)
def test_bad_flags_are_refused_before_any_diagnostic(stock_run, command, tmp_path, flags, message):
    status, output = command("assess", stock_run(), *flags, "--out", tmp_path / "out")
    assert status == 2 and message in output and not list(tmp_path.glob("out/*.json"))


@pytest.mark.parametrize(
    ("name", "file"),
    [("hindcast", "mase"), ("leave-one-out", "influence"), ("reference-points", "status")],
)
def test_each_part_has_its_own_command(stock_run, command, tmp_path, name, file):
    status, output = command(name, stock_run(), "--out", tmp_path)
    assert status == 0, output
    assert len(pd.read_csv(tmp_path / f"{file}.csv")) > 1
    assert (tmp_path / f"{name.replace('-', '_')}.png").exists()


@pytest.mark.tuned
def test_assess_on_real_data(reference, command, tmp_path):
    run = reference / "gulf-of-maine-shrimp" / "run.toml"
    status, output = command("assess", run, "--replicates", 20, "--starts", 6, "--out", tmp_path)
    # These data set no upper limit on the stock, so its options are given, but not as advice.
    assert status == 1 and "WARN  fit, Bounds" in output and "FAIL  projection, Tails" in output
    assert "not run" not in output and "n/a" not in output
    for words in ("Biomass in 2013 is", "These chances are rough", "Catch options NOT TO BE"):
        assert words in opening(tmp_path)
    options = pd.read_csv(tmp_path / "catch_options.csv")
    assert len(options) == 6 and options.risk_below_limit.is_monotonic_increasing
    page = (tmp_path / "report.html").read_text("utf-8")
    assert (
        page.index('aria-label="Kobe plot"')
        < page.index("<h2>Catch options")
        < page.index("Mohn&#39;s rho", page.index('id="verdict"'))
        < page.index("<h2>Estimates")
        < page.index("<h2>Simulation test")
    )
