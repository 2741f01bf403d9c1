"""Compiling statements. Each runs on a frame, and gives a signal if it leaves early."""

from collections.abc import Callable
from typing import Any

from jaxstock.admb.template.faults import MISUSE, Fault, Halt, Place, placed, unsupported
from jaxstock.admb.template.interpreter import members, variables
from jaxstock.admb.template.interpreter.code import Frame, Run, as_flag, converted
from jaxstock.admb.template.interpreter.expressions import expression, expressions
from jaxstock.admb.template.interpreter.loops import loop
from jaxstock.admb.template.interpreter.paths import BREAK, CONTINUE, RETURN, Signal
from jaxstock.admb.template.interpreter.scope import Scope
from jaxstock.admb.template.parsing.sections import DECLARE, INITIALISE
from jaxstock.admb.template.parsing.syntax import Syntax, field, shown, text
from jaxstock.admb.template.values import arrays, scalars
from jaxstock.admb.template.values.graph import Node
from jaxstock.admb.template.values.types import CHAR, INT, VOID

# Code, whether what it gives is a signal, and the statement that it came from.
Step = tuple[Run, bool, Syntax]
_SIMPLE = ("expression_statement", "declaration")


def block(node: Syntax, scope: Scope) -> Run:
    """A statement, or braces around several, in a scope of its own."""
    scope = scope.inner()
    nodes = node.named_children if node.type == "compound_statement" else [node]
    return sequence([step for child in nodes for step in steps(child, scope)], scope)


def sequence(parts: list[Step], scope: Scope) -> Run:
    paths = scope.machine.paths

    def run(frame: Frame) -> Signal:
        node = None
        try:
            for code, signals, node in parts:  # noqa: B007
                result = code(frame)
                if signals and result:
                    return result
        except MISUSE as error:
            fault = located(error, node, scope)
            if isinstance(fault, Halt) and paths.condition is not None:
                return paths.halt(fault)
            raise fault from fault.__cause__
        return None

    return run


def located(error: Exception, node: Syntax, scope: Scope) -> Fault:
    if isinstance(error, arrays.Mismatch) and error.place is None:
        error.message = f"the shapes in `{shown(node)}` do not match: {error.message}"
    return placed(error, place_of(node, scope), shown(node))


def place_of(node: Syntax, scope: Scope) -> Place:
    return scope.source.places[node.start_point[0]]


def steps(node: Syntax, scope: Scope) -> list[Step]:
    """What cannot be compiled is refused when it is reached, as many templates never reach it."""
    try:
        if node.type in _SIMPLE:
            return [(run, False, node) for run in _simple(node, scope)]
        if node.type in _WITHOUT_CODE:
            _WITHOUT_CODE[node.type](node, scope)
            return []
        if node.type not in _CONTROL:
            raise unsupported(f"`{shown(node)}`, a {node.type.replace('_', ' ')},")
        return [(_CONTROL[node.type](node, scope), True, node)]
    except MISUSE as error:
        fault = located(error, node, scope)

    def refuse(frame: Frame) -> None:
        raise fault

    return [(refuse, False, node)]


def _simple(node: Syntax, scope: Scope) -> list[Run]:
    if node.type == "declaration":
        return variables.declaration(node, scope)
    if not node.named_child_count:
        return []
    [inner] = node.named_children
    if inner.type == "call_expression" and text(field(inner, "function")) in (DECLARE, INITIALISE):
        first, *given = expressions(field(inner, "arguments").named_children, scope)
        make = members.declaration if first.type == INT else members.initialisation
        return [make(first.run([]), given, scope)]
    return [expression(inner, scope).run]


def _if(node: Syntax, scope: Scope) -> Run:
    flag = as_flag(expression(field(node, "condition"), scope))
    then, alternative = block(field(node, "consequence"), scope), field(node, "alternative")
    otherwise = block(alternative.named_children[0], scope) if alternative else lambda frame: None
    paths = scope.machine.paths

    def run(frame: Frame) -> Signal:
        chosen = flag(frame)
        if chosen.__class__ is Node:
            return paths.branch(chosen, then, otherwise, frame)
        return then(frame) if chosen else otherwise(frame)

    return run


def _loop(node: Syntax, scope: Scope) -> Run:
    scope = scope.inner()
    first, condition, update = (
        field(node, name) for name in ("initializer", "condition", "update")
    )
    if first is None:
        before = []
    elif first.type == "declaration":
        before = variables.declaration(first, scope)
    else:
        before = [expression(first, scope).run]
    test = as_flag(expression(condition, scope)) if condition else lambda frame: True
    step = expression(update, scope).run if update else None
    body = block(field(node, "body"), scope)
    turns = loop(scope.machine, test, body, step, test_first=node.type != "do_statement")

    def run(frame: Frame) -> Signal:
        for code in before:
            code(frame)
        return turns(frame)

    return run


def _switch(node: Syntax, scope: Scope) -> Run:
    scope, paths = scope.inner(), scope.machine.paths
    selector = converted(expression(field(node, "condition"), scope), INT).run
    parts: list[Step] = []
    starts: dict[Any, int] = {}

    def add(child: Syntax) -> None:
        if child.type != "case_statement":
            parts.extend(steps(child, scope))
            return
        label = field(child, "value")
        key = converted(expression(label, scope), INT).run([]) if label else None
        starts.setdefault(key, len(parts))
        for inner in child.named_children[bool(label) :]:
            add(inner)

    for child in field(node, "body").named_children:
        add(child)
    cases = {key: sequence(parts[start:], scope) for key, start in starts.items()}
    default = cases.pop(None, lambda frame: None)

    def among(keys: list[int], chosen: Node, frame: Frame) -> Signal:
        if not keys:
            return default(frame)
        flag = scalars.equal(chosen, keys[0])
        return paths.branch(flag, cases[keys[0]], lambda f: among(keys[1:], chosen, f), frame)

    def run(frame: Frame) -> Signal:
        chosen, entry = selector(frame), paths.entry()
        if chosen.__class__ is Node:
            return paths.settle(BREAK, entry, among(list(cases), chosen, frame))
        return paths.settle(BREAK, entry, cases.get(chosen, default)(frame))

    return run


def _return(node: Syntax, scope: Scope) -> Run:
    if not node.named_child_count:
        return lambda frame: RETURN
    code, paths = expression(node.named_children[0], scope), scope.machine.paths
    kind = scope.result or VOID
    value = code.run if kind in (VOID, CHAR) else converted(code, kind).run

    def run(frame: Frame) -> Signal:
        result = value(frame)
        # The elements may be undone with the rest of this branch.
        paths.write(frame, 0, result if paths.condition is None else arrays.copied(result))
        return RETURN

    return run


_CONTROL: dict[str, Callable[[Syntax, Scope], Run]] = {
    "compound_statement": block,
    "if_statement": _if,
    "for_statement": _loop,
    "while_statement": _loop,
    "do_statement": _loop,
    "switch_statement": _switch,
    "return_statement": _return,
    "break_statement": lambda node, scope: lambda frame: BREAK,
    "continue_statement": lambda node, scope: lambda frame: CONTINUE,
    "labeled_statement": lambda node, scope: block(node.named_children[-1], scope),
}
_WITHOUT_CODE: dict[str, Callable[[Syntax, Scope], None]] = {
    "type_definition": variables.type_definition,
    "enum_specifier": variables.enumeration,
    "using_declaration": lambda node, scope: None,
}
