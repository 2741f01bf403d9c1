"""Choosing how to compute and factor the random effects' Hessian: as a band, sparse or dense.

A problem's structure follows from the problem itself, and from the fit that it was made from, if
any. It never depends on what else this process has fitted.
"""

import threading
import weakref
from typing import TYPE_CHECKING, NamedTuple

import jax
import numpy as np

from jaxstock.compiling.compiled import Compiled
from jaxstock.compiling.fingerprint import fingerprint
from jaxstock.compiling.problem import Problem
from jaxstock.core import limits
from jaxstock.random_effects.colouring import Colouring, colours_of
from jaxstock.random_effects.coverage import Cover, covers, missed_entries, read_matrix
from jaxstock.random_effects.pattern import BLOCK, Times, TooDense, detect
from jaxstock.random_effects.products import Products, collapsed
from jaxstock.sparse.banded import Banded, Dense
from jaxstock.sparse.cholesky import Cholesky, analyse, require_room

if TYPE_CHECKING:
    from scipy.sparse import csr_array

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


class Finding(NamedTuple):
    """A structure, with what is needed to widen it or to hand it on."""

    structure: Structure
    # The variables' sources and the data's integers when it was found.
    source: np.ndarray
    integers: np.ndarray
    # The variables' links, if they were listed.
    pattern: "csr_array | None"


# Only saves time: each entry is what a fresh search would find for the problem that it is keyed by.
_found: "weakref.WeakKeyDictionary[Compiled, dict[str, Finding]]" = weakref.WeakKeyDictionary()
_lock = threading.Lock()


def find_structure(problem: Problem) -> Finding:
    """The structure that the problem inherited, widened if need be, or else one of its own."""
    if problem.finding is None:
        products, inherited = Products(problem, None), problem.inherited_finding
        # Keeping a wider pattern, as for a peel that hides some data, also keeps its compiled code.
        if inherited is not None and np.array_equal(inherited.source, products.source):
            problem.finding = _covering(inherited, products, products.typical_position())
        else:
            problem.finding = _own(products)
    return problem.finding


def _own(products: Products) -> Finding:
    key = fingerprint(products.problem.fingerprint(), products.problem.arguments().hidden)
    with _lock:
        remembered = _found.setdefault(products.problem.compiled, {})
        earlier = remembered.pop(key, None)
        remembered[key] = earlier or _chosen(products, None, None)
        if len(remembered) > _MOST_REMEMBERED:
            del remembered[next(iter(remembered))]
        return remembered[key]


def _covering(finding: Finding, products: Products, position: np.ndarray) -> Finding:
    complete = is_complete(finding.structure, products, position)
    return finding if complete else widened(finding, products, position)


def is_complete(structure: Structure, products: Products, position: np.ndarray) -> bool:
    """Whether the structure holds every entry that the Hessian has at this position."""
    return isinstance(structure.matrix, Dense) or covers(*_reading(structure, products, position))


def hessian_at(problem: Problem, position: np.ndarray) -> "csr_array":
    """The joint objective's Hessian in the random effects."""
    products = Products(problem, None)
    structure = _covering(find_structure(problem), products, position).structure
    matrix = read_matrix(*_reading(structure, products, position))
    return collapsed(matrix, products.source) if matrix.shape[0] > products.size else matrix


def _reading(structure: Structure, products: Products, position: np.ndarray) -> tuple[Times, Cover]:
    """The Hessian in the variables that a structure reads, and the entries that it expects."""
    matrix, order, colouring = structure
    if colouring is not None:
        times = products.in_effects if colouring.source is None else products.in_variables
        tables = map(np.asarray, (colouring.colour, colouring.rows, colouring.columns))
        return times(position), Cover.of_entries(*tables)
    width = matrix.width if isinstance(matrix, Banded) else matrix.size - 1
    along = np.arange(matrix.size) if order is None else order[0]
    return products.in_effects(position), Cover.of_band(width, along)


def widened(finding: Finding, products: Products, missed_at: np.ndarray) -> Finding:
    """A structure that also covers a position where this one missed an entry."""
    # Other integers may mean other links, and keeping them all would end in a dense matrix.
    same = np.array_equal(finding.integers, products.problem.arguments().integers)
    return _chosen(products, missed_at, finding.pattern if same else None)


def _chosen(
    products: Products, missed_at: np.ndarray | None, earlier: "csr_array | None"
) -> Finding:
    size, positions = products.size, [products.typical_position()]

    def finding(structure: Structure, pattern: "csr_array | None") -> Finding:
        return Finding(structure, products.source, products.problem.arguments().integers, pattern)

    if missed_at is not None:
        positions.append(missed_at)
    elif size > _FEW and (band := _likely_band(products, positions[0])):
        return finding(band, None)

    def coloured(source: np.ndarray) -> tuple[np.ndarray, "csr_array", np.ndarray]:
        at = products.in_variables if source.size > size else products.in_effects
        usable = earlier if earlier is not None and earlier.shape[0] == source.size else None
        return source, *_coloured_pattern(list(map(at, positions)), source, usable)

    try:
        source, pattern, colour = coloured(products.source)
    except TooDense:
        if products.source.size == size:
            raise
        source, pattern, colour = coloured(np.arange(size))
    own, colours = collapsed(pattern, source), 1 + colour.max()
    order, width = _narrowest(own, _natural_orders(products.problem))
    if width <= min(size // 4, max(_NARROW + 1, colours // 2)) or not pattern.nnz:
        return finding(_band(size, width, order), pattern)
    if 2 * colours >= size and size <= limits.DENSE_RANDOM_EFFECTS:
        return finding(Structure(Dense(size)), pattern)
    cholesky = analyse(own)
    colouring = Colouring.of(pattern, colour, source, cholesky)
    return finding(Structure(cholesky, None, colouring), pattern)


def _coloured_pattern(
    matrices: list[Times], source: np.ndarray, earlier: "csr_array | None"
) -> tuple["csr_array", np.ndarray]:
    """Every entry of any of the matrices, or of an earlier pattern, and the columns' colours."""
    from scipy.sparse import csr_array

    def inspect(part: "csr_array") -> None:
        require_room(collapsed(abs(part), source))

    size = source.size
    pattern: csr_array = sum(abs(detect(times, size, inspect)) for times in matrices)
    if earlier is not None:
        pattern += earlier
    while True:
        colour = colours_of(pattern)
        cover = Cover.of_entries(colour, *pattern.nonzero())
        # The search can overlook a tiny entry beside a huge one.
        missed = [entries for times in matrices for entries in missed_entries(times, cover)]
        if not missed:
            return pattern, colour
        rows, columns = np.concatenate(missed, axis=1)
        added = csr_array((np.ones(rows.size), (rows, columns)), shape=(size, size))
        pattern += added + added.T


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
    """A band that holds every entry, in one of the natural orders."""
    times, size = products.in_effects(position), products.size
    # A few columns are enough to rule out most bands.
    sample = np.random.default_rng(2).integers(size, size=BLOCK)
    at, rows = np.nonzero(times((np.arange(size) == sample[:, None]).astype(float)))
    for width in (_NARROW, _WIDE) if size > _MANY else (_NARROW,):
        for order in _natural_orders(products.problem):
            matrix, rank = Banded(size, width), np.argsort(order)
            if np.abs(rank[rows] - rank[sample[at]]).max(initial=0) > width:
                continue
            if covers(times, Cover.of_band(width, order)):
                band = matrix.assemble(times(matrix.seeds()[:, rank])[:, order])
                return _band(size, int(max(np.flatnonzero(band.any(axis=0)), default=0)), order)
    return None
