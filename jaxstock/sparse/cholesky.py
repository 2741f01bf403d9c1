"""Cholesky's factorisation of any sparse positive definite matrix, inside compiled code."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxstock.core import limits
from jaxstock.core.errors import InputError
from jaxstock.sparse.fill import has_metis, is_hopeless
from jaxstock.sparse.ordering import Plan, best_plan, without_diagonal
from jaxstock.sparse.tiles import Numbers, Tiles


class Factor(NamedTuple):
    """The leaves' pivots and their links to the rest, then the factor of what remains."""

    pivots: Array
    links: Array
    tiles: Array


class Cholesky(NamedTuple):
    """The tables that factor matrices of one pattern. They can be a program's arguments.

    A matrix is its `values` at (`rows`, `columns`): the diagonal, then the entries below it.
    """

    rows: Numbers
    columns: Numbers
    # Where each entry lies in the flattened factor, and each variable in a padded vector.
    place: Numbers
    position: Numbers
    # 1 on the diagonal of the padding, a row for each row of tiles.
    padding: Numbers
    # The leaves' variables. For each link, its leaf and the padded position of its other end.
    leaves: Numbers
    link_leaf: Numbers
    link_end: Numbers
    # Two links of one leaf, and where in the tiles their product goes.
    pairs: Numbers
    tiles: Tiles

    @property
    def size(self) -> int:
        return len(self.position)

    def diagonal(self, values: Array) -> Array:
        return values[: self.size]

    def add_diagonal(self, values: Array, added: Array) -> Array:
        return jnp.concatenate([values[: self.size] + added, values[self.size :]])

    def blank_factor(self) -> Factor:
        side = self.padding.shape[1]
        shapes = len(self.leaves), len(self.link_leaf), (len(self.tiles.row), side, side)
        blanks: list[Any] = [np.full(shape, np.nan) for shape in shapes]
        return Factor(*blanks)

    def factor(self, values: Array) -> Factor:
        count, side = len(self.leaves), self.padding.shape[1]
        first = count + len(self.link_leaf)
        flat = jnp.zeros(first + len(self.tiles.row) * side**2).at[self.place].set(values)
        pivots = jnp.sqrt(flat[:count])
        links = flat[count:first] / pivots[self.link_leaf]
        rest = flat[first:].at[self.pairs[2]].add(-links[self.pairs[0]] * links[self.pairs[1]])
        rest = rest.reshape(-1, side, side)
        rest = rest.at[self.tiles.diagonal].add(self.padding[:, None] * np.eye(side))
        return Factor(pivots, links, self.tiles.factor(rest))

    def log_determinant(self, factor: Factor) -> Array:
        """Not finite unless the matrix is positive definite."""
        return 2 * jnp.log(factor.pivots).sum() + self.tiles.log_determinant(factor.tiles)

    def log_determinant_of(self, values: Array) -> Array:
        """The same from the values, with an exact first derivative."""
        # XLA would spend seconds folding tables that it knows to be constant.
        return _log_determinant(jax.lax.optimization_barrier(self), values)

    def solve(self, factor: Factor, vector: Array) -> Array:
        return self._backward(factor, self._forward(factor, self._padded(vector)))[self.position]

    def colour(self, factor: Factor, noise: Array) -> Array:
        """A vector with covariance H^-1, from standard normal noise. Differentiable in that."""
        return _coloured(self, factor, noise)

    def trace_weights(self, factor: Factor) -> Array:
        """W with tr(H^-1 dH) = sum(W * dH): the inverse's entries, twice off the diagonal."""
        rest = self.tiles.inverse(factor.tiles).ravel()
        ratios, (first, second, place) = factor.links / factor.pivots[self.link_leaf], self.pairs
        links = jnp.zeros_like(ratios).at[first].add(-rest[place] * ratios[second])
        links = links.at[second].add(-rest[place] * ratios[first] * (first != second))
        leaves = (factor.pivots**-2).at[self.link_leaf].add(-ratios * links)
        inverse = jnp.concatenate([leaves, links, rest])[self.place]
        return jnp.concatenate([inverse[: self.size], 2 * inverse[self.size :]])

    def _padded(self, vector: Array) -> Array:
        return jnp.zeros(len(self.leaves) + self.padding.size).at[self.position].set(vector)

    def _forward(self, factor: Factor, vector: Array) -> Array:
        leaves = vector[: len(self.leaves)] / factor.pivots
        rest = vector[len(self.leaves) :]
        rest = rest.at[self.link_end].add(-factor.links * leaves[self.link_leaf])
        return jnp.append(
            leaves, self.tiles.forward(factor.tiles, rest.reshape(self.padding.shape))
        )

    def _backward(self, factor: Factor, vector: Array) -> Array:
        leaves, rest = vector[: len(self.leaves)], vector[len(self.leaves) :]
        rest = self.tiles.backward(factor.tiles, rest.reshape(self.padding.shape)).ravel()
        leaves = leaves.at[self.link_leaf].add(-factor.links * rest[self.link_end])
        return jnp.append(leaves / factor.pivots, rest)


@jax.custom_jvp
def _log_determinant(cholesky: Cholesky, values: Array) -> Array:
    return cholesky.log_determinant(cholesky.factor(values))


@_log_determinant.defjvp
def _log_determinant_slope(primals: Any, changes: Any) -> tuple[Array, Array]:
    cholesky, values = primals
    factor = cholesky.factor(values)
    return cholesky.log_determinant(factor), (cholesky.trace_weights(factor) * changes[1]).sum()


@jax.custom_vjp
def _coloured(cholesky: Cholesky, factor: Factor, noise: Array) -> Array:
    return cholesky._backward(factor, cholesky._padded(noise))[cholesky.position]


def _coloured_transpose(kept: tuple[Cholesky, Factor], weights: Array) -> tuple[None, None, Array]:
    cholesky, factor = kept
    return None, None, cholesky._forward(factor, cholesky._padded(weights))[cholesky.position]


_coloured.defvjp(lambda *given: (_coloured(*given), given[:2]), _coloured_transpose)


def analyse(pattern: Any) -> Cholesky:
    """The tables for a SciPy matrix's stored entries, in either triangle, and its diagonal."""
    links = without_diagonal(pattern)
    ends = (np.asarray(array, dtype=np.int64).tobytes() for array in (links.indptr, links.indices))
    return _analysed(*ends)


@functools.lru_cache(maxsize=8)
def _analysed(indptr: bytes, indices: bytes) -> Cholesky:
    from scipy.sparse import csr_array

    starts, ends = (np.frombuffer(array, np.int64).astype(np.int32) for array in (indptr, indices))
    size = starts.size - 1
    links = csr_array((np.ones(ends.size, dtype=bool), ends, starts), shape=(size, size))
    require_room(links)
    plan = best_plan(links, limits.FACTOR_ENTRIES)
    if plan is None:
        raise _too_much_fill(size)
    return _tables(links, plan)


def require_room(pattern: Any) -> None:
    """Refuse at once a pattern, or any that contains it, whose factor is far past the limit."""
    if is_hopeless(without_diagonal(pattern), limits.FACTOR_ENTRIES):
        raise _too_much_fill(pattern.shape[0])


def _too_much_fill(size: int) -> InputError:
    more = "" if has_metis() else " A field just past the limit may fit with the 'metis' extra."
    return InputError(
        f"The {size:,} effects are linked so widely that the factor of their precision would "
        f"hold more than the limit of {limits.FACTOR_ENTRIES:,} numbers. For a field, use a "
        "coarser mesh or fewer dimensions. For crossed effects, pool the levels of the "
        f"smaller factor, or leave it out.{more}"
    )


def _tables(links: Any, plan: Plan) -> Cholesky:
    is_leaf, tiling = plan
    size, side, tiles = is_leaf.size, tiling.side, Tiles.of(tiling)
    leaves = np.flatnonzero(is_leaf)
    position = np.zeros(size, dtype=np.int64)
    position[leaves], position[~is_leaf] = np.arange(leaves.size), leaves.size + tiling.position
    padding = np.ones(len(tiles.diagonal) * side)
    padding[tiling.position] = 0

    def in_tiles(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        row, column = np.minimum(one, other), np.maximum(one, other)
        return (
            tiles.number(row // side, column // side) * side + row % side
        ) * side + column % side

    entries = links.tocoo()
    rows, columns = (
        np.append(np.arange(size), axis[entries.row > entries.col])
        for axis in (entries.row, entries.col)
    )
    early, late = np.sort([position[rows], position[columns]], axis=0)
    linking = np.flatnonzero((early < leaves.size) & (early != late))
    linking = linking[np.argsort(early[linking], kind="stable")]
    link_leaf, link_end = early[linking], late[linking] - leaves.size
    place, tiled = early.copy(), early >= leaves.size
    place[linking] = leaves.size + np.arange(linking.size)
    place[tiled] = in_tiles(early[tiled] - leaves.size, late[tiled] - leaves.size)
    place[tiled] += leaves.size + linking.size
    # Each link is paired with itself and with the earlier ones of its leaf.
    counts = 1 + np.arange(linking.size) - np.searchsorted(link_leaf, link_leaf)
    first = np.repeat(np.arange(linking.size), counts)
    second = first - np.arange(first.size) + np.repeat(np.cumsum(counts) - counts, counts)
    pairs = np.stack([first, second, in_tiles(link_end[first], link_end[second])])
    return Cholesky(
        rows, columns, place, position, padding.reshape(-1, side), leaves, link_leaf, link_end,
        pairs.astype(np.int32), tiles,
    )  # fmt: skip
