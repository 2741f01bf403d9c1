"""Timing calls and whole processes."""

import os
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

Figures = dict[str, float]


class Process(NamedTuple):
    seconds: float
    peak_megabytes: float
    output: str


def seconds(call: Callable[[], object], repeats: int = 5, *, warm: bool = True) -> float:
    """The median time of a call, by default after one that may compile."""
    if warm:
        call()
    times = []
    for _ in range(repeats):
        begin = time.perf_counter()
        call()
        times.append(time.perf_counter() - begin)
    return statistics.median(times)


def process(
    arguments: Sequence[object], cwd: object = None, env: Mapping[str, str] | None = None
) -> Process:
    """Run a command to its end. It must succeed."""
    with tempfile.TemporaryFile("w+") as output:
        begin = time.perf_counter()
        child = subprocess.Popen(
            list(map(str, arguments)),
            cwd=str(cwd or "."),
            env={**os.environ, **(env or {})},
            stdout=output,
            stderr=output,
        )
        _, status, usage = os.wait4(child.pid, 0)
        elapsed, child.returncode = time.perf_counter() - begin, status
        output.seek(0)
        text = output.read()
    if status:
        raise RuntimeError(f"{arguments} failed:\n{text}")
    return Process(elapsed, usage.ru_maxrss / 1024, text)


def medians(rounds: Sequence[Figures]) -> Figures:
    return {name: statistics.median(figures[name] for figures in rounds) for name in rounds[0]}


def printed(text: str) -> Figures:
    """The "name value" lines of a process's output."""
    pairs = (line.split() for line in text.splitlines())
    return {pair[0]: float(pair[1]) for pair in pairs if len(pair) == 2 and pair[1][-1].isdigit()}
