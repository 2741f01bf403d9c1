"""Commands that are cut, run twice at once, or stopped from outside, lose and mix nothing."""

import os
import subprocess
import sys
import threading
import time
from pathlib import Path
from unittest import mock

import pytest

import jaxstock as js

# The estimate is level + shift + k. A sweep waits at level 4 while the file "hold" exists.
MODEL = """
import os, time
import jaxstock as js

class Growth:
    def __init__(self):
        self.k = 0.0

def prepare(tables, settings):
    while settings["level"] == 4 and os.path.exists("hold"):
        open("waiting", "w").close()
        time.sleep(0.02)
    return dict(settings)

def objective(p, data, phase):
    return (p["x"] - data["level"] - data["shift"] - Growth().k) ** 2

model = js.Model(
    objective, {"x": js.Parameter(0.5)}, settings={"level": 0.0, "shift": 0.0}, prepare=prepare
)
"""
SWEEP = ("sweep", "run.toml", "--grid", "level=2,1,3,4,5", "--workers", "1", "--no-report")
LEVELS = [2, 1, 3, 4, 5]
CHECKPOINT = Path("results/.unfinished-sweep/sweep.checkpoint")


@pytest.fixture(autouse=True)
def run_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model.py").write_text(MODEL)
    Path("run.toml").write_text('model = "model.py"\n')


def swept():
    return js.load("results", "sweep").table["x"].round(6).tolist()


def until_waiting(is_running):
    deadline = time.monotonic() + 300
    while not (Path("waiting").exists() and CHECKPOINT.exists() and CHECKPOINT.stat().st_size > 99):
        assert is_running() and time.monotonic() < deadline
        time.sleep(0.02)


def cut_sweep(command, monkeypatch):
    """Leave a checkpoint of three finished jobs."""
    from jaxstock.batch.checkpoint import Checkpoint

    def add(self, job, outcome, real=Checkpoint.add):
        if job == 3:
            raise OSError("cut")
        real(self, job, outcome)

    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "add", add)
        assert command(*SWEEP)[0] == 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new", "added"),
    [
        ("self.k = 0.0", "self.k = 100.0", [100] * 5),
        ("return dict(settings)", "return {**settings, 'shift': 100.0}", [100] * 5),
        # Neither the fit's own data nor the objective shows this edit.
        (
            "return dict(settings)",
            "return {**settings, 'shift': 100.0 * (settings['level'] == 3)}",
            [0, 0, 100, 0, 0],
        ),
    ],
    ids=["objective", "prepare", "prepare for one job"],
)
def test_a_cut_sweep_does_not_resume_with_an_edited_model(command, monkeypatch, old, new, added):
    cut_sweep(command, monkeypatch)
    Path("model.py").write_text(MODEL.replace(old, new))
    status, output = command(*SWEEP)
    assert status == 2 and "--restart" in output
    assert command(*SWEEP, "--restart")[0] == 0
    assert swept() == [level + more for level, more in zip(LEVELS, added, strict=True)]


def test_a_cut_sweep_resumes_after_an_edit_that_changes_nothing(command, monkeypatch):
    cut_sweep(command, monkeypatch)
    Path("model.py").write_text("# A comment moves every line.\n" + MODEL)
    status, output = command(*SWEEP)
    assert status == 0 and "3 of 5 jobs were finished" in output and swept() == LEVELS


@pytest.mark.slow
def test_a_second_command_is_refused_and_a_killed_one_blocks_nothing(command):
    Path("hold").touch()
    shifted = (*SWEEP, "--set", "shift=100")
    arguments = [sys.executable, "-m", "jaxstock", *SWEEP]
    with subprocess.Popen(arguments, stderr=subprocess.DEVNULL) as first:
        try:
            until_waiting(lambda: first.poll() is None)
            for second in (SWEEP, shifted, (*SWEEP, "--restart"), ("fit", "run.toml")):
                status, output = command(*second)
                assert status == 2 and "is being written by another jaxstock command" in output
        finally:
            first.kill()
    Path("hold").unlink()
    Path("results/.writing-left").mkdir()
    status, output = command(*shifted)
    assert status == 2 and "--restart" in output
    status, output = command(*SWEEP)
    assert status == 0 and "Resuming sweep" in output and swept() == LEVELS
    assert not [name for name in os.listdir("results") if name.startswith((".writing", ".unfin"))]


@pytest.mark.parametrize("file", ["fit.json", "fit.npz", "sweep.json", "sweep.npz"])
@pytest.mark.parametrize("damage", ["emptied", "cut short", "removed"])
def test_a_damaged_result_is_named(command, file, damage):
    command(*SWEEP)
    path = Path("results", file)
    path.write_bytes(path.read_bytes()[:100] if damage == "cut short" else b"")
    if damage == "removed":
        path.unlink()
    status, output = command("report", "results")
    assert status == 2 and file in output and not Path("results/report.html").exists()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on a file's size")
def test_a_full_disk_gets_one_message_and_the_sweep_resumes(command):
    limited = (
        "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))\n"
        "from jaxstock.cli import main; main()"
    )
    done = subprocess.run([sys.executable, "-c", limited, *SWEEP], capture_output=True, text=True)
    last = done.stderr.splitlines()[-1]
    assert done.returncode == 3 and "Traceback" not in done.stderr
    assert last.startswith("Error: Cannot write to results") and "it will resume" in last
    status, output = command(*SWEEP)
    assert status == 0 and "Resuming sweep" in output and swept() == LEVELS


@pytest.mark.slow
def test_a_lost_scheduler_gets_one_message_and_the_sweep_resumes(command):
    from distributed import LocalCluster

    Path("hold").touch()
    cluster = LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
    )

    def lose():
        try:
            while not Path("waiting").exists() and Path("hold").exists():
                time.sleep(0.02)
            cluster.sync(cluster.scheduler.close)
        finally:
            Path("hold").unlink(missing_ok=True)

    loser = threading.Thread(target=lose)
    loser.start()
    try:
        status, output = command(*SWEEP, "--scheduler", cluster.scheduler_address)
    finally:
        Path("hold").unlink(missing_ok=True)
        loser.join()
        cluster.close()
    assert status == 3 and "run the same command again" in output and "Dask scheduler" in output
    assert command(*SWEEP)[0] == 0 and swept() == LEVELS


def test_a_fault_of_ours_never_exits_with_1(monkeypatch, capsys):
    from jaxstock import cli

    statuses = []
    monkeypatch.setattr(cli, "run", lambda arguments: 1 / 0)
    monkeypatch.setattr(cli, "gc", mock.Mock())
    monkeypatch.setattr(os, "_exit", statuses.append)
    cli.main()
    assert statuses == [3] and "ZeroDivisionError" in capsys.readouterr().err
