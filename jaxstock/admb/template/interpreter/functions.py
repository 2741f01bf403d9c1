"""A template's own functions: choosing among overloads, passing arguments, and returning."""

from collections.abc import Callable, Sequence
from time import monotonic
from typing import Any, NamedTuple

from jaxstock.admb.template import limits
from jaxstock.admb.template.faults import Fault
from jaxstock.admb.template.interpreter.code import (
    Code,
    Run,
    blank,
    converted,
    referred,
    writing_back,
)
from jaxstock.admb.template.interpreter.paths import GONE, RETURN, Gone
from jaxstock.admb.template.interpreter.scope import Scope, declarator
from jaxstock.admb.template.parsing.syntax import Syntax, field, text
from jaxstock.admb.template.values.types import NUMERIC, SHARED, VOID, Type

Compile = Callable[[Syntax, Scope], Any]
NARROWING = 100


class Formal(NamedTuple):
    name: str
    type: Type
    reference: bool


class Function:
    """One overload, with any template parameters filled in. It is compiled at its first call."""

    def __init__(self, node: Syntax, scope: Scope, compile_body: Compile) -> None:
        head = declarator(field(node, "declarator"))
        self.name = head.name
        self.result = scope.wrapped(scope.class_of(field(node, "type"))[0], head)
        self.formals = []
        for given in head.parameters.named_children:
            around = declarator(field(given, "declarator"))
            base, name = scope.class_of(field(given, "type"))
            if (kind := scope.wrapped(base, around)) != VOID:
                self.formals.append(Formal(around.name, kind, around.reference or name == SHARED))
        self._node, self._scope, self._compile_body = node, scope, compile_body
        self._machine = scope.machine
        self._body: Run | None = None
        self._locals: list[None] = []

    def _compile(self) -> Run:
        scope = self._scope.of_function(self.result)
        for formal in self.formals:
            scope.add_local(formal.name, formal.type, reference=_by_location(formal))
        self._body = body = self._compile_body(field(self._node, "body"), scope)
        self._locals = [None] * (scope.slots[0] - 1 - len(self.formals))
        return body

    def __call__(self, arguments: Sequence[Any]) -> Any:
        machine, body = self._machine, self._body or self._compile()
        if machine.depth >= limits.CALL_DEPTH:
            raise Fault(f"calls of {self.name} nest deeper than the limit of {limits.CALL_DEPTH}.")
        if monotonic() > machine.deadline:
            machine.check_clock()
        frame, paths = [None, *arguments, *self._locals], machine.paths
        entry = paths.entry()
        machine.depth += 1
        try:
            signal = body(frame)
        finally:
            machine.depth -= 1
        if len(paths.pending) > entry[0]:
            signal = paths.settle(RETURN, entry, signal)
        if signal == GONE:
            raise Gone("")
        return blank(self.result) if frame[0] is None else frame[0]

    def call(self, given: Sequence[Code]) -> Code:
        passes = [_passing(*pair) for pair in zip(given, self.formals, strict=True)]
        located = {
            at: code
            for at, (code, formal) in enumerate(zip(given, self.formals, strict=True))
            if _by_location(formal) and code.type == formal.type
        }
        return Code(writing_back(self._machine.paths, self, passes, located), self.result)


def _by_location(formal: Formal) -> bool:
    return formal.reference and not formal.type.rank


def _passing(code: Code, formal: Formal) -> Run:
    if _by_location(formal):
        return referred(code, formal.type)
    if formal.reference and code.type == formal.type:
        return code.run
    return converted(code, formal.type).run


class Overload:
    """A definition, which with template parameters stands for many functions."""

    def __init__(
        self, node: Syntax, scope: Scope, generic: Sequence[str], compile_body: Compile
    ) -> None:
        self.scope, self._node, self._generic = scope, node, generic
        self._compile_body = compile_body
        given = declarator(field(node, "declarator")).parameters.named_children
        self.given = [part for part in given if text(part) != "void"]
        self.defaults = [field(part, "default_value") for part in self.given]
        self._made: dict[tuple[Any, ...], Function] = {}

    def function(self, explicit: Sequence[tuple[Type, str]], types: Sequence[Type]) -> Function:
        known = dict(zip(self._generic, explicit, strict=False))
        for part, kind in zip(self.given, types, strict=False):
            if (name := text(field(part, "type"))) in self._generic:
                known.setdefault(name, (kind, str(kind)))
        key = tuple(known.items())
        if key not in self._made:
            scope = self.scope.inner()
            scope.types |= known
            self._made[key] = Function(self._node, scope, self._compile_body)
        return self._made[key]


def best(
    overloads: Sequence[Overload], explicit: Sequence[tuple[Type, str]], types: Sequence[Type]
) -> tuple[float, Overload, Function] | None:
    """The overload that needs least conversion, with its cost, if any will do."""
    viable = []
    for overload in overloads:
        if len(types) <= len(overload.given) and all(overload.defaults[len(types) :]):
            function = overload.function(explicit, types)
            costs = [_cost(a, f.type) for a, f in zip(types, function.formals, strict=False)]
            if None not in costs:
                viable.append((sum(filter(None, costs)), overload, function))
    return min(viable, key=lambda found: found[0], default=None)


def _cost(given: Type, wanted: Type) -> float | None:
    if given == wanted:
        return 0
    if given.rank != wanted.rank:
        return None
    if not (given.numeric and wanted.numeric):
        return 1 if {given.base, wanted.base} == {"text", "char"} else None
    rise = NUMERIC.index(wanted.base) - NUMERIC.index(given.base)
    if given.base == "variable":
        return None
    return rise if rise > 0 else NARROWING
