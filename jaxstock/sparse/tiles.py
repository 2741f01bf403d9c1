"""Cholesky's factor of a matrix in square tiles, as flat loops over tables of tile numbers.

XLA compiles each loop to one small function, whatever the pattern, so no C++ compiler is needed
and the program can be stored. Only the upper triangle is kept: H = U'U. A factored diagonal tile
holds the inverse of U's, which turns every triangular solve into a product.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxstock.sparse.ordering import Tiling

Numbers = Array | np.ndarray
_SUBTRACT, _SCALE, _PIVOT = range(3)


class Tiles(NamedTuple):
    """Tiles are numbered row by row, each row's diagonal one first."""

    row: Numbers
    column: Numbers
    # The number of each row's diagonal tile.
    diagonal: Numbers
    # Steps of the factorisation: the tile to change, two to multiply, and the kind of step.
    factoring: Numbers
    # Steps of the inversion: the tile to change, its mirror image, and two to multiply.
    inverting: Numbers

    @classmethod
    def of(cls, tiling: Tiling) -> "Tiles":
        lengths = np.array([1 + others.size for others in tiling.below])
        diagonal, count = np.cumsum(lengths) - lengths, int(lengths.sum())
        row = np.repeat(np.arange(lengths.size), lengths)
        column = np.concatenate([np.append(at, rest) for at, rest in enumerate(tiling.below)])
        keys = row * lengths.size + column
        factoring, inverting = [], []
        for pivot, others in zip(diagonal, tiling.below, strict=True):
            own = pivot + 1 + np.arange(others.size)
            first, second = np.indices((others.size, others.size)).reshape(2, -1)
            pair = np.searchsorted(
                keys,
                others[np.minimum(first, second)] * lengths.size
                + others[np.maximum(first, second)],
            )
            upper = first <= second
            factoring += [
                _steps([pivot], pivot, pivot, _PIVOT),
                _steps(own, pivot, own, _SCALE),
                _steps(pair[upper], own[first[upper]], own[second[upper]], _SUBTRACT),
            ]
            # The mirror image of tile t is tile t + count.
            inverting += [
                _steps(pivot + 0 * own, pivot + count, own + count, own),
                _steps(
                    own[first] + count, own[first], pair + count * (first < second), own[second]
                ),
            ]
        return cls(row, column, diagonal, np.vstack(factoring), np.vstack(inverting[::-1]))

    def number(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The numbers of tiles on or above the diagonal."""
        size = len(self.diagonal)
        return np.searchsorted(np.asarray(self.row * size + self.column), rows * size + columns)

    def factor(self, matrix: Array) -> Array:
        """NaN unless the matrix is positive definite."""

        def step(tiles: Array, entry: Any) -> tuple[Array, None]:
            product = _product(_at(tiles, entry[1]), _at(tiles, entry[2]))
            old = _at(tiles, entry[0])
            new = jnp.where(entry[3] == _SCALE, product, old - product)
            new = lax.cond(entry[3] == _PIVOT, lambda: _inverse_root(old), lambda: new)
            return _put(tiles, new, entry[0]), None

        return lax.scan(step, matrix, self.factoring)[0]

    def log_determinant(self, factor: Array) -> Array:
        return -2 * jnp.log(jnp.diagonal(factor[self.diagonal], axis1=1, axis2=2)).sum()

    def forward(self, factor: Array, vector: Array) -> Array:
        """Solve U'x = vector, which has a row for each row of tiles."""

        def step(x: Array, entry: Any) -> tuple[Array, None]:
            tile, row, column = entry
            product = (tile * _at(x, row)[:, None]).sum(axis=0)
            return _put(
                x, jnp.where(row == column, product, _at(x, column) - product), column
            ), None

        return lax.scan(step, vector, (factor, self.row, self.column))[0]

    def backward(self, factor: Array, vector: Array) -> Array:
        """Solve Ux = vector."""

        def step(x: Array, entry: Any) -> tuple[Array, None]:
            tile, row, column = entry
            product = (tile * _at(x, column)).sum(axis=1)
            return _put(x, jnp.where(row == column, product, _at(x, row) - product), row), None

        return lax.scan(step, vector, (factor, self.row, self.column), reverse=True)[0]

    def inverse(self, factor: Array) -> Array:
        """The tiles of Z = H^-1 that lie on the factor's pattern, by Takahashi's rule.

        With M = (U_jj^-1 U_jk)', from the last row up: Z_ij = -sum_k Z_ik M_k for i > j, and
        Z_jj = U_jj^-1 U_jj^-T - sum_k Z_jk M_k.
        """
        pivots = factor[self.diagonal[self.row]].mT
        on_diagonal = (self.row == self.column)[:, None, None]
        ratios = lax.map(
            lambda pair: _product(*pair), (jnp.where(on_diagonal, pivots, factor), pivots)
        )

        def step(tiles: Array, entry: Any) -> tuple[Array, None]:
            new = _at(tiles, entry[0]) - _product(_at(tiles, entry[2]), _at(ratios, entry[3]))
            # Rounding that leaves a diagonal tile unsymmetric would grow without limit up the rows.
            # A branch also keeps XLA from fusing the product into both writes, and copying all.
            new = lax.cond(entry[0] < entry[1], lambda: 0.5 * (new + new.T), lambda: new)
            return _put(_put(tiles, new, entry[0]), new.T, entry[1]), None

        start = jnp.concatenate([jnp.where(on_diagonal, ratios, 0.0), jnp.zeros_like(ratios)])
        return lax.scan(step, start, self.inverting)[0][: len(factor)]


def _steps(*columns: object) -> np.ndarray:
    return np.stack(np.broadcast_arrays(*map(np.asarray, columns)), axis=1).astype(np.int32)


def _at(array: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(array, index, 0, False, allow_negative_indices=False)


def _put(array: Array, value: Array, index: Array) -> Array:
    return lax.dynamic_update_index_in_dim(array, value, index, 0, allow_negative_indices=False)


def _product(left: Array, right: Array) -> Array:
    """left' right. A matrix product would leave the compiled loop, at microseconds a call."""
    total = left[0][:, None] * right[0]
    for row in range(1, len(left)):
        total += left[row][:, None] * right[row]
    return total


def _inverse_root(tile: Array) -> Array:
    """U^-1, from the upper triangle of U'U, by eliminating beside an identity matrix."""
    side = len(tile)
    rows = np.arange(side)[:, None]

    def eliminate(at: Array, both: Array) -> Array:
        row = _at(both, at)
        row /= jnp.sqrt(_at(row, at))
        return jnp.where(rows == at, row, jnp.where(rows > at, both - row[:side, None] * row, both))

    return lax.fori_loop(0, side, eliminate, jnp.hstack([tile, jnp.eye(side)]))[:, side:].T
