"""What names mean at one point of a template: variables, functions and types."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from jaxstock.admb.template.faults import Fault, unsupported
from jaxstock.admb.template.interpreter.code import Code
from jaxstock.admb.template.interpreter.machine import Machine
from jaxstock.admb.template.parsing import syntax
from jaxstock.admb.template.parsing.syntax import Source, Syntax
from jaxstock.admb.template.values.types import CHAR, DOUBLE, INT, NAMED, TEXT, Type

_WRAPPERS = ("init_declarator", "reference_declarator", "pointer_declarator", "array_declarator",
             "function_declarator", "parenthesized_declarator", "abstract_reference_declarator",
             "abstract_pointer_declarator", "abstract_array_declarator")  # fmt: skip


class Declarator(NamedTuple):
    """One name in a declaration, with all that is wrapped around it."""

    name: str
    reference: bool
    pointers: int
    sizes: list[Syntax]
    value: Syntax
    parameters: Syntax


def declarator(node: Syntax) -> Declarator:
    reference, pointers, value, parameters = False, 0, None, None
    sizes: list[Syntax] = []
    while node is not None and node.type in _WRAPPERS:
        reference |= "reference" in node.type
        pointers += "pointer" in node.type
        value = value or syntax.field(node, "value")
        parameters = parameters or syntax.field(node, "parameters")
        if "array" in node.type:
            sizes.insert(0, syntax.field(node, "size"))
        if node.type in ("reference_declarator", "parenthesized_declarator"):
            node = node.named_children[-1]
        else:
            node = syntax.field(node, "declarator")
    name = "" if node is None else syntax.text(node).replace(" ", "")
    return Declarator(name, reference, pointers, sizes, value, parameters)


@dataclass
class Scope:
    """A block's names. A variable is its code, and a function a list of its overloads."""

    machine: Machine
    source: Source
    parent: "Scope | None" = None
    # How many positions the function's frame has so far. The first is for its result.
    slots: list[int] = field(default_factory=lambda: [1])
    result: Type | None = None
    names: dict[str, Any] = field(default_factory=dict)
    # Each with the name of its class, which tells one stream from another.
    types: dict[str, tuple[Type, str]] = field(default_factory=dict)

    def inner(self) -> "Scope":
        return Scope(self.machine, self.source, self, self.slots, self.result)

    def of_function(self, result: Type) -> "Scope":
        return Scope(self.machine, self.source, self, [1], result)

    def chain(self) -> list["Scope"]:
        return [self, *(self.parent.chain() if self.parent else ())]

    def find(self, name: str) -> Any:
        scope: Scope | None = self
        while scope is not None:
            if name in scope.names:
                return scope.names[name]
            scope = scope.parent
        return None

    def add_local(self, name: str, kind: Type, *, reference: bool = False) -> int:
        """A new position in the frame. A reference's holds a location."""
        slot = self.slots[0]
        self.slots[0] += 1

        def through(frame: list[Any]) -> Any:
            store, key = frame[slot]
            return store[key]

        if reference:
            self.names[name] = Code(through, kind, lambda frame: frame[slot])
        else:
            self.names[name] = Code(lambda frame: frame[slot], kind, lambda frame: (frame, slot))
        return slot

    def add_lasting(self, name: str, kind: Type, cell: list[Any]) -> None:
        location = cell, 0
        self.names[name] = Code(lambda frame: cell[0], kind, lambda frame: location)

    def named_type(self, name: str) -> tuple[Type, str] | None:
        for scope in self.chain():
            if name in scope.types:
                return scope.types[name]
            if name in scope.names:
                return None
        return (NAMED[name], name) if name in NAMED else None

    def class_of(self, node: Syntax) -> tuple[Type, str]:
        """The type that a specifier names, and the name of its class."""
        if node.type == "type_descriptor":
            kind, name = self.class_of(syntax.field(node, "type"))
            return self.wrapped(kind, declarator(syntax.field(node, "declarator"))), name
        if node.type in ("qualified_identifier", "struct_specifier", "enum_specifier"):
            inner = syntax.field(node, "name")
            return (INT, "int") if inner is None else self.class_of(inner)
        name = syntax.text(node)
        if node.type == "sized_type_specifier":
            return (DOUBLE, "double") if "double" in name else (INT, "int")
        if node.type == "template_type" and syntax.text(syntax.field(node, "name")) == "vector":
            element = self.class_of(syntax.field(node, "arguments").named_children[0])[0]
            if element.rank == 0:
                return Type(element.base, 1), "vector"
        if found := self.named_type(name):
            return found
        raise unsupported(f"The type `{syntax.shown(node)}`")

    def wrapped(self, kind: Type, around: Declarator) -> Type:
        """A type with a declarator's pointers and sizes. A pointer is to text, or a C array."""
        depth = around.pointers + len(around.sizes)
        if kind == CHAR and depth:
            return Type(TEXT.base, depth - 1)
        if around.pointers == depth == 1 and kind.numeric and not kind.rank:
            return Type(kind.base, 1)
        if around.pointers and kind.base not in ("other", "stream", "spline", "generator"):
            raise unsupported(f"A pointer to {kind}")
        if around.sizes and kind.rank:
            raise Fault("a C array of ADMB arrays is not supported. Add a dimension instead.")
        return Type(kind.base, kind.rank + len(around.sizes))
