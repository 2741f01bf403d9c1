"""From where a quasi-Newton run stopped to a verified minimum, using the true Hessian."""

from typing import NamedTuple

import numpy as np

from jaxstock.core.point import Point
from jaxstock.fitting.hessian import Probes, measure
from jaxstock.fitting.spectrum import LARGE, Spectrum, inverse_root
from jaxstock.fitting.target import Target

TOLERANCE = 1e-13
_ROUNDS = 12
_NEAR = 1e-4


class Optimum(NamedTuple):
    """Where a minimisation ended, and what the objective looks like there."""

    point: Point
    free: np.ndarray
    at_bound: np.ndarray
    probes: Probes
    spectrum: Spectrum
    # The Newton step that remains, and the decrease that it predicts.
    step: np.ndarray
    distance: float


def polish(
    target: Target, point: Point, free: np.ndarray, covariance: np.ndarray | None
) -> Optimum:
    """Measure the Hessian and take Newton steps; from far away, restart BFGS with that Hessian."""
    sd = _conditional_sd(covariance, target.scale)
    stuck = False
    for remaining in reversed(range(_ROUNDS)):
        probes = measure(target, point, free, sd)
        curvature = np.abs(np.diagonal(probes.hessian))
        sd = np.where(curvature > 0, 1 / np.sqrt(curvature), target.scale)
        point, at_bound = _onto_bounds(target, point, free, probes.hessian)
        inside = free & ~at_bound
        probes, spectrum = _clearest(target, probes, free, inside, sd)
        inverse = spectrum.safe_inverse
        if stuck or not (remaining and spectrum.finite and target.budget()):
            break
        distance = _newton_step(point, inverse, inside)[1]
        near = distance < _NEAR and not spectrum.negative.any()
        if near:
            point = _newton_steps(target, point, inverse, inside)
            if _hessian_still_holds(target, point, probes, spectrum, at_bound, sd):
                break
        if not near or _newton_step(point, inverse, inside)[1] > 1e-3 * distance:
            point = _escape(target, point, spectrum, inverse)
            tolerance = min(TOLERANCE, 1e-6 * distance)
            point, _ = target.minimise(
                point, inside, tolerance=tolerance, radius=1.0, covariance=inverse
            )
        stuck = not point.value < probes.origin.value - 1e-13 * abs(point.value)
    return Optimum(point, free, at_bound, probes, spectrum, *_newton_step(point, inverse, inside))


def _clearest(
    target: Target, probes: Probes, free: np.ndarray, inside: np.ndarray, sd: np.ndarray
) -> tuple[Probes, Spectrum]:
    """Where the error of the differences hides a direction's curvature, try other steps."""
    spectrum = Spectrum(probes.hessian, inside, target.scale)
    # Shorter steps cut truncation, as in a narrow curved valley, and longer ones cut rounding.
    for stretch in (1 / 25, 8):
        if not np.any(spectrum.weak & (spectrum.threshold > spectrum.FLOOR)):
            break
        other = measure(target, probes.origin, free, sd * stretch)
        seen = Spectrum(other.hessian, inside, target.scale)
        # Curvature that long steps made up would grow with them.
        same = abs(seen.values[0] - spectrum.values[0]) < 0.01 * seen.values[0]
        if seen.finite and seen.threshold[0] < spectrum.threshold[0] and (stretch < 1 or same):
            probes, spectrum = other, seen
    return probes, spectrum


def _conditional_sd(covariance: np.ndarray | None, scale: np.ndarray) -> np.ndarray:
    """A guess at each coordinate's standard error with the others held."""
    sd = 0.1 * scale
    if covariance is not None:
        known = np.diagonal(covariance) > 0
        block = covariance if known.all() else covariance[np.ix_(known, known)]
        try:
            if len(block) < LARGE:
                precision = np.diagonal(np.linalg.inv(block))
            else:
                precision = (inverse_root(block) ** 2).sum(axis=1)
        except np.linalg.LinAlgError:
            return sd
        sd[known] = np.where(precision > 0, 1 / np.sqrt(precision), sd[known])
    return sd


def _newton_step(point: Point, inverse: np.ndarray, inside: np.ndarray) -> tuple[np.ndarray, float]:
    gradient = np.where(inside, point.gradient, 0.0)
    step = -(inverse @ gradient)
    return step, abs(0.5 * float(gradient @ step))


def _no_worse(new: Point, old: Point, inside: np.ndarray) -> bool:
    finite = np.isfinite(new.value) and np.isfinite(new.gradient[inside]).all()
    return bool(finite and new.value <= old.value + 1e-12 * abs(old.value) + 1e-13)


def _onto_bounds(
    target: Target, point: Point, free: np.ndarray, hessian: np.ndarray
) -> tuple[Point, np.ndarray]:
    """Find the coordinates that press on a bound, and put them exactly there."""
    x, curvature = point.fixed, np.fmax(np.diagonal(hessian), 0)
    is_lower = x - target.lower <= target.upper - x
    bound = np.where(is_lower, target.lower, target.upper)
    gap, push = np.abs(x - bound), np.where(is_lower, point.gradient, -point.gradient)
    # If the objective falls without limit at the bound, gap * push stays large however near.
    pressing = (push > gap * curvature) & ((gap == 0) | (gap * push < _NEAR))
    resting = (gap**2 * curvature < 1e-12) & (push**2 < 1e-12 * curvature)
    at_bound = free & np.isfinite(bound) & (pressing | resting)
    if (at_bound & (gap > 0)).any():
        moved = target.at(np.where(at_bound, bound, x), point.random)
        slack = point._replace(value=point.value + 1e-11)
        if _no_worse(moved, slack, free & ~at_bound):
            return moved, at_bound
        at_bound &= (gap < 1e-6 * target.scale) & ~(gap * push > 1e-7)
    return point, at_bound


def _newton_steps(target: Target, point: Point, inverse: np.ndarray, inside: np.ndarray) -> Point:
    """Step while that shrinks the gradient, which stays exact after the value stops changing."""
    step, distance = _newton_step(point, inverse, inside)
    for _ in range(6):
        size = np.maximum(np.abs(point.fixed), target.scale)
        if distance < 1e-18 and np.all(np.abs(step) < 1e-9 * size):
            break
        new = target.at(np.clip(point.fixed + step, target.lower, target.upper), point.random)
        step, new_distance = _newton_step(new, inverse, inside)
        clipped = np.any(inside & ((new.fixed == target.lower) | (new.fixed == target.upper)))
        if not _no_worse(new, point, inside) or not (new_distance < distance or clipped):
            break
        point, distance = new, new_distance
    return point


def _hessian_still_holds(
    target: Target,
    point: Point,
    probes: Probes,
    spectrum: Spectrum,
    at_bound: np.ndarray,
    sd: np.ndarray,
) -> bool:
    """Whether the point moved too little to matter, even to the Hessian's weakest direction."""
    touching = (point.fixed == target.lower) | (point.fixed == target.upper)
    pulled_in = np.where(point.fixed == target.lower, -1, 1) * point.gradient * sd > 1e-5
    if (touching & spectrum.inside).any() or (at_bound & touching & pulled_in).any():
        return False
    moved = np.abs(point.fixed - probes.origin.fixed)
    if np.any(moved > 1e-4 * np.maximum(np.abs(point.fixed), target.scale)):
        return False
    step, distance = _newton_step(point, spectrum.safe_inverse, spectrum.inside)
    strain = np.abs(probes.origin.gradient * sd)[spectrum.inside].max(initial=0)
    return distance < 1e-10 and strain <= 1e-2 * max(spectrum.values.min(initial=1), 1e-10)


def _escape(target: Target, point: Point, spectrum: Spectrum, inverse: np.ndarray) -> Point:
    """One backtracking step, off a saddle or a bound, where the fold would leave BFGS stuck."""
    step = _newton_step(point, inverse, spectrum.inside)[0]
    if spectrum.negative.any():
        downhill = spectrum.directions[:, 0]
        slope = np.where(spectrum.inside, point.gradient, 0.0) @ downhill
        step = step + (-downhill if slope > 0 else downhill)
    step /= max(1, 2 * np.max(np.abs(step) / np.maximum(np.abs(point.fixed), target.scale)))
    for shrink in 0.25 ** np.arange(8):
        moved = np.clip(point.fixed + shrink * step, target.lower, target.upper)
        new = target.at(moved, point.random)
        if _no_worse(new, point, spectrum.inside) and new.value < point.value:
            return new
    return point
