import threading

import numpy as np
import pytest

import jaxstock as js
from jaxstock.batch.local import on_threads
from jaxstock.compiling.program import Program, find_device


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
