"""Each recorded operation in JAX: its value, and its slope by each operand."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxstock.admb.template.values.graph import Operation
from jaxstock.admb.template.values.scalars import MFEXP_LIMIT, tail_polynomial

_LARGEST = math.exp(MFEXP_LIMIT)


def _mfexp_above(x: Array) -> Array:
    over = x - MFEXP_LIMIT
    return lax.select(over > 0, _LARGEST * (1 + 2 * over) / (1 + over), lax.exp(x))


def _mfexp(x: Array) -> Array:
    under = -x - MFEXP_LIMIT
    return lax.select(under > 0, (1 + under) / (_LARGEST * (1 + 2 * under)), _mfexp_above(x))


def _mfexp_above_slope(y: Array, x: Array) -> Array:
    return lax.select(x > MFEXP_LIMIT, _LARGEST / (1 + lax.max(x - MFEXP_LIMIT, 0.0)) ** 2, y)


def _mfexp_slope(y: Array, x: Array) -> Array:
    below = 1 / (_LARGEST * (1 + 2 * lax.max(-x - MFEXP_LIMIT, 0.0)) ** 2)
    return lax.select(x < -MFEXP_LIMIT, below, _mfexp_above_slope(y, x))


def _normal(x: Array) -> Array:
    tail = lax.exp(-0.5 * x * x) * tail_polynomial(lax.select(x >= 0, x, -x))
    return lax.select(x >= 0, 1 - tail, tail)


def _flag(condition: Array) -> Array:
    return condition.astype(float)


def _power_slopes(y: Array, a: Array, b: Array) -> list[Array]:
    base = jnp.where(a == 0, 1.0, a)
    return [jnp.where(a == 0, _flag(b == 1), b * y / base), y * lax.log(lax.abs(base))]


def _gamma_integral_slopes(y: Array, x: Array, shape: Array) -> list[Array]:
    density = lax.exp((shape - 1) * lax.log(x) - x - lax.lgamma(shape))
    return [density, lax.igamma_grad_a(shape, x)]


# From the first two operands.
VALUES: dict[int, Callable[[Array, Array], Array]] = {
    Operation.DIVIDE: lax.div,
    Operation.POWER: lax.pow,
    Operation.MAXIMUM: lax.max,
    Operation.GATE: lambda a, b: jnp.where(b != 0, a * b, 0.0),
    Operation.LESS: lambda a, b: _flag(a < b),
    Operation.AT_MOST: lambda a, b: _flag(a <= b),
    Operation.EQUAL: lambda a, b: _flag(a == b),
    Operation.FLOOR: lambda a, b: lax.floor(a),
    Operation.VALUE: lambda a, b: a,
    Operation.UNFINISHED: lambda a, b: jnp.full_like(a, math.nan),
    Operation.GAMMA_INTEGRAL: lambda x, shape: lax.igamma(shape, x),
    Operation.ABS: lambda a, b: lax.abs(a),
    Operation.EXP: lambda a, b: lax.exp(a),
    Operation.MFEXP: lambda a, b: _mfexp(a),
    Operation.MFEXP_ABOVE: lambda a, b: _mfexp_above(a),
    Operation.LOG: lambda a, b: lax.log(a),
    Operation.SQRT: lambda a, b: lax.sqrt(a),
    Operation.SIN: lambda a, b: lax.sin(a),
    Operation.COS: lambda a, b: lax.cos(a),
    Operation.TANH: lambda a, b: lax.tanh(a),
    Operation.ASIN: lambda a, b: lax.asin(a),
    Operation.ATAN: lambda a, b: lax.atan(a),
    Operation.LOG_GAMMA: lambda a, b: lax.lgamma(a),
    Operation.NORMAL: lambda a, b: _normal(a),
}
# From the value and those operands.
SLOPES: dict[int, Callable[[Array, Array, Array], list[Any]]] = {
    Operation.DIVIDE: lambda y, a, b: [1 / b, -y / b],
    Operation.POWER: _power_slopes,
    Operation.GAMMA_INTEGRAL: _gamma_integral_slopes,
    Operation.MAXIMUM: lambda y, a, b: [_flag(a >= b), _flag(a < b)],
    Operation.ABS: lambda y, a, b: [2 * _flag(a >= 0) - 1],
    Operation.MFEXP: lambda y, a, b: [_mfexp_slope(y, a)],
    Operation.MFEXP_ABOVE: lambda y, a, b: [_mfexp_above_slope(y, a)],
    Operation.LOG: lambda y, a, b: [1 / a],
    Operation.SQRT: lambda y, a, b: [jnp.where(y == 0, 0.0, 0.5 / jnp.where(y == 0, 1.0, y))],
    Operation.SIN: lambda y, a, b: [lax.cos(a)],
    Operation.COS: lambda y, a, b: [-lax.sin(a)],
    Operation.TANH: lambda y, a, b: [1 - y * y],
    Operation.ASIN: lambda y, a, b: [1 / lax.cos(y)],
    Operation.ATAN: lambda y, a, b: [1 / (1 + a * a)],
    Operation.LOG_GAMMA: lambda y, a, b: [lax.digamma(a)],
    Operation.NORMAL: lambda y, a, b: [jax.jvp(_normal, (a,), (jnp.ones_like(a),))[1]],
}
