"""The function that is minimised in one phase, as calls into compiled code."""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from jax import Array

from jaxstock.compiling.problem import Problem
from jaxstock.compiling.threads import side_by_side, spare_cores
from jaxstock.core.point import Point
from jaxstock.core.transforms import Fold, apply_fold, fold_at
from jaxstock.fitting.evaluation import Context, Pins, evaluator
from jaxstock.fitting.lbfgs import limited_memory_loop
from jaxstock.fitting.loops import (
    Limits,
    Minimisation,
    Moves,
    Probing,
    dense_loop,
    hessian_loop,
    probe_loop,
)
from jaxstock.random_effects.laplace import Inner
from jaxstock.random_effects.moments import Mode
from jaxstock.random_effects.products import Products
from jaxstock.random_effects.structure import Finding, find_structure, is_complete, variant, widened

_MOST_DENSE = 1_000
_MOST_WIDENINGS = 8
# Less work than this is not worth handing to another thread.
_LEAST_SECONDS = 5e-4
# BFGS's first guess at each standard error, as a share of the parameter's scale.
CAUTIOUS = 0.1


class Target:
    """The objective as a function of the fixed effects, with any random effects integrated out."""

    def __init__(self, problem: Problem, number: int | None = None) -> None:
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
        self._number, self._widenings, self._seconds_each = number, 0, 0.0
        self._context = Context(problem.arguments(number))
        self._inner: Inner | None = None
        self.finding: Finding | None = None
        self._isolate = False
        if layout.size > size:
            moving = problem.active(number)[size:].astype(float)
            self._context = self._context._replace(moving=moving)
            self._use(find_structure(problem))
        choice = problem.inputs.minimiser
        self.dense = choice == "bfgs" or (choice == "auto" and size <= _MOST_DENSE)
        self._rows = max(2, min(2 * size, 128, 1_000_000 // layout.size))

    def budget(self) -> int:
        """How many evaluations are left."""
        return max(self.problem.inputs.most_evaluations - self.evaluations, 0)

    def pin(self, pins: Pins, *, through_random_effects: bool, sound: Point) -> None:
        """Add springs to the objective, in place of any earlier ones.

        At the `sound` point the objective's own gradient is finite. If the springs' is not, some
        other quantity is undefined, and must be kept out of it.
        """
        is_first = self._context.pins is None and self._context.random_pins is None
        if is_first:
            self._set_pins(pins._replace(stiffness=0 * pins.stiffness), through_random_effects)
            self._isolate = not np.isfinite(self.near_checked(*sound[:2]).gradient[self.free]).all()
        self._set_pins(pins, through_random_effects)

    def _set_pins(self, pins: Pins, through_random_effects: bool) -> None:
        self._context = self._context._replace(
            pins=None if through_random_effects else pins,
            random_pins=pins if through_random_effects else None,
        )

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
        while True:
            end, learnt = self._minimise(start, free, tolerance, radius, covariance, first_sd)
            checked = self._checked(end, start.random)
            if checked is not None:
                return checked, learnt

    def _minimise(
        self,
        start: Point,
        free: np.ndarray,
        tolerance: float,
        radius: float,
        covariance: np.ndarray | None,
        first_sd: float,
    ) -> tuple[Point, np.ndarray | None]:
        scale = self.scale if covariance is None else np.maximum(self.scale, np.abs(start.fixed))
        fold = fold_at(start.fixed, self.lower, self.upper, scale)
        fold = fold._replace(rate=fold.rate * free)
        limits = Limits(max(self.budget(), 1), tolerance, radius)
        if not self.dense:
            task = Minimisation.of(fold, limits, np.zeros((0, 0)))
            [(fixed, count)] = self._call(limited_memory_loop, start.random, [(task,)])
            self.evaluations += int(count)
            return self.near_checked(fixed, start.random), None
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
        no_probes = Probing.of(start.fixed, Moves.none(start.fixed), np.zeros(0), self._rows)
        task, begin = Minimisation.of(fold, limits, inverse), time.perf_counter()
        [outcome] = self._call(dense_loop, start.random, [(task, no_probes)])
        self._seconds_each = (time.perf_counter() - begin) / max(int(outcome.evaluations), 20)
        self.evaluations += int(outcome.evaluations)
        slope = _slope_at(fold, outcome.best.fixed)
        return outcome.best, outcome.inverse_hessian * slope * slope[:, None]

    def probe(
        self, origin: Point, moves: Moves, probes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Objectives, gradients and random effects, a row for each probe (see `Probing`)."""
        if self._inner is not None:
            # Each inner solve starts from the last, so the split must not follow the machine.
            ways = min(4, len(probes) // 2)
        else:
            # Each call also carries BFGS's matrix.
            least = _LEAST_SECONDS + 5e-8 * self.size**2 * self.dense
            ways = min(spare_cores(), len(probes), int(len(probes) * self._seconds_each / least))
        ways = max(ways, 1)
        ways *= -(-len(probes) // (ways * self._rows))
        parts = np.array_split(probes, ways) if len(probes) else []
        probings = [Probing.of(origin.fixed, moves, part, self._rows) for part in parts]
        if self.dense:
            nothing = Minimisation.none(self.size)
            outcomes = self._call(dense_loop, origin.random, [(nothing, p) for p in probings])
            blocks = [outcome.probes for outcome in outcomes]
        else:
            blocks = self._call(probe_loop, origin.random, [(p,) for p in probings])
        blocks = [block[: len(part)] for block, part in zip(blocks, parts, strict=True)]
        rows = np.concatenate([np.zeros((0, 1 + self.problem.layout.size)), *blocks])
        return rows[:, 0], rows[:, 1 : 1 + self.size], rows[:, 1 + self.size :]

    def at(self, fixed: np.ndarray, guess: np.ndarray) -> Point:
        """One evaluation."""
        while (point := self._checked(self.near_checked(fixed, guess), guess)) is None:
            pass
        return point

    def near_checked(self, fixed: np.ndarray, guess: np.ndarray) -> Point:
        """One evaluation, near a point at which `at` has checked the Hessian's structure."""
        self.evaluations += 1
        value, gradient, random = self.probe(
            Point(fixed, guess, 0, 0), Moves.none(fixed), np.zeros(1)
        )
        return Point(fixed, random[0], value[0], gradient[0])

    def exact_hessian(self, point: Point) -> np.ndarray:
        return self._call(hessian_loop, point.random, [(point.fixed,)])[0]

    def mode_at(self, point: Point) -> Mode | None:
        """The inner solve at a point, if there are random effects."""
        if self._inner is None:
            return None
        point, context = self.at(point.fixed, point.random), self._context
        assert context.structure and context.moving is not None
        moving = np.asarray(context.moving)
        return Mode(context.arguments, context.structure, moving, *point[:2], self._inner)

    def _call(
        self, loop: Callable[..., Any], random: np.ndarray, tasks: Sequence[Any]
    ) -> list[Any]:
        """Run a loop for each task: again, with a wider structure, if an entry was missed."""
        compiled, size, isolate = self.problem.compiled, self.size, self._isolate

        def run(context: Context, random: Array, inner: Inner | None, *rest: Any) -> Any:
            return loop(evaluator(compiled, context, size, isolate), random, inner, *rest)

        while True:
            context = self._context
            kind = variant(context.structure), context.pins is None, context.random_pins is None
            program = compiled.program((loop.__name__, *kind, isolate), run)
            ends = side_by_side(program, [(context, random, self._inner, *task) for task in tasks])
            result = [end[0] for end in ends]
            if self._inner is None or not ends:
                return result
            inners = [end[1] for end in ends]
            nowhere = np.full_like(inners[0].missed_at, np.nan)
            self._inner = inners[0]._replace(missed_at=nowhere, failed_at=nowhere)
            missed_at = next(self._misses(inners), None)
            if missed_at is None or not self._widen(missed_at):
                return result

    def _misses(self, inners: list[Inner]) -> Iterator[np.ndarray]:
        """Positions where the structure lacked an entry."""
        for inner in inners:
            missed_at, failed_at = np.asarray(inner.missed_at), np.asarray(inner.failed_at)
            if not np.isnan(missed_at[-1]):
                yield missed_at
            elif np.isfinite(failed_at).all() and not self._is_complete(failed_at):
                yield failed_at

    def _is_complete(self, position: np.ndarray) -> bool:
        assert self.finding
        return is_complete(self.finding.structure, self._products, position)

    def _checked(self, point: Point, guess: np.ndarray) -> Point | None:
        """The point, or None if the structure had to be widened, and the work must be done again.

        Compiled code only notices an entry that is large beside the others of its row.
        """
        if self.finding is None:
            return point
        position = np.append(point.fixed, np.where(np.isfinite(point.random), point.random, guess))
        if self._is_complete(position):
            return point
        return None if self._widen(position) else point._replace(value=np.nan)

    @cached_property
    def _products(self) -> Products:
        return Products(self.problem, self._number)

    def _widen(self, missed_at: np.ndarray) -> bool:
        assert self.finding
        if self._widenings == _MOST_WIDENINGS:
            return False
        self._widenings += 1
        self._use(widened(self.finding, self._products, missed_at))
        return True

    def _use(self, finding: Finding) -> None:
        self.finding = finding
        self._context = self._context._replace(structure=finding.structure)
        self._inner = Inner.blank(finding.structure, self.size)


def _slope_at(fold: Fold, point: np.ndarray) -> np.ndarray:
    """The size of the fold's slope where it reaches `point`, signed as at its origin."""
    scale = np.abs(fold.span)
    there = fold_at(point, fold.lower, fold.upper, scale)._replace(rate=fold.rate)
    return apply_fold(there, np.zeros(point.size))[1]
