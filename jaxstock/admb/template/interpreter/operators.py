"""C++'s operators, chosen by the static types of their operands."""

import functools
import operator
from collections.abc import Callable
from typing import Any

from jaxstock.admb.template.faults import Fault, Halt
from jaxstock.admb.template.interpreter.code import (
    Code,
    Frame,
    as_flag,
    combined,
    converted,
    element_conversion,
    mapped,
    mismatch,
)
from jaxstock.admb.template.interpreter.machine import Location, Machine
from jaxstock.admb.template.interpreter.paths import GONE, Gone, Paths
from jaxstock.admb.template.values import arrays, scalars
from jaxstock.admb.template.values.arrays import Array
from jaxstock.admb.template.values.graph import Node
from jaxstock.admb.template.values.streams import Stream, limited
from jaxstock.admb.template.values.types import BOOL, INT, STREAM, TEXT, VARIABLE, Type, promoted

_Binary = Callable[[Any, Any], Any]
_REAL: dict[str, _Binary] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": scalars.divide
}  # fmt: skip
_WHOLE: dict[str, _Binary] = {
    **_REAL,
    "/": scalars.quotient,
    "%": lambda a, b: a - b * scalars.quotient(a, b),
    "&": lambda a, b: a * b if Node in (type(a), type(b)) and _flags(a, b) else a & b,
    "|": lambda a, b: (
        scalars.maximum(a, b) if Node in (type(a), type(b)) and _flags(a, b) else a | b
    ),
    "^": operator.xor,
    "<<": lambda a, b: scalars.truncated(a << min(b, 64)),
    ">>": operator.rshift,
}
_COMPARISONS: dict[str, _Binary] = {
    "<": scalars.less,
    "<=": scalars.at_most,
    ">": lambda a, b: scalars.less(b, a),
    ">=": lambda a, b: scalars.at_most(b, a),
    "==": scalars.equal,
    "!=": lambda a, b: scalars.negation(scalars.equal(a, b)),
}
_PLAIN_ORDER = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_TEXTS = ("text", "char")


def _flags(*operands: Any) -> bool:
    return all(x.is_comparison() if x.__class__ is Node else x in (0, 1) for x in operands)


def binary(symbol: str, left: Code, right: Code) -> Code:
    a, b = left.type, right.type
    if symbol in _COMPARISONS:
        return _comparison(symbol, left, right)
    function, kind = arithmetic(symbol, a, b)
    first, second = left.run, right.run
    # The commonest three, without a call between.
    if function is operator.add:
        return Code(lambda frame: first(frame) + second(frame), kind)
    if function is operator.sub:
        return Code(lambda frame: first(frame) - second(frame), kind)
    if function is operator.mul:
        return Code(lambda frame: first(frame) * second(frame), kind)
    return combined(function, left, right, kind)


def arithmetic(symbol: str, a: Type, b: Type) -> tuple[_Binary, Type]:
    """An operator's function, and the type of its result."""
    if symbol == "+" and a.base in _TEXTS and b.base in _TEXTS and not a.rank + b.rank:
        return lambda x, y: limited(x + y), TEXT
    base = promoted((a, b))
    if symbol == "&" and a.rank == b.rank == 1:
        return _joined, Type(base, 1)
    function = (_WHOLE if base == "int" else _REAL).get(symbol)
    both = a.rank and b.rank
    if function is None or not (a.numeric and b.numeric) or (both and symbol == "/"):
        hint = " Use elem_div." if both and symbol == "/" else ""
        raise Fault(f"there is no operator {symbol} between {a} and {b}.{hint}")
    if both and symbol == "*":
        return arrays.product, Type(base, a.rank + b.rank - 2)
    if both and a.rank != b.rank:
        raise mismatch(b, a)
    rank = max(a.rank, b.rank)
    return functools.partial(arrays.pairwise, function) if rank else function, Type(base, rank)


def _joined(a: Array, b: Array) -> Array:
    if a.low != 1:
        raise Fault("& joins vectors only where the first begins at index 1.")
    arrays.require_room(len(a) + len(b))
    return Array(a.values() + b.values())


def _comparison(symbol: str, left: Code, right: Code) -> Code:
    a, b = left.type, right.type
    if a.rank or b.rank or (a.numeric != b.numeric):
        raise Fault(f"there is no operator {symbol} between {a} and {b}.")
    general, plain = _COMPARISONS[symbol], _PLAIN_ORDER.get(symbol)
    if plain is None:
        return combined(general, left, right, BOOL)
    first, second = left.run, right.run

    def compare(frame: Frame) -> Any:
        x, y = first(frame), second(frame)
        return general(x, y) if x.__class__ is Node or y.__class__ is Node else plain(x, y)

    return Code(compare, BOOL)


def unary(symbol: str, code: Code) -> Code:
    if symbol == "+":
        return code
    if symbol == "!":
        if code.type.rank:
            return mapped(operator.not_, code, BOOL)
        return mapped(scalars.negation, code, BOOL)
    if not code.type.numeric:
        raise Fault(f"there is no operator {symbol} for {code.type}.")
    function = operator.neg if symbol == "-" else operator.invert
    kind = Type(promoted([code.type]), code.type.rank)
    return mapped(functools.partial(arrays.each, function) if kind.rank else function, code, kind)


def conditional(paths: Paths, test: Code, yes: Code, no: Code) -> Code:
    """`?:`, which also stands for && and ||. Only the chosen side may have effects."""
    kind = yes.type
    if kind != no.type and kind.numeric and no.type.numeric:
        kind = Type(promoted((kind, no.type)), kind.rank)
        yes, no = converted(yes, kind), converted(no, kind)
    flag, first, second = as_flag(test), yes.run, no.run

    def run(frame: Frame) -> Any:
        chosen = flag(frame)
        if chosen.__class__ is not Node:
            return first(frame) if chosen else second(frame)
        results = [None, None]

        def side(at: int) -> Callable[[Frame], None]:
            return lambda frame: results.__setitem__(at, arrays.copied((first, second)[at](frame)))

        if paths.branch(chosen, side(0), side(1), frame) == GONE:
            raise Gone("")
        return arrays.choose(chosen, *results)

    return Code(run, kind)


def assignment(paths: Paths, symbol: str, left: Code, right: Code) -> Code:
    """`=`, or with a symbol such as "+", `+=`."""
    if left.type.rank:
        return _array_assignment(paths, symbol, left, right)
    place = left.place
    if place is None:
        raise Fault("the left side of this assignment is not a variable.")
    if right.type.rank:
        raise mismatch(right.type, left.type)
    if not symbol:
        value = converted(right, left.type).run
        if left.type == INT == right.type:
            value = mapped(_bounded, right, INT).run

        def assign(frame: Frame) -> Any:
            new = value(frame)
            store, key = place(frame)
            if paths.condition is None:
                store[key] = new
            else:
                paths.write(store, key, new)
            return new

        return Code(assign, left.type)
    function, value = _updater(symbol, left.type, right.type), right.run

    def update(frame: Frame) -> Any:
        change = value(frame)
        store, key = place(frame)
        paths.write(store, key, function(store[key], change))
        return store[key]

    return Code(update, left.type)


def _bounded(number: Any) -> Any:
    """Python's whole numbers would grow without end."""
    return number if number.__class__ is Node else scalars.truncated(number)


def _updater(symbol: str, target: Type, source: Type) -> _Binary:
    function, kind = arithmetic(symbol, Type(target.base), Type(source.base))
    convert = element_conversion(kind, Type(target.base)) or (_bounded if kind == INT else None)
    return function if convert is None else lambda old, change: convert(function(old, change))


def _array_assignment(paths: Paths, symbol: str, left: Code, right: Code) -> Code:
    target, source = left.type, right.type
    if target == Type("text", 1) and symbol == "+":
        return combined(
            lambda a, text: arrays.append(paths.reshaping(a), text), left, right, target
        )
    if source.rank not in (0, target.rank) or (source.rank and symbol in ("*", "/")):
        raise Fault(f"there is no operator {symbol}= between {target} and {source}.")
    update = _updater(symbol, target, source) if symbol else None
    convert = None if symbol else element_conversion(source, target)
    shares = source == target and target.rank <= 2

    def store(array: Array, value: Any) -> None:
        if not array and source.rank and not symbol:
            new = value if shares else arrays.each(convert or (lambda x: x), value)
            paths.reshaping(array).become(new)
            return
        values = arrays.matching(array, value) if source.rank else [value] * len(array)
        if array.rank > 1:
            for row, item in zip(array.values(), values, strict=True):
                store(row, item)
        elif update and source.rank and value.items is array.items:
            # ADMB goes element by element, so an overlap reads what it has just written.
            for at in array.indices():
                paths.write(array.items, at + array.shift, update(array.at(at), value.at(at)))
        elif update:
            paths.fill(array, list(map(update, array.values(), values)))
        else:
            paths.fill(array, list(map(convert, values)) if convert else values)

    first, second = left.run, right.run
    if update and right.place and source == VARIABLE:
        return _update_by_reference(paths, update, left, right.place, each_element=symbol == "*")

    def run(frame: Frame) -> Array:
        value = second(frame)
        array = first(frame)
        store(array, value)
        return array

    return Code(run, target)


def _update_by_reference(
    paths: Paths,
    update: _Binary,
    left: Code,
    place: Callable[[Frame], Location],
    *,
    each_element: bool,
) -> Code:
    """In `m /= m(1, 1)`, ADMB reads the number again for each row; with `*=`, for each element."""

    def run(frame: Frame) -> Array:
        (store, key), array = place(frame), left.run(frame)
        for row in array.vectors():
            if each_element and row.items is store:
                for at in row.indices():
                    paths.write(store, at + row.shift, update(row.at(at), store[key]))
            else:
                paths.fill(row, [update(x, store[key]) for x in row.values()])
        return array

    return Code(run, left.type)


def increment(paths: Paths, step: int, code: Code, *, prefix: bool) -> Code:
    """`++` or `--`. On a vector, it moves the range of the indices."""
    if code.type.rank == 1 and prefix:
        return mapped(lambda v: paths.reshaping(v).move_to(v.low + step), code, code.type)
    place = code.place
    if place is None or code.type.rank or not code.type.numeric:
        raise Fault("++ and -- need a variable that is a number, or go before a vector.")

    def run(frame: Frame) -> Any:
        store, key = place(frame)
        old = store[key]
        if paths.condition is None:
            store[key] = old + step
        else:
            paths.write(store, key, old + step)
        return store[key] if prefix else old

    return Code(run, code.type)


def insertion(stream: Code, item: Code) -> Code:
    """A stream's `<<`."""
    if item.type.numeric and not item.type.whole:
        item = mapped(functools.partial(arrays.each, scalars.real), item, item.type)
    first, second = stream.run, item.run

    def run(frame: Frame) -> Stream:
        target = first(frame)
        value = second(frame)
        # While a model is recorded, what it prints does not exist yet.
        if value.__class__ is not Node and not _recorded(value):
            target.write(value)
        elif "string" in target.kind:
            raise Fault("text that depends on a parameter is not supported.")
        return target

    return Code(run, STREAM)


def _recorded(value: Any) -> bool:
    return value.__class__ is Array and Node in map(type, arrays.flat(value))


def extraction(machine: Machine, stream: Code, item: Code, name: str) -> Code:
    """A stream's `>>`."""
    if item.place is None and not item.type.rank:
        raise Fault("the right side of >> is not a variable.")

    def run(frame: Frame) -> Stream:
        source = stream.run(frame)
        if machine.paths.condition is not None:
            raise Fault("reading a file on a branch by a parameter is not supported.")
        if item.type.rank:
            places = locations(item.run(frame))
        else:
            places = [item.place(frame)] if item.place else []
        for store, key in places:
            try:
                value = source.read(item.type.base)
            except Fault as error:
                raise Fault(f"{error.message}, for {name}.") from None
            if value is None and item.type.rank:
                raise Halt(f"{source.name} ends, or has no number, before {name} is full.")
            if value is None and source is machine.data[0]:
                raise Halt(f"{machine.data_file().name} ends before {name}.")
            if value is not None:
                store[key] = value
        return source

    return Code(run, STREAM)


def locations(array: Array) -> list[tuple[list[Any], int]]:
    return [(row.items, index + row.shift) for row in array.vectors() for index in row.indices()]
