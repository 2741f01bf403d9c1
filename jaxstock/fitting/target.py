"""The function that is minimised in one phase, as calls into compiled code."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxstock.compiling.compiled import Arguments, Compiled
from jaxstock.compiling.problem import Problem
from jaxstock.compiling.program import Program
from jaxstock.core.point import Point
from jaxstock.core.transforms import Fold, apply_fold, fold_at
from jaxstock.fitting.lbfgs import limited_memory_loop
from jaxstock.fitting.loops import Evaluate, dense_loop, probe_loop
from jaxstock.random_effects.laplace import Laplace
from jaxstock.random_effects.structure import find_structure
from jaxstock.sparse.banded import Banded, Dense

_MOST_DENSE = 1_000
# BFGS's first guess at each standard error, as a share of the parameter's scale.
CAUTIOUS = 0.1


class Pins(NamedTuple):
    """Springs that pull quantities to goals, adding stiffness * (quantity - goal)^2 / 2."""

    index: Any
    goal: Any
    stiffness: Any


class Context(NamedTuple):
    """The arguments that stay the same throughout a minimisation."""

    arguments: Arguments
    pins: Pins | None
    order: Any
    moving: Any


class Target:
    """The objective as a function of the fixed effects, with any random effects integrated out."""

    def __init__(
        self, problem: Problem, number: int | None = None, pins: Pins | None = None
    ) -> None:
        layout = problem.layout
        self.problem = problem
        self.size = size = layout.fixed_effects
        self.lower, self.upper = layout.lower[:size], layout.upper[:size]
        self.free = problem.active(number)[:size]
        self.evaluations = 0
        # The start is the only hint of a parameter's size.
        self.scale = np.where(layout.start[:size] == 0, 1.0, np.abs(layout.start[:size]))
        for slot in layout.slots:
            if slot.sum_to_zero:
                self.scale[slot.begin : slot.end] = 1.0
        self.scale = np.minimum(self.scale, self.upper - self.lower)
        self._matrix: Banded | Dense | None = None
        order = moving = None
        if layout.size > size:
            self._matrix, order = find_structure(problem, number)
            order = None if order is None else np.stack([order, np.argsort(order)])
            moving = problem.active(number)[size:].astype(float)
        self.context = Context(problem.arguments(number), pins, order, moving)
        choice = problem.inputs.minimiser
        self.dense = choice == "bfgs" or (choice == "auto" and size <= _MOST_DENSE)
        self._rows = max(2, min(2 * size, 128, 1_000_000 // layout.size))

    def budget(self) -> int:
        """How many evaluations are left."""
        return max(self.problem.inputs.most_evaluations - self.evaluations, 0)

    def minimise(
        self,
        start: Point,
        free: np.ndarray,
        *,
        tolerance: float,
        radius: float,
        covariance: np.ndarray | None = None,
        first_sd: float = CAUTIOUS,
    ) -> tuple[Point, np.ndarray | None]:
        """A quasi-Newton run over the `free` coordinates, and the inverse Hessian that it learnt.

        `covariance` is a first guess at that matrix; a zero on its diagonal means no guess.
        """
        scale = self.scale if covariance is None else np.maximum(self.scale, np.abs(start.fixed))
        fold = fold_at(start.fixed, self.lower, self.upper, scale)
        fold = fold._replace(rate=fold.rate * free)
        controls = np.array([max(self.budget(), 1), tolerance, radius, 0.0])
        if not self.dense:
            program = self._program("lbfgs", limited_memory_loop)
            fixed, count = program(self.context, np.stack(fold), start.random, controls)
            self.evaluations += int(count)
            return self.at(fixed, start.random), None
        inverse = np.diag(first_sd**2 * free)
        if covariance is not None:
            slope = apply_fold(fold, np.zeros(self.size))[1]
            sd = np.sqrt(np.diagonal(covariance))
            known = free & (sd > 0) & (slope != 0)
            # The fold flattens near a bound, where its own curvature takes over.
            bounded = np.isfinite(self.lower) | np.isfinite(self.upper)
            divisor = np.sign(slope) * np.maximum(np.abs(slope), sd * bounded)
            factor = np.divide(1.0, divisor, out=np.zeros(self.size), where=known)
            inverse = inverse * ~known + covariance * factor * factor[:, None]
        probes = np.zeros((self._rows, 2))
        point, inverse, count, _ = self._dense(fold, start.random, inverse, probes, controls)
        self.evaluations += int(count)
        slope = _slope_at(fold, point.fixed)
        return point, inverse * slope * slope[:, None]

    def probe(
        self, origin: Point, coordinates: np.ndarray, values: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Objectives, gradients and random effects, each with one coordinate set to a value."""
        blocks = [np.zeros((0, 1 + self.problem.layout.size))]
        for begin in range(0, len(values), self._rows):
            count = min(self._rows, len(values) - begin)
            probes = np.zeros((self._rows, 2))
            probes[:count, 0] = coordinates[begin : begin + count]
            probes[:count, 1] = values[begin : begin + count]
            if self.dense:
                fold = Fold(*[origin.fixed] * 6)
                unused, controls = np.zeros((self.size, self.size)), np.array([count, 0, 0, 1.0])
                rows = self._dense(fold, origin.random, unused, probes, controls)[3]
            else:
                program = self._program("probe", probe_loop)
                rows = program(self.context, origin.fixed, origin.random, probes, np.int64(count))
            blocks.append(rows[:count])
        rows = np.concatenate(blocks)
        return rows[:, 0], rows[:, 1 : 1 + self.size], rows[:, 1 + self.size :]

    def at(self, fixed: np.ndarray, guess: np.ndarray) -> Point:
        """One evaluation."""
        self.evaluations += 1
        value, gradient, random = self.probe(Point(fixed, guess, 0, 0), -np.ones(1), np.zeros(1))
        return Point(fixed, random[0], value[0], gradient[0])

    def exact_hessian(self, point: Point) -> np.ndarray:
        def hessian(evaluate: Evaluate, fixed: Array, random: Array) -> Array:
            def column(direction: Array) -> Array:
                return jax.jvp(lambda x: evaluate(x, random).gradient, (fixed,), (direction,))[1]

            return jax.lax.map(column, jnp.eye(fixed.size))

        return self._program("hessian", hessian)(self.context, point.fixed, point.random)

    def conditional_variances(self, point: Point) -> np.ndarray:
        """Each quantity's variance from the random effects alone, with the fixed effects known."""
        compiled, matrix = self.problem.compiled, self._matrix
        if matrix is None:
            return np.zeros(len(self.problem.elements))

        def variances(context: Context, *rest: Any) -> tuple[Array, ...]:
            laplace = Laplace(compiled, matrix, context.arguments, context.order, context.moving)
            return laplace.variances(*rest)

        program = compiled.program(("variances", *self._variant()), variances)

        def call(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            padded = np.pad(rows, (0, 256 - rows.size))
            return program(self.context, point.fixed, point.random, padded, np.int64(rows.size))

        result = call(np.zeros(0, dtype=np.int64))[0].copy()
        rest = np.flatnonzero(np.isnan(result))
        for begin in range(0, rest.size, 256):
            rows = rest[begin : begin + 256]
            result[rows] = call(rows)[1][: rows.size]
        return result

    def _dense(self, fold: Fold, *rest: Any) -> Any:
        return self._program("bfgs", dense_loop)(self.context, np.stack(fold), *rest)

    def _variant(self) -> tuple[Any, ...]:
        return self._matrix, self.context.order is None, self.context.pins is None

    def _program(self, name: str, loop: Callable[..., Any]) -> Program:
        compiled, matrix = self.problem.compiled, self._matrix

        def run(context: Context, first: Array, *rest: Any) -> Any:
            leading = Fold(*first) if first.ndim == 2 else first
            return loop(_evaluator(compiled, matrix, context), leading, *rest)

        return compiled.program((name, *self._variant()), run)


def _slope_at(fold: Fold, point: np.ndarray) -> np.ndarray:
    """The size of the fold's slope where it reaches `point`, signed as at its origin."""
    scale = np.abs(fold.span)
    there = fold_at(point, fold.lower, fold.upper, scale)._replace(rate=fold.rate)
    return apply_fold(there, np.zeros(point.size))[1]


def _evaluator(compiled: Compiled, matrix: Banded | Dense | None, context: Context) -> Evaluate:
    arguments, pins = context.arguments, context.pins

    def direct(fixed: Array, random: Array) -> Array:
        """The terms that need no inner solve."""
        outputs = compiled.outputs(jnp.concatenate([fixed, random]), arguments)
        value = outputs.components.sum() if matrix is None else jnp.zeros(())
        if pins is not None:
            value += (
                0.5 * (pins.stiffness * (outputs.quantities[pins.index] - pins.goal) ** 2).sum()
            )
        return value

    def evaluate(fixed: Array, guess: Array) -> Point:
        if matrix is None:
            return Point(fixed, guess, *jax.value_and_grad(direct)(fixed, guess))
        laplace = Laplace(compiled, matrix, arguments, context.order, context.moving)
        point = laplace.evaluate(fixed, guess)
        if pins is None:
            return point
        value, gradient = jax.value_and_grad(direct)(fixed, point.random)
        return point._replace(value=point.value + value, gradient=point.gradient + gradient)

    return evaluate
