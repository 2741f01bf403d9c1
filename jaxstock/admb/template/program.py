"""A template as a program, whose sections can be run in the order that ADMB runs them."""

import functools
import re
from collections.abc import Callable, Sequence
from typing import Any

from jaxstock.admb.template.faults import MISUSE, Fault, unsupported
from jaxstock.admb.template.files import Files
from jaxstock.admb.template.interpreter import members, statements, variables
from jaxstock.admb.template.interpreter.builtins import add_builtins
from jaxstock.admb.template.interpreter.code import blank
from jaxstock.admb.template.interpreter.functions import Overload
from jaxstock.admb.template.interpreter.machine import Block, Machine
from jaxstock.admb.template.interpreter.scope import Scope, declarator
from jaxstock.admb.template.library.runtime import NO_PROGRAMS, REFUSED
from jaxstock.admb.template.parsing.sections import MEMBERS, SECTION
from jaxstock.admb.template.parsing.syntax import Source, Syntax, field, shown, text
from jaxstock.admb.template.values import arrays, scalars
from jaxstock.admb.template.values.arrays import Array
from jaxstock.admb.template.values.streams import Stream
from jaxstock.admb.template.values.types import STREAM, Type
from jaxstock.admb.template.values.typography import quoted

# Classes may be declared, and are refused where they are used.
_IGNORED = ("using_declaration", "struct_specifier", "class_specifier", "expression_statement")
_RUNS_A_PROGRAM = re.compile(rf"\b(?:{'|'.join(REFUSED)}) \(")
_REPLACES_ADMB = ("function_minimizer::", "initial_params::", "ad_comm::", "model_")


class Program:
    """Making one runs the GLOBALS_SECTION. `arguments` begin with the model's name."""

    def __init__(
        self,
        source: Source,
        files: Files,
        arguments: Sequence[str],
        console: Callable[[str], Any] | None = None,
    ) -> None:
        self.machine = machine = Machine(files, arguments, console)
        self.members = source.members
        self.asks_for_mcmc = b"mc_phase" in source.root.text
        builtins = Scope(machine, source)
        add_builtins(builtins)
        self._globals = builtins.inner()
        self._data = self._globals.inner()
        self._model = self._data.inner()
        self._reporting = self._model.inner()
        self._report: list[Any] = [Stream("ofstream", files)]
        self._reporting.add_lasting("report", STREAM, self._report)
        self._reporting.add_lasting("gradients", Type("double", 1), [machine.gradients])
        self._sections: dict[str, Overload] = {}
        self._prototypes: dict[tuple[str, int], list[Syntax]] = {}
        # Set if the template replaces ADMB's own loop over saved draws.
        self.own_mceval: Fault | None = None
        for member in source.members:
            kind = members.form_of(member).type
            scope = self._data if member.section == "DATA" else self._model
            if member.name in scope.names:
                raise Fault(f"{member.name} is declared twice.", member.place)
            cell = [Array([], rank=kind.rank) if kind.rank else blank(kind)]
            if kind.rank:
                cell[0].age = 0
            scope.add_lasting(member.name, kind, cell)
            machine.state.append((member.name, cell))
        scope = self._globals
        for node in source.root.named_children:
            if node.type == "declaration" and text(node) == f"int {MEMBERS} ;":
                scope = self._model
                continue
            try:
                self._define(node, scope)
            except MISUSE as error:
                raise statements.located(error, node, scope) from None

    def _define(self, node: Syntax, scope: Scope, generic: Sequence[str] = ()) -> None:
        if node.type == "function_definition":
            self._define_function(node, scope, generic)
        elif node.type == "template_declaration":
            names = [text(p.named_children[-1]) for p in field(node, "parameters").named_children]
            if node.named_children[-1].type == "function_definition":
                self._define(node.named_children[-1], scope, names)
        elif node.type == "declaration":
            around = declarator(field(node, "declarator"))
            if variables.is_prototype(around, scope):
                given = around.parameters.named_children
                self._prototypes[around.name, len(given)] = [
                    field(p, "default_value") for p in given
                ]
            else:
                for initialise in variables.declaration(node, scope, lasting=True):
                    initialise([])
        elif node.type == "type_definition":
            variables.type_definition(node, scope)
        elif node.type == "enum_specifier":
            variables.enumeration(node, scope)
        elif node.type not in _IGNORED or (node.type == _IGNORED[-1] and node.named_child_count):
            raise unsupported(f"`{shown(node)}`, outside a function,")

    def _define_function(self, node: Syntax, scope: Scope, generic: Sequence[str]) -> None:
        name = declarator(field(node, "declarator")).name
        section = name.removeprefix(SECTION) if name.startswith(SECTION) else ""
        self._refuse_programs(node, scope, certain=bool(section))
        if name == "function_minimizer::mcmc_eval":
            self.own_mceval = unsupported(f"Replacing {name}", statements.place_of(node, scope))
        elif name.startswith("operator") and not name.isidentifier():
            raise unsupported(f"Defining `{name}`")
        elif "::" in name and name.startswith(_REPLACES_ADMB):
            raise unsupported(f"Replacing {name}")
        elif section:
            homes = {"DATA": self._data, "REPORT": self._reporting, "TOP_OF_MAIN": self._globals}
            self._sections[section] = Overload(
                node, homes.get(section, scope), (), statements.block
            )
        elif "::" not in name:
            overload = Overload(node, scope, generic, statements.block)
            if not any(overload.defaults):
                key = name, len(overload.given)
                overload.defaults = self._prototypes.get(key, overload.defaults)
            if not isinstance(scope.names.setdefault(name, []), list):
                raise Fault(f"{name} is both a variable and a function.")
            scope.names[name].append(overload)

    def _refuse_programs(self, function: Syntax, scope: Scope, *, certain: bool) -> None:
        """Refuse at once a call that ADMB would surely make, and name any that it might."""
        for statement in field(function, "body").named_children:
            code = re.sub(r'"(?:\\.|[^"\\])*"', "", text(statement))
            if found := _RUNS_A_PROGRAM.search(code):
                row = statement.start_point[0] + code.count("\n", 0, found.start())
                fault = Fault(NO_PROGRAMS, scope.source.places[row])
                if certain and statement.type in ("expression_statement", "declaration"):
                    raise fault
                self.machine.warn(f"{fault} The run stops if it gets there.")

    def has(self, section: str) -> bool:
        return section in self._sections

    def run(self, section: str) -> None:
        if section in self._sections:
            self.machine.start_clock()
            self._sections[section].function((), ())([])

    def start(self) -> None:
        """Read the data, and leave the parameters at their starts."""
        machine = self.machine
        self.run("TOP_OF_MAIN")
        for flag in ("-binp", "-bin"):
            if flag in machine.arguments:
                raise unsupported(f"The flag {flag}")
        pin = machine.flag("-ainp")
        if pin or machine.files.read(f"{machine.name}.pin") is not None:
            machine.pin[0] = machine.opened(pin or f"{machine.name}.pin", "file of starts")
        for section in ("DATA", "INITIALIZATION", "PARAMETER"):
            self.run(section)
        if machine.objective is None:
            raise Fault("the PARAMETER_SECTION declares no objective_function_value.")
        self.run("PRELIMINARY_CALCS")
        machine.started = True
        for stream, (name, place) in machine.last_read.items():
            if words := stream.remaining():
                machine.warn(
                    f"{place}: {stream.name} has {len(words):,} values left over after {name}, "
                    f"beginning with {quoted(words[0])}."
                )
        for block in self.blocks:
            if block.phase >= 0:
                block.set([_within(value, block) for value in block.values()])

    @functools.cached_property
    def blocks(self) -> list[Block]:
        return [block for declared in self.machine.parameters for block in declared.blocks]

    def evaluate(self, values: dict[Block, list[Any]]) -> tuple[Any, Any]:
        """The objective in the present phase, and ADMB's penalty on the means of deviations."""
        machine, penalty = self.machine, 0.0
        random = any(block.random for block in self.blocks)
        for block, given in values.items():
            if block.active(machine.phase[0]):
                mean = (
                    scalars.divide(arrays.total(Array(given)), len(given))
                    if block.deviations
                    else 0
                )
                block.set([x - mean for x in given] if block.deviations and not random else given)
                penalty = penalty + (1_000 if random else 10_000) * (mean * mean)
        assert machine.objective is not None
        machine.objective[0] = 0.0
        self.run("PROCEDURE")
        return machine.objective[0], penalty

    def report(self, name: str) -> None:
        if self.has("REPORT"):
            self._report[0] = Stream("ofstream", self.machine.files).open(name)
            self.run("REPORT")


def _within(value: float, block: Block) -> float:
    """Where ADMB moves a start that is out of bounds."""
    step = min(0.001, 0.01 * (block.upper - block.lower))
    return (
        block.lower + step
        if value < block.lower
        else block.upper - step
        if value > block.upper
        else value
    )
