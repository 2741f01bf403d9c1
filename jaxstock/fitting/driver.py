"""Minimising phase by phase from the starts, or directly from an earlier optimum."""

import contextlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxstock.compiling.problem import Problem
from jaxstock.core.errors import InputError
from jaxstock.core.point import Point
from jaxstock.fitting.newton import TOLERANCE, Optimum, polish
from jaxstock.fitting.target import CAUTIOUS, Target
from jaxstock.fitting.verdict import failure

# An early phase only has to bring the next one close.
_EARLY_TOLERANCE = 1e-3
_FIRST_RADIUS = 0.1
_BOLD = 1.0


class Warm(NamedTuple):
    """What a nearby problem can take over from an optimum."""

    position: np.ndarray
    covariance: np.ndarray

    @classmethod
    def of(cls, optimum: Optimum) -> "Warm":
        root = optimum.spectrum.root()
        covariance = root @ root.T
        if optimum.spectrum.weak.any():
            covariance += np.diag(np.diagonal(covariance))
        return cls(position_of(optimum.point), covariance)


def position_of(point: Point) -> np.ndarray:
    """All coordinates, fixed then random."""
    return np.concatenate([point.fixed, point.random])


def point_at(target: Target, position: np.ndarray) -> Point:
    """A point that is yet to be evaluated."""
    return Point(position[: target.size], position[target.size :], np.nan, None)


@np.errstate(all="ignore")
def from_start(
    problem: Problem,
    start: np.ndarray | None = None,
    report: Callable[[str], None] = lambda message: None,
) -> tuple[Target, Optimum]:
    """Run every phase and polish. If that fails, try once more with bolder early steps."""
    position = problem.layout.start if start is None else start
    target, optimum = _through_phases(problem, position, CAUTIOUS, report)
    if failure(target, optimum):
        report("Not converged. Trying again with bolder steps.")
        with contextlib.suppress(InputError):
            other = _through_phases(problem, position, _BOLD, report)
            margin = -1e-8 if failure(*other) else 1e-8
            if other[1].point.value < optimum.point.value + margin:
                return other
    return target, optimum


def _through_phases(
    problem: Problem, position: np.ndarray, first_sd: float, report: Callable[[str], None]
) -> tuple[Target, Optimum]:
    evaluations = 0
    for number in problem.phases:
        target = Target(problem, number)
        target.evaluations = evaluations
        if first_sd == _BOLD:
            # A start that is zero but for rounding says nothing of its scale.
            target.scale = np.where(
                target.scale < 1e-8, np.minimum(1, target.upper - target.lower), target.scale
            )
        last = number == problem.phases[-1]
        begin = _off_bounds(target, point_at(target, position))
        point, covariance = target.minimise(
            begin,
            target.free,
            tolerance=TOLERANCE if last else _EARLY_TOLERANCE,
            radius=_FIRST_RADIUS,
            first_sd=first_sd,
        )
        require_finite(target, point, number)
        report(
            f"Phase {number}: {problem.active(number).sum()} free, objective {point.value:.6f} "
            f"after {target.evaluations - evaluations} evaluations"
        )
        position, evaluations = position_of(point), target.evaluations
    return target, polish(target, point, target.free, covariance)


@np.errstate(all="ignore")
def _from_warm(problem: Problem, warm: Warm) -> tuple[Target, Optimum]:
    """Run the last phase from an earlier optimum. Fixed parameters take this problem's values."""
    target, layout = Target(problem), problem.layout
    position = np.where(problem.active(), warm.position, layout.start)
    begin = point_at(target, np.clip(position, layout.lower, layout.upper))
    point, covariance = descend(target, begin, target.free, warm.covariance)
    require_finite(target, point, problem.phases[-1])
    return target, polish(target, point, target.free, covariance)


def refit(problem: Problem, warm: Warm) -> tuple[Target, Optimum, str]:
    """Fit from an earlier optimum, or else from the starts. The text says why it failed, if so."""
    first = None
    if (
        warm.position.size == problem.layout.size
        and len(warm.covariance) == problem.layout.fixed_effects
    ):
        with contextlib.suppress(InputError):
            target, optimum = _from_warm(problem, warm)
            first = target, optimum, failure(target, optimum)
            if not first[2]:
                return first
    target, optimum = from_start(problem)
    if first and first[1].point.value < optimum.point.value - 1e-6:
        return first
    return target, optimum, failure(target, optimum)


def descend(
    target: Target, start: Point, free: np.ndarray, guess: np.ndarray, tolerance: float = TOLERANCE
) -> tuple[Point, np.ndarray | None]:
    """BFGS from near a minimum. Coordinates on a bound stay there until the gradient frees them."""
    held = free & (_gap_to_bound(target, start) < 1e-9 * target.scale)
    covariance: np.ndarray | None = _given_the_rest(guess, free & ~held)
    point = start
    for _ in range(4):
        point, covariance = target.minimise(
            point, free & ~held, tolerance=tolerance, radius=0.3, covariance=covariance
        )
        inwards = np.where(point.fixed - target.lower < target.upper - point.fixed, 1, -1)
        near = free & (_gap_to_bound(target, point) < 1e-6 * target.scale)
        freed = near & (inwards * point.gradient * target.scale < -1e-3)
        if not freed.any():
            break
        held &= ~freed
        point = point._replace(fixed=point.fixed + 1e-3 * inwards * target.scale * freed)
        if covariance is not None:
            covariance = covariance * ~freed * ~freed[:, None]
    return point, covariance


def _given_the_rest(covariance: np.ndarray, free: np.ndarray) -> np.ndarray:
    """The covariance of the free coordinates once the others are held."""
    held = ~free & (np.diagonal(covariance) > 0)
    if held.any():
        link = covariance[:, held]
        covariance = covariance - link @ np.linalg.lstsq(link[held], link.T, rcond=None)[0]
    usable = free & (np.diagonal(covariance) > 0)
    return covariance * usable * usable[:, None]


def _gap_to_bound(target: Target, point: Point) -> np.ndarray:
    return np.minimum(point.fixed - target.lower, target.upper - point.fixed)


def _off_bounds(target: Target, point: Point) -> Point:
    """The fold is flat on a bound, so a coordinate that starts there would never leave."""
    margin = np.where(target.free & (_gap_to_bound(target, point) < 1e-6 * target.scale), 1e-3, 0)
    margin = margin * target.scale
    return point._replace(fixed=np.clip(point.fixed, target.lower + margin, target.upper - margin))


def require_finite(target: Target, point: Point, number: int) -> None:
    """Name the cause when a run could not leave its start."""
    steep = target.free & ~np.isfinite(point.gradient)
    if np.isfinite(point.value) and not steep.any():
        return
    problem = target.problem
    position = np.concatenate([point.fixed, problem.layout.start[target.size :]])
    values = problem.evaluate(position[None], number).components[0]
    named = zip(problem.compiled.signature.components, values, strict=True)
    bad = [f"'{name}' is {value}" for name, value in named if not np.isfinite(value)]
    place = f"at the start of phase {number}"
    if bad:
        raise InputError(
            f"The objective is not finite {place}: its component {', '.join(bad)}. Look for "
            "missing or zero values in its data, or change the starting values."
        )
    if not np.isfinite(point.value):
        raise InputError(
            f"The random effects have no proper minimum {place}. Check that each one has a "
            "density in the objective, or change the starting values."
        )
    elements = problem.layout.element_of_coordinate()[: target.size][steep]
    raise InputError(
        f"The gradient is not finite {place}, for "
        f"{', '.join(problem.elements[i] for i in elements[:5])}. "
        "Change the starting values. If jnp.where hides a NaN, replace that value before using it."
    )
