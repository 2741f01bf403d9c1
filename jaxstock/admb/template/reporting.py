"""Catching a REPORT_SECTION that changes the objective.

ADMB runs that section after every phase. If it rewrites data or weights, the next phase fits
another model, which depends on where the minimiser had got to.
"""

import math
import re
from collections.abc import Callable

from jaxstock.admb.template.faults import Fault
from jaxstock.admb.template.interpreter.scope import declarator
from jaxstock.admb.template.parsing.sections import SECTION
from jaxstock.admb.template.parsing.syntax import Source, field, text
from jaxstock.admb.template.program import Program

_ASSIGNED = re.compile(r"\b(\w+) (?=(?:[(\[][^;={}]{0,200}[)\]] )?(?:[-+*/]?= |\. (?:init|fill)))")


def require_harmless_report(source: Source, started: Callable[[], Program]) -> None:
    """The text says whether it could matter, and only then is it tried."""
    bodies: dict[str, str] = {}
    for node in source.root.named_children:
        if node.type == "function_definition":
            name = declarator(field(node, "declarator")).name
            bodies[name] = bodies.get(name, "") + text(field(node, "body"))
    fitting, reporting = (_reached(bodies, SECTION + name) for name in ("PROCEDURE", "REPORT"))
    fitted = " ".join(bodies[name] for name in fitting)
    changed = set(_ASSIGNED.findall(" ".join(bodies[name] for name in reporting - fitting)))
    suspects = (changed - set(_ASSIGNED.findall(fitted))) & set(fitted.split())
    members = [member for member in source.members if member.name in suspects]
    if not members:
        return
    program = started()
    program.machine.phase[0] = program.machine.last_phase[0]
    point = {block: block.nearby() for block in program.blocks}
    try:
        before = program.evaluate(point)[0]
        program.report("report")
        after = program.evaluate(point)[0]
    except Fault:
        return  # A report need not work away from the estimates.
    if math.isfinite(before) and not math.isclose(before, after, rel_tol=1e-9):
        raise Fault(
            f"the REPORT_SECTION changes {' or '.join(member.name for member in members)}, and "
            "with it the objective of each later phase. Report a copy instead.",
            members[0].place,
        )


def _reached(bodies: dict[str, str], first: str) -> set[str]:
    found, waiting = set(), [first]
    for name in waiting:
        if name in bodies and name not in found:
            found.add(name)
            waiting += bodies.keys() & bodies[name].split()
    return found
