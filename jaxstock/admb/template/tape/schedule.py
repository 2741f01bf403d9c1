"""Turning a recorded graph into blocks of like operations, which compiled code can loop over.

A *row* is one value to work out, from four operands. Sums and products all take the form
a * b + c * d, so that they share blocks. Rows of one depth and kind fill blocks of one width, and
each block's values go into the next positions of one buffer:

    parameters | constants | first block | second block | ...

Derivatives flow along *edges*: each adds a weight times a row's derivative to one of its operands.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxstock.admb.template.values.graph import Graph, Operation

SUM = int(Operation.ADD)
# These have no derivative.
FLAT = (Operation.LESS, Operation.AT_MOST, Operation.EQUAL, Operation.FLOOR, Operation.VALUE,
        Operation.UNFINISHED)  # fmt: skip
BINARY = (Operation.DIVIDE, Operation.POWER, Operation.MAXIMUM, Operation.GAMMA_INTEGRAL)
# The weights of these are values already in the buffer.
_SELF_WEIGHTED = (SUM, Operation.EXP, Operation.GATE, *FLAT)
# A shorter sum keeps its order, since something like (a - b) + 1e-30 depends on that.
_LONG_SUM = 8
# What a block costs beyond its rows, in rows.
_BLOCK_COST = 5
_WIDTHS = (2, 4, 8, 16, 32, 64)
# Phases share one program if that adds no more than this share to any of them.
_SHARING = 0.15


class Tape(NamedTuple):
    """Programs that share their constants, each for one or more sets of outputs."""

    constants: np.ndarray
    # The buffer's length, and the operations that occur, in the order that `kinds` counts them.
    size: int
    operations: tuple[int, ...]
    # For each block: its kind, and the positions of its operands, shaped (4, width).
    kinds: np.ndarray
    operands: np.ndarray
    # For each block of edges: rows, operands and weights, shaped (3, width).
    edges: np.ndarray
    # Weights that must be worked out follow the buffer. These are the counts for each operation.
    weighted: tuple[tuple[int, int], ...]
    # For each set of outputs: its program, and the positions of its values.
    programs: np.ndarray
    outputs: np.ndarray
    # For each program: where its blocks begin and end, and then its edges.
    spans: np.ndarray
    # For each program: the value and both operands of each row with weights, shaped (3, count).
    sources: np.ndarray


class _Rows(NamedTuple):
    number: np.ndarray
    kind: np.ndarray
    depth: np.ndarray
    need: np.ndarray
    operands: np.ndarray


def schedule(graph: Graph, outputs: Sequence[Sequence[Any]]) -> Tape:
    """A tape for sets of outputs of one length."""
    needs = graph.needed_by(outputs)
    wanted = np.array([[graph.node(x).number for x in group] for group in outputs], dtype=np.int64)
    wanted = wanted.reshape(len(outputs), -1)
    operation, first, _ = graph.columns()
    rows, varies = _fused(graph, needs, wanted.ravel())
    masks, programs = _grouped(rows.need, len(outputs))

    used = np.zeros(varies.size, dtype=bool)
    used[rows.operands] = used[wanted] = used[[graph.zero.number]] = True
    leaves = np.flatnonzero(used[: operation.size] & np.isin(operation, (0, Operation.LEFT_OVER)))
    known = operation[leaves] == Operation.CONSTANT
    constants = np.where(known, np.array(graph.constants)[first[leaves]], np.nan)
    position = np.zeros(varies.size, dtype=np.int64)
    position[np.flatnonzero(operation == Operation.INPUT)] = np.arange(len(graph.starts))
    position[leaves] = len(graph.starts) + np.arange(leaves.size)
    base, zero = len(graph.starts) + leaves.size, int(position[graph.zero.number])

    order = np.lexsort((rows.kind, rows.depth))
    parts = [_Rows(*(c[order[rows.need[order] & mask != 0]] for c in rows)) for mask in masks]
    width = _best_width([_run_lengths(part.depth * 64 + part.kind) for part in parts])
    slots = [_slots(part.depth * 64 + part.kind, width) for part in parts]
    size = base + max(width, *(count for _, count in slots))
    operations = tuple(sorted({SUM, *np.unique(rows.kind).tolist()}))
    weighted = tuple(
        (kind, max(int((part.kind == kind).sum()) for part in parts))
        for kind in operations
        if kind not in _SELF_WEIGHTED
    )

    blocks, links, sources = [], [], []
    placed = np.zeros(wanted.shape, dtype=np.int32)
    for program, (part, (slot, count)) in enumerate(zip(parts, slots, strict=True)):
        position[part.number] = base + slot
        placed[programs == program] = position[wanted[programs == program]]
        given = position[part.operands]
        kinds = np.zeros(count // width, dtype=np.int32)
        kinds[slot // width] = np.searchsorted(operations, part.kind)
        blocks.append((kinds, _in_blocks(given, slot, count, width, zero)))
        weights, source = _weights(part, base + slot, given, weighted, size, zero)
        sources.append(source)
        row, operand = np.nonzero(varies[part.operands] & (weights != zero))
        links.append(
            (part.depth[row], np.c_[base + slot[row], given[row, operand], weights[row, operand]])
        )
    across = _best_width([_run_lengths(depth) for depth, _ in links])
    edges = [_in_blocks(e, *_slots(depth, across), across, zero) for depth, e in links]
    ends = np.cumsum(
        [[0, 0], *([len(b[0]), len(e)] for b, e in zip(blocks, edges, strict=True))], 0
    )
    return Tape(
        constants,
        size,
        operations,
        # One spare block each, since a loop's body must compile even if it never runs.
        np.concatenate([*(kinds for kinds, _ in blocks), np.zeros(1, np.int32)]),
        np.concatenate([*(given for _, given in blocks), np.zeros((1, 4, width), np.uint32)]),
        np.concatenate([*edges, np.zeros((1, 3, across), np.uint32)]),
        weighted,
        programs,
        placed,
        np.c_[ends[:-1, 0], ends[1:, 0], ends[:-1, 1], ends[1:, 1]].astype(np.int32),
        np.stack(sources),
    )


def _fused(graph: Graph, needs: list[int], wanted: np.ndarray) -> tuple[_Rows, np.ndarray]:
    """The needed nodes as rows, and whether each node has a derivative."""
    operation, first, second = graph.columns()
    live = np.flatnonzero((np.array(needs) != 0) & (operation >= SUM))
    operands = np.concatenate([first[live], second[live], wanted, wanted])
    once = np.bincount(operands, minlength=operation.size) == 1
    is_sum = np.isin(operation, (Operation.ADD, Operation.SUBTRACT))
    sums = live[is_sum[live]]
    # A sum takes in the products, and the sums, that nothing else uses.
    added = np.concatenate([first[sums], second[sums[operation[sums] == Operation.ADD]]])
    inner = np.zeros(operation.size, dtype=bool)
    inner[added] = once[added] & (is_sum[added] | (operation[added] == Operation.MULTIPLY))

    kind_of, a_of, b_of, is_inner = (
        operation.tolist(),
        first.tolist(),
        second.tolist(),
        inner.tolist(),
    )
    zero, one, minus_one = graph.zero.number, graph.one.number, graph.minus_one.number
    depth, varies = [0] * len(kind_of), (operation == Operation.INPUT).tolist()
    add, multiply, flat = int(Operation.ADD), int(Operation.MULTIPLY), frozenset(map(int, FLAT))
    table: list[int] = []

    def row(number: int, kind: int, need: int, a: int, b: int, c: int, d: int) -> int:
        deep = max(depth[a], depth[b], depth[c], depth[d]) + 1
        moves = kind not in flat and (varies[a] or varies[b] or varies[c] or varies[d])
        if number < 0:
            number = len(depth)
            depth.append(deep)
            varies.append(moves)
        else:
            depth[number], varies[number] = deep, moves
        table.extend((number, kind, deep, need, a, b, c, d))
        return number

    def term(node: int) -> tuple[int, int]:
        return (
            (a_of[node], b_of[node])
            if is_inner[node] and kind_of[node] == multiply
            else (node, one)
        )

    def sum_of(number: int, need: int) -> None:
        terms, parts = [], [number]
        for part in parts:
            for node in (a_of[part], b_of[part])[: 2 if kind_of[part] == add else 1]:
                if is_inner[node] and kind_of[node] != multiply:
                    parts.append(node)
                else:
                    terms.append(term(node))
            if kind_of[part] != add:
                terms.append((b_of[part], minus_one))
        if len(terms) < _LONG_SUM:
            for part in reversed(parts):
                other = term(b_of[part]) if kind_of[part] == add else (b_of[part], minus_one)
                row(part, SUM, need, *term(a_of[part]), *other)
            return
        # Paired off from the shallowest, so that a long sum adds little depth.
        terms.sort(key=lambda pair: max(depth[pair[0]], depth[pair[1]]))
        while len(terms) > 2:
            pairs = zip(terms[::2], terms[1::2], strict=False)
            spare = terms[len(terms) // 2 * 2 :]
            terms = [(row(-1, SUM, need, *x, *y), one) for x, y in pairs] + spare
        row(number, SUM, need, *terms[0], *terms[1])

    for number in live[~inner[live]].tolist():
        kind = kind_of[number]
        if kind < multiply:
            sum_of(number, needs[number])
        else:
            row(
                number,
                SUM if kind == multiply else kind,
                needs[number],
                a_of[number],
                b_of[number],
                zero,
                zero,
            )
    columns = np.array(table, dtype=np.int64).reshape(-1, 8)
    return _Rows(*columns[:, :4].T, columns[:, 4:]), np.array(varies)  # type: ignore[call-arg]


def _grouped(need: np.ndarray, count: int) -> tuple[list[int], np.ndarray]:
    """The sets of outputs that each program serves, as bits, and each set's program."""
    masks: list[int] = []
    programs, least = np.zeros(count, dtype=np.int32), 0
    for at in reversed(range(count)):
        alone = int(np.count_nonzero(need & 1 << at))
        least = min(least, alone)
        if masks and np.count_nonzero(need & (masks[-1] | 1 << at)) <= (1 + _SHARING) * least + 50:
            masks[-1] |= 1 << at
        else:
            masks.append(1 << at)
            least = alone
        programs[at] = len(masks) - 1
    return masks, programs


def _run_lengths(keys: np.ndarray) -> np.ndarray:
    return np.unique(keys, return_counts=True)[1]


def _best_width(runs: list[np.ndarray]) -> int:
    lengths = np.concatenate(runs)
    return min(_WIDTHS, key=lambda width: (-(-lengths // width)).sum() * (width + _BLOCK_COST))


def _slots(keys: np.ndarray, width: int) -> tuple[np.ndarray, int]:
    """A slot for each of some sorted keys, with each new key on a new block, and their count."""
    lengths = _run_lengths(keys)
    padding = -lengths % width
    return np.arange(keys.size) + np.repeat(padding.cumsum() - padding, lengths), int(
        keys.size + padding.sum()
    )


def _in_blocks(
    table: np.ndarray, slot: np.ndarray, count: int, width: int, zero: int
) -> np.ndarray:
    padded = np.full((count, table.shape[1]), zero, dtype=np.uint32)
    padded[slot] = table
    return padded.reshape(-1, width, table.shape[1]).transpose(0, 2, 1)


def _weights(
    rows: _Rows,
    own: np.ndarray,
    given: np.ndarray,
    weighted: tuple[tuple[int, int], ...],
    size: int,
    zero: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Where each operand's weight lies, and the sources of those that must be worked out."""
    weights = np.where((rows.kind == SUM)[:, None], given[:, [1, 0, 3, 2]], zero)
    weights[:, 0] = np.where(rows.kind == Operation.EXP, own, weights[:, 0])
    weights[:, 0] = np.where(rows.kind == Operation.GATE, given[:, 1], weights[:, 0])
    sources, begin = [np.zeros((3, 0), dtype=np.uint32)], size
    for kind, room in weighted:
        at = np.flatnonzero(rows.kind == kind)
        sources.append(np.full((3, room), zero, dtype=np.uint32))
        sources[-1][:, : at.size] = own[at], given[at, 0], given[at, 1]
        for operand in range(2 if kind in BINARY else 1):
            weights[at, operand] = begin + np.arange(at.size)
            begin += room
    return weights, np.concatenate(sources, axis=1)
