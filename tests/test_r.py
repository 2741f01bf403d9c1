"""Runs the R blocks of docs/r.md, and checks what they leave against R's own answers."""

import os
import re
import shutil
import subprocess
import sys

import pytest
from conftest import ROOT

CHECKS = """
line <- coef(lm(log(recruits / spawners) ~ spawners, stock))
ours <- setNames(ricker$estimate, ricker$name)
refusal <- tryCatch(js$fit("wcvi-142"), error = conditionMessage)
stopifnot(
  all.equal(unname(ours[c("log_a", "log_b")]), c(line[[1]], log(-line[[2]])), tolerance = 1e-5),
  nrow(biomass) == 26, !anyDuplicated(objectives), all(rho$peels == 3),
  grepl("Did you mean 'wcvi-124'", refusal)
)
"""


@pytest.mark.slow
def test_the_r_page_runs(shrimp, tmp_path):
    if not shutil.which("Rscript"):
        pytest.skip("Rscript is not on the PATH")
    if subprocess.run(["Rscript", "-e", "library(reticulate)"], capture_output=True).returncode:
        pytest.skip("R's package reticulate is not installed")
    page = (ROOT / "docs" / "r.md").read_text("utf-8")
    (tmp_path / "page.R").write_text("".join(re.findall(r"```r\n(.*?)```", page, re.S)) + CHECKS)
    done = subprocess.run(
        ["Rscript", "page.R"],
        cwd=tmp_path,
        env={**os.environ, "RETICULATE_PYTHON": sys.executable},
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert done.returncode == 0, done.stderr
    assert f"Converged: objective {shrimp.objective:.6f}" in done.stdout
    assert "<h2>Retrospective</h2>" in (tmp_path / "results" / "report.html").read_text("utf-8")
