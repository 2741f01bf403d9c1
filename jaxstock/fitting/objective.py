"""The objective around a fit: its value, its gradient, and its normal approximation.

With fixed effects x of covariance V, and random effects u whose Hessian is H, the approximation is

    x ~ N(x*, V),    u | x ~ N(u* + (du*/dx) (x - x*), H^-1).
"""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jax import Array

from jaxstock.compiling.compiled import Arguments
from jaxstock.compiling.problem import Problem
from jaxstock.core.errors import InputError, unknown
from jaxstock.core.point import Point
from jaxstock.fitting.fit import Fit, live
from jaxstock.fitting.smoothness import Lines
from jaxstock.fitting.target import Target
from jaxstock.random_effects.host import HostFactor, random_hessian

if TYPE_CHECKING:
    from scipy.sparse import csc_array


def estimated(fit: Fit) -> np.ndarray:
    """Which coordinates the approximation covers: not those that are fixed or on a bound."""
    problem = live(fit)[0]
    elements, size = problem.layout.element_of_coordinate(), problem.layout.fixed_effects
    return np.append(fit.arrays["estimated"][elements[:size]], problem.active()[size:])


def point_at(fit: Fit, values: Any) -> Point:
    """The marginal objective at named values, or at a vector in the order of `fit.covariance`."""
    problem, warm = live(fit)
    layout, size = problem.layout, problem.layout.fixed_effects
    if values is None or isinstance(values, Mapping):
        position = layout.coordinates(_checked(problem, values or {}), warm.position)
    else:
        position, free = warm.position.copy(), np.flatnonzero(estimated(fit)[:size])
        if np.shape(values) != free.shape:
            raise InputError(
                f"Give a dict of parameters, or {free.size} numbers in the order of fit.covariance."
            )
        position[free] = values
    outside = ~((position >= layout.lower) & (position <= layout.upper))
    for element in layout.element_of_coordinate()[outside][:1]:
        raise InputError(f"{problem.elements[element]} is not a number within its bounds.")
    return Target(problem).at(position[:size], position[size:])


def _checked(problem: Problem, values: Mapping[str, Any]) -> dict[str, np.ndarray]:
    fixed = {slot.name: slot.shape for slot in problem.layout.slots if not slot.random}
    arrays = {}
    for name, value in values.items():
        if name not in fixed:
            raise unknown("fixed effect", name, fixed)
        try:
            arrays[name] = np.broadcast_to(np.asarray(value, float), fixed[name])
        except (TypeError, ValueError) as error:
            raise InputError(
                f"'{name}' needs a number, or an array of shape {fixed[name]}."
            ) from error
    problem.layout.require_attainable(arrays)
    return arrays


def joint_precision(fit: Fit) -> "csc_array":
    """[[V^-1 + G' H^-1 G, G'], [G, H]], where G is the joint objective's mixed derivative."""
    from scipy import sparse

    problem, warm = live(fit)
    if not fit.converged:
        raise InputError("The fit did not converge, so it has no precision matrix. Mend it first.")
    size, keep = problem.layout.fixed_effects, estimated(fit)
    root = _root(fit)[:size][keep[:size]]
    sd = np.linalg.norm(root, axis=1)
    correlation = (root / sd[:, None]) @ (root / sd[:, None]).T
    marginal = np.linalg.inv(correlation) / np.outer(sd, sd)
    if not keep[size:].any():
        return sparse.csc_array(marginal)
    hessian = random_hessian(problem, warm.position)
    mixed = _mixed_derivative(problem, warm.position)[np.ix_(keep[size:], keep[:size])]
    corner = marginal + mixed.T @ HostFactor(hessian).solve(mixed)
    return sparse.block_array([[(corner + corner.T) / 2, mixed.T], [mixed, hessian]], format="csc")


def _mixed_derivative(problem: Problem, position: np.ndarray) -> np.ndarray:
    compiled, size = problem.compiled, problem.layout.fixed_effects

    def columns(point: Array, arguments: Arguments) -> Array:
        def column(at: Array) -> Array:
            direction = (jax.numpy.arange(point.size) == at).astype(float)
            slope = jax.jvp(
                lambda p: jax.grad(compiled.total)(p, arguments), (point,), (direction,)
            )
            return slope[1][size:]

        return jax.lax.map(column, np.arange(size)).T

    return compiled.program("mixed derivative", columns)(position, problem.arguments())


def _root(fit: Fit) -> np.ndarray:
    """R with R R' the covariance that the fixed effects give to all coordinates."""
    return fit.arrays["covariance_root"][live(fit)[0].layout.element_of_coordinate()]


def normal_draws(fit: Fit, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Draws of all coordinates, a row each, and their log densities up to a constant.

    The normal is not cut at the bounds. What is fixed or on a bound stays where it is.
    """
    problem, warm = live(fit)
    root, size = _root(fit), problem.layout.fixed_effects
    noise = rng.standard_normal((count, root.shape[1]))
    draws, squares = warm.position + noise @ root.T, (noise**2).sum(axis=1)
    moving = size + np.flatnonzero(problem.active()[size:])
    if moving.size:
        noise = rng.standard_normal((moving.size, count))
        draws[:, moving] += HostFactor(random_hessian(problem, warm.position)).colour(noise).T
        squares += (noise**2).sum(axis=0)
    return draws, -0.5 * squares


def standard_steps(fit: Fit) -> np.ndarray:
    """Steps in the coordinates, a row each, whose outer products sum to their covariance."""
    problem, warm = live(fit)
    size = problem.layout.fixed_effects
    moving = size + np.flatnonzero(problem.active()[size:])
    random = np.zeros((moving.size, problem.layout.size))
    if moving.size:
        factor = HostFactor(random_hessian(problem, warm.position))
        random[:, moving] = factor.colour(np.eye(moving.size)).T
    return np.vstack([_root(fit).T, random])


def lines_through(fit: Fit) -> Lines:
    problem, warm = live(fit)
    spread = fit.arrays["covariance_root"], fit.arrays["conditional_variance"]
    return Lines.through(problem.layout, warm.position, *spread)


def std_errors_of(fit: Fit, jacobian: np.ndarray) -> np.ndarray:
    """Standard errors of functions whose derivatives by all coordinates are the rows given."""
    problem, warm = live(fit)
    if not fit.converged:
        return np.full(len(jacobian), math.nan)
    size, active = problem.layout.fixed_effects, problem.active()
    keep = estimated(fit)
    variances = ((jacobian[:, keep] @ _root(fit)[keep]) ** 2).sum(axis=1)
    if active[size:].any():
        rows = jacobian[:, size:][:, active[size:]].T
        factor = HostFactor(random_hessian(problem, warm.position))
        variances += (rows * factor.solve(rows)).sum(axis=0)
    return np.sqrt(variances)
