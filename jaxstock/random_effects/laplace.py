"""The Laplace approximation and its exact gradient, inside compiled code.

With u* minimising the joint objective f over the m random effects, and H its Hessian there,

    L(x) = f(x, u*) + log det H / 2 - m log(2 pi) / 2.

The implicit function theorem gives du*/dx = -H^-1 f_ux, so the inner solve is never differentiated.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxstock.core.point import Point
from jaxstock.random_effects.joint import Given, Joint
from jaxstock.random_effects.structure import Structure
from jaxstock.sparse.banded import Banded
from jaxstock.sparse.tiles import Numbers

_MOST_STEPS = 200
# Products are taken in groups of about this many numbers, which bounds the gradient's memory.
_MOST_AT_ONCE = 1_000_000


class Inner(NamedTuple):
    """What one evaluation leaves for the next, and for Python."""

    # The last factor of H that was sound, in the form that its kind of matrix has.
    factor: Any
    # H^-1 times the slope of log det H / 2: how far the effects' mean lies below their mode.
    skew: Numbers
    # A position where the structure missed an entry of H, or NaN.
    missed_at: Numbers
    # The last position where the inner solve failed, as it may when a small entry is missed.
    failed_at: Numbers

    @classmethod
    def blank(cls, structure: Structure, fixed: int) -> "Inner":
        size = structure.matrix.size
        nowhere = np.full(fixed + size, np.nan)
        return cls(structure.matrix.blank_factor(), np.zeros(size), nowhere, nowhere)


class Effects:
    """Linear algebra on the random effects, in their declared order. Some are not `moving`."""

    def __init__(self, structure: Structure, moving: Numbers) -> None:
        self.matrix: Any = structure.matrix
        self.moving, self._order = jnp.asarray(moving), structure.order

    def ordered(self, values: Array) -> Array:
        return values if self._order is None else values[..., self._order[0]]

    def declared(self, values: Array) -> Array:
        return values if self._order is None else jnp.asarray(values)[..., self._order[1]]

    def solve(self, factor: Any, vector: Array) -> Array:
        return self.declared(self.matrix.solve(factor, self.ordered(vector * self.moving)))

    def variances(self, factor: Any) -> Array:
        return self.moving * self.declared(self.matrix.diagonal(self.matrix.trace_weights(factor)))


class _Search(NamedTuple):
    """The best effects so far, and the step to try from them."""

    best: Array
    value: Array
    step: Array
    # Twice the fall that the step predicts.
    decrement: Array
    factor: Any
    renew: Array
    steps: Array
    done: Array


class Laplace:
    """The marginal objective of one joint objective."""

    def __init__(self, joint: Joint, structure: Structure, moving: Numbers) -> None:
        self.joint, self.effects = joint, Effects(structure, moving)
        self._matrix, self._colouring = self.effects.matrix, structure.colouring

    def evaluate(self, fixed: Array, guess: Array, inner: Inner) -> tuple[Point, Inner]:
        """Its value is NaN unless the inner solve is verified."""
        effects, matrix = self.effects, self._matrix
        smooth, to_fixed, other = jax.vjp(self.joint.given, fixed, has_aux=True)
        random = self._mode(Given(smooth, other), guess, inner.factor)
        (value, hessian), pull_back, (slope, missed) = jax.vjp(
            lambda smooth, u: self._expansion(Given(smooth, other), u), smooth, random, has_aux=True
        )
        factor = matrix.factor(hessian)
        direct, by_random = pull_back((jnp.ones(()), 0.5 * matrix.trace_weights(factor)))
        skew, step = jax.lax.map(lambda v: effects.solve(factor, v), jnp.stack([by_random, slope]))
        by_given = jax.grad(lambda smooth, u: self.joint.value(Given(smooth, other), u))
        _, through_mode = jax.jvp(lambda u: by_given(smooth, u), (random,), (skew,))
        [gradient] = to_fixed(jax.tree.map(jnp.subtract, direct, through_mode))
        value += 0.5 * matrix.log_determinant(factor)
        value -= 0.5 * math.log(2 * math.pi) * effects.moving.sum()
        value = jnp.where(((slope * step).sum() < 1e-12) & ~missed, value, jnp.nan)
        position = jnp.concatenate([fixed, random])
        inner = Inner(
            jax.lax.cond(jnp.isfinite(value), lambda: factor, lambda: inner.factor),
            skew,
            jnp.where(missed, position, inner.missed_at),
            jnp.where(jnp.isnan(value), position, inner.failed_at),
        )
        return Point(fixed, random, value, gradient), inner

    def _expansion(self, given: Given, random: Array, verify: bool = True) -> Any:
        """The joint value and Hessian; then the slope, and whether an entry was missed."""
        effects, matrix, colouring = self.effects, self._matrix, self._colouring
        function, mask = self.joint.value, effects.moving
        if colouring is None:
            seeds = effects.declared(matrix.seeds())
        else:
            seeds, mask, random = colouring.seeds(), *map(colouring.variables, (mask, random))
            function = function if colouring.source is None else self.joint.with_copies
        check = mask * np.random.default_rng(1).uniform(1, 2, mask.size)
        rows = jnp.vstack([seeds * mask, check]) if verify else seeds * mask
        value, slope, products = _products(function, given, random, rows)
        products, checked = products[: len(seeds)] * mask, products[-1] * mask
        slope *= mask
        if colouring is None:
            hessian, check = matrix.assemble(effects.ordered(products)), effects.ordered(check)
            error = jnp.abs(matrix.multiply(hessian, check) - effects.ordered(checked))
            missed = (error > 1e-7 * matrix.multiply(jnp.abs(hessian), check)).any()
        else:
            hessian = colouring.assemble(products, matrix)
            slope, missed = (
                colouring.effects(slope, matrix.size),
                colouring.misses(products, check, checked),
            )
        hessian = matrix.add_diagonal(hessian, 1 - effects.ordered(effects.moving))
        return (value, hessian), (slope, missed)

    def _mode(self, given: Given, guess: Array, factor: Any) -> Array:
        """Newton's method with backtracking. An old factor serves while its steps shrink fast."""
        # A narrow band costs little more to renew than a step does.
        slow = 1e-5 if isinstance(self._matrix, Banded) and self._matrix.width < 4 else 2e-2

        def iterate(old: _Search) -> _Search:
            random = old.best + old.step
            value, slope = jax.value_and_grad(self.joint.value, 1)(given, random)
            lower = value <= old.value + 1e-12 * jnp.abs(old.value)
            factor, damped = jax.lax.cond(
                old.renew & lower,
                lambda: self._positive_factor(self._expansion(given, random, False)[0][1]),
                lambda: (old.factor, jnp.zeros((), bool)),
            )
            step = -self.effects.solve(factor, slope)
            decrement = -(slope * self.effects.moving * step).sum()
            better, first = lower & jnp.isfinite(decrement), old.steps == 0
            shrinking = jnp.where(first, 1.0, decrement / old.decrement)
            # The caller takes one more step, which with a new factor squares the error.
            close = jnp.where(old.renew, decrement < 1e-10, decrement * shrinking < 1e-21)
            return _Search(
                best=jnp.where(better, random, old.best),
                value=jnp.where(better, value, old.value),
                step=jnp.where(better, step, 0.25 * old.step),
                decrement=jnp.where(better, decrement, old.decrement),
                factor=factor,
                renew=~better | damped | (~first & (shrinking > slow)),
                steps=old.steps + 1,
                done=jnp.where(
                    better, ~damped & close, jnp.isinf(old.value) & (old.renew | ~lower)
                ),
            )

        infinity, no = jnp.full((), jnp.inf), jnp.zeros((), bool)
        start = _Search(guess, infinity, 0 * guess, infinity, factor, no, jnp.zeros((), int), no)
        end = jax.lax.while_loop(lambda s: ~s.done & (s.steps < _MOST_STEPS), iterate, start)
        return end.best + end.step

    def _positive_factor(self, hessian: Array) -> tuple[Any, Array]:
        """The factor of H, damped until it is positive definite, and whether it had to be."""
        matrix = self._matrix
        size = jnp.abs(matrix.diagonal(hessian))
        size += 1e-3 * size.mean() + 1e-12

        def attempt(carry: Any) -> Any:
            damping = carry[1]
            factor = matrix.factor(matrix.add_diagonal(hessian, damping * size))
            positive = jnp.isfinite(matrix.log_determinant(factor))
            return factor, jnp.where(positive, damping, jnp.maximum(4 * damping, 1e-3)), positive

        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(matrix.factor, hessian))
        factor, damping, _ = jax.lax.while_loop(
            lambda carry: ~carry[2] & (carry[1] < 1e6), attempt, (blank, jnp.zeros(()), False)
        )
        return factor, damping > 0


def _products(
    function: Callable[[Given, Array], Array], given: Given, random: Array, rows: Array
) -> tuple[Array, Array, Array]:
    """The value, the slope, and the Hessian times each row."""

    def along(row: Array) -> Any:
        return jax.jvp(lambda u: jax.value_and_grad(function, 1)(given, u), (random,), (row,))

    groups = min(-(-rows.size // _MOST_AT_ONCE), len(rows))
    if groups == 1:
        (value, slope), (_, products) = jax.vmap(along, out_axes=(None, 0))(rows)
        return value, slope, products
    grouped = jnp.pad(rows, ((0, -len(rows) % groups), (0, 0))).reshape(groups, -1, random.size)
    products = jax.lax.map(jax.checkpoint(jax.vmap(lambda row: along(row)[1][1])), grouped)
    products = products.reshape(-1, random.size)[: len(rows)]
    return *jax.value_and_grad(function, 1)(given, random), products
