"""The Laplace approximation with only the first so many observations, on one compiled program.

Which observations count, and the value of the last, are further fixed effects of a rewritten model.

States that no observation so far descends from integrate to 1. Their own densities would make the
inner solve follow the dynamics far ahead, where a stock may crash. So a normal stands in for each.
"""

import functools
from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxstock.analysis.residuals.observations import Observations
from jaxstock.analysis.residuals.predictions import Prediction, Profile
from jaxstock.compiling.problem import Problem
from jaxstock.compiling.threads import side_by_side
from jaxstock.core.layout import unpack
from jaxstock.core.model import Data, Objective, Phase, Values
from jaxstock.core.parameters import Parameter
from jaxstock.core.point import Point
from jaxstock.distributions.base import spread
from jaxstock.distributions.marks import Mark
from jaxstock.fitting.target import Target
from jaxstock.marks.handlers import Rewritten
from jaxstock.marks.reading import Reader

# The step, its observation's value, and the weight of all later observations and states.
_CONTROLS = "one step ahead"
# States with no density of their own are held by this weight until they are first observed.
_FAINT = 1e-9
_NONE = 0.02
_LANES = 2


class _Truncated(Rewritten):
    predicting = True

    def __call__(self, p: Values, data: Data, phase: Phase) -> Objective:
        step, value, faint = p[_CONTROLS]

        def observed(mark: Mark, ranks: Array) -> Array:
            assert mark.seen is not None
            distribution, values, free = mark.distribution.unwrapped(mark.values, mark.seen)
            scalar, values, _ = distribution.conditionals(values, free)
            weights = jnp.where(ranks <= step, 1.0, faint)
            if mark.weight is not None:
                # Earlier observations count as in the fit, and this one as its distribution says.
                weights *= jnp.where(ranks == step, 1.0, spread(mark.weight, ranks.shape, "weight"))
            values = jnp.where(ranks == step, value, values)
            return -(weights * scalar.log_density(values, (ranks < np.inf) & (weights > 0))).sum()

        def states(mark: Mark, needed_from: Array, centre: Array) -> Array:
            waiting, event = needed_from > step, range(-mark.distribution.event_axes, 0)
            own = -mark.distribution.log_density(mark.values, mark.seen)
            own *= 1.0 if mark.weight is None else mark.weight
            squares = (mark.values - centre) ** 2 * (1 if mark.seen is None else mark.seen)
            return jnp.where(waiting, faint * own + squares.sum(axis=tuple(event)), own).sum()

        def answer(number: int, mark: Mark) -> Array:
            if (key := str(number)) in data["ranks"]:
                return observed(mark, data["ranks"][key])
            if key in data["centres"]:
                return states(mark, data["needed_from"][key], data["centres"][key])
            return mark.term

        return Objective(self.components(p, data, phase, answer))


class Stepwise:
    """Predicts each observation from those before it, with the fixed effects at their estimates."""

    def __init__(
        self, reader: Reader, position: np.ndarray, observations: Observations, used: list[int]
    ) -> None:
        problem, self._count = reader.problem, observations.columns["time"].size
        # Off the mode, a slope is zero only where there is no dependence.
        size, moved = problem.layout.fixed_effects, position.copy()
        noise = np.random.default_rng(0).uniform(1e-7, 1e-6, position.size - size)
        moved[size:] += noise * (np.abs(position[size:]) + 1e-3) * problem.active()[size:]
        readings, draws = reader.at(moved), _draws_of_states(reader, moved, used)
        data = {
            "ranks": {str(number): ranks for number, ranks in observations.ranks.items()},
            "centres": {key: readings[int(key)].values for key in draws},
            "needed_from": {key: np.full(at.shape[:-1], np.inf) for key, at in draws.items()},
        }
        # The Hessian's pattern is found at the starts, so every term counts there.
        controls = {_CONTROLS: Parameter(np.array([self._count + 0.5, 0.0, 1.0]))}
        truncated = _Truncated(problem).problem(problem, data, controls)
        layout = truncated.layout
        start = layout.coordinates(unpack(problem.layout.slots, moved))
        self._fixed, self._fitted = np.split(start, [layout.fixed_effects])
        self._first = next(slot.begin for slot in layout.slots if slot.name == _CONTROLS)
        self._target = Target(self._with_needs(truncated, draws))
        self._own = np.delete(np.arange(layout.fixed_effects), self._first + np.arange(3))
        # Each predicted mean's slope in the model's fixed effects, over the prediction's sd.
        self.slopes = np.zeros((self._count, size))

    def predict(
        self, method: Callable[[int, Profile], Prediction]
    ) -> tuple[list[Prediction], np.ndarray]:
        """Each step's prediction, and which steps have none because they first reveal a state.

        This runs backwards, so that each inner solve starts from the mode of a little more data.
        Two lanes take alternate steps, on any machine, so that its cores do not change the result.
        """
        predictions, steps = [Prediction()] * self._count, range(self._count - 1, -1, -1)
        loose, guesses = np.zeros(self._count + 1), [self._fitted] * _LANES
        is_proper = self._loose_states(0, self._fitted)[0] <= _NONE
        targets = [Target(self._target.problem) for _ in range(_LANES)]

        def one(lane: int, step: int, guess: np.ndarray) -> np.ndarray:
            """Gives the mode at the predicted mean, which is near that without this observation."""
            modes, faint = dict[float, Point](), _FAINT if loose[step] > _NONE else 0.0
            profile = functools.partial(self._profile, targets[lane], step, faint, guess, modes)
            predictions[step] = found = method(step, profile)
            if not (modes and np.isfinite(found.mean)):
                return guess
            self.slopes[step] = _mean_slope(modes, found)[self._own]
            return _nearest(modes, found.mean)

        without = self._fitted
        for begin in range(0, self._count, _LANES):
            calls = []
            for lane, step in enumerate(steps[begin : begin + _LANES]):
                guess = guesses[lane] if is_proper else without
                if not is_proper:
                    loose[step], without = self._loose_states(step, without)
                if not loose[step] - loose[step + 1] >= 0.5:
                    calls.append((lane, step, guess))
            for (lane, _, _), mode in zip(calls, side_by_side(one, calls), strict=True):
                guesses[lane] = mode
        return predictions, loose[:-1] - loose[1:] >= 0.5

    def _with_needs(self, truncated: Problem, draws: Mapping[str, np.ndarray]) -> Problem:
        """A draw is needed from the first step whose terms have a slope along any of it."""
        needed = {key: np.full(at.shape[:-1], np.inf) for key, at in draws.items()}
        compiled = truncated.compiled
        slope = compiled.program("joint gradient", jax.grad(compiled.total))
        for step in range(self._count):
            position = np.append(self._controlled(step + 0.5, 0.0, 0.0), self._fitted)
            while any(np.isinf(steps).any() for steps in needed.values()):
                touched = slope(position, truncated.arguments())[self._fixed.size :] != 0
                new = {k: touched[at].any(axis=-1) & np.isinf(needed[k]) for k, at in draws.items()}
                if not any(map(np.any, new.values())):
                    break
                needed = {key: np.where(new[key], step, needed[key]) for key in needed}
                truncated = truncated.with_data({"needed_from": needed}, "residuals")
        return truncated

    def _loose_states(self, step: int, guess: np.ndarray) -> tuple[float, np.ndarray]:
        """How many directions of the random effects nothing before a step informs, and their mode.

        Each adds log(weight) / 2 to the objective, where the weight is that of later terms.
        """
        point = self._at(step - 0.5, 0.0, _FAINT, guess)
        if not np.isfinite(point.value):
            return np.nan, guess
        return 2 * _FAINT * point.gradient[self._first + 2], point.random

    def _profile(
        self, target: Target, step: int, faint: float, guess: np.ndarray, modes: dict, value: float
    ) -> tuple[float, float]:
        # Which entries the Hessian has depends on the step, so its first value checks them.
        at = target.near_checked if modes else target.at
        point = at(self._controlled(step, value, faint), _nearest(modes, value) if modes else guess)
        if not np.isfinite(point.value):
            return np.nan, np.nan
        modes[value] = point
        return float(point.value), float(point.gradient[self._first + 1])

    def _at(self, step: float, value: float, faint: float, guess: np.ndarray) -> Point:
        return self._target.at(self._controlled(step, value, faint), guess)

    def _controlled(self, step: float, value: float, faint: float) -> np.ndarray:
        fixed = self._fixed.copy()
        fixed[self._first : self._first + 3] = step, value, faint
        return fixed


def _nearest(modes: Mapping[float, Point], value: float) -> np.ndarray:
    return modes[min(modes, key=lambda known: abs(known - value))].random


def _mean_slope(modes: Mapping[float, Point], prediction: Prediction) -> np.ndarray:
    """For L = (v - mean)^2 / 2 sd^2, the gradient changes with v by -(the mean's slope) / sd^2."""
    values = np.array(list(modes))
    gradients = np.array([point.gradient for point in modes.values()])
    nearest = np.argsort(np.abs(values - prediction.mean))
    # Values that all but coincide would give only rounding.
    apart = [at for at in nearest if abs(values[at] - values[nearest[0]]) > 1e-4 * prediction.sd]
    if not apart:
        return np.zeros(gradients.shape[1])
    one, other = nearest[0], apart[0]
    return -prediction.sd * (gradients[other] - gradients[one]) / (values[other] - values[one])


def _draws_of_states(
    reader: Reader, position: np.ndarray, used: list[int]
) -> dict[str, np.ndarray]:
    """For each mark of free random effects, their places among all, with a last axis a draw."""
    problem, readings, found = reader.problem, reader.at(position), {}
    first = {
        (slot.name,): slot.begin - problem.layout.fixed_effects
        for slot in problem.layout.slots
        if slot.random and not slot.sum_to_zero and slot.groups is None
        if problem.active()[slot.begin : slot.end].all()
    }
    for number in used:
        about, reading = reader.about[number], readings[number]
        if not about.observed and about.path in first:
            rows = reading.places.shape[: reading.places.ndim - reading.distribution.event_axes]
            found[str(number)] = first[about.path] + reading.places.reshape(*rows, -1)
    return found
