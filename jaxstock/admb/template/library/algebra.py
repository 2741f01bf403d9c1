"""Linear algebra, in operations that can be recorded."""

import math
import operator
from typing import Any

from jaxstock.admb.template.faults import Halt
from jaxstock.admb.template.interpreter.machine import Location
from jaxstock.admb.template.library.registry import Call, define, real
from jaxstock.admb.template.values import arrays, scalars
from jaxstock.admb.template.values.arrays import Array
from jaxstock.admb.template.values.graph import Node
from jaxstock.admb.template.values.scalars import Number, absolute, divide, less, select
from jaxstock.admb.template.values.types import Type

Rows = list[list[Number]]
_MOST_ROWS = 500


def _square(m: Array) -> Rows:
    rows = [row.values() for row in m.values()]
    if not rows or any((row.low, row.high) != (m.low, m.high) for row in m.values()):
        raise Halt("this needs a square matrix, with one range for its rows and columns.")
    if len(rows) > _MOST_ROWS:
        raise Halt(f"this matrix has more rows than the limit of {_MOST_ROWS} for linear algebra.")
    return rows


def _matrix(rows: Rows, low: int, first_column: int | None = None) -> Array:
    return Array(
        [Array(row, low if first_column is None else first_column) for row in rows], low, 2
    )


def _is_symmetric(rows: Rows) -> bool:
    return all(x == rows[j][i] for i, row in enumerate(rows) for j, x in enumerate(row[:i]))


def _eliminate(rows: Rows, right: Rows) -> tuple[Rows, list[Number], Number]:
    """The solution for each column on the right, the pivots, and the sign of the row swaps.

    Swaps are recorded as choices, so they are right for any parameters. They are left out for a
    recorded symmetric matrix with no zero on its diagonal, which in a model is a covariance.
    """
    size, sign = len(rows), 1.0
    recorded = any(x.__class__ is Node for row in rows for x in row)
    swaps = not (recorded and _is_symmetric(rows) and all(rows[i][i] != 0 for i in range(size)))
    rows = [row + more for row, more in zip(rows, right, strict=True)]
    for k in range(size):
        for i in range(k + 1, size if swaps else 0):
            larger = less(absolute(rows[k][k]), absolute(rows[i][k])) if rows[i][k] != 0 else False
            if larger is not False:
                pairs = list(zip(rows[k][k:], rows[i][k:], strict=True))
                rows[k][k:] = [select(larger, b, a) for a, b in pairs]
                rows[i][k:] = [select(larger, a, b) for a, b in pairs]
                sign = select(larger, -sign, sign)
        for row in rows[k + 1 :]:
            if (factor := -divide(row[k], rows[k][k]) if row[k] != 0 else 0) != 0:
                pairs = list(zip(row[k + 1 :], rows[k][k + 1 :], strict=True))
                row[k + 1 :] = [a + factor * b for a, b in pairs]
    solution = [row[size:] for row in rows]
    for k in reversed(range(size)):
        solution[k] = [divide(x, rows[k][k]) for x in solution[k]]
        for i in range(k):
            solution[i] = [
                a - rows[i][k] * b for a, b in zip(solution[i], solution[k], strict=True)
            ]
    return solution, [rows[k][k] for k in range(size)], sign


def _log_size(pivots: list[Number]) -> Number:
    return sum(scalars.log(absolute(pivot)) for pivot in pivots)


def _write_sign(call: Call, at: int, place: Location, pivots: list[Number], sign: Number) -> None:
    for pivot in pivots:
        sign = select(less(pivot, 0), -sign, sign)
    is_plain_int = call.types[at].whole and sign.__class__ is not Node
    call.machine.paths.write(place[0], place[1], int(sign) if is_plain_int else sign)


def _identity(size: int) -> Rows:
    arrays.require_room(size * size)
    return [[float(i == j) for j in range(size)] for i in range(size)]


define("identity_matrix", "00", Type("double", 2))(lambda a, b: _matrix(_identity(b - a + 1), a))


@define("inv", "2", real(2))
def _inverse(m: Array) -> Array:
    rows = _square(m)
    inverse = _eliminate(rows, _identity(len(rows)))[0]
    if _is_symmetric(rows):
        size = range(len(rows))
        inverse = [[inverse[max(i, j)][min(i, j)] for j in size] for i in size]
    return _matrix(inverse, m.low)


@define("solve", "2[12]|2100", lambda t: real(t[1].rank)(t), located=(2, 3), call=True)
def _solve(call: Call, m: Array, right: Array, *places: Any) -> Array:
    rows = _square(m)
    if right.rank == 2:
        columns = [row.values() for row in arrays.matching(m, right)]
        return _matrix(_eliminate(rows, columns)[0], m.low, right.at(right.low).low)
    solution, pivots, sign = _eliminate(rows, [[x] for x in arrays.matching(m.at(m.low), right)])
    if places:
        call.machine.paths.write(places[0][0], places[0][1], _log_size(pivots))
        _write_sign(call, 3, places[1], pivots, sign)
    return Array([x for [x] in solution], m.low)


@define("ln_det", "20?", real(0), located=(1,), call=True)
def _log_determinant(call: Call, m: Array, place: Location | None = None) -> Number:
    _, pivots, sign = _eliminate(_square(m), [[]] * len(m))
    if place:
        _write_sign(call, 1, place, pivots, sign)
    return _log_size(pivots)


@define("det", "2", real(0))
def _determinant(m: Array) -> Number:
    _, pivots, product = _eliminate(_square(m), [[]] * len(m))
    for pivot in pivots:
        product = product * pivot
    return product


@define("choleski_decomp", "2", real(2))
def _cholesky(m: Array) -> Array:
    rows = _square(m)
    factor: Rows = [[0.0] * len(rows) for _ in rows]
    for i, row in enumerate(rows):
        for j in range(i + 1):
            rest = row[j] - sum(a * b for a, b in zip(factor[i][:j], factor[j], strict=False))
            factor[i][j] = scalars.sqrt(rest) if i == j else divide(rest, factor[j][j])
    return _matrix(factor, m.low)


@define("ln_det_choleski", "2", real(0))
def _log_determinant_by_cholesky(m: Array) -> Number:
    factor = _cholesky(m)
    return 2 * sum(scalars.log(factor.at(at).at(at)) for at in m.indices())


@define("expm", "2", real(2))
def _exponential(m: Array) -> Array:
    """A series for m / 2^12, squared twelve times. It is NaN if m is too large for that."""
    identity = _matrix(_identity(len(_square(m))), m.low)
    small = arrays.each(lambda x: x / 2**12, m)
    # The identity is kept apart, or it would swamp the small terms.
    rest = arrays.each(lambda x: 0.0, m)
    for order in range(10, 0, -1):
        rest = arrays.product(small, arrays.pairwise(operator.add, identity, rest))
        rest = arrays.pairwise(operator.truediv, rest, order)
    for _ in range(12):
        rest = arrays.pairwise(lambda a, b: 2 * a + b, rest, arrays.product(rest, rest))
    spoilt = select(less(arrays.squares(small), 0.04), 0.0, math.nan)
    return arrays.pairwise(lambda a, b: a + b + spoilt, identity, rest)


@define("symmetrize", "2", real(2))
def _symmetric_part(m: Array) -> Array:
    return arrays.pairwise(lambda a, b: (a + b) * 0.5, m, arrays.transposed(m))
