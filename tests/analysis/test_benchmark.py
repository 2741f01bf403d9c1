import math
import subprocess
import sys

import pandas as pd
import pytest
from conftest import ROOT
from helpers import LINE, line_data

import jaxstock as js
from jaxstock.compiling import program

TASKS = ["reading", "fit", "likelihood", "gradient", "hessian", "batch"]
TEMPLATE = """DATA_SECTION
  init_number y
PARAMETER_SECTION
  init_number x
  random_effects_vector u(1,2)
  objective_function_value f
PROCEDURE_SECTION
  f = square(y - x - u(1)) + norm2(u);
"""


@pytest.mark.slow
def test_every_task_is_timed_on_code_that_is_compiled_afresh(monkeypatch):
    fit, compiled, compile_with = js.fit(LINE, line_data()), [], program.compile_with
    monkeypatch.setattr(program, "compile_with", lambda *a: compiled.append(1) or compile_with(*a))
    result = js.benchmark(fit)
    table = result.table.set_index("task")
    assert list(table.index) == TASKS and len(compiled) >= 4
    assert (table.seconds > 0).all() and table.peak_megabytes.is_monotonic_increasing
    assert list(table.compile_seconds.dropna().index) == ["fit", "likelihood", "gradient"]
    assert 50 < table.peak_megabytes.iloc[0] < 50_000
    assert result.details["fit"] == fit.details["identity"]


@pytest.mark.slow
def test_the_command_times_a_template_with_random_effects(command, tmp_path):
    (tmp_path / "one.tpl").write_text(TEMPLATE)
    (tmp_path / "one.dat").write_text("3\n")
    status, output = command("benchmark", tmp_path / "one.tpl", "--out", tmp_path / "out")
    assert status == 0, output
    assert list(pd.read_csv(tmp_path / "out" / "benchmark.csv").task) == TASKS
    assert js.load(tmp_path / "out").details["random_effects"] == 2
    assert command("benchmark", tmp_path / "one.tpl", "--device", "tpu")[0] == 2


def test_the_projects_own_benchmark_passes_over_an_absent_peer():
    code = (
        "import bench, comparison; b = bench.Bench(None, None); tmb = b.tmb('length.R');"
        "bench.require_same_optimum({'objective': 1.0}, tmb);"
        "print(b.compile_tmb('length'), comparison.Comparison('', '', 1, tmb['fit'], 2).cells())"
    )
    line = [sys.executable, "-c", code]
    output = subprocess.check_output(line, cwd=ROOT / "benchmarks", env={"PATH": ""}, text=True)
    assert output.startswith(str(math.nan)) and "not installed" in output
