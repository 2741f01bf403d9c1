"""Calls of a template's functions, of the library, and of methods."""

from collections.abc import Callable, Sequence
from typing import Any

from jaxstock.admb.template.faults import Fault, unsupported
from jaxstock.admb.template.interpreter import functions
from jaxstock.admb.template.interpreter.code import Code, Frame, Run, referred, writing_back
from jaxstock.admb.template.interpreter.scope import Scope
from jaxstock.admb.template.library import LIBRARY
from jaxstock.admb.template.library.registry import Call
from jaxstock.admb.template.parsing.syntax import Syntax
from jaxstock.admb.template.values.types import Type
from jaxstock.core.errors import unknown


def function_call(
    name: str,
    explicit: Sequence[tuple[Type, str]],
    given: list[Code],
    scope: Scope,
    expression: Callable[[Syntax, Scope], Code],
) -> Code:
    overloads, types = scope.find(name) or [], [code.type for code in given]
    found = functions.best(overloads, explicit, types)
    if found and (found[0] < functions.NARROWING or name not in LIBRARY):
        _, overload, function = found
        defaults = [expression(part, overload.scope) for part in overload.defaults[len(given) :]]
        return function.call([*given, *defaults])
    if name in LIBRARY:
        return library_call(name, given, scope)
    if overloads:
        raise Fault(f"no version of {name} takes ({', '.join(map(str, types))}).")
    defined = [
        key for each in scope.chain() for key, what in each.names.items() if type(what) is list
    ]
    hint = str(unknown("", name, [*defined, *LIBRARY])).partition("Did you mean")
    fault = unsupported(f"The function `{name}` is not defined in the template, and")
    raise Fault(f"{fault.message} {hint[1]}{hint[2]}".strip())


def library_call(name: str, given: list[Code], scope: Scope) -> Code:
    """A method's name begins with a dot, and its object is its first argument."""
    if name not in LIBRARY:
        raise unsupported(f"The method `{name[1:]}` of {given[0].type}")
    entry, types = LIBRARY[name], [code.type for code in given]
    if not entry.takes(types):
        arguments = ", ".join(map(str, types[name.startswith(".") :]))
        raise unsupported(f"`{name.lstrip('.')}` of ({arguments})")
    runs: list[Run] = [
        referred(code, code.type) if at in entry.located and not code.type.rank else code.run
        for at, code in enumerate(given)
    ]
    function, kind = entry.function, entry.result(types)
    if entry.wants_call:
        call = Call(scope.machine, types, [code.place is not None for code in given])
        runs.insert(0, lambda frame: call)
    located = {at + entry.wants_call: code for at, code in enumerate(given) if at in entry.located}
    if any(code.origin for code in located.values()):
        paths = scope.machine.paths
        return Code(writing_back(paths, lambda values: function(*values), runs, located), kind)
    if len(runs) == 1:
        [only] = runs
        origin = given[0].place if name == "value" and not kind.rank else None
        return Code(lambda frame: function(only(frame)), kind, origin=origin)

    def run(frame: Frame) -> Any:
        return function(*[each(frame) for each in runs])

    return Code(run, kind)
