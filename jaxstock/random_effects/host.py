"""The random effects' Hessian in SciPy, for work that is done once a fit."""

from typing import TYPE_CHECKING

import numpy as np

from jaxstock.compiling.problem import Problem
from jaxstock.random_effects.structure import hessian_at

if TYPE_CHECKING:
    from scipy.sparse import csc_array


def random_hessian(problem: Problem, position: np.ndarray) -> "csc_array":
    """The joint objective's Hessian in the random effects that are not fixed."""
    from scipy.sparse import csc_array

    moving = problem.active()[problem.layout.fixed_effects :]
    return csc_array(hessian_at(problem, position)[moving][:, moving])


class HostFactor:
    """P H P' = L D L', for a positive definite H."""

    def __init__(self, hessian: "csc_array") -> None:
        from scipy.sparse.linalg import splu

        # With no pivoting, SuperLU's U is D L'.
        self._factor = splu(
            hessian, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )

    def solve(self, columns: np.ndarray) -> np.ndarray:
        return self._factor.solve(columns)

    def colour(self, noise: np.ndarray) -> np.ndarray:
        """Columns with covariance H^-1, from standard normal ones."""
        factor = self._factor
        return self.solve(
            (factor.L @ (np.sqrt(factor.U.diagonal())[:, None] * noise))[factor.perm_c]
        )
