"""The joint objective's Hessian in the random effects, as products with vectors."""

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxstock.compiling.compiled import Arguments
from jaxstock.compiling.problem import Problem
from jaxstock.random_effects.joint import Joint
from jaxstock.random_effects.pattern import BLOCK, Times

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# A large model takes fewer products in a call, so that they stay in the processor's cache.
_MOST_AT_ONCE = 1_000_000


class Products:
    """For use from Python, in the phase with this `number`."""

    def __init__(self, problem: Problem, number: int | None) -> None:
        compiled, first = problem.compiled, problem.layout.fixed_effects
        self.problem, self._arguments = problem, problem.arguments(number)
        self.size = size = problem.layout.size - first

        def sources(arguments: Arguments) -> Array:
            return Joint(compiled, arguments, first, size).sources()

        def products(fixed: Array, variables: Array, rows: Array, arguments: Arguments) -> Array:
            joint = Joint(compiled, arguments, first, size)
            given, slope = joint.given(fixed), jax.grad(joint.with_copies, 1)
            _, times = jax.linearize(lambda variables: slope(given, variables), variables)
            found = jax.lax.map(times, rows)
            # What is not finite is reported by the fit, with its component.
            return jnp.where(jnp.isfinite(found), found, 0.0)

        self.source = compiled.program("sources", sources).run(self._arguments)
        self._program = compiled.program("products", products)

    def in_variables(self, position: np.ndarray) -> Times:
        """By the effects and their copies."""
        fixed, variables = position[: -self.size], position[-self.size :][self.source]

        block = int(np.clip(_MOST_AT_ONCE // variables.size, 2, BLOCK))

        def times(rows: np.ndarray) -> np.ndarray:
            products = np.empty(rows.shape)
            for begin in range(0, len(rows), block):
                part = rows[begin : begin + block]
                padded = part if len(part) == block else np.resize(part, (block, variables.size))
                found = self._program.run(fixed, variables, padded, self._arguments)
                products[begin : begin + block] = found[: len(part)]
            return products

        return times

    def in_effects(self, position: np.ndarray) -> Times:
        times, source = self.in_variables(position), self.source
        if source.size == self.size:
            return times
        return lambda rows: np.array([np.bincount(source, row) for row in times(rows[:, source])])

    def typical_position(self) -> np.ndarray:
        """The start, moved so that no zero is luck, but not so far as to leave the objective."""
        layout = self.problem.layout
        noise = np.random.default_rng(0).uniform(-1, 1, layout.size)
        noise *= np.where(layout.start == 0, 1, np.minimum(np.abs(layout.start), 1))
        for move in (0.05 * noise, 1e-3 * noise):
            outside = (layout.start + move > layout.upper) | (layout.start + move < layout.lower)
            position = layout.start + np.where(outside, -move, move)
            position = np.clip(position, layout.lower, layout.upper)
            if self.in_effects(position)(np.ones((1, self.size))).all():
                break
        return position


def collapsed(matrix: "csr_array", source: np.ndarray) -> "csr_array":
    """The sum over each effect's copies."""
    from scipy.sparse import csr_array

    copies = csr_array((np.ones(source.size), (np.arange(source.size), source)))
    return csr_array(copies.T @ matrix @ copies)
