"""Finding an order of the random effects in which their Hessian is banded."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxstock.compiling.compiled import Arguments
from jaxstock.compiling.problem import Problem
from jaxstock.core import limits
from jaxstock.core.errors import InputError
from jaxstock.sparse.banded import Banded, Dense

_WIDEST = 30
_MOST_SCANNED = 20_000
_BLOCK = 16


class Structure(NamedTuple):
    """The kind of matrix, and the order that gives it. None is the order as declared."""

    matrix: Banded | Dense
    order: np.ndarray | None


def find_structure(problem: Problem, number: int | None) -> Structure:
    """Try the likely orders first, then look at every column, then settle for a dense matrix."""
    layout = problem.layout
    size = layout.size - layout.fixed_effects
    times = _hessian_product(problem, number)
    if size > 4 * _WIDEST:
        for order in _likely_orders(problem):
            width = _verified_width(times, size, order)
            if width is not None:
                return Structure(Banded(size, width), order)
    if size <= _MOST_SCANNED and (structure := _from_every_column(times, size)):
        return structure
    if size > limits.DENSE_RANDOM_EFFECTS:
        raise InputError(
            f"The Hessian of the {size:,} random effects is not banded, and the limit for a dense "
            f"one is {limits.DENSE_RANDOM_EFFECTS:,}. Make the states themselves the random "
            "effects, so that each term of the objective links only a few neighbours."
        )
    return Structure(Dense(size), None)


def _hessian_product(
    problem: Problem, number: int | None, position: np.ndarray | None = None
) -> Callable[[np.ndarray], np.ndarray]:
    """Multiplies rows by the Hessian, at a point moved off the start so that no zero is luck."""
    layout, compiled = problem.layout, problem.compiled
    first = layout.fixed_effects

    def products(point: Array, directions: Array, arguments: Arguments) -> Array:
        def slope(random: Array) -> Array:
            whole = jax.numpy.concatenate([point[:first], random])
            return jax.grad(compiled.total)(whole, arguments)[first:]

        return jax.vmap(lambda row: jax.jvp(slope, (point[first:],), (row,))[1])(directions)

    program, arguments = compiled.program("structure", products), problem.arguments(number)
    moving = problem.active(number)[first:]
    noise = np.random.default_rng(0).uniform(-1e-3, 1e-3, layout.size)
    noise *= np.where(layout.start == 0, 1, np.abs(layout.start))
    outside = (layout.start + noise > layout.upper) | (layout.start + noise < layout.lower)
    point = np.clip(layout.start + np.where(outside, -noise, noise), layout.lower, layout.upper)
    point = point if position is None else position

    def times(rows: np.ndarray) -> np.ndarray:
        padded = np.concatenate([rows * moving, np.zeros((-len(rows) % _BLOCK, moving.size))])
        blocks = [program(point, b, arguments) for b in padded.reshape(-1, _BLOCK, moving.size)]
        # What is not finite is reported by the fit, with its component.
        return np.nan_to_num(np.concatenate(blocks)[: len(rows)], posinf=0, neginf=0) * moving

    return times


def _likely_orders(problem: Problem) -> list[np.ndarray | None]:
    """As declared, and with all arrays interleaved along their longest axes."""
    times = []
    for slot in problem.layout.slots:
        if slot.random:
            shape = slot.shape or (1,)
            along = np.indices(shape)[np.argmax(shape)].ravel() / max(shape)
            times.append(along[int(slot.sum_to_zero) :])
    return [None, np.argsort(np.concatenate(times), kind="stable")]


def _verified_width(
    times: Callable[[np.ndarray], np.ndarray], size: int, order: np.ndarray | None
) -> int | None:
    """The bandwidth in this order, if a band reproduces the product with a random vector."""
    order = np.arange(size) if order is None else order
    check = np.random.default_rng(1).uniform(1, 2, size)
    for width in (3, _WIDEST):
        matrix = Banded(size, width)
        products = times(np.vstack([matrix.seeds(), check])[:, np.argsort(order)])[:, order]
        band = matrix.assemble(products[:-1])
        error = np.abs(matrix.multiply(band, check) - products[-1])
        if np.all(error <= 1e-10 * matrix.multiply(np.abs(band), check)):
            return int(max(np.flatnonzero(band.any(axis=0)), default=0))
    return None


def _from_every_column(times: Callable[[np.ndarray], np.ndarray], size: int) -> Structure | None:
    from scipy.sparse import csr_matrix, vstack
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    blocks = []
    for begin in range(0, size, 8 * _BLOCK):
        linked = times(np.eye(min(8 * _BLOCK, size - begin), size, begin)) != 0
        if linked.sum(axis=1).max() > 2 * _WIDEST + 1:
            return None
        blocks.append(csr_matrix(linked))
    pattern = vstack(blocks).tocsr()
    rows, columns = pattern.nonzero()
    order = reverse_cuthill_mckee(pattern).astype(np.int64)
    rank = np.argsort(order)
    declared, reordered = (
        int(np.abs(a - b).max(initial=0)) for a, b in ((rows, columns), (rank[rows], rank[columns]))
    )
    width = min(declared, reordered)
    if width > min(_WIDEST, size // 4):
        return None
    return Structure(Banded(size, width), None if width == declared else order)
