"""Orders that keep a Cholesky factor sparse, and a quick sign that none will.

`links` is a symmetric pattern with no diagonal.
"""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Minimum degree is very slow on a variable with this many links, and ten times the average.
_HUB_LINKS, _HUB_RATIO = 100, 10
# Past this many rounds of elimination that each add less than a tenth, the fill is under control.
_GROWTH, _CALM_ROUNDS = 1.1, 3
# The rows that are followed ahead of the rest, to foresee how many links there will be.
_SAMPLE = 200


def has_metis() -> bool:
    """It is an extra, because it has no wheels for Windows."""
    try:
        import pymetis  # noqa: F401
    except ImportError:
        return False
    return True


def fill_reducing_orders(links: "csr_array") -> list[np.ndarray]:
    """Minimum degree suits most patterns. Nested dissection is better in three dimensions."""
    if not links.nnz:
        return []
    orders = [_minimum_degree(links)]
    if has_metis():
        import pymetis

        graph = pymetis.CSRAdjacency(links.indptr, links.indices)
        orders.append(np.array(pymetis.nested_dissection(graph)[0]))
    return orders


def _minimum_degree(links: "csr_array") -> np.ndarray:
    """SuperLU's order. SciPy only gives it with a factor, so this asks for one with no fill."""
    from scipy.sparse import csc_array, eye_array
    from scipy.sparse.linalg import spilu

    degree = np.diff(links.indptr)
    is_hub = degree > max(_HUB_LINKS, _HUB_RATIO * degree.mean())
    rest = np.flatnonzero(~is_hub)
    dominant = csc_array(links[rest][:, rest] + rest.size * eye_array(rest.size))
    dominant.indices, dominant.indptr = map(np.intc, (dominant.indices, dominant.indptr))
    factor = spilu(
        dominant, drop_tol=1, fill_factor=1, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )  # fmt: skip
    return np.append(rest[np.argsort(factor.perm_c)], np.flatnonzero(is_hub))


def is_hopeless(links: "csr_array", most_entries: int) -> bool:
    """Whether the links that remain, as the least linked variables go, outgrow the limit.

    Ordering such a pattern in full can take minutes. Its links multiply from round to round, where
    those of a field or a hierarchy soon level off.
    """
    from scipy.sparse import csr_array, eye_array

    pattern, calm = csr_array(links + eye_array(links.shape[0], dtype=bool)), 0
    while calm < _CALM_ROUNDS and pattern.shape[0] ** 2 > 2 * most_entries:
        going = _least_linked(pattern)
        if going.all():
            break
        staying = pattern[~going]
        kept, through = staying[:, ~going], staying[:, going]
        sample = np.random.default_rng(0).integers(kept.shape[0], size=_SAMPLE)
        onward = csr_array(through.T)
        foreseen = np.diff((kept[sample] + through[sample] @ onward).indptr)
        # One hub in the sample must not pass for many.
        if min(foreseen.mean(), np.median(foreseen)) * kept.shape[0] > 2 * most_entries:
            return True
        before, pattern = pattern.nnz, csr_array(kept + through @ onward)
        calm += pattern.nnz < _GROWTH * before
    return False


def _least_linked(pattern: "csr_array") -> np.ndarray:
    """Variables with no more links than the median, of which no two are linked."""
    degree = np.diff(pattern.indptr)
    size = degree.size
    order = np.lexsort((np.random.default_rng(0).random(size), degree))
    chosen, barred = np.zeros(size, dtype=bool), degree > np.median(degree)
    for variable in order[~barred[order]].tolist():
        if not barred[variable]:
            chosen[variable] = True
            barred[pattern.indices[pattern.indptr[variable] : pattern.indptr[variable + 1]]] = True
    return chosen
