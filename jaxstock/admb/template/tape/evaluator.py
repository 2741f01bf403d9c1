"""Evaluating a tape in JAX, with derivatives of any order.

The tape is data, so the compiled code is two small loops whatever the model's size. JAX would
copy the whole buffer at each step to differentiate them, so each is a primitive with its own rules:

- `values` fills the buffer V, block by block.
- `spread` solves t = r + W t along the edges, forwards or backwards. It is linear in r.

The derivative of `values` is a `spread` with weights W(V), and that of `spread` is another.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxstock.admb.template.tape.operations import SLOPES, VALUES
from jaxstock.admb.template.tape.schedule import BINARY, SUM, Tape

_UNCHECKED: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


def evaluate(tape: Tape, inputs: Array, which: Any = 0) -> Array:
    """One of the tape's sets of outputs. It traces to a single operation."""
    arrays = [part for part in tape if isinstance(part, np.ndarray)]
    options = {"size": tape.size, "operations": tape.operations, "weighted": tape.weighted}
    return _outputs_p.bind(inputs, which, *arrays, **options)


def _outputs(inputs: Array, which: Array, *arrays: Array, size: int, **options: Any) -> Array:
    constants, kinds, operands, edges, programs, outputs, spans, sources = arrays
    program, base = _row(programs, which), inputs.size + constants.size
    # Given a known position, XLA would pad the inputs with masked loads from far beyond their end.
    # Those fall on unmapped pages, and take longer than all the rest of a gradient.
    first = lax.optimization_barrier(jnp.zeros((), np.int32))
    buffer = lax.dynamic_update_slice(jnp.zeros(size), jnp.append(inputs, constants), (first,))
    own = _row(spans, program), _row(sources, program)
    filled = _values_p.bind(buffer, kinds, operands, edges, *own, base=base, **options)
    return _take(filled, _row(outputs, which))


def _outputs_jvp(primals: Sequence[Array], tangents: Sequence[Any], **options: Any) -> Any:
    direction = ad.instantiate_zeros(tangents[0])
    return jax.jvp(lambda x: _outputs(x, *primals[1:], **options), (primals[0],), (direction,))


def _row(table: Any, at: Any) -> Array:
    return lax.dynamic_index_in_dim(table, at, keepdims=False, allow_negative_indices=False)


def _take(vector: Array, positions: Array) -> Array:
    return vector.at[positions].get(**_UNCHECKED)


def _values(
    buffer: Array, kinds: Array, operands: Array, edges: Array, span: Array, sources: Array,
    *, base: int, operations: tuple[int, ...], weighted: Any,
) -> Array:  # fmt: skip
    def branch(kind: int) -> Callable[[Array], Array]:
        if kind == SUM:
            return lambda x: x[0] * x[1] + x[2] * x[3]
        return lambda x: VALUES[kind](x[0], x[1])

    branches, width = list(map(branch, operations)), operands.shape[2]

    def step(at: Array, buffer: Array) -> Array:
        block = lax.switch(_row(kinds, at), branches, _take(buffer, _row(operands, at)))
        begin = base + (at - span[0]) * width
        return lax.dynamic_update_slice(buffer, block, (begin,), allow_negative_indices=False)

    return lax.fori_loop(span[0], span[1], step, buffer)


def _spread(seeds: Array, weights: Array, edges: Array, span: Array, *, backwards: bool) -> Array:
    def step(turn: Array, sums: Array) -> Array:
        row, operand, weight = _row(edges, span[2] + span[3] - 1 - turn if backwards else turn)
        source, target = (row, operand) if backwards else (operand, row)
        return sums.at[target].add(_take(weights, weight) * _take(sums, source), **_UNCHECKED)

    return lax.fori_loop(span[2], span[3], step, seeds)


def _weights(values: Array, sources: Array, weighted: Sequence[tuple[int, int]]) -> Array:
    """The buffer, then the slopes. None is NaN, or a branch not taken would spoil the rest."""
    parts, begin = [values], 0
    for kind, count in weighted:
        y, a, b = (_take(values, positions[begin : begin + count]) for positions in sources)
        usable = lax.is_finite(y) & lax.is_finite(a)
        if kind in BINARY:
            usable &= lax.is_finite(b)
        # Higher derivatives pass through the slopes, so their operands must be finite too.
        slopes = SLOPES[kind](*(jnp.where(usable, x, 1.0) for x in (y, a, b)))
        parts += [jnp.where(usable, slope, 0.0) for slope in slopes]
        begin += count
    return jnp.concatenate([jnp.where(lax.is_finite(part), part, 0.0) for part in parts])


def _values_jvp(primals: Sequence[Array], tangents: Sequence[Any], **options: Any) -> Any:
    values = _values_p.bind(*primals, **options)
    edges, span, sources = primals[3:]
    weights = _weights(values, sources, options["weighted"])
    seeds = ad.instantiate_zeros(tangents[0])
    return values, _spread_p.bind(seeds, weights, edges, span, backwards=False)


def _spread_jvp(primals: Sequence[Array], tangents: Sequence[Any], *, backwards: bool) -> Any:
    _, weights, edges, span = primals
    sums = _spread_p.bind(*primals, backwards=backwards)
    seeds = ad.instantiate_zeros(tangents[0])
    if not isinstance(tangents[1], ad.Zero):
        row, operand, weight = jnp.moveaxis(edges, 1, 0)
        source, target = (row, operand) if backwards else (operand, row)
        at = jnp.arange(len(edges))[:, None]
        flows = jnp.where((at >= span[2]) & (at < span[3]), _take(sums, source), 0.0)
        seeds = seeds.at[target].add(_take(tangents[1], weight) * flows, **_UNCHECKED)
    return sums, _spread_p.bind(seeds, weights, edges, span, backwards=backwards)


def _spread_transpose(cotangent: Any, seeds: Any, *rest: Array, backwards: bool) -> list[Any]:
    spread = _spread_p.bind(ad.instantiate_zeros(cotangent), *rest, backwards=not backwards)
    return [spread, None, None, None]


def _primitive(name: str, function: Callable[..., Array], jvp: Callable[..., Any]) -> Primitive:
    """By default, its result is shaped as its first operand."""
    primitive = Primitive(name)

    @functools.cache
    def compiled(**options: Any) -> Any:
        return jax.jit(functools.partial(function, **options))

    def batched(operands: Sequence[Array], axes: Sequence[int | None], **options: Any) -> Any:
        """One after another, since a loop over a batch would select whole buffers at each step."""
        mapped = {at: jnp.moveaxis(operands[at], axis, 0) for at, axis in enumerate(axes)
                  if axis is not None}  # fmt: skip

        def one(own: dict[int, Array]) -> Array:
            return primitive.bind(*(own.get(*each) for each in enumerate(operands)), **options)

        return lax.map(one, mapped), 0

    primitive.def_impl(lambda *operands, **options: compiled(**options)(*operands))
    primitive.def_abstract_eval(lambda first, *rest, **options: first)
    mlir.register_lowering(primitive, mlir.lower_fun(function, multiple_results=False))
    ad.primitive_jvps[primitive] = jvp
    batching.primitive_batchers[primitive] = batched
    return primitive


_outputs_p = _primitive("tape_outputs", _outputs, _outputs_jvp)
_outputs_p.def_abstract_eval(
    lambda *given, **options: ShapedArray(given[7].shape[1:], given[0].dtype)
)
_values_p = _primitive("tape_values", _values, _values_jvp)
_spread_p = _primitive("tape_spread", _spread, _spread_jvp)
ad.primitive_transposes[_spread_p] = _spread_transpose
