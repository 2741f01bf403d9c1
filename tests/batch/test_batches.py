import os
import signal
import subprocess
import sys
import threading
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import LINE, line_data
from pandas.testing import assert_frame_equal

import jaxstock as js
from jaxstock.analysis import sweep as sweep_module

DIAGNOSTICS = {
    "profile": lambda fit, batch: js.profile(fit, ["slope", "growth"], batch=batch),
    "sweep": lambda fit, batch: js.sweep(fit, {"sigma": [1, 0, 3], "slope": [0, 1]}, batch=batch),
    "jitter": lambda fit, batch: js.jitter(fit, 7, batch=batch),
    "retrospective": lambda fit, batch: js.retrospective(fit, 3, batch=batch),
    "simulation": lambda fit, batch: js.simulation_test(fit, 9, batch=batch),
    "sample": lambda fit, batch: js.sample(fit, draws=20, warmup=0, batch=batch),
}


@pytest.fixture(scope="module")
def line():
    return js.fit(LINE, line_data())


@pytest.mark.slow
@pytest.mark.parametrize("name", DIAGNOSTICS)
def test_one_vectorised_call_gives_the_threads_answers(line, name):
    threads, lanes = (
        DIAGNOSTICS[name](line, js.Batch(backend=b, workers=4)) for b in ("threads", "vectorised")
    )
    assert_frame_equal(threads.table, lanes.table, rtol=1e-6, atol=1e-8)


@pytest.mark.slow
def test_the_length_model_vectorises(shrimp):
    grid = {"mortality_variance": [0.2, 0.5, 0.9]}
    assert_frame_equal(
        js.sweep(shrimp, grid).table,
        js.sweep(shrimp, grid, batch=js.Batch(backend="vectorised")).table,
        rtol=1e-6,
        atol=1e-8,
    )


def test_resuming_redoes_only_unfinished_jobs_and_refuses_other_inputs(line, tmp_path, monkeypatch):
    batch, grid = js.Batch(checkpoint=tmp_path, workers=1), {"slope": np.linspace(0, 1, 6)}
    whole = js.sweep(line, grid, batch=batch)
    file = tmp_path / "sweep.checkpoint"
    file.write_bytes(file.read_bytes()[:-10])
    ran, job = [], sweep_module._job
    monkeypatch.setattr(
        sweep_module, "_job", lambda *arguments: ran.append(arguments[-1]) or job(*arguments)
    )
    assert_frame_equal(js.sweep(line, grid, batch=batch).table, whole.table)
    assert ran == [{"slope": 1.0}]
    kept = file.read_bytes()
    for fit, other in (
        (line, {"slope": [0.5]}),
        (js.fit(LINE, {**line_data(), "sigma": 2.0}), grid),
    ):
        with pytest.raises(js.InputError, match="other inputs"):
            js.sweep(fit, other, batch=batch)
    assert file.read_bytes() == kept


def wait_for_records(file, size, running):
    deadline = time.monotonic() + 240
    while not (file.exists() and file.stat().st_size > size):
        assert running() and time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.tuned
def test_a_killed_command_resumes_to_the_same_results(shrimp, command, tmp_path):
    arguments = ["simulation-test", "wcvi-124", "--replicates", "120", "--out", str(tmp_path)]
    with subprocess.Popen(
        [sys.executable, "-m", "jaxstock", *arguments], stderr=subprocess.DEVNULL
    ) as process:
        wait_for_records(
            tmp_path / ".unfinished-simulation_test" / "simulation.checkpoint",
            50_000,
            lambda: process.poll() is None,
        )
        process.kill()
    assert not (tmp_path / "simulation.csv").exists()
    status, output = command(*arguments, "--seed", 1)
    assert status == 2 and "--restart" in output
    status, output = command(*arguments)
    assert status == 0 and "Resuming simulation" in output
    assert_frame_equal(
        js.load(tmp_path, "simulation").table,
        js.simulation_test(shrimp, 120).table,
        check_exact=True,
    )
    assert not list(tmp_path.glob(".unfinished*"))


@pytest.mark.tuned
def test_dask_gives_the_same_results_after_a_worker_is_killed(shrimp, command, tmp_path):
    from distributed import Client, LocalCluster

    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        with Client(cluster) as client:
            victim = next(iter(client.run(os.getpid).values()))
        killed = []

        def kill():
            wait_for_records(tmp_path / "simulation.checkpoint", 50_000, lambda: True)
            os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))
            killed.append((tmp_path / "simulation.checkpoint").stat().st_size)

        killer = threading.Thread(target=kill, daemon=True)
        killer.start()
        remote = js.simulation_test(
            shrimp, 100, batch=js.Batch(scheduler=cluster.scheduler_address, checkpoint=tmp_path)
        )
        killer.join()
        assert killed[0] < (tmp_path / "simulation.checkpoint").stat().st_size
        assert_frame_equal(remote.table, js.simulation_test(shrimp, 100).table, check_exact=True)

        # A user's model file is on no worker's path, so it must travel by value.
        command("new", tmp_path / "own")
        for name, flags in (("near", ()), ("far", ("--scheduler", cluster.scheduler_address))):
            assert (
                command(
                    "profile", tmp_path / "own" / "run.toml", "r", "--out", tmp_path / name, *flags
                )[0]
                == 0
            )
        assert_frame_equal(
            *(pd.read_csv(tmp_path / name / "profile.csv") for name in ("near", "far"))
        )


@pytest.mark.slow
def test_a_checkpoint_knows_its_posterior_and_its_options(tmp_path):
    model = replace(LINE, project=lambda values, *_: {"slope": values["slope"]})
    fit, batch = js.fit(model, line_data()), js.Batch(checkpoint=tmp_path)
    first, second = (js.sample(fit, draws=10, warmup=0, over={"slope": [v]}) for v in (0, 1))
    assert js.project(first, batch=batch).table["mean"][0] == 0
    js.jitter(fit, 2, batch=batch)
    with pytest.raises(js.InputError, match="other inputs"):
        js.project(second, batch=batch)
    with pytest.raises(js.InputError, match="other inputs"):
        js.jitter(js.fit(model, line_data(), most_evaluations=99), 2, batch=batch)
