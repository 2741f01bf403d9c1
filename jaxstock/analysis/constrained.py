"""Minimising with one or two quantities held at given values."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxstock.analysis.common import coordinate_of
from jaxstock.compiling.problem import Problem
from jaxstock.fitting import driver
from jaxstock.fitting.evaluation import Pins
from jaxstock.fitting.fit import Fit
from jaxstock.fitting.newton import polish
from jaxstock.fitting.target import Target

# A miss of one step's length costs half this, so a held quantity lands very near its goal.
_STIFFNESS = 50.0
_MOST_DISTANCE = 1e-6


class Solution(NamedTuple):
    position: np.ndarray
    values: np.ndarray
    objective: float
    components: np.ndarray
    converged: bool


class Spread(NamedTuple):
    """Each quantity's row of the covariance's root, and its variance from the random effects."""

    root: np.ndarray
    conditional: np.ndarray

    @classmethod
    def of(cls, fit: Fit) -> "Spread":
        return cls(fit.arrays["covariance_root"], fit.arrays["conditional_variance"])


class Constrained:
    """A coordinate is simply fixed. Anything else is pulled by a spring.

    The spring's minimum is the exact constrained minimum for the value that it reaches, which
    is the value reported. `spread` is the fit's, as in `Uncertainty`.
    """

    def __init__(
        self, problem: Problem, warm: driver.Warm, spread: Spread, elements: Sequence[int]
    ) -> None:
        self.problem, self._warm, self._elements = problem, warm, list(elements)
        root, conditional = spread.root, np.nan_to_num(spread.conditional[self._elements])
        self._through_random_effects = bool(conditional.any())
        found = [
            None if variance else coordinate_of(problem, element)
            for element, variance in zip(elements, conditional, strict=True)
        ]
        self._fixed = np.array([coordinate is not None for coordinate in found])
        self._coordinates = [coordinate for coordinate in found if coordinate is not None]
        self._target = target = Target(problem)
        self._free = target.free.copy()
        self._free[self._coordinates] = False
        self.lower, self.upper = np.full((2, len(found)), np.inf) * [[-1], [1]]
        self.lower[self._fixed] = target.lower[self._coordinates]
        self.upper[self._fixed] = target.upper[self._coordinates]
        rows = np.nan_to_num(root[self._elements])
        self._variance = rows @ rows.T + np.diag(conditional)
        self._link = np.nan_to_num(root[problem.layout.element_of_coordinate()]) @ rows.T

    def at_fit(self) -> Solution:
        point = self._target.at(*driver.point_at(self._target, self._warm.position)[:2])
        return self._solution(driver.position_of(point), point.value, True)

    def predict(self, start: Solution, goals: np.ndarray) -> np.ndarray:
        """Where the Hessian expects the minimum to move."""
        shift = np.linalg.lstsq(self._variance, goals - start.values, rcond=None)[0]
        return start.position + self._link @ shift

    def solve(
        self, goals: np.ndarray, steps: np.ndarray, guesses: Sequence[np.ndarray], tries: int = 1
    ) -> Solution:
        """Start from the best guess. Each further try moves a spring to cancel its miss."""
        aims = goals
        for _ in range(tries):
            solution = self._minimise(aims, steps, guesses)
            if np.all(np.abs(solution.values - goals) < 1e-4 * steps) or not solution.converged:
                break
            aims, guesses = aims + goals - solution.values, [solution.position]
        return solution

    def _minimise(
        self, goals: np.ndarray, steps: np.ndarray, guesses: Sequence[np.ndarray]
    ) -> Solution:
        target, layout, free = self._target, self.problem.layout, self._free
        target.evaluations = 0
        stiffness = np.where(self._fixed, 0.0, _STIFFNESS / steps**2)
        covariance = self._warm.covariance
        if stiffness.any():
            pins = Pins(
                np.resize(self._elements, 2),
                np.resize(goals, 2),
                np.pad(stiffness, (0, 2 - goals.size)),
            )
            fitted = driver.point_at(target, self._warm.position)
            target.pin(pins, through_random_effects=self._through_random_effects, sound=fitted)
            link = self._link[: target.size] * np.sqrt(stiffness)
            middle = np.eye(goals.size) + self._variance * np.sqrt(np.outer(stiffness, stiffness))
            covariance = covariance - link @ np.linalg.solve(middle, link.T)
        starts = []
        for guess in guesses:
            position = np.where(self.problem.active(), guess, layout.start)
            position = np.clip(position, layout.lower, layout.upper)
            position[self._coordinates] = goals[self._fixed]
            starts.append(target.at(*driver.point_at(target, position)[:2]))
        start = min(starts, key=lambda point: np.nan_to_num(point.value, nan=np.inf))
        point, learnt = driver.descend(target, start, free, covariance)
        converged = False
        # A zero gradient may be a saddle, as where a variance sits at zero. Only a Hessian tells.
        if np.isfinite(point.value):
            optimum = polish(target, point, free, learnt)
            point, spectrum = optimum.point, optimum.spectrum
            converged = (
                optimum.distance < _MOST_DISTANCE
                and spectrum.finite
                and not spectrum.negative.any()
            )
        solution = self._solution(driver.position_of(point), point.value, converged)
        springs = 0.5 * np.sum(stiffness * (solution.values - goals) ** 2)
        return solution._replace(objective=solution.objective - springs)

    def _solution(self, position: np.ndarray, objective: float, converged: bool) -> Solution:
        outputs = self.problem.evaluate(position[None])
        values = outputs.quantities[0, self._elements]
        finite = bool(np.isfinite(objective) and np.isfinite(values).all())
        return Solution(
            position, values, float(objective), outputs.components[0], bool(converged) and finite
        )
