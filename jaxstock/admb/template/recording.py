"""Running a template once a phase, with its parameters as unknowns, to record its objective.

ADMB's variables last from one evaluation to the next, and a pure function has no such memory. So
before each run, whatever the last one left that depends on a parameter is marked as left over. An
objective that reads such a value is run again, as ADMB would at its optimum. If the mark never
clears, the objective depends on the path that the minimiser took, and is refused.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from jaxstock.admb.template.faults import Fault, unsupported
from jaxstock.admb.template.interpreter.machine import Block, Declared, Location, Machine
from jaxstock.admb.template.library.random import Generator
from jaxstock.admb.template.model import MCMC_DIFFERS, Quantity, Recording
from jaxstock.admb.template.program import Program
from jaxstock.admb.template.settling import settled
from jaxstock.admb.template.tape.schedule import schedule
from jaxstock.admb.template.values import arrays, scalars
from jaxstock.admb.template.values.arrays import Array
from jaxstock.admb.template.values.graph import Graph, Node, Operation
from jaxstock.core import limits as engine_limits
from jaxstock.core.parameters import Parameter

_MOST_PHASES = 60
_MOST_REPEATS = 3


def record(program: Program, set_by_report: Mapping[str, Any]) -> Recording:
    """Record a program that has been started. What its report sets has no estimate."""
    machine = program.machine
    declared = [each for each in machine.parameters if each.blocks]
    if not declared:
        raise Fault("the PARAMETER_SECTION declares no parameter, so there is nothing to fit.")
    if (
        count := sum(len(block.locations) for block in program.blocks)
    ) > engine_limits.RANDOM_EFFECTS:
        raise Fault(
            f"there are {count:,} parameters, above the limit of {engine_limits.RANDOM_EFFECTS:,}."
        )
    if machine.last_phase[0] > _MOST_PHASES:
        raise Fault(f"phase {machine.last_phase[0]} is past the limit of {_MOST_PHASES}.")
    program.run("BETWEEN_PHASES")
    parameters = {each.name: _parameter(each) for each in declared}
    recorder = _Recorder(program)
    phases = sorted({max(b.phase, 1) for b in program.blocks if b.phase >= 0}) or [1]
    recorded = [*phases[:-1], machine.last_phase[0]]
    objectives = []
    for phase in range(1, recorded[-1] + 1):
        machine.phase[0] = phase
        if phase > 1:
            recorder.between_phases()
        if phase in recorded:
            objectives.append(recorder.objective())
            if len(objectives) == 1:
                recorder.require_start_runs()
    reported = [each for each in machine.reported if arrays.flat(each.cell[0])]
    objectives[-1], values = recorder.last_phase(objectives[-1], reported)
    values = _without_report(machine, reported, values, set_by_report)
    _name_wider_errors(machine, reported, values, recorder.graph)
    changes_for_mcmc = program.asks_for_mcmc and recorder.changes_for_mcmc(objectives[-1])
    if changes_for_mcmc:
        machine.warn(f"{MCMC_DIFFERS} Draws here are from the objective that is minimised.")
    tape = schedule(recorder.graph, recorder.guarded(objectives))
    if Operation.GAMMA_INTEGRAL in tape.operations and any(b.random for b in program.blocks):
        raise unsupported("cumd_gamma in a model with random effects")
    name = next(name for name, cell in machine.state if cell is machine.objective)
    return Recording(
        parameters,
        {each.name: _quantity(each.cell[0]) for each in reported},
        name,
        tuple(phases),
        tape,
        any(penalty != 0 for _, penalty in objectives),
        schedule(recorder.graph, recorder.guarded([values])),
        tuple(machine.profiled),
        tuple(machine.warnings),
        {each.name: _kept_fixed(each) for each in declared},
        changes_for_mcmc,
    )


def _without_report(
    machine: Machine, reported: list[Declared], values: list[Any], set_by_report: Mapping[str, Any]
) -> list[Any]:
    unknown: list[bool] = []
    for each in reported:
        own = np.broadcast_to(set_by_report.get(each.name, False), len(arrays.flat(each.cell[0])))
        unknown += own.tolist()
        if own.any():
            machine.warn(
                f"{each.place}: {each.name} is NaN where it depends on the REPORT_SECTION. "
                "Work it out in the PROCEDURE_SECTION."
            )
    return [math.nan if lost else x for x, lost in zip(values, unknown, strict=True)]


def _name_wider_errors(
    machine: Machine, reported: list[Declared], values: list[Any], graph: Graph
) -> None:
    hidden = graph.through_value() if reported else set()
    owners = (each for each in reported for _ in arrays.flat(each.cell[0]))
    pairs = zip(owners, values, strict=True)
    found = {each.name: each.place for each, x in pairs if getattr(x, "number", -1) in hidden}
    if found:
        machine.warn(
            f"{next(iter(found.values()))}: the standard errors of {', '.join(found)} count what "
            "passes through value(). ADMB's leave that out, so they differ."
        )


class _Recorder:
    def __init__(self, program: Program) -> None:
        self._program, self._machine = program, program.machine
        self.graph = graph = Graph(scalars.PLAIN)
        self._starts = {block: block.values() for block in program.blocks}
        self._inputs: dict[Block, list[Any]] = {}
        for block in program.blocks:
            self._inputs[block] = [graph.input(x, moves=block.phase >= 0) for x in block.values()]
            block.set(self._inputs[block])
        self._machine.counter[0] = graph.left_over("the minimiser's count of evaluations")
        # Where each value lay that two runs did not clear, by the number of its stand-in.
        self._unknowns: dict[int, Location] = {}
        # Plain numbers that every run so far has changed.
        self._counters = {id(cell) for _, cell in self._machine.state}

    def _lasting(self) -> Iterator[tuple[str, list[Any], int, Node]]:
        """Each value that depends on an estimated parameter, with its variable and location."""
        own = {(id(store), key): x for block, nodes in self._inputs.items()
               for (store, key), x in zip(block.locations, nodes, strict=True)}  # fmt: skip
        for name, cell in self._machine.state:
            stores = [v.items for v in cell[0].vectors()] if cell[0].__class__ is Array else [cell]
            for store in stores:
                for key, x in enumerate(store):
                    if x.__class__ is Node and x.moves and own.get((id(store), key)) is not x:
                        yield name, store, key, x

    def _forget(self) -> None:
        """Mark what depends on an estimated parameter. A fixed one has one value all along."""
        for name, store, key, _ in self._lasting():
            store[key] = self.graph.left_over(name)

    def between_phases(self) -> None:
        if self._program.has("BETWEEN_PHASES"):
            self._forget()
            self._program.run("BETWEEN_PHASES")

    def _run(self) -> tuple[Any, Any]:
        state, paths = self._machine.state, self._machine.paths
        before = [_plain_state(cell[0]) for _, cell in state]
        paths.halts.clear()
        value, penalty = self._program.evaluate(self._inputs)
        pairs = zip(state, [*before, *[0] * len(state)], strict=False)
        changed = {id(cell) for (_, cell), old in pairs if _plain_state(cell[0]) not in (None, old)}
        self._counters = changed & (self._counters | {id(c) for _, c in state[len(before) :]})
        return value + paths.failure(), penalty

    def _settled(self, outputs: Callable[[tuple[Any, Any]], list[Any]]) -> tuple[Any, Any]:
        """Run until the outputs read nothing from before, or give up."""
        self._forget()
        self._unknowns.clear()
        for remaining in reversed(range(_MOST_REPEATS)):
            result = self._run()
            if not remaining or not self._left_over(outputs(result)):
                break
            for name, store, key, x in self._lasting():
                if remaining == 1 and x.left_over:
                    store[key] = self.graph.unknown(name)
                    self._unknowns[store[key].number] = store, key
                else:
                    store[key] = scalars.value(x)
        return result

    def objective(self) -> tuple[Any, Any]:
        result = self._settled(list)
        if name := self._left_over(result):
            raise self._remembers(name)
        return result

    def last_phase(self, first: tuple[Any, Any], reported: list[Declared]) -> tuple[Any, list[Any]]:
        """The objective once it is known to stay the same, and the quantities for errors."""

        def values(_: object = None) -> list[Any]:
            return [x for each in reported for x in arrays.flat(each.cell[0])]

        self._machine.sd_phase[0] = 1
        again, found = self._settled(values), values()
        self._machine.sd_phase[0] = 0
        for each in reported:
            if name := self._left_over(arrays.flat(each.cell[0])):
                self._machine.warn(
                    f"{each.place}: {each.name} depends on what earlier evaluations left in "
                    f"{name}. It is given where repeated evaluations settle, or else as NaN."
                )
        following = {number: store[key] for number, (store, key) in self._unknowns.items()}
        found = settled(self.graph, found, following)
        counters = [
            (name, cell) for name, cell in self._machine.state if id(cell) in self._counters
        ]
        if not counters and self._same(again, first):
            # The first run of all reads zeros where later ones read what is left over.
            return again if getattr(again[0], "left_over", "") else first, found
        for name, cell in counters:
            if isinstance(cell[0], int | float):
                cell[0] = self.graph.left_over(name)
        second = self.objective()
        if not self._same(second, first) and not self._same(self.objective(), second):
            raise self._remembers(next((name for name, _ in counters), "a variable"))
        return second, found

    def changes_for_mcmc(self, minimised: tuple[Any, Any]) -> bool:
        self._machine.mc_phase[0] = 1
        try:
            return not self._same(self.objective(), minimised)
        except Fault:
            return True

    def _same(self, one: tuple[Any, Any], other: tuple[Any, Any]) -> bool:
        """Equal but for rounding, as when a template scales its data to sum to one each time."""
        if one == other:
            return True
        point = [x for block in self._inputs for x in block.nearby(self._starts[block])]
        for values in (self.graph.at(point), self.graph.at_start):
            if math.isfinite(first := values(one[0])):
                return math.isclose(first, values(other[0]), rel_tol=1e-11)
        return False

    def _left_over(self, values: Any) -> str:
        """A variable whose old value is read at the starts. Elsewhere, reading one gives NaN."""
        marked = (x for x in values if x.__class__ is Node and x.left_over)
        return next((x.left_over for x in marked if math.isnan(self.graph.at_start(x))), "")

    def _remembers(self, name: str) -> Fault:
        members = self._program.members
        return Fault(
            f"the objective depends on what earlier evaluations left in {name}, so it is not a "
            "function of the parameters alone. Set that at the start of the PROCEDURE_SECTION.",
            next((member.place for member in members if member.name == name), members[-1].place),
        )

    def require_start_runs(self) -> None:
        for path, error in self._machine.paths.halts:
            if self.graph.at_start(path):
                raise error

    def guarded(self, outputs: list[Any]) -> list[list[Any]]:
        """The outputs, made NaN wherever they depend on a loop that was recorded too briefly."""
        graph = self.graph
        needs = graph.needed_by(outputs) if graph.unfinished else []
        guarded = []
        for bit, group in enumerate(outputs):
            paths = [path for unknown, path in graph.unfinished if needs[unknown.number] >> bit & 1]
            spoilt = sum(graph.apply(Operation.GATE, math.nan, path) for path in paths)
            guarded.append([x + spoilt for x in group])
        return guarded


def _plain_state(value: Any) -> Any:
    if isinstance(value, Generator):
        return value.drawn
    return value if isinstance(value, int | float) and value == value else None


def _quantity(value: Any) -> Quantity:
    """A rectangular array keeps its shape. A ragged one is flattened, with labels such as 2:5."""
    if value.__class__ is not Array:
        return Quantity((), None)
    indices = np.array([index for index, _ in arrays.indexed(value)])
    axes = [np.unique(column).tolist() for column in indices.T]
    if math.prod(map(len, axes)) == len(indices):
        return Quantity(tuple(map(len, axes)), axes if len(axes) > 1 else axes[0])
    return Quantity((len(indices),), [":".join(map(str, index)) for index in indices])


def _kept_fixed(declared: Declared) -> np.ndarray:
    kept = [b.phase < 0 and (b.asked_about or b.deviations) for b in declared.blocks]
    sizes = [len(block.locations) for block in declared.blocks]
    return np.repeat(kept, sizes).reshape(_quantity(declared.cell[0]).shape)


def _parameter(declared: Declared) -> Parameter:
    shape, labels = _quantity(declared.cell[0])
    rows = []
    for block in declared.blocks:
        for start in block.values():
            if not math.isfinite(start):
                raise Fault(f"{block.label} starts at {start}.", declared.place)
            fixed = block.phase < 0 or block.lower == block.upper
            # ADMB never applies the bounds of a fixed parameter.
            bounded = block.lower <= start <= block.upper and block.lower < block.upper
            bounds = (block.lower, block.upper) if bounded else (-math.inf, math.inf)
            rows.append((start, *bounds, -1 if fixed else max(block.phase, 1)))
    start, lower, upper, phase = (column.reshape(shape) for column in np.array(rows).T)
    random = declared.blocks[0].random
    return Parameter(start, lower, upper, phase=phase.astype(int), labels=labels, random=random)
