"""Gradients in which an undefined quantity does not spoil the sound ones beside it.

Reverse mode gives every other output a weight of zero, and zero times the infinite slope of, say,
log(0) is NaN. Here the backward pass is replayed with a zero that wins over anything.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxstock.compiling.compiled import Arguments, Compiled


def isolated_quantities(compiled: Compiled, arguments: Arguments) -> Callable[[Array], Array]:
    """The quantities as a function of all coordinates, for differentiating in reverse."""

    def plain(point: Array, arguments: Arguments) -> Array:
        return compiled.outputs(point, arguments).quantities

    def backward(given: tuple[Array, Arguments], weights: Array) -> tuple[Array, None]:
        _, pull_back = jax.vjp(lambda point: plain(point, given[1]), given[0])
        return _replayed(jax.make_jaxpr(pull_back)(weights), weights)[0], None

    quantities = jax.custom_vjp(plain)
    quantities.defvjp(lambda *given: (plain(*given), given), backward)
    return lambda point: quantities(point, arguments)


def _replayed(closed: Any, *inputs: Any) -> list[Any]:
    from jax.extend.core import Literal  # Slow to import, and a cached fit never comes here.

    jaxpr = closed.jaxpr
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *inputs], strict=True))

    def read(name: Any) -> Any:
        return name.val if isinstance(name, Literal) else values[name]

    for equation in jaxpr.eqns:
        results = _applied(equation, list(map(read, equation.invars)))
        several = equation.primitive.multiple_results
        values.update(zip(equation.outvars, results if several else [results], strict=True))
    return list(map(read, jaxpr.outvars))


def _applied(equation: Any, inputs: list[Any]) -> Any:
    primitive, params = equation.primitive, dict(equation.params)
    name = primitive.name
    if name == "jit":
        return _replayed(params["jaxpr"], *inputs)
    if name == "scan":
        params["jaxpr"] = _rewritten(params["jaxpr"])
    if name == "cond":
        params["branches"] = tuple(map(_rewritten, params["branches"]))

    def bind(*inputs: Any) -> Any:
        with equation.ctx.manager:
            return primitive.bind(*inputs, **primitive.get_bind_params(params))

    if name not in ("mul", "div", "dot_general") or equation.outvars[0].aval.dtype != jnp.float64:
        return bind(*inputs)
    first, second = (jnp.asarray(given, jnp.float64) for given in inputs)
    if name != "dot_general":
        return _times(first, second if name == "mul" else 1 / second)
    sound = jnp.isfinite(first), jnp.isfinite(second)
    spoilt = bind(1.0 * ~sound[0], 1.0 * (second != 0)) + bind(1.0 * (first != 0), 1.0 * ~sound[1])
    rest = bind(jnp.where(sound[0], first, 0.0), jnp.where(sound[1], second, 0.0))
    return jnp.where(spoilt > 0, jnp.nan, rest)


@jax.custom_jvp
def _times(first: Array, second: Array) -> Array:
    return jnp.where((first == 0) | (second == 0), 0.0, first * second)


@_times.defjvp
def _times_slope(values: tuple[Array, Array], changes: tuple[Array, Array]) -> tuple[Array, Array]:
    return _times(*values), _times(changes[0], values[1]) + _times(values[0], changes[1])


def _rewritten(closed: Any) -> Any:
    return jax.make_jaxpr(lambda *inputs: _replayed(closed, *inputs))(*closed.in_avals)
