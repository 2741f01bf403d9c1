"""Minimising phase by phase from the starts, or directly from an earlier optimum."""

import contextlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxstock.compiling.problem import Problem
from jaxstock.core.errors import InputError
from jaxstock.core.point import Point
from jaxstock.fitting.newton import TOLERANCE, Optimum, polish
from jaxstock.fitting.search import Search
from jaxstock.fitting.starts import further_starts
from jaxstock.fitting.target import CAUTIOUS, Target
from jaxstock.fitting.verdict import failure

# An early phase only has to bring the next one close.
_EARLY_TOLERANCE = 1e-3
_FIRST_RADIUS = 0.1
_BOLD = 1.0
SUSPECTS = " Look for missing or zero values in its data, or change the starting values."


class NotFinite(InputError):
    """A start that no minimiser can leave."""

    # The position and the phase, if it is the model's own code that fails there.
    start: tuple[np.ndarray, int] | None = None

    def at(self, position: np.ndarray, number: int) -> "NotFinite":
        self.start = position, number
        return self


class Warm(NamedTuple):
    """What a nearby problem can take over from an optimum."""

    position: np.ndarray
    covariance: np.ndarray

    @classmethod
    def of(cls, optimum: Optimum) -> "Warm":
        covariance = optimum.spectrum.covariance
        if optimum.spectrum.weak.any():
            covariance = covariance + np.diag(np.diagonal(covariance))
        return cls(position_of(optimum.point), covariance)


def position_of(point: Point) -> np.ndarray:
    """All coordinates, fixed then random."""
    return np.concatenate([point.fixed, point.random])


def point_at(target: Target, position: np.ndarray) -> Point:
    """A point that is yet to be evaluated."""
    return Point(position[: target.size], position[target.size :], np.nan, None)


def _silent(message: str) -> None:
    pass


def from_start(
    problem: Problem, start: np.ndarray | None = None, report: Callable[[str], None] = _silent
) -> tuple[Target, Optimum]:
    """The end of one start, or by default the best of all the problem's starts."""
    if start is not None:
        return _from_one_start(problem, start, report)
    search = from_every_start(problem, report)
    return search.target, search.optimum


def from_every_start(problem: Problem, report: Callable[[str], None] = _silent) -> Search:
    """Fit from the usual start and from each further one."""
    search, further = Search(), further_starts(problem)
    try:
        search.add(*_from_one_start(problem, problem.layout.start, report))
    except NotFinite:
        search.add_failed()
        _try_each(search, problem, further, report)
        if not search.has_end():
            raise
    else:
        _try_each(search, problem, further, report)
    return search


def _try_each(
    search: Search, problem: Problem, starts: list[np.ndarray], report: Callable[[str], None]
) -> None:
    for start in starts:
        try:
            search.add(*_from_one_start(problem, start, _silent))
        except NotFinite:
            search.add_failed()
        report(f"Start {len(search.objectives)}: objective {search.objectives[-1]:.6f}")


@np.errstate(all="ignore")
def _from_one_start(
    problem: Problem, position: np.ndarray, report: Callable[[str], None]
) -> tuple[Target, Optimum]:
    """Run every phase and polish. If that fails, try once more with bolder early steps."""
    target, optimum = _through_phases(problem, position, CAUTIOUS, report)
    if failure(target, optimum):
        report("Not converged. Trying again with bolder steps.")
        with contextlib.suppress(NotFinite):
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
        begin = point_at(target, position)
        # With one evaluation there is no step to take, and the start is what was asked for.
        begin = _off_bounds(target, begin) if problem.inputs.most_evaluations > 1 else begin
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
    """The end of `from_nearby`. The text says why it failed, if so."""
    search = from_nearby(problem, warm)
    return search.target, search.optimum, search.failure()


def from_nearby(problem: Problem, warm: Warm) -> Search:
    """Fit from an earlier optimum, or else from the starts.

    A model that declares starts has several minima, and the earlier one may have ceased to be
    the best. So those starts are always tried.
    """
    search = Search()
    if (
        warm.position.size == problem.layout.size
        and len(warm.covariance) == problem.layout.fixed_effects
    ):
        with contextlib.suppress(NotFinite):
            search.add(*_from_warm(problem, warm))
    if not search.has_end():
        search = from_every_start(problem)
    elif (further := further_starts(problem)) or search.failure():
        _try_each(search, problem, [problem.layout.start, *further], _silent)
    return search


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
        raise NotFinite(
            f"The objective is not finite {place}: its component {', '.join(bad)}.{SUSPECTS}"
        ).at(position, number)
    if not np.isfinite(point.value):
        raise NotFinite(
            f"The random effects have no proper minimum {place}. Check that each one has a "
            "density in the objective, or change the starting values."
        )
    elements = problem.layout.element_of_coordinate()[: target.size][steep]
    raise NotFinite(
        f"The gradient is not finite {place}, for "
        f"{', '.join(problem.elements[i] for i in elements[:5])}. "
        "Change the starting values. If jnp.where hides a NaN, replace that value before using it."
    ).at(position, number)
