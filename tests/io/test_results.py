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
