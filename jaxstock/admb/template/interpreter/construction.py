"""Making a value of a type from arguments, as in `dvector v(1, n)` or `double(i)`."""

from typing import Any

from jaxstock.admb.template.faults import unsupported
from jaxstock.admb.template.interpreter.code import Code, Frame, blank, constant, converted
from jaxstock.admb.template.interpreter.machine import Machine
from jaxstock.admb.template.library.random import Generator
from jaxstock.admb.template.library.shapes import listed
from jaxstock.admb.template.library.splines import Spline
from jaxstock.admb.template.values import arrays
from jaxstock.admb.template.values.arrays import Array
from jaxstock.admb.template.values.streams import Stream
from jaxstock.admb.template.values.types import GENERATOR, SPLINE, STREAM, TEXT, Type


def constructed(machine: Machine, kind: Type, name: str, given: list[Code]) -> Code:
    """`name` is that of the class."""
    types = [code.type for code in given]
    runs = [code.run for code in given]

    def from_values(make: Any) -> Code:
        return Code(lambda frame: make(*(run(frame) for run in runs)), kind)

    def stream(*arguments: Any) -> Stream:
        made = Stream(name, machine.files)
        return made.open(*arguments) if arguments else made

    def sized(count: int = 0, item: Any = None) -> Array:
        arrays.require_room(count)
        return Array([blank(kind) if item is None else item] * count, 0)

    if len(given) == 1 and types[0].rank == kind.rank and kind not in (STREAM, GENERATOR):
        return converted(given[0], kind)
    if types == [kind]:
        return given[0]
    if kind in (STREAM, GENERATOR, SPLINE):
        return from_values({STREAM: stream, GENERATOR: Generator, SPLINE: Spline}[kind])
    if name == "vector":
        return from_values(sized)
    if kind.rank == 1 and types == [TEXT]:
        return converted(Code(lambda frame: listed(runs[0](frame)), Type("double", 1)), kind)
    if kind.rank:
        empty = blank(kind)

        def allocate(frame: Frame) -> Array:
            return arrays.allocate(kind.rank, [run(frame) for run in runs], empty)

        return Code(allocate, kind)
    if given:
        raise unsupported(f"Making a {name} from {len(given)} values")
    return constant(blank(kind), kind)
