"""Finding fixed effects that can be probed together, because no gradient depends on two of them.

A gradient that does not depend on a coordinate stays the same to the last bit when that moves. So
a few probes of random sets rule out most pairs, with no further program to compile. What is left
holds every true link.
"""

from typing import NamedTuple

import numpy as np

from jaxstock.core.point import Point
from jaxstock.fitting.loops import Moves
from jaxstock.fitting.target import Target

_LEAST_FREE = 150
_SETS, _ROUNDS = 24, 3


class Grouping(NamedTuple):
    """Each coordinate's group, or -1 if it is held, and the pairs that may be linked."""

    groups: np.ndarray
    moved: np.ndarray
    affected: np.ndarray
    # Those with many links. Each has a group of its own, and symmetry gives its column.
    hubs: np.ndarray

    def fill(
        self,
        hessian: np.ndarray,
        coordinates: np.ndarray,
        rows: np.ndarray,
        weights: np.ndarray,
        changes: np.ndarray,
    ) -> None:
        """The coordinates' rows of the Hessian, from their groups' `rows` of changes."""
        row_of = np.full(len(hessian), -1)
        row_of[coordinates] = rows
        moved, affected = (ends[row_of[self.moved] >= 0] for ends in (self.moved, self.affected))
        hessian[moved, affected] = (weights[:, moved] * changes[:, row_of[moved], affected]).sum(0)
        hessian[np.ix_(~self.hubs, self.hubs)] = hessian[np.ix_(self.hubs, ~self.hubs)].T


def find_grouping(
    target: Target, origin: Point, free: np.ndarray, moved: np.ndarray
) -> Grouping | None:
    """None for a small or dense Hessian. `moved` has a safe nearby value for each coordinate."""
    # With random effects, each coordinate's own probes also give their derivatives.
    if free.sum() < _LEAST_FREE or origin.random.size:
        return None
    rng, size = np.random.default_rng(0), free.size
    links = free & free[:, None]
    for _ in range(_ROUNDS):
        # Uneven moves keep two coordinates from cancelling.
        values = origin.fixed + (moved - origin.fixed) * rng.uniform(0.5, 1, size)
        sets = np.where(free, rng.permutation(size) % _SETS, -1)
        moves = Moves(np.stack([values, values]), sets)
        objectives, gradients, _ = target.probe(origin, moves, 2 * np.arange(_SETS))
        changed = gradients != origin.gradient
        if changed[:, free].mean() > 0.6 or not np.isfinite(objectives).all():
            return None
        links &= changed[sets]
    # Rounding can hide a link from one side, so a few are kept on either side's word.
    hubs = np.maximum(links.sum(axis=0), links.sum(axis=1)) > free.sum() // 8
    links |= links.T
    links[hubs], links[~hubs[:, None] & hubs] = free, False
    links[np.diag_indices(size)] = free
    moving, affected = np.nonzero(links)
    groups = _groups(moving, affected, free, hubs)
    return Grouping(groups, moving, affected, hubs) if 2 * groups.max() < free.sum() else None


def _groups(
    moved: np.ndarray, affected: np.ndarray, free: np.ndarray, hubs: np.ndarray
) -> np.ndarray:
    """The first group that affects none of the same gradients. Sets of groups are bits."""
    starts, ends = np.searchsorted(moved, np.arange(free.size + 1)).tolist(), affected.tolist()
    groups, reaching = np.full(free.size, -1), [0] * free.size
    for coordinate in np.flatnonzero(free & ~hubs).tolist():
        others, taken = ends[starts[coordinate] : starts[coordinate + 1]], 0
        for other in others:
            taken |= reaching[other]
        bit = ~taken & (taken + 1)
        groups[coordinate] = bit.bit_length() - 1
        for other in others:
            reaching[other] |= bit
    groups[hubs] = groups.max() + 1 + np.arange(hubs.sum())
    return groups
