import re

import numpy as np
import pytest

from jaxstock.compiling.problem import Problem
from jaxstock.io import run_file
from jaxstock.models import MODELS
from jaxstock.runs import with_changes


def bound(path):
    return Problem(with_changes(run_file.read_run(path), {}, {}))


@pytest.mark.parametrize("name", MODELS)
def test_each_bundled_model_gives_a_folder_with_its_example(command, tmp_path, name):
    assert command("new", tmp_path, "--model", name)[0] == 0
    path = tmp_path / "run.toml"
    copied = bound(path)
    examples = [p for p in run_file.bundled_runs().values() if run_file.parse(p)["model"] == name]
    assert any(bound(p).fingerprint() == copied.fingerprint() for p in examples)
    text = path.read_text("utf-8")
    names = (*copied.model.tables, *copied.model.settings, *copied.layout.parameters)
    assert all(re.search(rf"^(# +|\[settings\.)?{name}\b", text, re.M) for name in names)

    # Every commented line is valid, and says what is so already.
    path.write_text(re.sub(r"^# (?=\w+ = [-\[{\"\dtfn])", "", text, flags=re.M), "utf-8")
    spelt_out = bound(path)
    assert spelt_out.has_shapes_of(copied)
    assert set(spelt_out.inputs.changes) == set(copied.layout.parameters)
    np.testing.assert_equal(spelt_out.data, copied.data)
    for part in ("start", "lower", "upper", "phase", "priors"):
        np.testing.assert_allclose(*(getattr(p.layout, part) for p in (spelt_out, copied)), 1e-5)
    assert command("new", tmp_path, "--model", name)[0] == 2


def test_a_misspelt_model_writes_nothing(command, tmp_path):
    status, output = command("new", tmp_path / "stock", "--model", "lenght")
    assert status == 2 and "Did you mean 'length'" in output and not (tmp_path / "stock").exists()
