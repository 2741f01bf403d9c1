"""Compiling C++ declarations of variables and types."""

from typing import Any

from jaxstock.admb.template.faults import Fault, unsupported
from jaxstock.admb.template.interpreter.code import Code, Frame, Run, blank, converted, referred
from jaxstock.admb.template.interpreter.construction import constructed
from jaxstock.admb.template.interpreter.expressions import expression, expressions
from jaxstock.admb.template.interpreter.scope import Declarator, Scope, declarator
from jaxstock.admb.template.parsing.syntax import Syntax, as_arguments, field, text
from jaxstock.admb.template.values import arrays
from jaxstock.admb.template.values.arrays import Array
from jaxstock.admb.template.values.types import AUTO, INT, SHARED, Type


def declaration(node: Syntax, scope: Scope, *, lasting: bool = False) -> list[Run]:
    """Code that initialises each variable. A `lasting` one outlives the function."""
    specifier = field(node, "type")
    if specifier.type == "type_identifier" and scope.find(text(specifier)):
        # Such as `a * b;` or `v(i) = 0;`, which would declare something if the name were a type's.
        return [code.run for code in expressions(as_arguments(text(node).rstrip("; ")), scope)]
    if specifier.type == "enum_specifier":
        enumeration(specifier, scope)
    base, name = scope.class_of(specifier)
    lasting |= any(text(child) == "static" for child in node.named_children[:2])
    runs = []
    for part in node.children_by_field_name("declarator"):
        around = declarator(part)
        if not is_prototype(around, scope):
            runs.append(_variable(around, scope.wrapped(base, around), name, scope, lasting))
    return runs


def is_prototype(around: Declarator, scope: Scope) -> bool:
    """Whether `T f(a, b)` declares a function, or else a variable made from `a` and `b`."""
    if around.parameters is None:
        return False
    given = around.parameters.named_children
    first = field(given[0], "type") if given else None
    if first is None or first.type not in ("type_identifier", "qualified_identifier"):
        return not given or "(" not in text(given[0])
    return scope.find(text(first)) is None and "(" not in text(given[0]) and (
        scope.named_type(text(first)) is not None or field(given[0], "declarator") is not None
    )  # fmt: skip


def _variable(around: Declarator, kind: Type, name: str, scope: Scope, lasting: bool) -> Run:
    reference = (around.reference or name == SHARED) and around.value is not None and not lasting
    if reference:
        code = expression(around.value, scope)
        if code.origin and around.reference:
            raise unsupported(f"Making {around.name} a reference to a value()")
        kind = code.type if kind == AUTO else kind
        if kind.rank:
            value = code.run if code.type == kind else converted(code, kind).run
        else:
            value = referred(code, kind)
    else:
        value, kind, *_ = _initial_value(around, kind, name, scope)
    paths, stamp = scope.machine.paths, kind.rank and not reference
    if lasting:
        return _lasting(around.name, kind, value, scope)
    slot = scope.add_local(around.name, kind, reference=reference and not kind.rank)

    def initialise(frame: Frame) -> None:
        frame[slot] = value(frame)
        if stamp:
            _stamp(frame[slot], paths.branches)

    return initialise


def _stamp(array: Array, age: int) -> None:
    array.age = age


def _lasting(name: str, kind: Type, value: Run, scope: Scope) -> Run:
    cell: list[Any] = [None]
    scope.add_lasting(name, kind, cell)
    scope.machine.state.append((name, cell))

    def initialise(frame: Frame) -> None:
        if cell[0] is None:
            cell[0] = first = value(frame)
            if kind.rank:
                _stamp(first, 0)

    return initialise


def _initial_value(around: Declarator, kind: Type, name: str, scope: Scope) -> Code:
    value = around.value
    if around.sizes and kind.rank:
        return _c_array(around, kind, scope)
    if around.parameters is not None:
        given = as_arguments(text(around.parameters)[1:-1])
    elif value is None:
        given = []
    elif value.type == "argument_list":
        given = value.named_children
    else:
        given = [value]
    return constructed(scope.machine, kind, name, expressions(given, scope))


def _c_array(around: Declarator, kind: Type, scope: Scope) -> Code:
    listed = around.value.named_children if around.value else []
    if listed and kind.rank > 1:
        raise unsupported("A list of values for a C array of several dimensions")
    items = [converted(code, Type(kind.base)).run for code in expressions(listed, scope)]
    sizes = [size and converted(expression(size, scope), INT).run for size in around.sizes]

    def run(frame: Frame) -> Array:
        counts = [size(frame) if size else len(items) for size in sizes[: kind.rank]]
        array = arrays.allocate(kind.rank, [end for n in counts for end in (0, n - 1)], blank(kind))
        if len(items) > len(array):
            raise Fault(f"{around.name} has more values than elements.")
        array.items[: len(items)] = [item(frame) for item in items]
        return array

    return Code(run, kind)


def type_definition(node: Syntax, scope: Scope) -> None:
    try:
        named = scope.class_of(field(node, "type"))
    except Fault:
        return  # Any use of the new name is refused in its turn.
    scope.types[text(field(node, "declarator"))] = named


def enumeration(node: Syntax, scope: Scope) -> None:
    if (name := field(node, "name")) is not None:
        scope.types[text(name)] = INT, "int"
    number = -1
    for item in body.named_children if (body := field(node, "body")) else ():
        value = field(item, "value")
        number = expression(value, scope).run([]) if value else number + 1
        scope.add_lasting(text(field(item, "name")), INT, [number])
