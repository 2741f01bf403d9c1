"""Run files and result folders of every format version must keep opening. Never rewrite them."""

import shutil

import pandas as pd
import pytest
from conftest import ROOT
from numpy.testing import assert_allclose

import jaxstock as js
from jaxstock.io.result import FORMAT_VERSION


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_stored_run_and_its_results_open_whole(version, tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "stored" / f"format-{version}", tmp_path / "copy")
    stored, again = js.load(folder / "results"), js.fit(folder / "run.toml")
    assert_allclose(stored.table.estimate, again.table.estimate, rtol=1e-7)
    assert_allclose(stored.covariance, again.covariance, rtol=1e-5)
    for kind in ("fit", "profile", "posterior"):
        result = js.load(folder / "results", kind)
        assert result.checks and js.figures(result)
        for name, table in result.tables.items():
            saved = pd.read_csv(folder / "results" / f"{name}.csv")
            assert_allclose(
                table.select_dtypes("float"), saved[table.select_dtypes("float").columns]
            )
    assert "<h2>Posterior</h2>" in js.write_report(folder / "results").read_text("utf-8")
