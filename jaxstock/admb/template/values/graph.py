"""The record of all that depends on a parameter. Everything else stays a plain number.

Each operation has at most two operands, and is recorded once however often it is repeated. So the
phases of a fit share what they have in common.
"""

import math
from collections.abc import Callable, Collection, Sequence
from enum import IntEnum
from typing import Any

import numpy as np

from jaxstock.admb.template import limits
from jaxstock.admb.template.faults import Fault


class Operation(IntEnum):
    CONSTANT = 0
    INPUT = 1
    # What an earlier evaluation left in a variable.
    LEFT_OVER = 2
    ADD = 3
    SUBTRACT = 4
    MULTIPLY = 5
    DIVIDE = 6
    POWER = 7
    MAXIMUM = 8
    # A product, but zero wherever the second operand is, even if the first is NaN.
    GATE = 9
    LESS = 10
    AT_MOST = 11
    EQUAL = 12
    FLOOR = 13
    # ADMB's `value`: the operand, with no derivative.
    VALUE = 14
    # NaN, from a loop that was still running when its recording ended.
    UNFINISHED = 15
    ABS = 16
    EXP = 17
    MFEXP = 18
    MFEXP_ABOVE = 19
    LOG = 20
    SQRT = 21
    SIN = 22
    COS = 23
    TANH = 24
    ASIN = 25
    ATAN = 26
    LOG_GAMMA = 27
    NORMAL = 28
    # The gamma distribution's integral up to the first operand, for the shape that is the second.
    GAMMA_INTEGRAL = 29


_ADD, _SUBTRACT, _MULTIPLY, _DIVIDE = range(Operation.ADD, Operation.DIVIDE + 1)
_MASK = (1 << 28) - 1


class Node:
    """A recorded number, which `moves` if it depends on a parameter that is estimated.

    `left_over` names a variable whose value from an earlier evaluation it depends on, if any.
    """

    __slots__ = ("graph", "left_over", "moves", "number")

    def __init__(self, graph: "Graph", number: int, moves: bool, left_over: str) -> None:
        self.graph = graph
        self.number = number
        self.moves = moves
        self.left_over = left_over

    def __add__(self, other: Any) -> Any:
        if other.__class__ is not Node:
            if other == 0:
                return self
            other = self.graph.constant(other)
        if self.number < other.number:
            return self.graph.record(_ADD, self, other)
        return self.graph.record(_ADD, other, self)

    def __mul__(self, other: Any) -> Any:
        if other.__class__ is not Node:
            if other == 1:
                return self
            if other == 0:
                return 0.0
            other = self.graph.constant(other)
        if self.number < other.number:
            return self.graph.record(_MULTIPLY, self, other)
        return self.graph.record(_MULTIPLY, other, self)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Any) -> Any:
        if other.__class__ is not Node:
            return self + -other
        return 0.0 if other is self else self.graph.record(_SUBTRACT, self, other)

    def __rsub__(self, other: Any) -> Any:
        return (
            -self if other == 0 else self.graph.record(_SUBTRACT, self.graph.constant(other), self)
        )

    def __neg__(self) -> Any:
        return self * -1.0

    def __truediv__(self, other: Any) -> Any:
        if other.__class__ is not Node:
            return self * (1 / other if other else math.inf)
        return self.graph.record(_DIVIDE, self, other)

    def __rtruediv__(self, other: Any) -> Any:
        return 0.0 if other == 0 else self.graph.record(_DIVIDE, self.graph.constant(other), self)

    def is_comparison(self) -> bool:
        return Operation.LESS <= self.graph.operation_of(self) <= Operation.EQUAL

    def __bool__(self) -> bool:
        raise Fault("this needs a plain number, and was given one that depends on a parameter.")

    __index__ = __int__ = __float__ = __bool__


class Graph:
    """Nodes in the order of their making, so that each follows its operands."""

    def __init__(self, plain: dict[int, Callable[..., float]]) -> None:
        self.constants: list[float] = []
        self.starts: list[float] = []
        # Each UNFINISHED node, with the flag that says whether its loop was still running.
        self.unfinished: list[tuple[Node, Node]] = []
        self._plain = plain
        self._nodes: dict[int, Node] = {}
        self._keys: list[int] = []
        self._constants: dict[float, Node] = {}
        self._left_over: dict[str, Node] = {}
        self.at_start = self.at(self.starts)
        self.zero, self.one, self.minus_one = map(self.constant, (0.0, 1.0, -1.0))

    def __len__(self) -> int:
        return len(self._keys)

    def record(self, operation: int, first: Node, second: Node) -> Node:
        key = operation << 56 | first.number << 28 | second.number
        node = self._nodes.get(key)
        if node is None:
            number = len(self._keys)
            if number > limits.OPERATIONS:
                raise Fault(f"the model needs more than {limits.OPERATIONS:,} operations.")
            moves, left_over = first.moves or second.moves, first.left_over or second.left_over
            node = self._nodes[key] = Node(self, number, moves, left_over)
            self._keys.append(key)
        return node

    def operation_of(self, node: Node) -> int:
        return self._keys[node.number] >> 56

    def apply(self, operation: int, first: Any, second: Any = 0.0) -> Node:
        return self.record(int(operation), self.node(first), self.node(second))

    def node(self, value: Any) -> Node:
        return value if value.__class__ is Node else self.constant(value)

    def constant(self, value: float) -> Node:
        node = self._constants.get(value)
        if node is None:
            if value != value and value is not math.nan:
                return self.constant(math.nan)
            node = self._constants[value] = self._leaf(Operation.CONSTANT, len(self.constants))
            self.constants.append(value + 0.0)
        return node

    def input(self, start: float, *, moves: bool) -> Node:
        self.starts.append(start)
        return self._leaf(Operation.INPUT, len(self.starts) - 1, moves)

    def left_over(self, name: str) -> Node:
        if name not in self._left_over:
            self._left_over[name] = self._leaf(Operation.LEFT_OVER, 0, True, name)
        return self._left_over[name]

    def unknown(self, name: str) -> Node:
        """What is left over in one element, apart from the rest of its variable."""
        return self._leaf(Operation.LEFT_OVER, 0, True, name)

    def steps_from(self, leaves: Collection[int]) -> dict[int, tuple[int, int, int]]:
        """The operation and operands of each node that depends on these."""
        steps: dict[int, tuple[int, int, int]] = {}
        reached = set(leaves)
        for number in range(min(leaves, default=len(self)), len(self)):
            key = self._keys[number]
            operation, first, second = key >> 56, key >> 28 & _MASK, key & _MASK
            if operation >= _ADD and (first in reached or second in reached):
                steps[number] = operation, first, second
                reached.add(number)
        return steps

    def through_value(self) -> set[int]:
        """The nodes with a slope that `value` hides from ADMB."""
        reached: set[int] = set()
        hiding = np.flatnonzero(self.columns()[0] == Operation.VALUE)
        value, steps = int(Operation.VALUE), range(Operation.LESS, Operation.VALUE)
        for number in range(hiding[0] if hiding.size else len(self), len(self)):
            key = self._keys[number]
            if key >> 28 & _MASK in reached or key & _MASK in reached:
                if key >> 56 >= _ADD and key >> 56 not in steps:
                    reached.add(number)
            elif key >> 56 == value and self._nodes[key].moves:
                reached.add(number)
        return reached

    def _leaf(self, operation: int, index: int, moves: bool = False, left_over: str = "") -> Node:
        self._keys.append(operation << 56 | index << 28)
        return Node(self, len(self._keys) - 1, moves, left_over)

    def at(self, point: list[float]) -> Callable[[Any], float]:
        """A function that gives any number's value where the inputs are at this point."""
        values: list[float] = []
        leaves, plain = (self.constants, point, [math.nan]), self._plain

        def value_of(number: Any) -> float:
            if number.__class__ is not Node:
                return number
            for key in self._keys[len(values) : number.number + 1]:
                operation, first = key >> 56, key >> 28 & _MASK
                if operation < _ADD:
                    values.append(leaves[operation][first])
                else:
                    values.append(plain[operation](values[first], values[key & _MASK]))
            return values[number.number]

        return value_of

    def columns(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each node's operation and operands. A leaf's first is its place in its own list."""
        keys = np.array(self._keys, dtype=np.int64)
        return keys >> 56, keys >> 28 & _MASK, keys & _MASK

    def needed_by(self, outputs: Sequence[Sequence[Any]]) -> list[int]:
        """For each node, a bit for each set of outputs that depends on it."""
        nodes = [[self.node(value) for value in group] for group in outputs]
        needs, keys = [0] * len(self), self._keys
        for bit, group in enumerate(nodes):
            for node in group:
                needs[node.number] |= 1 << bit
        for number in range(len(keys) - 1, -1, -1):
            if (need := needs[number]) and (key := keys[number]) >> 56 >= _ADD:
                needs[key >> 28 & _MASK] |= need
                needs[key & _MASK] |= need
        return needs
