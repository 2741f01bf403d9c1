"""Where repeated evaluations settle, if each reads something that the last one left.

A projection may begin from the fishing mortality that it ended with last time. ADMB evaluates many
times at its optimum, so it reports the fixed point.
"""

import math
from collections.abc import Sequence
from typing import Any

from jaxstock.admb.template.values.graph import Graph, Node
from jaxstock.admb.template.values.scalars import absolute, at_most, select

# Two histories, each a first value and a number of evaluations. The result must forget both.
_HISTORIES = ((0.5, 3), (1.0, 4))
_TOLERANCE = 1e-6


def settled(graph: Graph, outputs: Sequence[Any], following: dict[int, Any]) -> list[Any]:
    """The outputs at the fixed point, and NaN wherever that is not reached.

    `following` has, by its number, each unknown that an evaluation read and what replaced it.
    """
    steps = graph.steps_from(following)
    needed, waiting = set(), [x.number for x in outputs if x.__class__ is Node]
    for number in waiting:
        if number not in needed and (number in steps or number in following):
            needed.add(number)
            waiting += (
                steps[number][1:] if number in steps else [graph.node(following[number]).number]
            )
    order = sorted(needed & steps.keys())
    unknowns = {number: graph.node(following[number]) for number in needed & following.keys()}

    def after(first: float, evaluations: int) -> dict[int, Node]:
        state = dict.fromkeys(unknowns, graph.constant(first))
        for _ in range(evaluations):
            new = state
            for number in order:
                operation, a, b = steps[number]
                operands = (new[n] if n in new else Node(graph, n, True, "") for n in (a, b))
                new[number] = graph.record(operation, *operands)
            state = {number: new.get(node.number, node) for number, node in unknowns.items()}
        return new

    one, other = (after(*history) for history in _HISTORIES)

    def agreed(a: Any, b: Any) -> Any:
        return select(at_most(absolute(a - b), _TOLERANCE * absolute(b)), b, math.nan)

    return [
        agreed(one[x.number], other[x.number]) if x.__class__ is Node and x.number in needed else x
        for x in outputs
    ]
