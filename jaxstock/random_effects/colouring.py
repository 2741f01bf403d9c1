"""Reading a sparse Hessian off its products with a few vectors, one for each colour."""

from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxstock.core import limits
from jaxstock.random_effects.pattern import TooDense
from jaxstock.sparse.cholesky import Cholesky
from jaxstock.sparse.ordering import without_diagonal
from jaxstock.sparse.tiles import Numbers

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def colours_of(pattern: "csr_array") -> np.ndarray:
    """A restricted star colouring (Gebremedhin, Manne and Pothen 2005, algorithm 4.1).

    Two variables of one colour share only neighbours of lower colours. So each entry stands alone
    in the product for the lower of its two colours. Sets of colours are the bits of an integer.
    """
    links = without_diagonal(pattern)
    starts, ends = links.indptr.tolist(), links.indices.tolist()
    colour, beside = [0] * links.shape[0], [0] * links.shape[0]
    # The colours that matter two steps away through each variable: all, until it has its own.
    matter = [-1] * links.shape[0]
    # Only the few with very many links go first. The declared order suits a lattice better.
    degree = np.diff(links.indptr)
    for variable in np.argsort(-(degree // (2 * degree.mean() + 1)), kind="stable").tolist():
        neighbours, taken = ends[starts[variable] : starts[variable + 1]], beside[variable]
        for other in neighbours:
            taken |= beside[other] & matter[other]
        bit = ~taken & (taken + 1)
        colour[variable], matter[variable] = bit.bit_length() - 1, bit - 1
        if colour[variable] >= limits.DENSE_RANDOM_EFFECTS:
            raise TooDense
        for other in neighbours:
            beside[other] |= bit
    return np.array(colour)


class Colouring(NamedTuple):
    """The variables are the random effects, then any copies of them (see `Joint`)."""

    # The random effect behind each variable, or None if there are no copies.
    source: Numbers | None
    # Each variable's colour, and the colours whose products are needed.
    colour: Numbers
    needed: Numbers
    # For each entry of one triangle: its two variables, and its place among the products.
    rows: Numbers
    columns: Numbers
    read: Numbers
    # The entry of the effects' own Hessian that it adds to, and how many times.
    destination: Numbers
    repeats: Numbers

    @classmethod
    def of(
        cls, pattern: "csr_array", colour: np.ndarray, source: np.ndarray, cholesky: Cholesky
    ) -> "Colouring":
        entries, size = pattern.tocoo(), cholesky.size
        keep = (colour[entries.col] < colour[entries.row]) | (entries.row == entries.col)
        rows, columns = entries.row[keep].astype(np.int64), entries.col[keep].astype(np.int64)
        needed, product = np.unique(colour[columns], return_inverse=True)
        low, high = np.sort([source[rows], source[columns]], axis=0)
        keys = np.asarray(cholesky.rows * size + cholesky.columns)
        order = np.argsort(keys)
        return cls(
            source if source.size > size else None,
            colour,
            needed,
            rows,
            columns,
            product * source.size + rows,
            order[np.searchsorted(keys[order], high * size + low)],
            1.0 + ((low == high) & (rows != columns)),
        )

    def variables(self, effects: Array) -> Array:
        return effects if self.source is None else effects[self.source]

    def effects(self, slopes: Array, size: int) -> Array:
        """Slopes by the effects, from those by the variables."""
        return slopes if self.source is None else jnp.zeros(size).at[self.source].add(slopes)

    def seeds(self) -> Array:
        return jnp.asarray(self.colour == self.needed[:, None], dtype=float)

    def assemble(self, products: Array, cholesky: Cholesky) -> Array:
        entries = self.repeats * products.ravel()[self.read]
        return jnp.zeros(len(cholesky.rows)).at[self.destination].add(entries)

    def misses(self, products: Array, vector: Array, product: Array) -> Array:
        """Whether the entries fail to give the Hessian's `product` with another `vector`."""
        size = jnp.abs(products).sum(axis=0) + jnp.abs(product)
        # Rows count alike, whatever their units.
        weight = jnp.sin(1e3 * vector) / (size + 1e-6 * size.mean() + 1e-300)
        rows, columns = self.rows, self.columns
        both = weight[rows] * vector[columns] + (rows != columns) * weight[columns] * vector[rows]
        return jnp.abs((products.ravel()[self.read] * both).sum() - (weight * product).sum()) > 1e-7
