"""Symmetric matrices inside compiled code: banded in linear time, or dense.

A band is stored as band[i, k] = H[i + k, i]. Both kinds are built from products of the matrix
with a few seed vectors, which is what automatic differentiation provides.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


def _shifted(values: Any, by: int) -> Any:
    """values[..., i + by], with zeros past either end."""
    xp = values.__array_namespace__()
    padding = xp.zeros((*values.shape[:-1], abs(by)))
    if by < 0:
        return xp.concat([padding, values], axis=-1)[..., : values.shape[-1]]
    return xp.concat([values, padding], axis=-1)[..., by:]


@jax.tree_util.register_static
@dataclass(frozen=True)
class Banded:
    """Matrices with `width` diagonals on each side of the main one."""

    size: int
    width: int

    def seeds(self) -> np.ndarray:
        """Columns that are 2 * width + 1 apart never overlap, so one product gives them all."""
        colours = 2 * self.width + 1
        return (np.arange(self.size) % colours == np.arange(colours)[:, None]).astype(float)

    def assemble(self, products: Any) -> Any:
        seeds = self.seeds()
        diagonals = [(seeds * _shifted(products, k)).sum(axis=0) for k in range(self.width + 1)]
        return products.__array_namespace__().stack(diagonals, axis=1)

    def diagonal(self, band: Array) -> Array:
        return band[:, 0]

    def add_diagonal(self, band: Array, values: Array) -> Array:
        return band + values[:, None] * (np.arange(self.width + 1) == 0)

    def multiply(self, band: Any, vector: Any) -> Any:
        product = band[:, 0] * vector
        for k in range(1, self.width + 1):
            product += band[:, k] * _shifted(vector, k) + _shifted(band[:, k] * vector, -k)
        return product

    def blank_factor(self) -> np.ndarray:
        return np.full((self.size, self.width + 1), np.nan)

    def factor(self, band: Array) -> Array:
        """H = L D L'. Row i holds D[i], then L's column below the diagonal."""
        if self.width == 0:
            return band

        def eliminate(owed: Array, column: Array) -> tuple[Array, Array]:
            # owed[a, b] is what earlier pivots take from H[i + a, i + b].
            owed = jnp.pad(owed, (0, 1))
            column = column - owed[:, 0]
            below = column[1:] / column[0]
            return owed[1:, 1:] + below[:, None] * column[1:], jnp.concatenate([column[:1], below])

        return jax.lax.scan(eliminate, jnp.zeros((self.width, self.width)), band)[1]

    def log_determinant(self, factor: Array) -> Array:
        """Not finite unless the matrix is positive definite."""
        return jnp.log(factor[:, 0]).sum()

    def solve(self, factor: Array, vector: Array) -> Array:
        if self.width == 0:
            return vector / factor[:, 0]

        def forward(owed: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
            value = row[1] - owed[0]
            return _shifted(owed, 1) + row[0][1:] * value, value / row[0][0]

        def backward(later: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
            value = row[1] - (row[0][1:] * later).sum()
            return jnp.concatenate([value[None], later[:-1]]), value

        halfway = jax.lax.scan(forward, jnp.zeros(self.width), (factor, vector))[1]
        return jax.lax.scan(backward, jnp.zeros(self.width), (factor, halfway), reverse=True)[1]

    def trace_weights(self, factor: Array) -> Array:
        """W with tr(H^-1 dH) = sum(W * dH): the inverse within the band, by Takahashi's rule."""
        if self.width == 0:
            return 1 / factor

        def previous(block: Array, row: Array) -> tuple[Array, Array]:
            below = -(block * row[1:]).sum(axis=1)
            corner = 1 / row[0] - (row[1:] * below).sum()
            top = jnp.concatenate([corner[None], below])
            grown = jnp.concatenate([top[None], jnp.concatenate([below[:, None], block], axis=1)])
            return grown[:-1, :-1], jnp.concatenate([corner[None], 2 * below])

        return jax.lax.scan(previous, jnp.zeros((self.width, self.width)), factor, reverse=True)[1]


@jax.tree_util.register_static
@dataclass(frozen=True)
class Dense:
    """The same operations for a matrix with no structure."""

    size: int

    def seeds(self) -> np.ndarray:
        return np.eye(self.size)

    def assemble(self, products: Array) -> Array:
        return products

    def diagonal(self, matrix: Array) -> Array:
        return jnp.diagonal(matrix)

    def add_diagonal(self, matrix: Array, values: Array) -> Array:
        return matrix + jnp.diag(values)

    def multiply(self, matrix: Array, vector: Any) -> Array:
        return matrix @ vector

    def blank_factor(self) -> np.ndarray:
        return np.full((self.size, self.size), np.nan)

    def factor(self, matrix: Array) -> Array:
        return jnp.linalg.cholesky(matrix)

    def log_determinant(self, factor: Array) -> Array:
        return 2 * jnp.log(jnp.diagonal(factor)).sum()

    def solve(self, factor: Array, vector: Array) -> Array:
        return jax.scipy.linalg.cho_solve((factor, True), vector)

    def trace_weights(self, factor: Array) -> Array:
        return self.solve(factor, jnp.eye(self.size))
