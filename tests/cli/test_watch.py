"""`jaxstock watch` in a process of its own, with its files edited as a user would."""

import os
import queue
import subprocess
import sys
import threading

import pytest

import jaxstock as js

MODEL = """
import jaxstock as js
from offset import OFFSET

model = js.Model(
    lambda p, data, phase: ((data["counts"]["y"] + OFFSET - p["mean"]) ** 2).sum()
    + ((data["more"]["y"] - p["mean"]) ** 2).sum(),
    {"mean": js.Parameter(0.0)},
    tables={
        "counts": js.Table({"y": js.Column()}),
        "more": js.Table({"y": js.Column()}, optional=True),
    },
)
"""
TEMPLATE = """
DATA_SECTION
  init_vector y(1,3)
PARAMETER_SECTION
  init_number centre
  init_number offset(-1)
  objective_function_value f
PROCEDURE_SECTION
  f = norm2(scaled(y) + offset - centre);
GLOBALS_SECTION
  #include "scale.cpp"
"""
INCLUDE = "dvector scaled(const dvector& y) { return 1.0 * y; }\n"


class Watch:
    def __init__(self, folder, *arguments):
        self.process = subprocess.Popen(
            [sys.executable, "-m", "jaxstock", "watch", *arguments],
            cwd=folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        self._lines = queue.Queue()
        threading.Thread(target=self._read, daemon=True).start()

    def _read(self):
        for line in self.process.stdout:
            self._lines.put(line)
        self._lines.put(None)

    def answer(self):
        """All that it prints until it waits again."""
        said = ""
        while "Watching" not in said:
            line = self._lines.get(timeout=300)
            assert line is not None, said
            said += line
        return said


@pytest.fixture
def watch(tmp_path):
    (tmp_path / "run.toml").write_text('model = "model.py"\n')
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "offset.py").write_text("OFFSET = 0\n")
    (tmp_path / "counts.csv").write_text("y\n1\n2\n6\n")
    started = []

    def start(*arguments):
        started.append(Watch(tmp_path, *arguments))
        return started[-1]

    yield start
    for one in started:
        one.process.kill()
        one.process.wait()


def save(path, content):
    """As most editors do: a new file takes the old one's place."""
    path.with_name(".new").write_text(content)
    os.replace(path.with_name(".new"), path)


@pytest.mark.slow
def test_each_kind_of_edit_gives_its_answer_and_a_bad_one_loses_nothing(watch, tmp_path):
    # With the results among the inputs, its own files must not set it off.
    watching = watch("run.toml", "--out", ".")
    assert "Converged" in watching.answer()
    edits = [
        ("counts.csv", "y\n1\n2\n9\n", 4, ""),
        ("counts.csv", "y\n1\ntwo\n9\n", 4, "counts.csv, line 3"),
        ("counts.csv", "y\n1\n5\n9\n", 5, ""),
        ("offset.py", "OFFSET = 2\n", 7, ""),
        ("model.py", MODEL.replace("+ OFFSET", "- OFFSET"), 3, ""),
        ("model.py", "model = (", 3, "model.py, line 1: SyntaxError"),
        ("model.py", "raise SystemExit(4)", 3, "called exit(4)"),
        ("model.py", MODEL.replace("    tables=", "    checks=divmod, tables="), 3, "Traceback"),
        ("model.py", MODEL, 7, ""),
        ("more.csv", "y\n11\n", 8, ""),
        ("run.toml", 'model = "model.py"\ntables.more.file = "late.dsv"', 8, "late.dsv: there is"),
        ("late.dsv", "y\n15\n", 9, ""),
    ]
    for name, content, mean, error in edits:
        save(tmp_path / name, content)
        said, page = watching.answer(), (tmp_path / "report.html").read_text("utf-8")
        assert f"Changed: {name}\n" in said and error in said
        assert js.load(tmp_path).estimates["mean"] == pytest.approx(mean), said
        assert ("Converged" in said) == ('id="error"' not in page) == (not error)
        assert error in page and f"<td>{mean}</td>" in page


@pytest.mark.slow
def test_a_template_is_watched_with_its_data_starting_values_and_includes(watch, tmp_path):
    for name, content in (("m.tpl", TEMPLATE), ("m.dat", "1 2 6"), ("scale.cpp", INCLUDE)):
        save(tmp_path / name, content)
    watching = watch("m.tpl", "--admb")
    assert "Converged" in watching.answer()
    edits = [
        ("m.dat", "1 2 9", 4),
        ("m.pin", "0 1", 5),
        ("m.pin", "0 2", 6),
        ("scale.cpp", INCLUDE.replace("1.0", "2.0"), 10),
        ("m.tpl", TEMPLATE.replace("+ offset", "+ ofset"), 10),
        ("m.tpl", TEMPLATE.replace("+ offset", "- offset"), 6),
    ]
    for name, content, centre in edits:
        save(tmp_path / name, content)
        said = watching.answer()
        assert f"Changed: {name}\n" in said and ("Error" in said) == ("ofset" in content), said
        assert js.load(tmp_path / "results").estimates["centre"] == pytest.approx(centre)
    assert (tmp_path / "results" / "m.par").exists()


@pytest.mark.slow
def test_an_open_page_follows_and_is_left_standing_alone(watch, opened, tmp_path):
    save(tmp_path / "counts.csv", "y\n<b>1</b>\n")
    watching, out = watch("run.toml"), tmp_path / "results"
    assert "Error" in watching.answer()
    page = opened(out)
    assert "<b>1</b>" in page.inner_text("#error") and page.inner_text("h1") == "No results yet"
    save(tmp_path / "counts.csv", "y\n1\n2\n6\n")
    page.get_by_text("Converged, objective 14.000000").wait_for()
    assert page.locator("#error").count() == 0
    page.get_by_text("SHA-256 of the inputs").click()
    save(tmp_path / "counts.csv", "y\n1\n2\nsix\n")
    assert "line 4" in page.inner_text("#error") and "last good result" in page.inner_text("#error")
    assert "objective 14.000000" in page.inner_text("#opening")
    save(tmp_path / "counts.csv", "y\n1\n2\n3\n")
    page.get_by_text("Converged, objective 2.000000").wait_for()
    page.get_by_text("Watching for changes").wait_for()
    assert page.get_by_role("cell", name="counts.csv").is_visible()
    assert page.errors == [] and all(url.startswith(out.as_uri()) for url in page.requests)
    if os.name != "nt":
        watching.process.terminate()
        assert watching.process.wait(120) == 0
        page.locator("#live").wait_for(state="detached")
        left = (out / "report.html").read_bytes()
        assert left == js.write_report(out).read_bytes() and not list(out.glob("*.js"))


@pytest.mark.slow
def test_a_run_that_does_not_exist_is_refused_at_once(command, tmp_path):
    status, output = command("watch", tmp_path / "rnu.toml", "--out", tmp_path / "out")
    assert status == 2 and "no such run file" in output and not (tmp_path / "out").exists()
