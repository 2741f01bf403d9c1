"""Elements, rows and parts of arrays, each checked against the array's range."""

import math
from typing import Any

from jaxstock.admb.template.faults import Fault, Halt
from jaxstock.admb.template.interpreter.code import Code, Frame, combined, converted
from jaxstock.admb.template.interpreter.machine import Location
from jaxstock.admb.template.values import arrays, scalars
from jaxstock.admb.template.values.arrays import Array
from jaxstock.admb.template.values.graph import Node
from jaxstock.admb.template.values.types import INT, TEXT, Type


def indexed(code: Code, indices: list[Code], name: str) -> Code:
    """`a(i, j)`, `v(low, high)`, `v(positions)`, or the same of an adstring."""
    kind = code.type
    if kind == TEXT and len(indices) in (1, 2):
        return _part_of_text(code, indices, name)
    if kind.rank == 1 and len(indices) == 2:
        return part(code, *indices, name=name)
    if kind.rank == 1 and [index.type.rank for index in indices] == [1]:
        positions = converted(indices[0], Type("int", 1))
        return combined(
            lambda v, at: arrays.each(lambda i: v.at(i, name), at), code, positions, kind
        )
    if not 0 < len(indices) <= kind.rank:
        raise Fault(f"{name} is of type {kind}, and cannot take {len(indices)} indices.")
    for axis, index in enumerate(indices, 1):
        where = name if kind.rank == 1 else f"dimension {axis} of {name}"
        code = _item(code, converted(index, INT), where)
    return code


def part(code: Code, low: Code, high: Code, *, name: str) -> Code:
    array, first, last = code.run, converted(low, INT).run, converted(high, INT).run

    def run(frame: Frame) -> Array:
        ends = (scalars.whole(end(frame), f"the part of {name}") for end in (first, last))
        return array(frame).view(*ends, name)

    return Code(run, code.type)


def _item(code: Code, index: Code, name: str) -> Code:
    array, position = code.run, index.run
    kind = Type(code.type.base, code.type.rank - 1)

    def run(frame: Frame) -> Any:
        a, i = array(frame), position(frame)
        if i.__class__ is Node and not kind.rank:
            return _looked_up(a, i)
        if i.__class__ is Node:
            raise Fault(f"the index of {name} depends on a parameter, which is not supported.")
        if a.low <= i <= a.high:
            return a.items[i + a.shift]
        raise a.outside(i, name)

    def place(frame: Frame) -> Location:
        a, i = array(frame), position(frame)
        if i.__class__ is Node:
            raise Fault(f"the index of {name} depends on a parameter, so it can only be read.")
        if a.low <= i <= a.high:
            return a.items, i + a.shift
        raise a.outside(i, name)

    return Code(run, kind, place)


def _looked_up(vector: Array, index: Node) -> Any:
    """The element at an index that depends on a parameter, or NaN outside the range."""
    inside = scalars.at_most(vector.low, index) * scalars.at_most(index, vector.high)
    found = scalars.select(inside, 0.0, math.nan)
    for at, item in zip(vector.indices(), vector.values(), strict=True):
        found = found + scalars.select(scalars.equal(index, at), item, 0.0)
    return found


def _part_of_text(code: Code, indices: list[Code], name: str) -> Code:
    ends = [converted(index, INT).run for index in indices]

    def run(frame: Frame) -> str:
        text, positions = code.run(frame), [end(frame) for end in ends]
        for position in positions:
            if not 1 <= position <= len(text):
                raise Halt(f"index {position} is out of range: {name} runs from 1 to {len(text)}.")
        return text[positions[0] - 1 : positions[-1]]

    return Code(run, TEXT)
