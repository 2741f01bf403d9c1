"""A Gaussian Markov random field: a normal vector with a sparse precision matrix."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxstock.core.errors import InputError
from jaxstock.distributions.base import Distribution, Shape, cleaned, numbers
from jaxstock.distributions.correlated import require_length, whole_draws
from jaxstock.distributions.special import HALF_LOG_TWO_PI


@dataclass(frozen=True, eq=False)
class _Constant:
    """Holds arrays that JAX is to leave alone, and compare by identity."""

    cholesky: Any


class MarkovField(Distribution):
    """mean + sd * u along the last axis, where u has a sparse, positive definite precision.

    The precision is a SciPy sparse matrix, or a list of (weight, matrix) to be summed. With
    `pattern`, a sparse matrix, it is a value for each entry of `pattern.tocoo()`. Matrices hold
    both triangles. Weights and values may depend on fixed effects.
    """

    event_axes = 1
    static = ("tables", "size")

    def __init__(
        self, precision: Any, sd: Any = 1.0, mean: Any = 0.0, *, pattern: Any = None
    ) -> None:
        from jaxstock.sparse import cholesky

        self.sd, self.mean = numbers(sd), numbers(mean)
        if pattern is None:
            terms = _terms(precision)
            pattern = sum(abs(matrix) for _, matrix in terms)
        else:
            terms, pattern = [], _numbered(pattern, np.shape(precision))
        self.size = pattern.shape[0]
        if not pattern.diagonal().all():
            raise InputError(
                f"The precision has nothing on the diagonal of row {pattern.diagonal().argmin()}, "
                "so it is singular. Give every node a variance."
            )
        self.tables = _Constant(cholesky.analyse(pattern))
        lower = self.tables.cholesky.rows, self.tables.cholesky.columns
        if terms:
            self.values = sum(weight * matrix[lower] for weight, matrix in terms)
        else:
            # The mean of the two triangles, since a quadratic form sees only that.
            places = [pattern[pair].astype(int) - 1 for pair in (lower, lower[::-1])]
            self.values = 0.5 * sum(numbers(precision)[at] for at in places)

    def multiply(self, errors: Array) -> Array:
        """The inverse covariance times `errors`, along the last axis."""
        require_length(self, self.size, errors.shape[-1])
        rows, columns, values = self._triangle()
        errors = errors / self.sd
        product = jnp.zeros_like(errors).at[..., rows].add(values * errors[..., columns])
        return product.at[..., columns].add(values * errors[..., rows]) / self.sd

    def mean_log_sd(self) -> Array:
        """Half the covariance's log-determinant, for each node."""
        return jnp.mean(jnp.log(self.sd)) - self._half_log_determinant() / self.size

    def colour(self, noise: np.ndarray) -> np.ndarray:
        """With the precision Q = P' L D L' P, Q^-1 P' L sqrt(D) noise has covariance Q^-1."""
        from scipy import sparse
        from scipy.sparse.linalg import splu

        require_length(self, self.size, noise.shape[-1])
        rows, columns, values = self._triangle()
        half = sparse.csc_array((values, (rows, columns)), shape=(self.size, self.size))
        problem = InputError("The field's precision is not positive definite, so it has no draws.")
        try:
            factor = splu(
                (half + half.T).tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}
            )
        except RuntimeError as error:
            raise problem from error
        pivots = factor.U.diagonal()
        if not (pivots > 1e-13 * pivots.max()).all() or (factor.perm_r != factor.perm_c).any():
            raise problem
        scaled = factor.L @ (np.sqrt(pivots) * noise.reshape(-1, self.size)).T
        return self.sd * factor.solve(scaled[factor.perm_r]).T.reshape(noise.shape)

    def _triangle(self) -> tuple[Any, Any, Any]:
        """The entries of a matrix that gives the precision when added to its transpose."""
        rows, columns = self.tables.cholesky.rows, self.tables.cholesky.columns
        return rows, columns, self.values * np.where(rows == columns, 0.5, 1.0)

    def _half_log_determinant(self) -> Array:
        return 0.5 * self.tables.cholesky.log_determinant_of(jnp.asarray(self.values))

    def _log_density(self, x: Array, seen: Array | None) -> Array:
        require_length(self, self.size, x.shape[-1])
        rows, columns, values = self._triangle()
        # XLA would spend seconds folding what it can work out from constant indices.
        rows, columns = jax.lax.optimization_barrier((rows, columns))
        errors = x - self.mean if seen is None else jnp.where(seen, x - self.mean, 0.0)
        sd = self.sd if seen is None else cleaned(self.sd, seen, 1.0)
        errors = errors / sd
        form = (values * errors[..., rows] * errors[..., columns]).sum(axis=-1)
        constant = self.size * (jnp.atleast_1d(jnp.log(sd)).mean(axis=-1) + HALF_LOG_TWO_PI)
        return whole_draws(self._half_log_determinant() - form - constant, seen, (-1,))

    def _draw(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        return self.mean + self.colour(rng.standard_normal(shape))

    def _by_element(self, name: str, flags: np.ndarray) -> np.ndarray:
        return np.full(self.size, flags.any()) if name == "values" else flags


def _terms(precision: Any) -> list[tuple[Any, Any]]:
    given = precision if isinstance(precision, list | tuple) else [(1.0, precision)]
    if not given or not all(isinstance(t, list | tuple) and len(t) == 2 for t in given):
        raise InputError("Give the precision as a sparse matrix, or a list of (weight, matrix).")
    terms = [(numbers(weight), _square(matrix).tocsr()) for weight, matrix in given]
    for weight, matrix in terms:
        if np.ndim(weight) or matrix.shape != terms[0][1].shape:
            raise InputError("A precision's terms need one number and one size of matrix each.")
        if not np.isfinite(matrix.data).all():
            raise InputError("A precision's matrix holds a value that is not finite.")
        if abs(matrix - matrix.T).max() > 1e-8 * abs(matrix).max():
            raise InputError("A precision's matrix is not symmetric. Give both of its triangles.")
    return terms


def _numbered(pattern: Any, shape: Shape) -> Any:
    """The pattern, with each entry's place among the values, counted from 1."""
    from scipy import sparse

    entries = _square(pattern)
    if shape != (entries.nnz,):
        raise InputError(
            f"The pattern has {entries.nnz} entries, but the values have shape {shape}. Give one "
            "for each entry of pattern.tocoo()."
        )
    places = np.arange(1.0, entries.nnz + 1)
    numbered = sparse.csr_array((places, (entries.row, entries.col)), shape=entries.shape)
    if numbered.nnz != entries.nnz or ((numbered != 0) != (numbered.T != 0)).nnz:
        raise InputError("The pattern must hold both triangles, with each entry once.")
    return numbered


def _square(matrix: Any) -> Any:
    from scipy import sparse

    if not sparse.issparse(matrix) or matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(
            f"A precision needs square SciPy sparse matrices, and was given a "
            f"{type(matrix).__name__} of shape {np.shape(matrix)}. Use scipy.sparse.csr_array, "
            "outside the objective."
        )
    entries = matrix.tocoo()
    return sparse.coo_array((entries.data.astype(float), (entries.row, entries.col)), entries.shape)
