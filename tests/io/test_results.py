import codecs
import os

import numpy as np
import pandas as pd
import pytest
from helpers import LINE, line_data

import jaxstock as js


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


def result(value, *names):
    return js.Result("fit", "A result", {name: {"x": [value]} for name in names})


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("locked", ["a.csv", "b.csv", "gone.csv", "fit.json", "fit.npz"])
def test_a_file_that_excel_holds_leaves_the_old_result_whole(tmp_path, monkeypatch, locked):
    result(1, "a", "b", "gone").save(tmp_path)
    before = contents(tmp_path)

    def refusing(real):
        def step(*paths, **options):
            if str(tmp_path / locked) in map(str, paths):
                raise PermissionError(13, "Permission denied", str(tmp_path / locked))
            return real(*paths, **options)

        return step

    for step in ("replace", "unlink"):
        monkeypatch.setattr(os, step, refusing(getattr(os, step)))
    with pytest.raises(js.InputError, match=f"{locked}. Close any program that has it open"):
        result(2, "a", "added", "b").save(tmp_path)
    assert contents(tmp_path) == before and js.load(tmp_path).table["x"][0] == 1


def test_results_are_staged_with_ordinary_permissions(tmp_path, monkeypatch):
    """On Windows a file keeps those of the folder that it was made in."""
    (tmp_path / "plain").mkdir()
    (tmp_path / "plain" / "file").touch()
    modes, real = set(), os.replace

    def replace(source, target):
        modes.add((source.parent.stat().st_mode, source.stat().st_mode))
        real(source, target)

    monkeypatch.setattr(os, "replace", replace)
    result(1, "a").save(tmp_path / "out")
    assert modes == {tuple((tmp_path / name).stat().st_mode for name in ("plain", "plain/file"))}


def test_the_files_of_two_results_are_not_read_as_one(tmp_path):
    for value in (1, 2):
        result(value, "a").save(tmp_path / str(value))
    os.replace(tmp_path / "2" / "fit.npz", tmp_path / "1" / "fit.npz")
    with pytest.raises(js.InputError, match="from different results"):
        js.load(tmp_path / "1")


@pytest.mark.parametrize(
    "table",
    [{"name": ["Baie é"], "x": [1]}, {"鱈, cod": ["a"], "x": [1]}, {"name": ["°C"], "x": [1]}],
)
def test_a_table_beyond_ascii_has_the_mark_that_excel_needs(tmp_path, table):
    js.Result("example", "Été", {"named": table, "plain": {"x": [1]}}).save(tmp_path)
    assert (tmp_path / "named.csv").read_bytes().startswith(codecs.BOM_UTF8)
    assert (tmp_path / "plain.csv").read_bytes() == b"x\n1\n"
    for read in (pd.read_csv, js.read_table):
        assert {k: list(column) for k, column in read(tmp_path / "named.csv").items()} == table
    assert js.load(tmp_path, "example").table.to_dict("list") == table


@pytest.mark.parametrize(("step", "code"), [("replace", 5), ("rename", 5), ("unlink", 32)])
def test_a_file_that_windows_holds_for_a_moment_is_waited_for(tmp_path, monkeypatch, step, code):
    result(1, "a", "gone").save(tmp_path)
    real, refusals = getattr(os, step), []

    def held(*paths, **options):
        if len(refusals) < 2 and not str(paths[0]).endswith(".lock"):
            refusals.append(PermissionError(13, "Access is denied", str(paths[0])))
            refusals[-1].winerror = code
            raise refusals[-1]
        return real(*paths, **options)

    monkeypatch.setattr(os, step, held)
    result(2, "a").save(tmp_path)
    assert len(refusals) == 2 and set(contents(tmp_path)) == {"a.csv", "fit.json", "fit.npz"}
    assert js.load(tmp_path).table["x"][0] == 2
