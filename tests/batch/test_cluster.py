"""A Dask worker runs exactly the client's model, or refuses."""

import importlib
import sys
from dataclasses import replace
from pathlib import PureWindowsPath, WindowsPath

import pytest
from pandas.testing import assert_frame_equal

import jaxstock as js
from jaxstock.compiling import bundled
from jaxstock.fitting.fit import live

STOCK = """
import jaxstock as js

def prepare(tables, settings):
    import {helper}
    return {{"level": settings["level"] + {helper}.more(settings["level"])}}

def objective(p, data, phase):
    import {helper}
    return (p["x"] - data["level"] - {shift} - {helper}.SHIFT) ** 2

model = js.Model(objective, {{"x": js.Parameter(0.5)}}, settings={{"level": 0.0}}, prepare=prepare)
"""
HELPER = "SHIFT = 0.0\ndef more(level): return 0.0\n"


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A worker in another process, which can import from the folder."""
    from distributed import LocalCluster

    folder = tmp_path_factory.mktemp("modules")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        patch.setattr(sys, "dont_write_bytecode", True)
        patch.setenv("PYTHONDONTWRITEBYTECODE", "1")
        with LocalCluster(
            n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as running:
            yield folder, js.Batch(scheduler=running.scheduler_address)


def saved(folder, name, text):
    (folder / f"{name}.py").write_text(text)
    importlib.invalidate_caches()
    return importlib.reload(importlib.import_module(name))


def swept(stock, batch):
    return js.sweep(js.fit(stock.model), {"level": [1.0, 2.0]}, batch=batch).table["x"].tolist()


@pytest.mark.slow
def test_a_reloaded_module_reaches_the_worker(cluster):
    folder, batch = cluster
    saved(folder, "steady", HELPER)
    for shift in (0, 100):
        stock = saved(folder, "reloaded", STOCK.format(helper="steady", shift=shift))
        assert swept(stock, batch) == pytest.approx([shift + 1, shift + 2])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("helper", "old", "new"),
    [
        ("of_objective", "SHIFT = 0.0", "SHIFT = 100.0"),
        ("of_prepare", "return 0.0", "return 100.0 * (level == 2)"),
    ],
)
def test_a_worker_with_an_older_import_refuses(cluster, helper, old, new):
    folder, batch = cluster
    saved(folder, helper, HELPER)
    stock = saved(folder, f"stock_{helper}", STOCK.format(helper=helper, shift=0))
    assert swept(stock, batch) == pytest.approx([1, 2])
    saved(folder, helper, HELPER.replace(old, new))
    with pytest.raises(js.InputError, match="worker does not have the model of this fit"):
        swept(stock, batch)


class WindowsOnlyPath(PureWindowsPath):
    """Pickles as a path on Windows does, into a class that no other system can make."""

    def __reduce__(self):
        return WindowsPath, self.parts


@pytest.mark.slow
@pytest.mark.parametrize("where", ["folders", "table_options"])
def test_a_job_from_windows_runs_on_this_systems_worker(cluster, where):
    _, batch = cluster
    fit, path = js.fit("surplus-production"), WindowsOnlyPath(r"C:\stocks\hake")
    problem = live(fit)[0]
    held = {"folders": (path,), "table_options": {"catch": {"file": path}}}
    problem.inputs = replace(problem.inputs, **{where: held[where]})
    assert_frame_equal(js.jitter(fit, 2, batch=batch).table, js.jitter(fit, 2).table)


@pytest.mark.slow
def test_source_with_windows_line_ends_is_the_same_source(tmp_path, monkeypatch):
    def digest(content):
        (tmp_path / "module.py").write_bytes(content)
        return bundled.source_digest.__wrapped__()

    monkeypatch.setattr(bundled, "_source_files", lambda folder: [tmp_path / "module.py"])
    monkeypatch.setattr(bundled, "_edited", [])
    assert digest(b"a = 1\nb = 2\n") == digest(b"a = 1\r\nb = 2\r\n") != digest(b"a = 1\nb = 3\n")
