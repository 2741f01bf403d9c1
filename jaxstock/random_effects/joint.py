"""The joint objective, replayed from its trace in a form that is cheap to differentiate thrice.

It runs in three stages. What depends on the data alone is worked out once a call. What depends on
fixed effects too is worked out once an evaluation, outside the inner solve. Only the rest is
differentiated by the random effects.

Each looked-up effect, as in u[group], can be a variable of its own: a copy. An observation then
links only its own copies, so a few Hessian products give every entry, where the effects themselves
would need hundreds.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxstock.compiling.compiled import Arguments, Compiled

_REARRANGING = {"slice", "squeeze", "reshape", "transpose", "broadcast_in_dim", "rev"}
_ELEMENTWISE = {
    "add", "sub", "mul", "div", "neg", "exp", "expm1", "log", "log1p", "tanh", "logistic", "sqrt",
    "square", "integer_pow", "copy", "convert_element_type",
}  # fmt: skip
_MOST_COPIES = 4
# Cheaper to do again where they are used than to store.
_FREE = {"broadcast_in_dim", "iota"}


class Given(NamedTuple):
    """All that the last stage takes from the fixed effects: numbers, and masks or indices."""

    smooth: list[Array]
    other: list[Array]


@dataclass(eq=False)
class _Node:
    """A value in the trace: a constant, or one output of an equation."""

    shape: tuple[int, ...]
    constant: Any = None
    equation: Any = None
    inputs: Sequence["_Node"] = ()
    # Whether it depends on any parameter, and on any random effect.
    varies: bool = False
    random: bool = False
    # How many copies give one of its elements, or 0 if copies cannot.
    copies: int = 0
    smooth: bool = False


class Joint:
    """For use inside a program. `fixed` and `random` are the numbers of each kind of effect."""

    def __init__(self, compiled: Compiled, arguments: Arguments, fixed: int, random: int) -> None:
        self._fixed, self._random = fixed, random
        self._point = _Node((fixed + random,), varies=True, random=True, copies=int(not fixed))
        traced = jax.make_jaxpr(lambda point: compiled.total(point, arguments))
        steps: list[list[_Node]] = []
        [self._total] = self._inline(traced(jnp.zeros(fixed + random)), [self._point], steps)
        late = _needed(steps, {self._total}, lambda node: node.random or _is_free(node))
        self._late = [outputs for outputs in steps if outputs[0] in late]
        taken = [node for outputs in self._late for node in outputs[0].inputs] + [self._total]
        self._given = [
            n for n in dict.fromkeys(taken) if n.varies and not (n.random or _is_free(n))
        ]
        middle = _needed(steps, set(self._given), lambda n: n.varies or _is_free(n))
        self._middle = [outputs for outputs in steps if outputs[0] in middle]
        taken += [node for outputs in self._middle for node in outputs[0].inputs]
        wanted = {node for node in taken if not node.varies and not _is_free(node)}
        early = _needed(steps, wanted, lambda node: True)
        self._of_data: dict[_Node, Any] = {}
        for outputs in steps:
            if outputs[0] in early:
                _run(outputs, self._of_data)
        self.value = jax.jit(functools.partial(self._replay, copy=None))
        self.with_copies = jax.jit(self._with_copies)

    def given(self, fixed: Array) -> Given:
        """The middle stage."""
        values = dict(self._of_data)
        for outputs in self._middle:
            if span := self._span(outputs[0]):
                values[outputs[0]] = fixed[span]
            else:
                _run(outputs, values)
        smooth, other = (
            [values[node] for node in self._given if node.smooth == kind] for kind in (True, False)
        )
        return Given([fixed, *smooth], other)

    def sources(self) -> Array:
        """The random effect behind each variable: the effects themselves, then each copy's."""
        found = [jnp.arange(self._random)]

        def copy(at: Array) -> Array:
            found.append(at.ravel())
            return jnp.zeros(at.shape)

        self._replay(self.given(jnp.zeros(self._fixed)), jnp.zeros(self._random), copy)
        return jnp.concatenate(found)

    def _with_copies(self, given: Given, variables: Array) -> Array:
        used = self._random

        def copy(at: Array) -> Array:
            nonlocal used
            used += at.size
            return variables[used - at.size : used].reshape(at.shape)

        return self._replay(given, variables[: self._random], copy)

    def _inline(
        self, closed: Any, inputs: Sequence[_Node], steps: list[list[_Node]]
    ) -> list[_Node]:
        from jax.extend.core import Literal  # Slow to import, and a cached fit never comes here.

        jaxpr = closed.jaxpr
        nodes = dict(zip(jaxpr.invars, inputs, strict=True))
        for name, constant in zip(jaxpr.constvars, closed.consts, strict=True):
            nodes[name] = _Node(name.aval.shape, constant)

        def read(name: Any) -> _Node:
            return _Node(np.shape(name.val), name.val) if isinstance(name, Literal) else nodes[name]

        # An equation with no output, such as a print or a marker of JAX's, changes no value.
        for equation in (equation for equation in jaxpr.eqns if equation.outvars):
            given = [read(name) for name in equation.invars]
            if equation.primitive.name == "jit":
                outputs = self._inline(equation.params["jaxpr"], given, steps)
            else:
                outputs = [self._node(equation, given, name.aval) for name in equation.outvars]
                steps.append(outputs)
            nodes.update(zip(equation.outvars, outputs, strict=True))
        return [read(name) for name in jaxpr.outvars]

    def _node(self, equation: Any, inputs: list[_Node], kind: Any) -> _Node:
        node = _Node(getattr(kind, "shape", ()), None, equation, inputs)
        node.smooth = jnp.issubdtype(getattr(kind, "dtype", bool), jnp.inexact)
        node.varies = any(given.varies for given in inputs)
        node.random = any(given.random for given in inputs)
        name = equation.primitive.name
        if span := self._span(node):
            node.random = span.stop > self._fixed
            node.copies = int(span.start >= self._fixed)
        elif name in _REARRANGING or (name == "gather" and not inputs[1].varies):
            node.copies = inputs[0].copies
        elif name in _ELEMENTWISE and kind.dtype == jnp.float64:
            counts = [given.copies for given in inputs if given.random]
            node.copies = sum(counts) if all(counts) and sum(counts) <= _MOST_COPIES else 0
        return node

    def _span(self, node: _Node) -> slice | None:
        """Where a parameter lies in the vector of all, if the node is one."""
        equation = node.equation
        if equation.primitive.name != "slice" or node.inputs[0] is not self._point:
            return None
        return slice(equation.params["start_indices"][0], equation.params["limit_indices"][0])

    def _replay(self, given: Given, random: Array, copy: Callable[[Array], Array] | None) -> Array:
        """The last stage."""
        fixed, *smooth = given.smooth
        nodes = sorted(self._given, key=lambda node: not node.smooth)
        values = self._of_data | dict(zip(nodes, [*smooth, *given.other], strict=True))
        values[self._point] = jnp.concatenate([fixed, random])

        def read(node: _Node) -> Any:
            return values.get(node, node.constant)

        def taken(node: _Node, at: Array) -> Array:
            """A node's elements at flat positions, worked out from copies."""
            if not node.random:
                return jnp.ravel(read(node))[at] if node.shape else read(node)
            assert copy
            if node is self._point:
                return copy(at)
            if span := self._span(node):
                return copy(at + span.start - self._fixed)
            equation, first = node.equation, node.inputs[0]
            if equation.primitive.name in _REARRANGING:
                return taken(first, _bind(equation, _positions(first)).ravel()[at])
            if equation.primitive.name in _ELEMENTWISE:
                spread = [jnp.broadcast_to(_positions(n), node.shape).ravel() for n in node.inputs]
                pairs = zip(node.inputs, spread, strict=True)
                return _bind(equation, *(taken(given, places[at]) for given, places in pairs))
            indices = read(node.inputs[1])
            at = _bind(equation, _positions(first), indices, fill_value=-1).ravel()[at]
            found, fill = taken(first, jnp.maximum(at, 0)), equation.params["fill_value"]
            return found if fill is None else jnp.where(at < 0, fill, found)

        for outputs in self._late:
            node = outputs[0]
            if (span := self._span(node)) and node.copies:
                values[node] = random[span.start - self._fixed : span.stop - self._fixed]
            elif copy and node.random and node.copies and node.equation.primitive.name == "gather":
                values[node] = taken(node, _positions(node))
            else:
                _run(outputs, values)
        return read(self._total)


def _is_free(node: _Node) -> bool:
    return node.equation is not None and node.equation.primitive.name in _FREE


def _needed(
    steps: list[list[_Node]], wanted: set[_Node], belongs: Callable[[_Node], bool]
) -> set[_Node]:
    """The steps of one stage that lead to the wanted nodes, each known by its first output."""
    wanted, found = set(wanted), set()
    for outputs in reversed(steps):
        if belongs(outputs[0]) and not wanted.isdisjoint(outputs):
            wanted.update(outputs[0].inputs)
            found.add(outputs[0])
    return found


def _run(outputs: list[_Node], values: dict[_Node, Any]) -> None:
    equation = outputs[0].equation
    results = _bind(equation, *(values.get(node, node.constant) for node in outputs[0].inputs))
    several = equation.primitive.multiple_results
    values.update(zip(outputs, results if several else [results], strict=True))


def _positions(node: _Node) -> Array:
    return jnp.arange(math.prod(node.shape)).reshape(node.shape)


def _bind(equation: Any, *inputs: Any, **changes: Any) -> Any:
    primitive = equation.primitive
    with equation.ctx.manager:
        return primitive.bind(*inputs, **primitive.get_bind_params(equation.params | changes))
