"""Choosing how to compute and factor the random effects' Hessian: as a band, sparse or dense."""

import contextlib
import threading
import weakref
from typing import TYPE_CHECKING, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxstock.compiling.compiled import Arguments, Compiled
from jaxstock.compiling.problem import Problem
from jaxstock.core import limits
from jaxstock.random_effects.colouring import Colouring, colours_of
from jaxstock.random_effects.joint import Joint
from jaxstock.random_effects.pattern import Times, TooDense, detect
from jaxstock.sparse.banded import Banded, Dense
from jaxstock.sparse.cholesky import Cholesky, analyse

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_BLOCK = 16
# So narrow a band beats anything else. A wider one is only tried where a search would be slow.
_NARROW, _WIDE = 3, 30
_FEW, _MANY = 120, 50_000
_MOST_REMEMBERED = 8


class Structure(NamedTuple):
    """What compiled code needs. A band has an `order`, and a sparse matrix a `colouring`."""

    matrix: Banded | Dense | Cholesky
    # The effects in the band's order, then the inverse of that. None is the order as declared.
    order: np.ndarray | None = None
    colouring: Colouring | None = None


def variant(structure: Structure | None) -> str:
    """All that a program depends on in a structure: its kind, and the shapes of its tables."""
    return "" if structure is None else repr(jax.tree.map(np.shape, structure))


class Products:
    """The joint objective's Hessian times vectors, from Python."""

    def __init__(self, problem: Problem, number: int | None) -> None:
        compiled, first = problem.compiled, problem.layout.fixed_effects
        self.problem, self._arguments = problem, problem.arguments(number)
        self.size = size = problem.layout.size - first

        def sources(arguments: Arguments) -> Array:
            return Joint(compiled, arguments, first, size).sources()

        def products(fixed: Array, variables: Array, rows: Array, arguments: Arguments) -> Array:
            joint = Joint(compiled, arguments, first, size)
            given, slope = joint.given(fixed), jax.grad(joint.with_copies, 1)
            _, times = jax.linearize(lambda variables: slope(given, variables), variables)
            return jax.lax.map(times, rows)

        self.source = compiled.program("sources", sources).run(self._arguments)
        self._program = compiled.program("products", products)

    def in_variables(self, position: np.ndarray) -> Times:
        """By the effects and their copies."""
        fixed, variables = position[: -self.size], position[-self.size :][self.source]

        def times(rows: np.ndarray) -> np.ndarray:
            padded = np.pad(rows, ((0, -len(rows) % _BLOCK), (0, 0)))
            blocks = [
                self._program.run(fixed, variables, block, self._arguments)
                for block in padded.reshape(-1, _BLOCK, variables.size)
            ]
            # What is not finite is reported by the fit, with its component.
            return np.nan_to_num(np.concatenate(blocks)[: len(rows)], False, posinf=0, neginf=0)

        return times

    def in_effects(self, position: np.ndarray) -> Times:
        times, source = self.in_variables(position), self.source
        if source.size == self.size:
            return times
        return lambda rows: np.array([np.bincount(source, row) for row in times(rows[:, source])])

    def hessian(self, position: np.ndarray) -> "csr_array":
        """By the effects."""
        with contextlib.suppress(TooDense):
            matrix = detect(self.in_variables(position), self.source.size)
            return _collapsed(matrix, self.source)
        return detect(self.in_effects(position), self.size)

    def typical_position(self) -> np.ndarray:
        """The start, moved so that no zero is luck, but not so far as to leave the objective."""
        layout = self.problem.layout
        noise = np.random.default_rng(0).uniform(-1, 1, layout.size)
        noise *= np.where(layout.start == 0, 1, np.minimum(np.abs(layout.start), 1))
        for move in (0.05 * noise, 1e-3 * noise):
            outside = (layout.start + move > layout.upper) | (layout.start + move < layout.lower)
            position = layout.start + np.where(outside, -move, move)
            position = np.clip(position, layout.lower, layout.upper)
            if self.in_effects(position)(np.ones((1, self.size))).all():
                break
        return position


class _Known(NamedTuple):
    structure: Structure
    # The data's integers when it was found, and the variables' links if they were listed.
    integers: bytes
    pattern: "csr_array | None"


_known: "weakref.WeakKeyDictionary[Compiled, dict[bytes, _Known]]" = weakref.WeakKeyDictionary()
_lock = threading.Lock()


def find_structure(
    problem: Problem, number: int | None, missed_at: np.ndarray | None = None
) -> Structure:
    """The structure last found for this model, which every evaluation verifies.

    Given a position where it missed an entry, it is found again to cover that too.
    """
    products, integers = Products(problem, number), problem.arguments().integers.tobytes()
    key = products.source.tobytes()
    with _lock:
        remembered = _known.setdefault(problem.compiled, {})
        known = remembered.pop(key, None)
        if known is None or missed_at is not None:
            earlier = known.pattern if known and known.integers == integers else None
            structure, pattern = _chosen(products, missed_at, earlier)
            known = _Known(structure, integers, pattern)
        remembered[key] = known
        if len(remembered) > _MOST_REMEMBERED:
            del remembered[next(iter(remembered))]
    return known.structure


def _chosen(
    products: Products, missed_at: np.ndarray | None, earlier: "csr_array | None"
) -> tuple[Structure, "csr_array | None"]:
    size, positions = products.size, [products.typical_position()]
    if missed_at is not None:
        positions.append(missed_at)
    elif size > _FEW and (band := _likely_band(products, positions[0])):
        return band, None

    def coloured(source: np.ndarray) -> tuple[np.ndarray, "csr_array", np.ndarray]:
        times = products.in_variables if source.size > size else products.in_effects
        pattern = sum(abs(detect(times(position), source.size)) for position in positions)
        if earlier is not None and earlier.shape[0] == source.size:
            pattern += earlier
        return source, pattern, colours_of(pattern)

    try:
        source, pattern, colour = coloured(products.source)
    except TooDense:
        if products.source.size == size:
            raise
        source, pattern, colour = coloured(np.arange(size))
    own, colours = _collapsed(pattern, source), 1 + colour.max()
    order, width = _narrowest(own, _natural_orders(products.problem))
    if width <= min(size // 4, max(_NARROW + 1, colours // 2)) or not pattern.nnz:
        return _band(size, width, order), pattern
    if 2 * colours >= size and size <= limits.DENSE_RANDOM_EFFECTS:
        return Structure(Dense(size)), pattern
    cholesky = analyse(own)
    return Structure(cholesky, None, Colouring.of(pattern, colour, source, cholesky)), pattern


def _collapsed(matrix: "csr_array", source: np.ndarray) -> "csr_array":
    """The sum over each effect's copies."""
    from scipy.sparse import csr_array

    copies = csr_array((np.ones(source.size), (np.arange(source.size), source)))
    return csr_array(copies.T @ matrix @ copies)


def _band(size: int, width: int, order: np.ndarray) -> Structure:
    as_declared = np.array_equal(order, np.arange(size))
    return Structure(
        Banded(size, width), None if as_declared else np.stack([order, np.argsort(order)])
    )


def _natural_orders(problem: Problem) -> list[np.ndarray]:
    """As declared, and with the arrays interleaved along their longest axes."""
    moments = []
    for slot in problem.layout.slots:
        if slot.random:
            shape = slot.shape or (1,)
            along = np.indices(shape)[np.argmax(shape)].ravel() / max(shape)
            moments.append(along[slot.own_elements()])
    interleaved = np.argsort(np.concatenate(moments), kind="stable")
    return [np.arange(interleaved.size), interleaved]


def _narrowest(pattern: "csr_array", orders: list[np.ndarray]) -> tuple[np.ndarray, int]:
    """Of these orders and Cuthill and McKee's, the one with the narrowest band, and its width."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    rows, columns = pattern.nonzero()
    orders = [*orders, reverse_cuthill_mckee(pattern, True).astype(np.int64)]
    widths = [int(np.abs(r[rows] - r[columns]).max(initial=0)) for r in map(np.argsort, orders)]
    return orders[np.argmin(widths)], min(widths)


def _likely_band(products: Products, position: np.ndarray) -> Structure | None:
    """A band that gives the product with a random vector, in one of the natural orders."""
    times, size = products.in_effects(position), products.size
    check = np.random.default_rng(1).uniform(1, 2, size)
    # A few columns are enough to rule out most bands.
    sample = np.random.default_rng(2).integers(size, size=_BLOCK)
    at, rows = np.nonzero(times((np.arange(size) == sample[:, None]).astype(float)))
    for width in (_NARROW, _WIDE) if size > _MANY else (_NARROW,):
        for order in _natural_orders(products.problem):
            matrix, rank = Banded(size, width), np.argsort(order)
            if np.abs(rank[rows] - rank[sample[at]]).max(initial=0) > width:
                continue
            found = times(np.vstack([matrix.seeds(), check])[:, rank])[:, order]
            band = matrix.assemble(found[:-1])
            error = np.abs(matrix.multiply(band, check) - found[-1])
            if np.all(error <= 1e-10 * matrix.multiply(np.abs(band), check)):
                return _band(size, int(max(np.flatnonzero(band.any(axis=0)), default=0)), order)
    return None
