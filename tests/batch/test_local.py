import _thread
import threading
import time

import jax
import numpy as np
import pytest
from helpers import LINE, line_data

import jaxstock as js
from jaxstock.batch.local import on_threads
from jaxstock.batch.runner import run_jobs
from jaxstock.compiling.devices import find_device
from jaxstock.compiling.program import Program
from jaxstock.fitting.fit import live


@pytest.mark.parametrize("vectorised", [False, True])
def test_threads_stop_when_one_cannot_start(monkeypatch, vectorised):
    double, started = Program(lambda x: 2 * x, find_device("cpu")), []

    def start(thread, real=threading.Thread.start):
        if len(started) == 2:
            raise RuntimeError("can't start new thread")
        started.append(thread)
        real(thread)

    monkeypatch.setattr(threading.Thread, "start", start)
    jobs = dict(enumerate(np.ones((9, 1))))
    with pytest.raises(js.InputError, match="refused thread 3 of 4"):
        list(on_threads(lambda job: {"twice": double(job)}, jobs, 4, vectorised))
    assert not any(thread.is_alive() for thread in started)


def press_ctrl_c_as_on_windows(after):
    """It raises KeyboardInterrupt in the main thread, but wakes no wait, as a signal would."""
    threading.Thread(target=lambda: after.wait(60) and _thread.interrupt_main()).start()


@pytest.mark.parametrize("backend", ["threads", "vectorised"])
def test_ctrl_c_stops_a_batch_that_is_busy_and_keeps_what_is_done(tmp_path, backend):
    problem = live(js.fit(LINE, line_data()))[0]
    busy, released, ended = threading.Event(), threading.Event(), []

    def job(problem, number):
        if number == 2 and not released.is_set():
            while (tmp_path / "work.checkpoint").read_bytes().count(b"PK\x05\x06") < 2:
                time.sleep(0.01)
            busy.set()
            released.wait(60)
        ended.append(number)
        return {"number": number}

    batch = js.Batch(backend=backend, workers=1, checkpoint=tmp_path)
    press_ctrl_c_as_on_windows(busy)
    with pytest.raises(KeyboardInterrupt):
        run_jobs("work", job, problem, (), range(4), batch)
    assert ended == [0, 1]
    released.set()
    outcomes = run_jobs("work", job, problem, (), range(4), batch)
    assert [outcome["number"] for outcome in outcomes] == [0, 1, 2, 3]
    assert ended.count(0) == ended.count(1) == 1


def test_ctrl_c_stops_the_wait_for_one_long_compiled_call():
    busy, released, ended = threading.Event(), threading.Event(), []

    def slow(x):
        busy.set()
        ended.append(released.wait(60))
        return x

    program = Program(lambda x: jax.pure_callback(slow, x, x), find_device("cpu"))
    press_ctrl_c_as_on_windows(busy)
    with pytest.raises(KeyboardInterrupt):
        program(np.ones(1))
    assert not ended
    released.set()
