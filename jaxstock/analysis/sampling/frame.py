"""The coordinates that a chain moves in, which the fit's precision makes nearly standard normal.

With fixed effects x of covariance F F', and random effects u of Hessian H, standard normal y gives

    x = x* + F y[:p],    u = u* + (du*/dx) F y[:p] + H^(-1/2) y[p:].

That whitens the joint precision, and needs only the sparse factor of H.
"""

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxstock.core.transforms import unconstrain
from jaxstock.fitting.driver import position_of
from jaxstock.fitting.newton import Optimum
from jaxstock.fitting.target import Target
from jaxstock.fitting.uncertainty import delta_method
from jaxstock.random_effects.host import HostFactor, random_hessian
from jaxstock.sparse.cholesky import Cholesky, Factor, analyse

_MOST_DENSE = 500
_MOST_DENSE_RANDOM = 100


class Precision(NamedTuple):
    """H by its entries, and what the warm-up has learnt to multiply y[p:] by."""

    cholesky: Cholesky
    values: Any
    scale: Any


class Frame(NamedTuple):
    """Unbounded coordinates are centre + root @ y. A large model's root is only a diagonal.

    With a `precision`, the root has a column for each fixed effect alone.
    """

    centre: Any
    root: Any
    lower: Any
    upper: Any
    # Every coordinate's value, of which the fixed ones are used.
    rest: Any
    precision: Precision | None = None

    def factor(self) -> Factor | None:
        return self.precision.cholesky.factor(self.precision.values) if self.precision else None

    def unbounded(self, y: Array, factor: Factor | None) -> Array:
        if self.root.ndim == 1:
            return self.centre + self.root * y
        size = self.root.shape[1]
        point = self.centre + (self.root * y[:size]).sum(axis=1)
        if self.precision is None or factor is None:
            return point
        own = self.precision.cholesky.colour(factor, self.precision.scale * y[size:])
        return point.at[size:].add(own)


def first_frame(target: Target, optimum: Optimum) -> Frame:
    """The normal approximation at the fit, carried through the bijection."""
    problem, size = target.problem, target.size
    layout, free = problem.layout, problem.active()
    elements = layout.element_of_coordinate()
    uncertainty = delta_method(target, optimum)
    root = np.nan_to_num(uncertainty.root[elements])
    own = np.nan_to_num(uncertainty.conditional[elements])
    # On a bound or along a flat direction, a coordinate's own slope and curvature set its spread.
    curvature = (
        np.fmax(np.diagonal(optimum.probes.hessian), 0) + np.nan_to_num(optimum.point.gradient) ** 2
    )
    unknown = ~np.isfinite(uncertainty.std_errors[elements][:size])
    own[:size] += unknown / np.fmax(curvature, 1 / target.scale**2)
    sd = np.sqrt((root**2).sum(axis=1) + own)
    margin = np.minimum(0.7 * sd, (layout.upper - layout.lower) / 4)
    position = position_of(optimum.point)
    inside = np.where(
        free, np.clip(position, layout.lower + margin, layout.upper - margin), position
    )
    fixed = int(free[:size].sum())
    hessian = None
    if free[size:].any():
        # A variance that has been moved off its bound changes the random effects' spread.
        moved = target.at(inside[:size], inside[size:])
        if np.isfinite(moved.value):
            inside = position_of(moved)
            hessian = random_hessian(problem, inside)
    lower, upper = layout.lower[free], layout.upper[free]
    root, own, sd = root[free], own[free], sd[free]
    centre, slope = unconstrain(inside[free], lower, upper)
    slope /= np.where(np.isfinite(lower) | np.isfinite(upper), np.maximum(np.abs(slope) * sd, 1), 1)
    frame = Frame(centre, np.abs(slope) * sd, lower, upper, position)
    if hessian is None and free.sum() > _MOST_DENSE:
        return frame
    size = sd.size if hessian is None else fixed
    correlation = (root[:size] @ root[:size].T + np.diag(own[:size])) / np.outer(
        sd[:size], sd[:size]
    )
    half = np.linalg.cholesky(correlation + 1e-10 * np.eye(size))
    columns = (slope * sd)[:size, None] * half
    if hessian is None:
        return frame._replace(root=columns)
    columns = np.vstack(
        [columns, root[size:] @ np.linalg.solve(half, root[:size] / sd[:size, None]).T]
    )
    count = sd.size - size
    if count <= _MOST_DENSE_RANDOM and sd.size <= _MOST_DENSE:
        given = np.vstack([np.zeros((size, count)), HostFactor(hessian).colour(np.eye(count))])
        return frame._replace(root=np.hstack([columns, given]))
    cholesky = analyse(hessian)
    values = np.ravel(hessian.tocsr()[cholesky.rows, cholesky.columns])
    return frame._replace(root=columns, precision=Precision(cholesky, values, np.ones(count)))


def reshaped(frame: Frame, draws: np.ndarray, gradients: np.ndarray) -> tuple[Frame, np.ndarray]:
    """A better frame, and the last draw in it.

    For a normal posterior, the covariance of the draws and the inverse covariance of the gradients
    agree. Their geometric mean is far less noisy than either (Seyboldt et al., in nutpie).
    """
    last, mean = draws[-1], draws.mean(axis=0)
    draws, gradients = draws - mean, gradients - gradients.mean(axis=0)
    scale = (((draws**2).sum(axis=0) + 5) / ((gradients**2).sum(axis=0) + 5)) ** 0.25
    if frame.root.ndim == 1:
        centre = frame.centre + frame.root * mean
        return frame._replace(centre=centre, root=frame.root * scale), draws[-1] / scale
    size = frame.root.shape[1]
    if 0 < size <= _MOST_DENSE:
        change = _dense_change(draws[:, :size], gradients[:, :size])
    else:
        change = np.diag(scale[:size])
    frame = frame._replace(centre=frame.centre + frame.root @ mean[:size], root=frame.root @ change)
    if frame.precision:
        precision = frame.precision._replace(scale=frame.precision.scale * scale[size:])
        frame = frame._replace(precision=precision)
    return frame, np.append(np.linalg.solve(change, draws[-1, :size]), (last / scale)[size:])


def _dense_change(draws: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    def power(matrix: np.ndarray, exponent: float) -> np.ndarray:
        values, vectors = np.linalg.eigh(matrix)
        return (vectors * np.maximum(values, 1e-12) ** exponent) @ vectors.T

    count, size = draws.shape
    prior = (5 + 0.25 * size) * np.eye(size)
    spread, steepness = (draws.T @ draws + prior) / count, (gradients.T @ gradients + prior) / count
    half, inverse_half = power(steepness, 0.5), power(steepness, -0.5)
    return power(inverse_half @ power(half @ spread @ half, 0.5) @ inverse_half, 0.5)
