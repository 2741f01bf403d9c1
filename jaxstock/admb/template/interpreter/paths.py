"""Branches whose direction depends on a parameter: both sides are run, and then merged.

While `condition` is set, the program is on a path that only some parameter values take, and every
write goes into a journal. That lets one side be undone before the other runs. A side that leaves
by `break`, `continue` or `return` waits in `pending` until the end of its loop or function, where
the journal gives each variable's value over all paths.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

from jaxstock.admb.template.faults import Fault, Halt
from jaxstock.admb.template.values.arrays import Array, choose
from jaxstock.admb.template.values.graph import Node, Operation
from jaxstock.admb.template.values.scalars import Number, negation

# How a statement ended, if not by reaching its end. GONE: no path goes on from here.
BREAK, CONTINUE, RETURN, GONE = range(1, 5)
Signal = int | None
Side = Callable[[Any], Signal]
# The lengths of `pending` and of the journal, and the condition, as a construct began.
Entry = tuple[int, int, Node | None]
_Changes = dict[tuple[int, int], tuple[list[Any], int, Any]]


class Gone(Halt):
    """A function returned on no path."""


class Paths:
    def __init__(self) -> None:
        self.condition: Node | None = None
        self.pending: list[tuple[int, Any]] = []
        # Where the program would stop, and why.
        self.halts: list[tuple[Node, Halt]] = []
        self.branches = 0
        self._journal: list[tuple[list[Any], int, Any, Any, Node]] = []
        self._reshaped: list[tuple[Array, tuple[int, int, int]]] = []

    def write(self, store: list[Any], key: int, value: Any) -> None:
        if self.condition is not None:
            self._journal.append((store, key, store[key], value, self.condition))
        store[key] = value

    def fill(self, vector: Array, values: list[Any]) -> None:
        begin = vector.low + vector.shift
        if self.condition is None:
            vector.items[begin : begin + len(values)] = values
        else:
            for key, value in enumerate(values, begin):
                self.write(vector.items, key, value)

    def reshaping(self, array: Array) -> Array:
        """Note an array whose range or storage is about to change. That cannot be merged."""
        if self.condition is not None and array.age is not None:
            self._reshaped.append((array, (array.low, array.high, id(array.items))))
        return array

    def halt(self, error: Halt) -> Signal:
        """End the present path, or the whole run if every path is this one."""
        if self.condition is None:
            raise error
        if not isinstance(error, Gone):
            self.halts.append((self.condition, error))
        return GONE

    def branch(self, flag: Node, then: Side, otherwise: Side, frame: Any) -> Signal:
        outer, waiting = self.condition, len(self.pending)
        first, first_end, taken = self._side(flag, then, frame)
        self.condition = outer
        second, second_end, other = self._side(negation(flag), otherwise, frame)
        for signal, end in ((first, first_end), (second, second_end)):
            if signal and signal != GONE:
                self.pending.append((signal, end))
        if first or second:
            for store, key, value in (other if first else taken).values():
                store[key] = value
            going_on = second_end if first else first_end
        else:
            for location, (store, key, _) in (taken | other).items():
                yes, no = (side[location][2] if location in side else store[key]
                           for side in (taken, other))  # fmt: skip
                store[key] = choose(flag, yes, no)
            going_on = first_end + second_end
        self._resume(going_on if len(self.pending) > waiting else outer)
        return GONE if first and second else None

    def _side(self, flag: Node, side: Side, frame: Any) -> tuple[Signal, Any, _Changes]:
        """Run one side and undo it. Gives how it ended, on which paths, and what it wrote."""
        mark, shapes = len(self._journal), len(self._reshaped)
        self.branches = age = self.branches + 1
        self.condition = flag if self.condition is None else self.condition * flag
        try:
            signal = side(frame)
        except Halt as error:
            signal = self.halt(error)
        changes: _Changes = {}
        for store, key, old, _, _ in self._journal[mark:]:
            if (id(store), key) not in changes:
                changes[id(store), key] = store, key, store[key]
                store[key] = old
        self._require_same_shapes(shapes, age)
        return signal, self.condition, changes

    def _require_same_shapes(self, mark: int, age: float) -> None:
        first = {id(array): (array, shape) for array, shape in reversed(self._reshaped[mark:])}
        for array, shape in first.values():
            if (array.age or 0) < age and shape != (array.low, array.high, id(array.items)):
                raise Fault("an array's range depends on a parameter, which is not supported.")

    def entry(self) -> Entry:
        return len(self.pending), len(self._journal), self.condition

    def settle(self, kind: int, entry: Entry, signal: Signal) -> Signal:
        """Rejoin the paths that left by `kind`, at the end of the construct that they left."""
        count, mark, outer = entry
        arriving = [path for how, path in self.pending[count:] if how == kind]
        if not arriving:
            return None if signal == kind else signal
        others = [(how, path) for how, path in self.pending[count:] if how != kind]
        if signal in (None, kind):
            arriving.append(self.condition)
        elif signal and signal != GONE:
            others.append((signal, self.condition))
        self.pending[count:] = others
        self._merge(mark, outer)
        self._resume(functools.reduce(operator.add, arriving) if others else outer)
        return None

    def _merge(self, mark: int, outer: Node | None) -> None:
        # For each location: its latest write, that write's path, and its value on other paths.
        latest: dict[tuple[int, int], list[Any]] = {}

        def merged(new: Any, path: Node, before: Any) -> Any:
            return new if path is outer else choose(path, new, before)

        for store, key, old, new, path in self._journal[mark:]:
            known = latest.setdefault((id(store), key), [store, key, new, path, old])
            if known[3] is not path:
                known[4] = merged(*known[2:])
            known[2:4] = new, path
        for store, key, *write in latest.values():
            store[key] = merged(*write)

    def abandon(self, entry: Entry) -> None:
        """On the paths where a loop is still running, make all that it wrote unknown."""
        path = self.condition
        assert path is not None
        unknown = path.graph.apply(Operation.UNFINISHED, path)
        path.graph.unfinished.append((unknown, path))
        written = {(id(store), key): (store, key) for store, key, *_ in self._journal[entry[1] :]}
        for store, key in written.values():
            if isinstance(store[key], int | float | Node):
                self.write(store, key, unknown)

    def _resume(self, condition: Any) -> None:
        self.condition = condition
        if condition is None:
            self._journal.clear()
            self._reshaped.clear()

    def failure(self) -> Number:
        """NaN where the program would have stopped, and zero elsewhere."""
        gates = [path.graph.apply(Operation.GATE, math.nan, path) for path, _ in self.halts]
        return sum(gates, 0.0)
