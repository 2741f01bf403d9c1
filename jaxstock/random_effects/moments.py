"""The variance and the mean of every quantity over the random effects, given the fixed ones."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxstock.compiling.compiled import Arguments
from jaxstock.compiling.problem import Problem
from jaxstock.compiling.program import Program
from jaxstock.compiling.strong_zeros import isolated_quantities
from jaxstock.random_effects.laplace import Effects, Inner
from jaxstock.random_effects.structure import Structure, variant
from jaxstock.sparse.tiles import Numbers

_ROWS = 256


class Mode(NamedTuple):
    """The random effects' mode at some fixed effects, and the inner solve that found it."""

    arguments: Arguments
    structure: Structure
    moving: np.ndarray
    fixed: np.ndarray
    random: np.ndarray
    inner: Inner


class _Quantities(NamedTuple):
    """Every quantity as a function of the random effects, to differentiate in either mode."""

    forward: Callable[[Array], Array]
    reverse: Callable[[Array], Array]


def conditional_variances(problem: Problem, mode: Mode) -> np.ndarray:
    """J H^-1 J' for each quantity's row J. One that depends on several effects costs a solve."""
    program = _program(problem, mode, _variances)

    def call(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return program(mode, np.pad(rows, (0, _ROWS - rows.size)), np.int64(rows.size))

    variances = call(np.zeros(0, dtype=np.int64))[0].copy()
    rest = np.flatnonzero(np.isnan(variances))
    for begin in range(0, rest.size, _ROWS):
        rows = rest[begin : begin + _ROWS]
        variances[rows] = call(rows)[1][: rows.size]
    return variances


def bias_corrections(problem: Problem, mode: Mode) -> np.ndarray:
    """The mean less the value at the mode, by the epsilon method (Thorson and Kristensen 2016).

    The mean of g is the derivative at e = 0 of the Laplace approximation of f + e g. That is
    g + tr(H^-1 g_uu) / 2 - g_u H^-1 (log det H / 2)_u, which is worked out for all g at once.
    """
    return _program(problem, mode, _corrections)(mode)


def _program(problem: Problem, mode: Mode, function: Any) -> Program:
    compiled = problem.compiled

    def run(mode: Mode, *rest: Array) -> Any:
        def quantities(random: Array) -> Array:
            return compiled.outputs(jnp.append(mode.fixed, random), mode.arguments).quantities

        def isolated(random: Array) -> Array:
            return isolated_quantities(compiled, mode.arguments)(jnp.append(mode.fixed, random))

        both = _Quantities(quantities, isolated)
        return function(both, Effects(mode.structure, mode.moving), mode, *rest)

    return compiled.program((function.__name__, variant(mode.structure)), run)


def _variances(
    quantities: _Quantities, effects: Effects, mode: Mode, rows: Array, count: Array
) -> tuple[Array, Array]:
    """For all that depend on at most one effect (NaN for the rest), and for `count` of `rows`."""
    random, factor = mode.random, mode.inner.factor
    _, push_forward = jax.linearize(quantities.forward, random)
    # A row with one entry gives that entry's position away, which a third product verifies.
    check = np.random.default_rng(0).uniform(1, 2, random.size)
    directions = np.stack([np.ones(random.size), np.arange(random.size), check]) * effects.moving
    entry, placed, checked = jax.lax.map(push_forward, directions)
    column = jnp.clip(jnp.nan_to_num(jnp.round(placed / entry)), 0, random.size - 1).astype(int)
    single = jnp.abs(checked - entry * jnp.asarray(check)[column]) <= 1e-13 * jnp.abs(checked)
    _, pull_back = jax.vjp(quantities.reverse, random)

    def one(at: Array, done: Array) -> Array:
        row = pull_back((jnp.arange(entry.size) == rows[at]).astype(float))[0] * effects.moving
        return done.at[at].set((row * effects.solve(factor, row)).sum())

    own = jax.lax.cond(count == 0, effects.variances, lambda _: jnp.zeros(random.size), factor)
    listed = jax.lax.fori_loop(0, count, one, jnp.zeros(rows.size))
    return jnp.where(single, entry**2 * own[column], jnp.nan), listed


def _corrections(quantities: _Quantities, effects: Effects, mode: Mode) -> Array:
    random, factor, size = mode.random, mode.inner.factor, mode.random.size

    def slope(random: Numbers, direction: Numbers) -> Array:
        return jax.jvp(quantities.forward, (random,), (direction,))[1]

    def curvature(first: Array, second: Array) -> Array:
        return jax.jvp(lambda random: slope(random, first), (random,), (second,))[1]

    def column(at: Array, total: Array) -> Array:
        unit = (jnp.arange(size) == at) * effects.moving
        return total + curvature(unit, effects.solve(factor, unit))

    # Where no term of a quantity holds two effects, as in a total, their variances are enough.
    weights = np.random.default_rng(0).uniform(1, 2, size) ** [[0], [1]]
    sd = jnp.sqrt(effects.variances(factor))
    trace, again = jax.lax.map(lambda weight: curvature(sd * weight, sd / weight), weights)
    additive = ~(jnp.abs(trace - again) > 1e-12 * jnp.abs(trace)).any()
    trace = jax.lax.fori_loop(
        0, jnp.where(additive, 0, size), column, jnp.where(additive, trace, 0.0)
    )
    return 0.5 * trace - slope(random, mode.inner.skew)
