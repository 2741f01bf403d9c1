"""Running a loop, whose end may depend on a parameter."""

from time import monotonic, thread_time
from typing import Any

from jaxstock.admb.template import limits
from jaxstock.admb.template.faults import Fault
from jaxstock.admb.template.interpreter.code import Frame, Run
from jaxstock.admb.template.interpreter.machine import Machine
from jaxstock.admb.template.interpreter.paths import BREAK, CONTINUE, Signal
from jaxstock.admb.template.values.graph import Node

# A loop is recorded for twice the turns that the starting values need, and this many more.
_SPARE_TURNS = 20
# One with a count of its own may well finish, so it is given more, up to a number of operations.
_SPARE_COUNTED_TURNS = 1_000
_SPARE_OPERATIONS = 200_000


def loop(machine: Machine, test: Run, body: Run, step: Run | None, *, test_first: bool) -> Run:
    paths = machine.paths
    pending = paths.pending

    def run(frame: Frame) -> Signal:
        entry, watch, signal = paths.entry(), None, None
        deadline = 0.0 if step else thread_time() + limits.WHILE_SECONDS
        for turn in range(limits.LOOP_TURNS):
            flag = test(frame) if turn or test_first else True
            if flag.__class__ is Node:
                paths.branch(flag, lambda frame: None, lambda frame: BREAK, frame)
            elif not flag:
                break
            within = None
            if paths.condition is not None:
                if len(pending) > entry[0]:
                    watch = watch or _Watch()
                    if watch.has_enough(turn, paths.condition, counted=flag.__class__ is not Node):
                        paths.abandon(entry)
                        break
                within = paths.entry()
            signal = body(frame)
            if pending:
                signal = paths.settle(CONTINUE, within or (0, 0, None), signal)
            if signal and signal != CONTINUE:
                break
            signal = None
            if step:
                step(frame)
            elif turn % 64 == 63 and thread_time() > deadline:
                raise Fault(
                    f"this loop is still running at the limit of {limits.WHILE_SECONDS} seconds."
                )
            if monotonic() > machine.deadline:
                machine.check_clock()
        else:
            raise Fault(f"this loop is still running at the limit of {limits.LOOP_TURNS:,} turns.")
        return paths.settle(BREAK, entry, signal) if pending or signal else None

    return run


class _Watch:
    """Decides when to stop recording a loop that some parameter values have left."""

    def __init__(self) -> None:
        self._left: tuple[int, int] | None = None

    def has_enough(self, turn: int, running: Any, *, counted: bool) -> bool:
        if turn < _SPARE_TURNS // 2 or (counted and turn < 3 * _SPARE_TURNS):
            return False
        graph = running.graph
        if self._left is None:
            if not graph.at_start(running):
                self._left = turn, len(graph)
            elif turn > limits.RECORDED_TURNS * (50 if counted else 1):
                raise Fault(
                    "this loop's end depends on a parameter, and at the starting values it is "
                    f"still running at the limit of {turn - 1:,} turns."
                )
            return False
        spare = turn - 2 * self._left[0]
        costly = not counted or len(graph) - self._left[1] > _SPARE_OPERATIONS
        return spare >= (_SPARE_TURNS if costly else _SPARE_COUNTED_TURNS)
