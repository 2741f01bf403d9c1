"""A compiled expression, and the conversions between types."""

from collections.abc import Callable
from typing import Any, NamedTuple

from jaxstock.admb.template.faults import Fault
from jaxstock.admb.template.interpreter.machine import Location
from jaxstock.admb.template.interpreter.paths import Paths
from jaxstock.admb.template.values import arrays, scalars
from jaxstock.admb.template.values.types import AUTO, BOOL, INT, STREAM, Type

# A function's result and local variables, each at a position that is fixed when it is compiled.
Frame = list[Any]
Run = Callable[[Frame], Any]


class Code(NamedTuple):
    """`run` gives the value. `place` finds where it is kept, for what can be assigned to."""

    run: Run
    type: Type
    place: Callable[[Frame], Location] | None = None
    # For `value(x)`, where x is kept: a function may write to x through it.
    origin: Callable[[Frame], Location] | None = None


def constant(value: Any, kind: Type) -> Code:
    return Code(lambda frame: value, kind)


NULL = constant(0, INT)


def mapped(function: Callable[[Any], Any], code: Code, kind: Type) -> Code:
    run = code.run
    return Code(lambda frame: function(run(frame)), kind)


def combined(function: Callable[[Any, Any], Any], left: Code, right: Code, kind: Type) -> Code:
    first, second = left.run, right.run
    return Code(lambda frame: function(first(frame), second(frame)), kind)


def element_conversion(source: Type, target: Type) -> Callable[[Any], Any] | None:
    """What an element goes through to be stored as another base type, if anything."""
    if source.base == target.base or {source.base, target.base} == {"text", "char"}:
        return None
    if target.base == "bool" and (source.numeric or source.base == "stream"):
        return scalars.truth
    if (source.base, target.base) == ("char", "int"):
        return ord
    if not (source.numeric and target.numeric):
        raise mismatch(source, target)
    if source.whole == target.whole:
        return None
    return scalars.truncated if target.whole else scalars.real


def mismatch(source: Type, target: Type) -> Fault:
    return Fault(f"a value of type {source} is given where one of type {target} is needed.")


def converted(code: Code, target: Type) -> Code:
    """A value to initialise a variable with. An array of the same type shares its storage."""
    target = code.type if target == AUTO else target
    if code is NULL and target.rank:
        return Code(lambda frame: arrays.Array([]), target)
    if code is NULL and target == STREAM:
        return constant(None, STREAM)
    if code.type.rank != target.rank:
        raise mismatch(code.type, target)
    convert = element_conversion(code.type, target)
    if not target.rank:
        return mapped(convert, code, target) if convert else Code(code.run, target)
    if code.type == target:
        return mapped(arrays.Array.alias, code, target)
    return mapped(lambda array: arrays.each(convert or scalars.real, array), code, target)


def as_flag(code: Code) -> Run:
    """A condition: a plain truth value, or a node that is one or zero."""
    return converted(code, BOOL).run


def referred(code: Code, target: Type) -> Callable[[Frame], Location]:
    """What a reference to a number binds to: the variable itself, or else a temporary."""
    if code.place and (code.type == target or target == AUTO):
        return code.place
    run = converted(code, target).run
    return lambda frame: ([run(frame)], 0)


def writing_back(
    paths: Paths,
    function: Callable[[list[Any]], Any],
    runs: list[Run],
    by_reference: dict[int, Code],
) -> Run:
    """A call that gets a copy of each `value(x)`, with no slope, and whose changes then reach x."""
    origins = {at: code.origin for at, code in by_reference.items() if code.origin}
    if not origins:
        return lambda frame: function([each(frame) for each in runs])

    def run(frame: Frame) -> Any:
        arguments = [each(frame) for each in runs]
        before = {at: arguments[at][0][0] for at in origins}
        result = function(arguments)
        for at, origin in origins.items():
            if (new := arguments[at][0][0]) is not before[at]:
                paths.write(*origin(frame), new)
        return result

    return run


def blank(kind: Type) -> Any:
    """What an element holds before it is set."""
    return (
        0 if kind.whole else 0.0 if kind.numeric else "" if kind.base in ("text", "char") else None
    )
