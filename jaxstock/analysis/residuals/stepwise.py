"""The Laplace approximation with only the first so many observations, on one compiled program.

Which observations count, and the value of the last, are further fixed effects of a rewritten model.
"""

import functools
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxstock.analysis.marks.listening import Rewritten
from jaxstock.analysis.residuals.observations import Observations
from jaxstock.analysis.residuals.predictions import Prediction, Profile
from jaxstock.compiling.problem import Problem
from jaxstock.core.layout import unpack
from jaxstock.core.model import Data, Objective, Phase, Values
from jaxstock.core.parameters import Parameter
from jaxstock.core.point import Point
from jaxstock.distributions.marks import Mark
from jaxstock.fitting.target import Target

# The step, its observation's value, and the weight of all later observations.
_CONTROLS = "one step ahead"
# States with no density of their own are held by this weight until they are first observed.
_FAINT = 1e-9
_NONE = 0.02


class _Truncated(Rewritten):
    predicting = True

    def __call__(self, p: Values, data: Data, phase: Phase) -> Objective:
        step, value, faint = p[_CONTROLS]

        def answer(number: int, mark: Mark) -> Array:
            if str(number) not in data["ranks"]:
                return mark.term
            assert mark.seen is not None
            ranks = data["ranks"][str(number)]
            distribution, values, free = mark.distribution.unwrapped(mark.values, mark.seen)
            scalar, values, _ = distribution.conditionals(values, free)
            weights = jnp.where(ranks <= step, 1.0, faint)
            values = jnp.where(ranks == step, value, values)
            return -(weights * scalar.log_density(values, (ranks < np.inf) & (weights > 0))).sum()

        return Objective(self.components(p, data, phase, answer))


class Stepwise:
    """Predicts each observation from those before it, with the fixed effects at their estimates."""

    def __init__(self, problem: Problem, position: np.ndarray, observations: Observations) -> None:
        self._count = observations.columns["time"].size
        ranks = {str(number): ranks for number, ranks in observations.ranks.items()}
        # The Hessian's pattern is found at the starts, so every observation counts there.
        controls = {_CONTROLS: Parameter(np.array([self._count + 0.5, 0.0, 1.0]))}
        truncated = _Truncated(problem).problem(problem, {"ranks": ranks}, controls)
        layout = truncated.layout
        start = layout.coordinates(unpack(problem.layout.slots, position))
        self._fixed, self._fitted = np.split(start, [layout.fixed_effects])
        self._first = next(slot.begin for slot in layout.slots if slot.name == _CONTROLS)
        self._target = Target(truncated)

    def predict(
        self, method: Callable[[int, Profile], Prediction]
    ) -> tuple[list[Prediction], np.ndarray]:
        """Each step's prediction, and which steps have none because they first reveal a state.

        This runs backwards, so that each inner solve starts from the mode of one observation more.
        """
        predictions = [Prediction()] * self._count
        loose, guess = np.zeros(self._count + 1), self._fitted
        for step in reversed(range(self._count)):
            loose[step], before = self._loose_states(step, guess)
            if loose[step] - loose[step + 1] < 0.5:
                faint = _FAINT if loose[step] > _NONE else 0.0
                modes: dict[float, np.ndarray] = {}
                predictions[step] = method(
                    step, functools.partial(self._profile, step, faint, guess, modes)
                )
            guess = before
        early = np.cumsum(loose[:-1] <= _NONE) == 0
        return predictions, early & ~(loose[:-1] - loose[1:] < 0.5)

    def _loose_states(self, step: int, guess: np.ndarray) -> tuple[float, np.ndarray]:
        """How many directions of the random effects nothing before a step informs, and their mode.

        Each adds log(weight) / 2 to the objective, where the weight is that of later observations.
        """
        point = self._at(step - 0.5, 0.0, _FAINT, guess)
        if not np.isfinite(point.value):
            return np.nan, guess
        return 2 * _FAINT * point.gradient[self._first + 2], point.random

    def _profile(
        self, step: int, faint: float, guess: np.ndarray, modes: dict, value: float
    ) -> tuple[float, float]:
        if modes:
            guess = modes[min(modes, key=lambda known: abs(known - value))]
        point = self._at(step, value, faint, guess)
        if not np.isfinite(point.value):
            return np.nan, np.nan
        modes[value] = point.random
        return float(point.value), float(point.gradient[self._first + 1])

    def _at(self, step: float, value: float, faint: float, guess: np.ndarray) -> Point:
        fixed = self._fixed.copy()
        fixed[self._first : self._first + 3] = step, value, faint
        return self._target.at(fixed, guess)
