"""What a template may ask of ADMB itself: phases, flags, data files and its parameters."""

import itertools
from collections.abc import Callable
from typing import Any

from jaxstock.admb.template.faults import Exit, Fault, Halt
from jaxstock.admb.template.interpreter.machine import Block, Location, Machine
from jaxstock.admb.template.library.registry import Call, define
from jaxstock.admb.template.values import arrays, scalars
from jaxstock.admb.template.values.arrays import Array
from jaxstock.admb.template.values.types import BOOL, DOUBLE, INT, TEXT, VOID, Type

REFUSED = ("system", "popen")
NO_PROGRAMS = "`system` is refused: a template may not run other programs."
# These steer ADMB's own memory, minimiser and profiles, and change no result.
_WITHOUT_EFFECT = (
    "RETURN_ARRAYS_INCREMENT RETURN_ARRAYS_DECREMENT ad_begin_funnel "
    "feenableexcept srand .set_scalefactor .set_stepnumber .set_stepsize"
)
_SIZES = (
    "GRADSTACK_BUFFER_SIZE CMPDIF_BUFFER_SIZE MAX_NVAR_OFFSET NUM_DEPENDENT_VARIABLES MAX_DLINKS "
    "ARRAY_MEMBLOCK_SIZE RETURN_ARRAYS_SIZE NUM_RETURN_ARRAYS GRADSTACK_BUFFER_BYTES "
    "YES_SAVE_VARIABLES_VALUES NO_SAVE_VARIABLES_VALUES USE_FOR_HESSIAN"
)
_SETTERS = " ".join(f"gradient_structure::set_{name}" for name in _SIZES.split())
define(f"{_WITHOUT_EFFECT} {_SETTERS}", ".*", VOID)(lambda *given: None)

define(".gmax", "0", DOUBLE, call=True)(lambda call, objective: call.machine.largest_gradient[0])
define("current_phase", "", INT, call=True)(lambda call: call.machine.phase[0])
define("last_phase", "", INT, call=True)(
    lambda call: int(call.machine.phase >= call.machine.last_phase)
)
for _name in ("sd_phase", "mc_phase", "mceval_phase"):
    define(_name, "", INT, call=True)(lambda call, name=_name: getattr(call.machine, name)[0])


@define("exit ad_exit", "0", VOID)
def _exit(status: Any) -> None:
    ending = Exit(f"the template stops here, with exit({status}).")
    ending.status = scalars.whole(status, "the status")
    raise ending


@define(" ".join(REFUSED), ".*", INT)
def _run_program(*given: Any) -> None:
    raise Fault(NO_PROGRAMS)


@define("assert", "0", VOID, call=True)
def _assert(call: Call, holds: Any) -> None:
    def fail(frame: Any) -> None:
        raise Halt("this assertion does not hold.")

    flag = scalars.truth(holds)
    if flag.__class__ is scalars.Node:
        call.machine.paths.branch(flag, lambda frame: None, fail, None)
    elif not flag:
        fail(None)


def _first_location(target: Any) -> tuple[int, int] | None:
    if target.__class__ is not Array:
        return id(target[0]), target[1]
    return next(((id(v.items), v.low + v.shift) for v in target.vectors() if v), None)


def _block(machine: Machine, target: Any) -> Block | None:
    """The parameter that this is, or None if it has no elements."""
    first = _first_location(target)
    if first and first not in machine.blocks:
        raise Fault("this needs a parameter, whose declaration begins with init_.")
    return machine.blocks[first] if first else None


@define("active", r"\d", BOOL, located=(0,), call=True)
def _active(call: Call, target: Any) -> bool:
    block = _block(call.machine, target)
    if block is None:
        return False
    block.asked_about = True
    return block.active(call.machine.phase[0])


for _name, _field in (("phase_start", "phase"), ("minb", "lower"), ("maxb", "upper")):
    define(f".get_{_name}", r"\d", INT if _field == "phase" else DOUBLE, located=(0,), call=True)(
        lambda call, target, field=_field: getattr(_block(call.machine, target), field, -1)
    )


@define(".set_phase_start", r"\d0", VOID, located=(0,), call=True)
def _set_phase(call: Call, target: Any, phase: Any) -> None:
    machine = call.machine
    if machine.started:
        raise Fault("a phase can be changed only before the fit begins.")
    if block := _block(machine, target):
        block.phase = scalars.whole(phase, "the phase")
        machine.last_phase[0] = max(machine.last_phase[0], block.phase)


@define("initial_params::nvarcalc", "", INT, call=True)
def _count_active(call: Call) -> int:
    blocks, phase = call.machine.blocks.values(), call.machine.phase[0]
    return sum(len(b.locations) for b in blocks if b.active(phase) and not b.random)


define(".phase_start", "p", INT)(lambda block: block.phase)
define(".label", "p", TEXT)(lambda block: block.label)
define(".size_count", "p", INT)(lambda block: len(block.locations))
define("withinbound", "000", BOOL)(lambda low, number, high: low <= number <= high)


def _reported(machine: Machine) -> list[Any]:
    return [x for each in machine.reported for x in arrays.flat(each.cell[0])]


define("stddev_params::num_stddev_calc", "", INT, call=True)(
    lambda call: len(_reported(call.machine))
)


def _define_copy(name: str, values: Callable[[Machine], list[Any]]) -> None:
    @define(name, "10", VOID, located=(1,), call=True)
    def copy(call: Call, target: Array, offset: Location) -> None:
        found, first = values(call.machine), offset[0][offset[1]]
        part = target.view(first, first + len(found) - 1)
        call.machine.paths.fill(part, list(map(scalars.value, found)))
        call.machine.paths.write(*offset, first + len(found))


def _estimated(machine: Machine) -> list[Any]:
    blocks = machine.blocks.values()
    return [x for block in blocks if block.active(machine.phase[0]) for x in block.values()]


_define_copy("initial_params::copy_all_values", _estimated)
_define_copy("stddev_params::copy_all_values", _reported)


@define(".sd", r"\d", lambda types: Type("double", types[0].rank), located=(0,), call=True)
def _std_errors(call: Call, target: Any) -> Any:
    """Zeros, until the standard errors are known."""
    for each in call.machine.reported:
        value = each.cell[0]
        own = _first_location(value if value.__class__ is Array else (each.cell, 0))
        if own == _first_location(target):
            return call.machine.std_errors.get(each.name, arrays.each(lambda x: 0.0, value))
    raise Fault("only an sdreport or likeprof quantity has a .sd.")


@define("save_gradients", "1", VOID, call=True)
def _save_gradients(call: Call, gradients: Array) -> None:
    named = []
    for declared in call.machine.parameters:
        elements = arrays.indexed(declared.cell[0])
        for block in declared.blocks:
            outer = block.label.count("[")
            for index, value in itertools.islice(elements, len(block.locations)):
                if block.phase >= 0 and not block.random:
                    named.append((block.label + "".join(f"({at})" for at in index[outer:]), value))
    pairs = zip(named, gradients.values(), strict=False)
    lines = [f"{name} {value:.12g} {slope:.12g}\n" for (name, value), slope in pairs]
    call.machine.files.open("gradient.dat", append=False).extend(
        ["ParName Value Gradient\n", *lines]
    )


@define("option_match", "0lt0?", INT, located=(3,), call=True)
def _option(call: Call, count: int, words: Array, flag: str, place: Location | None = None) -> int:
    call.machine.asked_flags.add(flag)
    given = words.values()[:count]
    found = given.index(flag) if flag in given else -1
    if place:
        after = [*given[found + 1 :], "-"] if found >= 0 else ["-"]
        values = next(at for at, word in enumerate(after) if word.startswith("-"))
        call.machine.paths.write(place[0], place[1], values)
    return found


def _define_switch(name: str, attribute: str, what: str) -> None:
    @define(name, "t0?", INT, call=True)
    def switch(call: Call, file: str, position: int = 0) -> int:
        machine = call.machine
        cell = getattr(machine, attribute)
        old, cell[0] = cell[0], machine.opened(file, what)
        cell[0].position = position
        # A template that comes back to a file has left nothing over in it yet.
        for stream in [stream for stream in machine.last_read if stream.name == file]:
            del machine.last_read[stream]
        return 0 if old is None else old.position


_define_switch("change_datafile_name", "data", "data file")
_define_switch("change_pinfile_name", "pin", "file of starts")
