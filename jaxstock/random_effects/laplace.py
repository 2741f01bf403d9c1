"""The Laplace approximation and its exact gradient, inside compiled code.

With u* minimising the joint objective f over the m random effects, and H its Hessian there,

    L(x) = f(x, u*) + log det H / 2 - m log(2 pi) / 2.

The implicit function theorem gives du*/dx = -H^-1 f_ux, so the inner solve is never differentiated.
"""

import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxstock.compiling.compiled import Arguments, Compiled
from jaxstock.core.point import Point
from jaxstock.sparse.banded import Banded, Dense

_MOST_STEPS = 200


@dataclass(frozen=True)
class Laplace:
    """The inner problem. Its vectors are in `order`; effects that are not `moving` stay put."""

    compiled: Compiled
    matrix: Banded | Dense
    arguments: Arguments
    order: Array | None
    moving: Array

    def evaluate(self, fixed: Array, guess: Array) -> Point:
        """The marginal objective. It is NaN unless the inner solve is verified."""
        random = self._mode(fixed, self._ordered(guess))
        (value, slope, hessian), pull_back, mismatch = jax.vjp(
            self._expansion, fixed, random, has_aux=True
        )
        factor = self.matrix.factor(hessian)
        by_fixed, by_random = pull_back(
            (jnp.ones(()), jnp.zeros_like(slope), 0.5 * self.matrix.trace_weights(factor))
        )
        response = self.matrix.solve(factor, by_random * self._mask())
        _, through_mode = jax.jvp(lambda u: jax.grad(self._joint)(fixed, u), (random,), (response,))
        value += 0.5 * self.matrix.log_determinant(factor)
        value -= 0.5 * math.log(2 * math.pi) * self._mask().sum()
        solved = (slope * self.matrix.solve(factor, slope)).sum() < 1e-12
        value = jnp.where(solved & ~mismatch, value, jnp.nan)
        return Point(fixed, self._declared(random), value, by_fixed - through_mode)

    def variances(
        self, fixed: Array, random: Array, rows: Array, count: Array
    ) -> tuple[Array, ...]:
        """Variances of the quantities given the fixed effects: J H^-1 J' for each row J.

        Returns them for every quantity that depends on at most one random effect (NaN for the
        rest), and for the first `count` of the listed `rows`, which cost a solve each.
        """
        random = self._ordered(random)
        factor = self.matrix.factor(self._expansion(fixed, random)[0][2])
        own = self.matrix.diagonal(self.matrix.trace_weights(factor))

        def quantities(u: Array) -> Array:
            point = jnp.concatenate([fixed, self._declared(u)])
            return self.compiled.outputs(point, self.arguments).quantities

        # A row with one entry gives that entry's position away, which a third product verifies.
        check = np.random.default_rng(0).uniform(1, 2, random.size)
        directions = np.stack([np.ones(random.size), np.arange(random.size), check]) * self._mask()
        entry, placed, checked = jax.vmap(lambda d: jax.jvp(quantities, (random,), (d,))[1])(
            directions
        )
        column = jnp.clip(jnp.nan_to_num(jnp.round(placed / entry)), 0, random.size - 1).astype(int)
        single = jnp.abs(checked - entry * jnp.asarray(check)[column]) <= 1e-13 * jnp.abs(checked)
        _, pull_back = jax.vjp(quantities, random)

        def one(at: Array, done: Array) -> Array:
            row = pull_back((jnp.arange(entry.size) == rows[at]).astype(float))[0] * self._mask()
            return done.at[at].set((row * self.matrix.solve(factor, row)).sum())

        listed = jax.lax.fori_loop(0, count, one, jnp.zeros(rows.size))
        return jnp.where(single, entry**2 * own[column], jnp.nan), listed

    def _ordered(self, values: Array) -> Array:
        return values if self.order is None else values[self.order[0]]

    def _declared(self, values: Array) -> Array:
        return values if self.order is None else values[self.order[1]]

    def _mask(self) -> Array:
        return self._ordered(self.moving)

    def _joint(self, fixed: Array, random: Array) -> Array:
        point = jnp.concatenate([fixed, self._declared(random)])
        return self.compiled.total(point, self.arguments)

    def _expansion(self, fixed: Array, random: Array) -> tuple[Any, Array]:
        """The joint value, slope and Hessian, and whether the assumed band misses anything."""
        mask = self._mask()
        check = np.random.default_rng(1).uniform(1, 2, random.size) * mask

        def along(seed: Array) -> Any:
            return jax.jvp(
                lambda u: jax.value_and_grad(self._joint, 1)(fixed, u), (random,), (seed,)
            )

        seeds = jnp.vstack([self.matrix.seeds() * mask, check])
        (value, slope), (_, products) = jax.vmap(along, out_axes=(None, 0))(seeds)
        products *= mask
        hessian = self.matrix.add_diagonal(self.matrix.assemble(products[:-1]), 1 - mask)
        error = jnp.abs(self.matrix.multiply(hessian, check) - products[-1])
        mismatch = (error > 1e-7 * self.matrix.multiply(jnp.abs(hessian), check)).any()
        return (value, slope * mask, hessian), mismatch

    def _mode(self, fixed: Array, guess: Array) -> Array:
        """Newton's method, with a backtracking step and damping where H is not positive."""

        def iterate(carry: Any) -> Any:
            best, best_value, step, count, _ = carry
            random = best + step
            (value, slope, hessian), _ = self._expansion(fixed, random)
            new_step, damped = self._newton_step(slope, hessian)
            decrement = -(slope * new_step).sum()
            better = (value <= best_value + 1e-12 * jnp.abs(best_value)) & jnp.isfinite(decrement)
            # One more step from here squares the error, and the caller takes it.
            done = jnp.where(better, ~damped & (decrement < 1e-10), count == 0)
            return (
                jnp.where(better, random, best),
                jnp.where(better, value, best_value),
                jnp.where(better, new_step, 0.25 * step),
                count + 1,
                done,
            )

        best, _, step, _, _ = jax.lax.while_loop(
            lambda carry: ~carry[4] & (carry[3] < _MOST_STEPS),
            iterate,
            (guess, jnp.inf, jnp.zeros_like(guess), 0, False),
        )
        return best + step

    def _newton_step(self, slope: Array, hessian: Array) -> tuple[Array, Array]:
        size = jnp.abs(self.matrix.diagonal(hessian))
        size += 1e-3 * size.mean() + 1e-12

        def attempt(carry: Any) -> Any:
            damping = carry[1]
            factor = self.matrix.factor(self.matrix.add_diagonal(hessian, damping * size))
            positive = jnp.isfinite(self.matrix.log_determinant(factor))
            return factor, jnp.where(positive, damping, jnp.maximum(4 * damping, 1e-3)), positive

        factor, damping, _ = jax.lax.while_loop(
            lambda carry: ~carry[2] & (carry[1] < 1e6), attempt, (hessian, jnp.zeros(()), False)
        )
        return -self.matrix.solve(factor, slope), damping > 0
