"""Testing that a pattern covers every entry of a matrix, however small the entry is.

The columns are coloured so that a row has at most one known entry among those of any colour up to
its own. Such a row's product with that colour's columns must then be that one entry times its
column's weight. Weights that are powers of two scale a product without rounding, so any other
entry shows, even beside a far larger one.
"""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxstock.random_effects.pattern import BLOCK, Times

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Each random set of weights is also used inverted, so either of two columns outweighs the other.
_DRAWS = 2
# Weights run from 2^-60 to 2^60, which a model that works in single precision can still hold.
_MOST_EXPONENT = 60
# A difference this small is rounding, or a number that underflowed under one of the weights.
_ROUNDING, _UNDERFLOW = 1e-14, 1e-200
NONE = -1


class Cover(NamedTuple):
    """A pattern as its colours see it."""

    colour: np.ndarray
    # For a colour, the column of each row's known entry of that colour, or NONE.
    partners: Callable[[int], np.ndarray]

    @classmethod
    def of_band(cls, width: int, order: np.ndarray) -> "Cover":
        """`order` lists the variables as they lie along the band."""
        rank, colours = np.argsort(order), 2 * width + 1

        def partners(colour: int) -> np.ndarray:
            place = rank + (colour - rank + width) % colours - width
            return np.where((place >= 0) & (place < rank.size), order[place % rank.size], NONE)

        return cls(rank % colours, partners)

    @classmethod
    def of_entries(cls, colour: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> "Cover":
        """The entries must include the diagonal's, and those whose column has the lower colour."""
        colours = colour[columns]

        def partners(wanted: int) -> np.ndarray:
            found, chosen = np.full(colour.size, NONE), colours == wanted
            found[rows[chosen]] = columns[chosen]
            return found

        return cls(colour, partners)


def missed_entries(times: Times, cover: Cover) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The rows and columns of entries that the pattern lacks, a few at a time."""
    size = cover.colour.size
    for colour, partner, suspects in _suspect_rows(times, cover):
        # Terms that cancel can leave a trace of rounding, so each suspect is read by itself.
        for begin in range(0, suspects.size, BLOCK):
            block = suspects[begin : begin + BLOCK]
            at, columns = np.nonzero(times((np.arange(size) == block[:, None]).astype(float)))
            missed = (cover.colour[columns] == colour) & (columns != partner[block[at]])
            if missed.any():
                yield block[at[missed]], columns[missed]


def covers(times: Times, cover: Cover) -> bool:
    return next(missed_entries(times, cover), None) is None


def read_matrix(times: Times, cover: Cover) -> "csr_array":
    """The symmetric matrix, which the pattern must cover."""
    from scipy.sparse import csr_array

    size, count, found = cover.colour.size, cover.colour.max() + 1, []
    for begin in range(0, count, BLOCK):
        colours = np.arange(begin, min(begin + BLOCK, count))
        products = times((cover.colour == colours[:, None]).astype(float))
        for colour, product in zip(colours.tolist(), products, strict=True):
            partner = cover.partners(colour)
            rows = np.flatnonzero((cover.colour >= colour) & (partner != NONE) & (product != 0))
            found.append((product[rows], rows, partner[rows]))
    values, rows, columns = map(np.concatenate, zip(*found, strict=True))
    half = csr_array((np.where(rows == columns, values / 2, values), (rows, columns)), (size, size))
    return csr_array(half + half.T)


def _suspect_rows(times: Times, cover: Cover) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Each colour, its partners, and the rows whose products those do not explain."""
    size, count, together = cover.colour.size, cover.colour.max() + 1, BLOCK // (2 * _DRAWS)
    exponents = np.random.default_rng(0).integers(-_MOST_EXPONENT, _MOST_EXPONENT, (_DRAWS, size))
    weights = np.ldexp(1.0, np.vstack([exponents, -exponents]))
    for begin in range(0, count, together):
        colours = np.arange(begin, min(begin + together, count))
        seeds = (cover.colour == colours[:, None])[:, None] * weights
        products = times(seeds.reshape(-1, size)).reshape(seeds.shape)
        for colour, product in zip(colours.tolist(), products, strict=True):
            partner = cover.partners(colour)
            entries = product / weights[:, partner]
            differ = np.ptp(entries, axis=0) > _ROUNDING * np.abs(entries[0]) + _UNDERFLOW
            unexplained = np.where(partner == NONE, product.any(axis=0), differ)
            yield colour, partner, np.flatnonzero(unexplained & (cover.colour >= colour))
