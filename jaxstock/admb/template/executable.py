"""Standing in for the executable that ADMB would build from a template.

The fit is of the recorded model. Then the template is run on plain numbers at the estimates, so
that it writes its own reports. That also checks the recording against a second evaluation.
"""

import math
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from jaxstock.admb import layouts, read_psv
from jaxstock.admb.template import outputs
from jaxstock.admb.template.faults import Fault
from jaxstock.admb.template.files import Files, as_text
from jaxstock.admb.template.flags import Flags
from jaxstock.admb.template.interpreter.machine import Block
from jaxstock.admb.template.parsing.syntax import parse
from jaxstock.admb.template.program import Program
from jaxstock.admb.template.values.arrays import Array, flat
from jaxstock.core.errors import InputError
from jaxstock.fitting.fit import Fit, live
from jaxstock.fitting.objective import point_at

_MOST_EVALUATIONS = 5


class Executable:
    """Each step keeps what it writes in memory, until `save`."""

    def __init__(self, path: Path, flags: Flags, console: Callable[[str], Any]) -> None:
        self.files, self.name = Files(path.parent), as_text(path.stem)
        source = parse(self.files, as_text(path.name))
        arguments = [self.name, *map(as_text, flags.words)]
        self.program = Program(source, self.files, arguments, console)
        self.machine = self.program.machine
        self._path, self._stale = path, set[str]()
        self._values: dict[Block, list[float]] = {}

    def write(self, name: str, text: str) -> None:
        self.files.open(name, append=False).append(text)

    def save(self) -> None:
        self.files.save(f"{self.name}.{suffix}" for suffix in self._stale)

    def report(self, fit: Fit) -> None:
        """Write the .par, and run the REPORT_SECTION."""
        machine, estimates = self.machine, fit.columns["estimates"]["estimate"].tolist()
        values = {
            b: estimates[at.start : at.stop] for b, at in outputs.rows_of(self.program).items()
        }
        self._values = values
        recorded = next(iter(fit.components.values()))
        self._through_phases(None)
        value = self._until_settled(values)
        if not _agree(value, recorded):
            # An earlier phase, or an earlier evaluation, may set something that the last one reads.
            self._through_phases(values)
            value = self._until_settled(values)
        if not _agree(value, recorded):
            raise Fault(
                f"{self._path}: the objective at the estimates is {value:.10g} when run directly, "
                f"and {recorded:.10g} as recorded. It may depend on the time or on earlier "
                "evaluations. No result is written."
            )
        random = any(block.random for block in self.program.blocks)
        objective = fit.objective if random else value
        machine.largest_gradient[0] = fit.max_gradient
        machine.gradients.become(Array(self._gradient(fit)))
        self.write(f"{self.name}.par", outputs.par_text(self.program, objective, fit.max_gradient))
        self._stale = {"std", "cor"}
        assert machine.objective is not None
        machine.objective[0] = objective
        self.program.report(f"{self.name}.rep")

    def _until_settled(self, values: dict[Block, list[float]]) -> float:
        """The objective. A report may read what only a second or third evaluation gets right."""
        before = np.zeros(0)
        for _ in range(_MOST_EVALUATIONS):
            value = self.program.evaluate(values)[0]
            state = [
                x for _, cell in self.machine.state if _is_real(cell[0]) for x in flat(cell[0])
            ]
            now = np.array(state, dtype=float)
            if now.size == before.size and np.allclose(now, before, 1e-9, 0, equal_nan=True):
                break
            before = now
        return value

    def _gradient(self, fit: Fit) -> list[float]:
        """By each estimated fixed effect, in its own units."""
        problem = live(fit)[0]
        free = problem.active()[: problem.layout.fixed_effects]
        return point_at(fit, None).gradient[free].tolist()

    def _through_phases(self, values: dict[Block, list[float]] | None) -> None:
        for phase in range(1, self.machine.last_phase[0] + 1):
            self.machine.phase[0] = phase
            self.program.run("BETWEEN_PHASES")
            if values and phase < self.machine.last_phase[0]:
                self.program.evaluate(values)

    def uncertainty(self, fit: Fit) -> None:
        """Write the .std and the .cor, unless the Hessian gave no standard error at all."""
        rows = outputs.listing(self.program, fit, derived=False).rows
        if not np.isfinite(fit.columns["estimates"]["std_error"][rows]).any():
            print("The Hessian is not positive definite, so there is no .std.", file=sys.stderr)
            return
        for suffix, text in outputs.uncertainty_texts(self.program, fit).items():
            self.write(f"{self.name}.{suffix}", text)
        self._stale = set()
        self.machine.sd_phase[0] = 1
        self.program.evaluate(self._values)
        outputs.give_std_errors(self.program, fit)

    def save_draws(self, fit: Fit, draws: np.ndarray) -> None:
        """`draws` has a column for each of the fit's estimates."""
        rows = outputs.listing(self.program, fit, derived=False).rows
        self.write(f"{self.name}.psv", layouts.psv_bytes(draws[:, rows]).decode("latin-1"))

    def evaluate_draws(self) -> None:
        """ADMB's -mceval: the PROCEDURE_SECTION at each saved draw."""
        if self.program.own_mceval:
            self.machine.warn(
                f"{self.program.own_mceval.place}: ADMB's own mcmc_eval is used instead."
            )
        path, blocks = self._path.with_suffix(".psv"), outputs.estimated(self.program)
        draws = np.asarray(read_psv(path))
        ends = np.cumsum([len(block.locations) for block in blocks])
        if not blocks or draws.shape[1] != ends[-1]:
            count = ends[-1] if blocks else 0
            raise InputError(f"{path} has {draws.shape[1]} parameters, and the model has {count}.")
        self.machine.phase[0], self.machine.mceval_phase[0] = self.machine.last_phase[0], 1
        for draw in draws:
            parts = np.split(draw, ends[:-1])
            self.program.evaluate({b: part.tolist() for b, part in zip(blocks, parts, strict=True)})
        self.machine.mceval_phase[0] = 0


def _is_real(value: Any) -> bool:
    """Whole numbers are left out, since many templates count their evaluations."""
    if isinstance(value, Array):
        return any(isinstance(row.at(row.low), float) for row in value.vectors() if row)
    return isinstance(value, float)


def _agree(direct: float, recorded: float) -> bool:
    return math.isclose(direct, recorded, rel_tol=1e-7, abs_tol=1e-6)
