"""The variables and constants that ADMB and C++ provide."""

import math
import sys
from typing import Any

from jaxstock.admb.template.faults import Halt
from jaxstock.admb.template.interpreter.code import Code
from jaxstock.admb.template.interpreter.scope import Scope
from jaxstock.admb.template.values.arrays import Array
from jaxstock.admb.template.values.streams import FLAGS, MODES, Stream, flag_setter
from jaxstock.admb.template.values.types import (
    DOUBLE,
    INT,
    OTHER,
    PARAMETER,
    STREAM,
    TEXT,
    VARIABLE,
    Type,
)

_REAL = {
    "M_PI": math.pi, "PI": math.pi, "M_E": math.e, "M_LN2": math.log(2), "M_LN10": math.log(10),
    "M_SQRT2": math.sqrt(2), "M_PI_2": math.pi / 2, "M_PI_4": math.pi / 4, "M_1_PI": 1 / math.pi,
    "DBL_MAX": sys.float_info.max, "DBL_MIN": sys.float_info.min, "INFINITY": math.inf,
    "DBL_EPSILON": sys.float_info.epsilon, "NAN": math.nan, "HUGE_VAL": math.inf,
}  # fmt: skip
_WHOLE = {
    "INT_MAX": 2**31 - 1, "INT_MIN": -(2**31), "CLOCKS_PER_SEC": 1_000_000, "EXIT_SUCCESS": 0,
    "EXIT_FAILURE": 1, "arrmblsize": 0, "maxfn": 1000, "string::npos": 2**62,
} | {f"ios::{name}": bits for name, bits in (FLAGS | MODES).items()}  # fmt: skip
_COUNTERS = ("ifn", "itn", "iexit", "ihflag", "ihang", "quit_flag")


def add_builtins(scope: Scope) -> None:
    machine = scope.machine

    def add(kind: Type, values: dict[str, Any]) -> None:
        for name, value in values.items():
            scope.add_lasting(name, kind, [value])

    add(DOUBLE, _REAL)
    add(INT, _WHOLE | {"argc": len(machine.arguments)})
    add(TEXT, {"adprogram_name": machine.name})
    add(Type("text", 1), {"argv": Array(machine.arguments, 0)})
    consoles = ("cout", "cerr", "clog")
    add(STREAM, {name: Stream("ostream", machine.files, machine.console) for name in consoles})
    add(OTHER, {"endl": lambda stream: stream.put("\n"), "flush": lambda stream: None})
    for name, flags in FLAGS.items():
        group = FLAGS["floatfield"] if flags & FLAGS["floatfield"] else FLAGS["adjustfield"]
        add(OTHER, {name: flag_setter(flags, group if flags & group else 0)})
    for name in _COUNTERS:
        scope.add_lasting(name, INT, machine.counter)
    for name in ("sd_phase", "mc_phase", "mceval_phase"):
        scope.add_lasting(f"initial_params::{name}", INT, getattr(machine, name))
    scope.add_lasting("objective_function_value::gmax", DOUBLE, machine.largest_gradient)
    scope.add_lasting("initial_params::current_phase", INT, machine.phase)
    scope.add_lasting("initial_params::max_number_phases", INT, machine.last_phase)
    absent = Stream("cifstream", machine.files)
    absent.failed = True
    scope.names["global_parfile"] = Code(
        lambda f: absent if machine.pin[0] is None else machine.pin[0],
        STREAM,
        lambda frame: (machine.pin, 0),
    )
    scope.names["cin"] = Code(_keyboard, STREAM)
    scope.names["global_datafile"] = Code(
        lambda frame: machine.data_file() if machine.data[0] is None else machine.data[0],
        STREAM,
        lambda frame: (machine.data, 0),
    )
    scope.names["initial_params::varsptr"] = Code(
        lambda frame: Array(list(machine.blocks.values()), 0), Type(PARAMETER.base, 1)
    )
    scope.names["initial_params::num_initial_params"] = Code(lambda f: len(machine.blocks), INT)
    scope.names["objective_function_value::pobjfun"] = Code(
        lambda frame: (machine.objective or [0.0])[0], VARIABLE
    )


def _keyboard(frame: Any) -> None:
    raise Halt("the template waits here for the keyboard, which is not supported.")
