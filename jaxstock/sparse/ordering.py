"""Ordering a sparse matrix so that its Cholesky factor fits in few square tiles."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxstock.sparse.fill import fill_reducing_orders

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The relative cost of multiplying two tiles of each side, and of one update by a leaf.
_TILE_COST = {16: 1000.0, 8: 230.0, 32: 8000.0, 4: 70.0}
_LEAF_COST = 6.0


class Tiling(NamedTuple):
    """Each variable's padded position, and the tiles below the diagonal in each column of tiles."""

    side: int
    position: np.ndarray
    below: list[np.ndarray]
    cost: float


class Plan(NamedTuple):
    """Leaves are not linked to each other, so all are eliminated at once. The rest are tiled."""

    is_leaf: np.ndarray
    tiling: Tiling


def best_plan(links: "csr_array", most_entries: int) -> Plan | None:
    """The cheapest plan for a symmetric pattern with no diagonal, or None if none is so small."""
    is_leaf, best, cost = _leaves(links), None, np.inf
    updates = 0.5 * np.sum(np.diff(links.indptr)[is_leaf].astype(float) ** 2)
    if is_leaf.mean() >= 0.3 and updates <= most_entries:
        through = links[is_leaf][:, ~is_leaf]
        rest = without_diagonal(links[~is_leaf][:, ~is_leaf] + through.T @ through)
        if tiling := _best_tiling(rest, most_entries, np.inf):
            best, cost = Plan(is_leaf, tiling), tiling.cost + _LEAF_COST * updates
    tiling = _best_tiling(links, most_entries, cost)
    return Plan(np.zeros_like(is_leaf), tiling) if tiling else best


def without_diagonal(pattern: "csr_array") -> "csr_array":
    """The links of a square pattern, both ways."""
    from scipy.sparse import csr_array

    entries = pattern.tocoo()
    rows, columns = (axis[entries.row != entries.col] for axis in (entries.row, entries.col))
    both = (np.append(rows, columns), np.append(columns, rows))
    return csr_array((np.ones(2 * rows.size, dtype=bool), both), shape=pattern.shape)


def _leaves(links: "csr_array") -> np.ndarray:
    """Variables with fewer links than each of their neighbours, such as a crossed model's many."""
    degree = np.diff(links.indptr)
    rank, entries = np.argsort(np.argsort(degree, kind="stable")), links.tocoo()
    is_leaf = np.ones(degree.size, dtype=bool)
    is_leaf[entries.row[rank[entries.col] < rank[entries.row]]] = False
    # One variable is always left, so that there is a tile.
    is_leaf[np.argmax(rank)] = False
    return is_leaf


def _best_tiling(links: "csr_array", most_entries: int, cost: float) -> Tiling | None:
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    size, best = links.shape[0], None
    orders = [_by_branches(links, order) for order in fill_reducing_orders(links)]
    for order, ended in (*orders, (reverse_cuthill_mckee(links, True), np.zeros(size))):
        for side in _TILE_COST:
            position = np.zeros(size, dtype=np.int64)
            position[order] = _padded(ended >= 2 * side, side)
            if tiling := _tiled(links, position, side, most_entries, cost):
                best, cost = tiling, tiling.cost
    return best


def _by_branches(links: "csr_array", order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An order with the same fill, and the size of the branch that ends at each position."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import depth_first_order

    size = links.shape[0]
    parent = _elimination_tree(links[order][:, order])
    # Children before parents, with each branch in one run: the same fill, in fewer tiles.
    tree = csr_array((np.ones(size), (parent, np.arange(size))), shape=(size + 1, size + 1))
    walk = depth_first_order(tree, size, return_predecessors=False)[:0:-1]
    order, parent = order[walk], np.append(np.argsort(walk), size)[parent[walk]]
    branch = [1] * (size + 1)
    for child, above in enumerate(parent.tolist()):
        branch[above] += branch[child]
    continues = parent == np.arange(size) + 1
    # Within a separator, variables that touch the same branch go side by side.
    only_child = continues & (np.diff(branch) == 1)
    first, entries = np.arange(size), links[order][:, order].tocoo()
    np.minimum.at(first, entries.row, entries.col)
    order = order[np.lexsort((first, np.cumsum(np.append(True, ~only_child[:-1]))))]
    return order, np.where(continues, 0, branch[:size])


def _elimination_tree(links: "csr_array") -> np.ndarray:
    """Each column's first row below the diagonal in the factor, by Liu's method (1986)."""
    from scipy.sparse import tril

    size, lower = links.shape[0], tril(links, format="csr").tocoo()
    parent, ancestor = [size] * size, [size] * size
    for row, column in zip(lower.row.tolist(), lower.col.tolist(), strict=True):
        while column < row:
            above, ancestor[column] = ancestor[column], row
            if above == size:
                parent[column] = row
            column = above
    return np.array(parent)


def _padded(ends_tile: np.ndarray, side: int) -> np.ndarray:
    """Positions that skip to a new tile after each marked one."""
    run = np.cumsum(np.append(0, ends_tile[:-1]))
    padding = -np.bincount(run) % side
    return np.arange(run.size) + (np.cumsum(padding) - padding)[run]


def _tiled(
    links: "csr_array", position: np.ndarray, side: int, most_entries: int, most_cost: float
) -> Tiling | None:
    """Eliminating a column of tiles links all that lie below it. Gives up past either limit."""
    from scipy.sparse import csr_array

    count, entries = int(position.max()) // side + 1, links.tocoo()
    rows, columns = position[entries.row] // side, position[entries.col] // side
    keep = rows > columns
    given = csr_array((keep[keep], (columns[keep], rows[keep])), shape=(count, count))
    inherited: list[set[int]] = [set() for _ in range(count)]
    below, cost, tiles = [], 0.0, 0
    for column, (begin, end) in enumerate(zip(given.indptr[:-1], given.indptr[1:], strict=True)):
        found = sorted(inherited[column].union(given.indices[begin:end].tolist()))
        inherited[column].clear()
        if found:
            inherited[found[0]].update(found[1:])
        below.append(np.array(found, dtype=np.int64))
        tiles += 1 + len(found)
        cost += _TILE_COST[side] * (3 + len(found) * (len(found) + 3) / 2)
        if cost >= most_cost or tiles * side**2 > most_entries:
            return None
    return Tiling(side, position, below, cost)
