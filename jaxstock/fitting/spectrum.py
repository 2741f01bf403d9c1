"""Splitting a Hessian into directions, to see which are weak, and inverting it."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

# From this size, a Cholesky factor saves much of the time that all the eigenvectors would take.
LARGE = 150
_KRYLOV_STEPS = 12


class Spectrum:
    """The Hessian of some coordinates, scaled to a unit diagonal and split into directions.

    Scaling makes "singular" mean the same in any units. The threshold follows the matrix's own
    asymmetry, which measures the error of the differences. A large matrix that is certainly far
    from singular keeps only its weakest and strongest directions, as estimates.
    """

    FLOOR = 1e-10

    def __init__(self, hessian: np.ndarray, inside: np.ndarray, scale: np.ndarray) -> None:
        self.inside = inside
        block = hessian if inside.all() else hessian[np.ix_(inside, inside)]
        self.finite = bool(np.isfinite(block).all())
        if not self.finite:
            block = np.zeros_like(block)
        diagonal = np.abs(np.diagonal(block))
        self.units = np.where(diagonal > 0, 1 / np.sqrt(diagonal), scale[inside])
        block = block * self.units
        block *= self.units[:, None]
        asymmetry = block - block.T
        block -= 0.5 * asymmetry
        self._root = root = _certain_root(block, asymmetry) if len(block) >= LARGE else None
        if root is None:
            self.values, vectors = np.linalg.eigh(block)
        else:
            weakest = _dominant(lambda vector: root @ (vector @ root), len(root))
            vectors = np.column_stack([weakest, _dominant(block.dot, len(root))])
            self.values = (vectors * (block @ vectors)).sum(axis=0)
        noise = np.linalg.norm(asymmetry @ vectors, axis=0)
        self.threshold = np.maximum(self.FLOOR, np.minimum(10 * noise, 1e-3))
        self.weak = self.values < self.threshold
        self.negative = self.values < -100 * self.threshold
        self.loadings = self._spread(vectors)
        self.directions = self._spread(vectors * self.units[:, None])

    @cached_property
    def root(self) -> np.ndarray:
        """R with R R' the inverse Hessian, leaving out the weak directions."""
        if self._root is not None:
            return self._spread(self._root * self.units[:, None])
        return self.directions[:, ~self.weak] / np.sqrt(self.values[~self.weak])

    @cached_property
    def covariance(self) -> np.ndarray:
        return self.root @ self.root.T

    @cached_property
    def safe_inverse(self) -> np.ndarray:
        """A positive definite stand-in for the inverse, for taking steps."""
        if not self.weak.any():
            return self.covariance
        sizes = np.maximum(np.abs(self.values), self.threshold)
        return (self.directions / sizes) @ self.directions.T

    @np.errstate(all="ignore")
    def log_determinant(self) -> float:
        values = self.values if self._root is None else np.diagonal(self._root) ** -2
        return float(np.log(values).sum() - 2 * np.log(self.units).sum())

    def _spread(self, rows: np.ndarray) -> np.ndarray:
        if self.inside.all():
            return rows
        spread = np.zeros((self.inside.size, rows.shape[1]))
        spread[self.inside] = rows
        return spread


def inverse_root(matrix: np.ndarray) -> np.ndarray:
    """The upper triangular R with R R' the matrix's inverse. It must be positive definite."""
    root = np.zeros_like(matrix)
    _fill_root(matrix, root)
    return root


def _fill_root(matrix: np.ndarray, root: np.ndarray) -> None:
    """By halves, since NumPy has fast products but no triangular solve."""
    if len(matrix) <= 48:
        root[:] = np.linalg.inv(np.linalg.cholesky(matrix, upper=True))
        return
    half = len(matrix) // 2
    _fill_root(matrix[:half, :half], root[:half, :half])
    # Only the columns that link the halves matter, and a sparse matrix has few.
    linked = np.flatnonzero(matrix[:half, half:].any(axis=0))
    link = root[:half, :half].T @ matrix[:half, half + linked]
    rest = matrix[half:, half:].copy()
    rest[np.ix_(linked, linked)] -= link.T @ link
    _fill_root(rest, root[half:, half:])
    root[:half, half:] = -(root[:half, :half] @ link) @ root[half + linked, half:]


def _certain_root(block: np.ndarray, asymmetry: np.ndarray) -> np.ndarray | None:
    """No eigenvalue is below 1 / trace(inverse), and no direction's noise above the whole's."""
    try:
        root = inverse_root(block)
    except np.linalg.LinAlgError:
        return None
    least = 1 / np.vdot(root, root)
    return root if least > max(10 * np.vdot(asymmetry, asymmetry) ** 0.5, 1e-8) else None


def _dominant(times: Callable[[np.ndarray], np.ndarray], size: int) -> np.ndarray:
    """The eigenvector of the largest eigenvalue, roughly, by Lanczos's method."""
    basis, products = np.zeros((2, _KRYLOV_STEPS, size))
    vector = np.random.default_rng(0).standard_normal(size)
    for step in range(_KRYLOV_STEPS):
        before = np.linalg.norm(vector)
        for _ in range(2):
            vector = vector - (basis @ vector) @ basis
        if np.linalg.norm(vector) <= 1e-10 * before:
            break
        basis[step] = vector / np.linalg.norm(vector)
        vector = products[step] = times(basis[step])
    return np.linalg.eigh(basis @ products.T)[1][:, -1] @ basis
