"""Finding a sparse symmetric matrix from its products with vectors.

Columns are dealt at random into a few buckets. Where a row has one entry in a bucket, the ratio of
two products gives that entry's column, and a third confirms it. Rounds go on until every product
is explained, so their number follows the entries in a row, not the number of columns.

Working from numbers rather than from the trace serves any operation, and sees the zeros of a
design matrix.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from jaxstock.core import limits
from jaxstock.core.errors import InputError

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Multiplies each row given by the matrix.
Times = Callable[[np.ndarray], np.ndarray]
# Products are taken this many at a time.
BLOCK = 16
_MOST_ROUNDS = 60


class TooDense(InputError):
    """Too many effects are linked to too many others."""

    def __init__(self) -> None:
        most = f"{limits.DENSE_RANDOM_EFFECTS:,}"
        super().__init__(
            f"The Hessian of the random effects is dense: more than {most} are all linked to each "
            f"other, and the limit for a dense one is {most}. If errors accumulate through a loop, "
            "make the states the random effects. If the effects sum to zero or are centred, let "
            "their density centre them instead. If they have a dense covariance, use a Markov "
            "field, whose precision is sparse."
        )


def detect(times: Times, size: int, inspect: Callable[["csr_array"], None]) -> "csr_array":
    """The entries that are not zero, though a tiny one beside a huge one may be overlooked.

    The first round finds most of them, and shows those to `inspect`, which may refuse to go on.
    """
    from scipy.sparse import csr_array

    rng = np.random.default_rng(0)
    found = _Entries(size)
    check = rng.uniform(1, 2, size)
    [checked] = times(check[None])
    # A row is open until its products are explained, and is known once its own column is read.
    is_open, unknown = np.ones(size, dtype=bool), np.ones(size, dtype=bool)

    def read(columns: np.ndarray) -> np.ndarray:
        counts = [np.zeros(0)]
        for begin in range(0, columns.size, BLOCK):
            block = columns[begin : begin + BLOCK]
            products = times((np.arange(size) == block[:, None]).astype(float))
            at, rows = np.nonzero(products)
            found.add(rows, block[at], products[at, rows])
            counts.append(np.count_nonzero(products[:, unknown], axis=1))
        is_open[columns] = unknown[columns] = False
        return np.concatenate(counts)

    for number in range(_MOST_ROUNDS):
        links = read(rng.permutation(np.flatnonzero(is_open))[:BLOCK])
        most = limits.DENSE_RANDOM_EFFECTS
        if np.mean(links > most) * is_open.sum() > most + BLOCK:
            raise TooDense
        buckets = max(4, 2 * int(np.quantile(links, 0.75)))
        if is_open.sum() <= 8 * buckets:
            read(np.flatnonzero(is_open))
            break
        occupied, bucket = _deal(times, unknown, buckets, found, rng)
        matrix = found.matrix()
        if number == 0:
            inspect(matrix)
        members = csr_array((unknown * 1.0, (np.arange(size), bucket)), shape=(size, buckets))
        occupied[(abs(matrix) @ members).T.nonzero()] = False
        # The sum catches an entry that hides behind another, and the buckets one that is tiny.
        is_open = np.abs(matrix @ check - checked) > 1e-9 * (abs(matrix) @ check)
        is_open = unknown & (is_open | occupied.any(axis=0))
        if not is_open.any():
            break
    else:
        raise TooDense
    return found.matrix()


def _deal(
    times: Times, unknown: np.ndarray, buckets: int, found: "_Entries", rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """One round: which buckets each row has entries in, and each column's bucket."""
    size = unknown.size
    bucket, (weight, witness) = rng.integers(buckets, size=size), rng.uniform(1, 2, (2, size))
    codes = np.stack([np.ones(size), np.arange(size), witness]) * weight * unknown
    occupied = np.zeros((buckets, size), dtype=bool)
    for begin in range(0, buckets, BLOCK):
        numbers = np.arange(begin, min(begin + BLOCK, buckets))
        plain, placed, witnessed = times(
            (codes[:, None] * (bucket == numbers[:, None])).reshape(-1, size)
        ).reshape(3, -1, size)
        occupied[numbers] = plain != 0
        at, rows = np.nonzero(plain)
        plain, placed, witnessed = plain[at, rows], placed[at, rows], witnessed[at, rows]
        columns = np.clip(np.round(placed / plain), 0, size - 1).astype(int)
        alone = np.abs(witnessed / plain - witness[columns]) < 1e-11
        alone &= (bucket[columns] == numbers[at]) & unknown[columns]
        found.add(rows[alone], columns[alone], plain[alone] / weight[columns[alone]])
    return occupied, bucket


class _Entries:
    """The lower triangle so far. An entry that is found twice counts once."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._keys, self._values = [np.zeros(0, dtype=np.int64)], [np.zeros(0)]

    def add(self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
        self._keys.append(np.maximum(rows, columns) * self._size + np.minimum(rows, columns))
        self._values.append(values)

    def matrix(self) -> "csr_array":
        from scipy.sparse import csr_array, tril

        keys, first = np.unique(np.concatenate(self._keys), return_index=True)
        self._keys, self._values = [keys], [np.concatenate(self._values)[first]]
        lower = csr_array((self._values[0], np.divmod(keys, self._size)), shape=(self._size,) * 2)
        return csr_array(lower + tril(lower, -1).T)
