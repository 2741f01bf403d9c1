"""ADMB's own declarations: reading data, and giving parameters their starts."""

import math
import re
from typing import Any, NamedTuple

from jaxstock.admb.template import limits
from jaxstock.admb.template.faults import Fault, unsupported
from jaxstock.admb.template.interpreter.code import Code, Frame, Run, blank
from jaxstock.admb.template.interpreter.construction import constructed
from jaxstock.admb.template.interpreter.machine import Block, Declared, Location, Machine
from jaxstock.admb.template.interpreter.operators import locations
from jaxstock.admb.template.interpreter.scope import Scope
from jaxstock.admb.template.parsing.sections import Member
from jaxstock.admb.template.values import arrays, scalars
from jaxstock.admb.template.values.arrays import Array
from jaxstock.admb.template.values.streams import Stream
from jaxstock.admb.template.values.types import NAMED, TEXT, VARIABLE, Type
from jaxstock.admb.template.values.typography import require_plain

_RANKS = {"number": 0, "vector": 1, "matrix": 2} | {f"{n}darray": n for n in range(3, 8)}
_DATA = (
    {name: Type("double", rank) for name, rank in _RANKS.items()}
    | {"int": Type("int"), "ivector": Type("int", 1), "imatrix": Type("int", 2)}
    | {f"{n}iarray": Type("int", n) for n in range(3, 6)}
    | {"adstring": TEXT, "line_adstring": TEXT, "adstring_array": Type("text", 1)}
    | {"table": Type("double", 2)}
)
_PARAMETER = re.compile(
    r"(?:(init|random_effects|sdreport|likeprof)_)?(bounded_)?(dev_)?"
    r"(number|vector|matrix|[3-7]darray)(?:_(vector|matrix))?"
)


class Form(NamedTuple):
    """What a keyword declares. An array of parameters has `outer` dimensions around each."""

    type: Type
    role: str = ""
    bounded: bool = False
    deviations: bool = False
    outer: int = 0


def form_of(member: Member) -> Form:
    keyword = member.keyword
    if member.section == "DATA" and (kind := _DATA.get(keyword.removeprefix("init_"))):
        return Form(kind, "read" if keyword.startswith("init_") else "")
    if member.section == "PARAMETER":
        if keyword == "objective_function_value":
            return Form(VARIABLE, "objective")
        found = _PARAMETER.fullmatch(keyword)
        if found and (found[1] == "init" or not (found[2] or found[3] or found[5])):
            outer = _RANKS[found[5] or "number"]
            kind = Type("variable", _RANKS[found[4]] + outer)
            return Form(kind, found[1] or "", bool(found[2]), bool(found[3]), outer)
    if keyword in NAMED and not NAMED[keyword].numeric:
        return Form(NAMED[keyword], "class")
    raise unsupported(f"`{keyword}` in the {member.section}_SECTION", member.place)


def initialisation(name: str, given: list[Code], scope: Scope) -> Run:
    """A line of the INITIALIZATION_SECTION."""
    declared = [member for member in scope.source.members if member.name == name]
    if not any(form_of(member).role in ("init", "random_effects") for member in declared):
        raise Fault(f"{name} is not a parameter, so it cannot be initialised here.")
    [value] = given
    return lambda frame: scope.machine.initial.__setitem__(name, arrays.copied(value.run(frame)))


def declaration(number: int, given: list[Code], scope: Scope) -> Run:
    machine, member = scope.machine, scope.source.members[number]
    form = form_of(member)
    # The section's own scope, since C++ after !! may have a local of the same name.
    home = next(each for each in scope.chain() if each.result is None and member.name in each.names)
    cell = home.names[member.name].place([])[0]
    if form.role == "class":
        made = constructed(machine, form.type, member.keyword, given).run
        return lambda frame: cell.__setitem__(0, made(frame))

    def run(frame: Frame) -> None:
        values = [code.run(frame) for code in given]
        try:
            _declare(machine, member, form, cell, values)
        except Fault as error:
            error.message = f"{member.name}: {error.message}"
            raise

    return run


def _declare(
    machine: Machine, member: Member, form: Form, cell: list[Any], given: list[Any]
) -> None:
    rank = form.type.rank
    if member.keyword == "init_table":
        cell[0].become(_table(machine, *given))
        return
    if form.role == "init" and form.bounded and len(given) == 1:
        given = _from_control(given[0], rank)
    if member.keyword == "init_adstring_array" and not given:
        given = [1, 0]
        _fill(machine.data_file(), "int", [(given, 1)])
    if form.role in ("read", "init", "random_effects") and len(given) < 2 * rank:
        raise Fault(f"{member.keyword} needs {2 * rank} numbers for its size, not {len(given)}.")
    if rank:
        cell[0].become(arrays.allocate(rank, given[: 2 * rank], blank(form.type)))
        machine.elements += sum(map(len, cell[0].vectors()))
        if machine.elements > limits.DECLARED_ELEMENTS:
            raise Fault(
                f"the arrays pass the limit of {limits.DECLARED_ELEMENTS:,} elements in all."
            )
    rest = given[2 * rank :]
    if form.role in ("init", "random_effects"):
        if len(rest) - 2 * form.bounded not in (0, 1):
            wanted = 2 * rank + 2 * form.bounded
            raise Fault(f"{member.keyword} takes {wanted} numbers and a phase, not {len(given)}.")
        settings = [*(() if form.bounded else (-math.inf, math.inf)), *rest, 1][:3]
        start = machine.initial.get(member.name)
        blocks = _blocks(machine, form, form.outer, member.name, (cell, 0), [*settings, start])
        if (pin := machine.starts_file()) is not None:
            machine.last_read[pin] = member.name, member.place
        machine.parameters.append(Declared(member.name, cell, blocks, member.place))
    elif rest:
        raise Fault(f"{member.keyword} takes {2 * rank} numbers, not {len(given)}.")
    elif form.role == "read":
        _read(machine, member, form.type, cell)
    elif form.role == "objective":
        machine.objective = cell
    elif form.role:
        machine.reported.append(Declared(member.name, cell, [], member.place))
        machine.profiled += [member.name] * (form.role == "likeprof")


def _from_control(control: Array, rank: int) -> list[Any]:
    """Bounds and a phase from a vector of three, or from a matrix with a row an element."""
    if rank == 0:
        return [control.at(at) for at in (1, 2, 3)]
    return [control.low, control.high, *(arrays.transposed(control).at(at) for at in (1, 2, 3))]


def _read(machine: Machine, member: Member, kind: Type, cell: list[Any]) -> None:
    stream = machine.data_file()
    machine.last_read[stream] = member.name, member.place
    if member.keyword == "init_line_adstring":
        cell[0] = f"{stream.word() or ''}{stream.line() or ''}"
    else:
        _fill(stream, kind.base, locations(cell[0]) if kind.rank else [(cell, 0)])


def _fill(stream: Stream, base: str, places: list[Location]) -> None:
    for count, (store, key) in enumerate(places):
        try:
            value = stream.read(base)
        except Fault as error:
            raise Fault(f"{error.message}, at value {count + 1} of {len(places)}.") from None
        if value is None:
            raise Fault(f"{stream.name} ends after {count} of its {len(places)} values.")
        store[key] = value


def _table(machine: Machine, name: str = "") -> Array:
    name = name or machine.flag("-ind") or f"{machine.name}.dat"
    lines = [line.partition("#")[0] for line in machine.opened(name, "table").text.split("\n")]
    for number, line in enumerate(lines, 1):
        require_plain(line, f"line {number} of {name}")
    rows = [Array([float(word) for word in line.replace(",", " ").split()]) for line in lines]
    return Array([row for row in rows if row], rank=2)


def _blocks(
    machine: Machine, form: Form, outer: int, label: str, at: Location, settings: list[Any]
) -> list[Block]:
    value = at[0][at[1]]
    if outer:
        return [
            block
            for index in value.indices()
            for block in _blocks(
                machine, form, outer - 1, f"{label}[{index}]", (value.items, index + value.shift),
                [arrays.for_row(setting, index) for setting in settings],
            )
        ]  # fmt: skip
    if any(setting.__class__ is Array for setting in settings):
        raise Fault("its bounds, phase and initial value must each be one number.")
    lower, upper, phase, start = settings
    if not lower <= upper:
        raise Fault(f"its lower bound {lower:g} is above its upper bound {upper:g}.")
    is_number = value.__class__ is not Array
    rows = [[at]] if is_number else [locations(row) for row in value.vectors()]
    phase = scalars.whole(phase, "the phase")
    machine.last_phase[0] = max(machine.last_phase[0], phase)
    random = form.role == "random_effects"
    block = Block(label, rows, is_number, lower + 0.0, upper + 0.0, phase, form.deviations, random)
    if not block.locations:
        return []
    if (pin := machine.starts_file()) is not None:
        _fill(pin, "double", block.locations)
    else:
        if form.bounded and (start is None or not lower < start < upper):
            start = (lower + upper) / 2
        block.set([(start or 0) + 0.0] * len(block.locations))
    store, key = block.locations[0]
    machine.blocks[id(store), key] = block
    return [block]
