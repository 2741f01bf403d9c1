"""Sums, parts and ranges of arrays, and the methods that fill or resize them."""

import functools
import itertools
import operator
from collections.abc import Callable, Sequence
from typing import Any

from jaxstock.admb.template.faults import Fault, Halt
from jaxstock.admb.template.interpreter.code import blank, element_conversion
from jaxstock.admb.template.library.registry import Call, alike, define, mixed, real
from jaxstock.admb.template.values import arrays, scalars
from jaxstock.admb.template.values.arrays import Array, each, flat, pairwise
from jaxstock.admb.template.values.graph import Node
from jaxstock.admb.template.values.scalars import Number, whole
from jaxstock.admb.template.values.types import BOOL, DOUBLE, INT, VOID, Type

_ARRAY = "[1-7l]"

define("sum", "[1-7]", alike(0))(arrays.total)
define("mean", "[1-7]", real(0))(arrays.mean)
define("norm2 sumsq", "[1-7]", mixed(0))(arrays.squares)
define("norm", "[1-7]", real(0))(lambda a: scalars.sqrt(arrays.squares(a)))
define("size_count", r"\d", INT)(lambda a: len(flat(a)))
define("allocated", _ARRAY, BOOL)(bool)
define("trans", "2", alike())(arrays.transposed)
define("rowsum", "2", alike(1))(lambda m: Array(list(map(arrays.total, m.values())), m.low))
define("row extract_row", "20", alike(1))(lambda m, at: arrays.copied(m.at(_index(at))))


def _index(number: Number) -> int:
    return whole(number, "an index")


@define("var", "1", real(0))
def variance(v: Array) -> Number:
    centre = arrays.mean(v)
    return scalars.divide(arrays.squares(v), len(v)) - centre * centre


define("std_dev", "1", real(0))(lambda v: scalars.sqrt(variance(v)))


def _extreme(pick: Callable[[Number, Number], Number], *given: Any) -> Number:
    values = [x for part in given for x in flat(part)]
    if not values:
        raise Halt("an array with no elements has no largest or smallest.")
    # In pairs, so that the recorded chain is short.
    while len(values) > 1:
        values = [*map(pick, values[::2], values[1::2]), *values[len(values) // 2 * 2 :]]
    return values[0]


define("max", "[1-7]|000?", mixed(0))(functools.partial(_extreme, scalars.maximum))
define("min", "[1-7]|000?", mixed(0))(functools.partial(_extreme, scalars.minimum))


@define("colsum", "2", alike(1))
def _column_sums(m: Array) -> Array:
    columns = arrays.transposed(m)
    return Array(list(map(arrays.total, columns.values())), columns.low)


@define("column extract_column", "20", alike(1))
def column(m: Array, at: Number) -> Array:
    return Array([row.at(_index(at), "the row") for row in m.values()], m.low)


@define("diagonal extract_diagonal", "2", alike(1))
def _diagonal(m: Array) -> Array:
    return Array([m.at(at).at(at, "the row") for at in m.indices()], m.low)


@define("outer_prod", "11", real(2))
def _outer(a: Array, b: Array) -> Array:
    arrays.require_room(len(a) * len(b))
    return Array([pairwise(operator.mul, x, b) for x in a.values()], a.low, 2)


@define("first_difference", "1", alike())
def _differences(v: Array) -> Array:
    if len(v) < 2:
        raise Halt("a vector needs two elements to have differences.")
    return Array([b - a for a, b in itertools.pairwise(v.values())], v.low)


define("second_difference", "1", alike())(lambda v: _differences(_differences(v)))


def _by_network(values: list[Number]) -> list[Number]:
    """A bitonic sort, whose comparisons are the same whatever the values."""
    size = 2
    while size < 2 * len(values):
        for mask in (size - 1, *(size >> shift for shift in range(2, size.bit_length()))):
            for at in range(len(values)):
                if at < (partner := at ^ mask) < len(values):
                    pair = values[at], values[partner]
                    values[at], values[partner] = scalars.minimum(*pair), scalars.maximum(*pair)
        size *= 2
    return values


@define("sort", "(11?|20)0?", alike(), call=True)
def _sorted(call: Call, a: Array, other: Any = None, stack_size: Any = None) -> Array:
    keys = a.values() if a.rank == 1 else column(a, other).values()
    if Node in map(type, keys):
        if a.rank > 1 or other.__class__ is Array:
            raise Fault("an order that depends on a parameter is not supported.")
        return Array(_by_network(keys), a.low)
    order = sorted(range(len(keys)), key=keys.__getitem__)
    if other.__class__ is Array:
        arrays.matching(a, other)
        call.machine.paths.fill(other, [a.low + at for at in order])
    return Array([arrays.copied(a.at(a.low + at)) for at in order], a.low, a.rank)


def _axis(a: Array, rank: int) -> Array:
    """The first of the arrays of a rank within this one."""
    while a.rank > rank:
        a = a.at(a.low)
    return a


_AXES = {"index": 7, "hslice": 4, "slice": 3, "row": 2, "col": 1}
for _word, _rank in _AXES.items():
    define(f".{_word}min", _ARRAY, INT)(lambda a, rank=_rank: _axis(a, rank).low)
    define(f".{_word}max", _ARRAY, INT)(lambda a, rank=_rank: _axis(a, rank).high)
    define(f".{_word}size", _ARRAY, INT)(lambda a, rank=_rank: len(_axis(a, rank)))
define(".size .length", "[1-7lt]", INT)(len)
define(".empty", "[1lt]", BOOL)(lambda a: not a)


@define(".shift .rowshift", "[1-7]0", alike(), call=True)
def _shift(call: Call, a: Array, low: Number) -> Array:
    return call.machine.paths.reshaping(a).move_to(_index(low))


@define(".colshift", "20", VOID, call=True)
def _shift_columns(call: Call, m: Array, low: Number) -> None:
    for row in m.values():
        row.age = m.age
        _shift(call, row, low)


@define(".allocate", r"[1-7l]\d*", VOID, call=True)
def _allocate(call: Call, a: Array, *bounds: Any) -> None:
    empty = blank(call.types[0])
    if len(bounds) == 1 and bounds[0].__class__ is Array:
        new = each(lambda x: empty, bounds[0])
    else:
        new = arrays.allocate(a.rank, bounds, empty)
    call.machine.paths.reshaping(a).become(new)


define(".deallocate", _ARRAY, VOID, call=True)(_allocate)


def fill(call: Call, a: Array, values: Sequence[Number], source: Type = DOUBLE) -> None:
    convert = element_conversion(source, Type(call.types[0].base))
    given = iter(map(convert, values) if convert else values)
    for row in a.vectors():
        call.machine.paths.fill(row, list(itertools.islice(given, len(row))))


@define(".initialize", r"\d", VOID, located=(0,), call=True)
def _initialise(call: Call, a: Any) -> None:
    empty = blank(call.types[0])
    if a.__class__ is not Array:
        store, key = a
        call.machine.paths.write(store, key, empty)
        return
    for row in a.vectors():
        call.machine.paths.fill(row, [empty] * len(row))


def _sequence(call: Call, first: Number, step: Number, count: int) -> list[Number]:
    if call.types[0].whole:
        first, step = scalars.truncated(first), scalars.truncated(step)
    return [x * 1.0 for x in itertools.accumulate([first, *[step] * (count - 1)])][:count]


@define(".fill_seqadd", "100", VOID, call=True)
def _fill_sequence(call: Call, v: Array, first: Number, step: Number) -> None:
    fill(call, v, _sequence(call, first, step, len(v)))


@define(".fill", "1t", VOID, call=True)
def _fill_from_text(call: Call, v: Array, text: str) -> None:
    values = listed(text).values()
    if len(values) != len(v):
        raise Halt(f"the text has {len(values)} values, for a vector of {len(v)}.")
    fill(call, v, values)


def listed(text: str) -> Array:
    """A vector from text such as "{1, 2, 3}"."""
    inner = text.strip()
    try:
        if inner[:1] + inner[-1:] == "{}":
            return Array([float(word) for word in inner[1:-1].replace(",", " ").split()])
    except ValueError:
        pass
    raise Fault(f'a vector can be made from text such as "{{1, 2}}", but not from {text[:40]!r}.')


@define(".rowfill", "201", VOID, call=True)
def _fill_row(call: Call, m: Array, at: Number, v: Array) -> None:
    row = m.at(_index(at))
    fill(call, row, arrays.matching(row, v), Type(call.types[2].base))


@define(".colfill", "201", VOID, call=True)
def _fill_column(call: Call, m: Array, at: Number, v: Array) -> None:
    source = Type(call.types[2].base) if call.types[2].rank else DOUBLE
    for index in m.indices():
        cell = m.at(index).view(_index(at), _index(at), "the row")
        fill(call, cell, [v.at(index, "the vector")], source)


@define(".rowfill_seqadd", "2000", VOID, call=True)
def _fill_row_sequence(call: Call, m: Array, at: Number, first: Number, step: Number) -> None:
    _fill_sequence(call, m.at(_index(at)), first, step)


@define(".colfill_seqadd", "2000", VOID, call=True)
def _fill_column_sequence(call: Call, m: Array, at: Number, first: Number, step: Number) -> None:
    _fill_column(call, m, at, Array(_sequence(call, first, step, len(m)), m.low))


@define(".push_back", "10|lt", VOID, call=True)
def _push_back(call: Call, v: Array, item: Any) -> None:
    convert = element_conversion(call.types[1], Type(call.types[0].base))
    arrays.append(call.machine.paths.reshaping(v), convert(item) if convert else item)


define(".begin", "[1l]", INT)(lambda v: 0)
define(".end", "[1l]", INT)(len)
define(".back", "[1l]", alike(0))(lambda v: v.at(v.high))
