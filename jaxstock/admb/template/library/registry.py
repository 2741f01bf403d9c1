"""The library's table: each function with the arguments that it takes and the type it gives."""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

from jaxstock.admb.template.interpreter.machine import Machine
from jaxstock.admb.template.values.types import Type, promoted

Result = Callable[[Sequence[Type]], Type]
_Function = TypeVar("_Function", bound=Callable[..., Any])
_LETTERS = {"text": "t", "char": "t", "stream": "s", "generator": "g", "spline": "c",
            "parameter": "p"}  # fmt: skip


class Call(NamedTuple):
    """For a function that needs more than values. `named` says which arguments are variables."""

    machine: Machine
    types: Sequence[Type]
    named: Sequence[bool]


class Entry(NamedTuple):
    function: Callable[..., Any]
    pattern: str
    result: Result
    # The arguments that it writes to. A number among them is passed as its location.
    located: tuple[int, ...]
    wants_call: bool

    def takes(self, types: Sequence[Type]) -> bool:
        return bool(re.fullmatch(self.pattern, "".join(map(_letter, types))))


LIBRARY: dict[str, Entry] = {}


def _letter(kind: Type) -> str:
    if kind.numeric:
        return str(kind.rank)
    return "l" if kind.rank else _LETTERS.get(kind.base, "o")


def define(
    names: str,
    pattern: str,
    result: Type | Result,
    *,
    located: tuple[int, ...] = (),
    call: bool = False,
) -> Callable[[_Function], _Function]:
    """Register a function under each name.

    The pattern is a regular expression over a character an argument: the rank of what is numeric,
    or t for text, l a list of it, s a stream, g a generator, c a spline, p an entry in
    ADMB's list of parameters, and o anything else.
    """

    def register(function: _Function) -> _Function:
        rule = (lambda types: result) if isinstance(result, Type) else result
        for name in names.split():
            LIBRARY[name] = Entry(function, pattern, rule, located, call)
        return function

    return register


def real(rank: int | None = None) -> Result:
    """A real result, by default with the rank of the largest argument."""
    return lambda types: Type(
        promoted(types, "double"), max(kind.rank for kind in types) if rank is None else rank
    )


def alike(rank: int | None = None) -> Result:
    """The first argument's base, and by default its rank."""
    return lambda types: types[0] if rank is None else Type(types[0].base, rank)


def mixed(rank: int | None = None) -> Result:
    """`real`, but whole if all the arguments are."""
    return lambda types: Type(promoted(types), real(rank)(types).rank)
