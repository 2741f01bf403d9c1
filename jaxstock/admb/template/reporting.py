"""Catching a REPORT_SECTION that changes the objective, or an sdreport quantity.

ADMB runs that section after every phase. If it rewrites data or weights, the next phase fits
another model, which depends on where the minimiser had got to.
"""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxstock.admb.template.faults import Fault
from jaxstock.admb.template.interpreter.scope import declarator
from jaxstock.admb.template.parsing.sections import SECTION, Member
from jaxstock.admb.template.parsing.syntax import Source, field, text
from jaxstock.admb.template.program import Program
from jaxstock.admb.template.values.arrays import flat

_ASSIGNED = re.compile(r"\b(\w+) (?=(?:[(\[][^;={}]{0,200}[)\]] )?(?:[-+*/]?= |\. (?:init|fill)))")


def set_by_report(source: Source, started: Callable[[], Program]) -> dict[str, Any]:
    """Which elements of each name depend on the report, which may not change the objective.

    The text says whether it could matter, and only then is it tried.
    """
    bodies: dict[str, str] = {}
    for node in source.root.named_children:
        if node.type == "function_definition":
            name = declarator(field(node, "declarator")).name
            bodies[name] = bodies.get(name, "") + text(field(node, "body"))
    fitting, reporting = (_reached(bodies, SECTION + name) for name in ("PROCEDURE", "REPORT"))
    fitted = " ".join(bodies[name] for name in fitting)
    changed = set(_ASSIGNED.findall(" ".join(bodies[name] for name in reporting - fitting)))
    changed -= set(_ASSIGNED.findall(fitted))
    read = set(fitted.split())
    members = [member for member in source.members if member.name in changed & read]
    return (_tried(started(), members) if members else {}) | dict.fromkeys(changed - read, True)


def _tried(program: Program, members: list[Member]) -> dict[str, Any]:
    machine = program.machine
    machine.phase[0] = machine.last_phase[0]
    point = {block: block.nearby() for block in program.blocks}

    def results() -> tuple[float, dict[str, list[float]]]:
        objective = program.evaluate(point)[0]
        machine.sd_phase[0] = 1
        program.evaluate(point)
        machine.sd_phase[0] = 0
        return objective, {each.name: flat(each.cell[0]) for each in machine.reported}

    try:
        before, old = results()
        program.report("report")
        after, new = results()
    except Fault:
        return {}  # A report need not work away from the estimates.
    if math.isfinite(before) and not math.isclose(before, after, rel_tol=1e-9):
        raise Fault(
            f"the REPORT_SECTION changes {' or '.join(member.name for member in members)}, and "
            "with it the objective of each later phase. Report a copy instead.",
            members[0].place,
        )
    return {name: ~np.isclose(old[name], new[name], 1e-9, 0, equal_nan=True) for name in old}


def _reached(bodies: dict[str, str], first: str) -> set[str]:
    found, waiting = set(), [first]
    for name in waiting:
        if name in bodies and name not in found:
            found.add(name)
            waiting += bodies.keys() & bodies[name].split()
    return found
