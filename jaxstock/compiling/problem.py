"""A model bound to its data: everything that a fit needs."""

import copy
import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxstock.compiling import masking, reuse
from jaxstock.compiling.compiled import Compiled, compiled_for
from jaxstock.compiling.fingerprint import fingerprint
from jaxstock.compiling.inputs import Inputs
from jaxstock.compiling.mistakes import naming_mistakes
from jaxstock.compiling.objective import Arguments, Form, Outputs, split
from jaxstock.compiling.packing import pack, unpack_data
from jaxstock.core.errors import InputError, model_changed, unknown
from jaxstock.core.layout import Layout
from jaxstock.core.masks import Path
from jaxstock.core.model import Data
from jaxstock.core.parameters import element_labels


def _merged(data: Data, changes: Data, source: str) -> Data:
    if not isinstance(changes, Mapping):
        raise InputError(f"{source} must return a dict of data, not {type(changes).__name__}.")
    merged = dict(data)
    for name, value in changes.items():
        if name not in data:
            raise unknown("entry of the data", name, map(str, data), source)
        merged[name] = _merged(data[name], value, source) if isinstance(data[name], dict) else value
    return merged


class Problem:
    """Inputs turned into numbers and compiled code."""

    def __init__(
        self, inputs: Inputs, data: Data | None = None, layout: Layout | None = None
    ) -> None:
        self.inputs = inputs
        self.model = inputs.model
        if data is None and (shared := reuse.traces.get()):
            shared.before_calling("prepare")
        with naming_mistakes():
            self._packed = pack(inputs.data() if data is None else data)
            self._packed[1].flags.writeable = self._packed[2].flags.writeable = False
            self.layout = layout or Layout(inputs.parameters(self.data))
        self.phases = sorted(n for n in set(self.layout.declared_phase.tolist()) if n > 0) or [1]
        # The elements of marked arrays that a diagnostic has taken out of the objective.
        self.hidden: Mapping[masking.Key, np.ndarray] = {}
        self._compiled: Compiled | None = None
        self._arguments: dict[int, Arguments] = {}
        # The problem as the inputs gave it, where this one is a variant of that.
        self._origin: Problem | None = None
        # The structure of the random effects' Hessian: this problem's once it has been looked for,
        # and that of the problem whose code it shares.
        self.finding: Any = None
        self.inherited_finding: Any = None
        if data is None:
            self._witnessed()

    @property
    def data(self) -> Data:
        """Fresh dicts of read-only arrays, so that no caller can change this problem."""
        return unpack_data(*self._packed)

    def array_at(self, path: Path) -> np.ndarray:
        """An array of the data, as floats."""
        found: Any = self.data
        for key in path:
            found = found[key]
        return np.asarray(found, dtype=float)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_compiled": None}

    def __copy__(self) -> "Problem":
        twin = object.__new__(Problem)
        vars(twin).update(vars(self), _arguments={})
        return twin

    @property
    def compiled(self) -> Compiled:
        """The objective as it was at first use. A user's is traced then, and not again."""
        if self._compiled is None:
            example = (self.layout.start, self.arguments())
            form = Form(self.model.objective, self.layout.slots, self._packed[0], example)
            self._compiled = compiled_for(form, self.inputs.device)
        if see := reuse.witness.get():
            see(self._compiled.digest)
        return self._compiled

    def with_data(self, changes: Data, source: str) -> "Problem":
        """The same parameters, with the entries of the data that a model's function replaced."""
        data = _merged(self.data, changes, f"the model's {source} function")
        return self._variant(data, self.layout)._witnessed()

    def _variant(self, data: Data, layout: Layout) -> "Problem":
        variant = Problem(self.inputs, data, layout).sharing_code_with(self)
        variant._origin, variant.hidden = self._origin or self, self.hidden
        return variant

    def _witnessed(self) -> "Problem":
        if see := reuse.witness.get():
            see(self.fingerprint(rounded=True))
        return self

    def holding(self, held: np.ndarray, values: np.ndarray) -> "Problem":
        """This problem with some coordinates fixed at the given values."""
        layout = copy.copy(self.layout)
        layout.start = np.where(held, values, layout.start)
        layout.phase = np.where(held, -1, layout.phase)
        return self._variant(self.data, layout)

    def hiding(self, masks: Mapping[masking.Key, np.ndarray]) -> "Problem":
        """This problem without the marked terms of further elements, on the same compiled code."""
        variant = self._variant(self.data, self.layout)
        variant.hidden = {
            **self.hidden,
            **{k: m | self.hidden.get(k, False) for k, m in masks.items()},
        }
        return variant

    def sharing_code_with(self, other: "Problem") -> "Problem":
        """This problem, on the other's compiled code where the shapes allow it."""
        if self.has_shapes_of(other):
            self._compiled = other.compiled
            self.inherited_finding = other.finding or other.inherited_finding
        return self

    def compiling_afresh(self) -> "Problem":
        """This problem, with nothing compiled and no use for the cache."""
        self._compiled = self.compiled.afresh(self.inputs.device)
        return self

    def has_shapes_of(self, other: "Problem") -> bool:
        return (self._packed[0], self.layout.slots) == (other._packed[0], other.layout.slots)

    def require_unchanged(self) -> None:
        """Refuse to trace the objective for other shapes if it was edited after this was made."""
        self.compiled.require_unchanged(self.model.objective)

    def require_same_preparation(self) -> None:
        """Refuse to prepare other data if the model would no longer prepare these."""
        then = (self._origin or self).fingerprint(rounded=True)
        if Problem(self.inputs).fingerprint(rounded=True) != then:
            raise model_changed("prepare or parameters function")

    def fingerprint(self, *, rounded: bool = False) -> str:
        """A digest of the data and of how the parameters are declared."""
        layout = self.layout
        numbers = (layout.start, layout.lower, layout.upper, layout.phase, layout.priors)
        shapes = repr((self._packed[0], layout.slots))
        return fingerprint(shapes, self._packed[1:], numbers, rounded=rounded)

    def active(self, number: int | None = None) -> np.ndarray:
        """Which coordinates are estimated in a phase, by default the last."""
        return (self.layout.phase > 0) & (self.layout.phase <= (number or self.phases[-1]))

    def arguments(self, number: int | None = None) -> Arguments:
        """The compiled code's arguments in a phase, by default the last."""
        number = number or self.phases[-1]
        if number not in self._arguments:
            self._arguments[number] = self._arguments_in(number)
        return self._arguments[number]

    def _arguments_in(self, number: int) -> Arguments:
        # What a diagnostic holds still counts as active, or holding it could change the objective.
        active = (self.layout.declared_phase > 0) & (self.layout.declared_phase <= number)
        flags = [active[slot.begin : slot.end].any() for slot in self.layout.slots]
        phase = np.array([number, number == self.phases[-1], *flags], dtype=np.int64)
        structure, floats, integers = self._packed
        size = floats.size + integers.size + sum(math.prod(s.shape) for s in self.layout.slots)
        hidden = masking.flattened(self.hidden, structure, self.layout.slots, size)
        return Arguments(floats, integers, self.layout.priors, phase, hidden)

    @cached_property
    def labels(self) -> dict[str, list[str]]:
        """The label of each element of each parameter and derived quantity."""
        declared = self.model.labels
        given = dict(declared(self.data) if callable(declared) else declared)
        signature = self.compiled.signature
        for name in (*given, *self.model.key_quantities):
            if name not in signature.quantities and name not in signature.reported:
                raise unknown(
                    "quantity", name, signature.quantities, "the model's labels or key_quantities"
                )
        given |= {k: p.labels for k, p in self.layout.parameters.items() if p.labels is not None}
        shapes = signature.quantities
        return {name: element_labels(name, given.get(name), shapes[name]) for name in shapes}

    @cached_property
    def units(self) -> dict[str, str]:
        declared = self.model.units.items()
        return {name: unit(self.data) if callable(unit) else unit for name, unit in declared}

    @cached_property
    def elements(self) -> list[str]:
        """The name of each flattened quantity, such as "rho" or "recruits[1990]"."""
        return [
            f"{name}[{label}]" if label else name
            for name, labels in self.labels.items()
            for label in labels
        ]

    def evaluate(
        self, points: np.ndarray, number: int | None = None, *, quantities_only: bool = False
    ) -> Outputs:
        """Components and quantities at each row of `points`, and the last row's reported values."""
        program, rows = self._evaluator()
        arguments = self.arguments(number)
        parts = []
        for begin in range(0, len(points), rows):
            block = np.zeros((rows, points.shape[1]))
            count = min(rows, len(points) - begin)
            block[:count] = points[begin : begin + count]
            components, quantities, reported = program(
                block, np.array([count, quantities_only]), arguments
            )
            parts.append((components[:count], quantities[:count]))
        components, quantities = map(np.concatenate, zip(*parts, strict=True))
        return Outputs(components, quantities, reported)

    def prepare_to_evaluate(self) -> None:
        """Have `evaluate` compiled while something else is."""
        program, rows = self._evaluator()
        program.prepare_meanwhile(
            np.zeros((rows, self.layout.size)), np.array([0, 0]), self.arguments()
        )

    def values(self, point: np.ndarray) -> dict[str, Any]:
        """Every parameter, derived and reported quantity at one point, by name."""
        outputs, signature = self.evaluate(point[None]), self.compiled.signature
        quantities = split(signature.quantities, outputs.quantities[0])
        return quantities | split(signature.reported, outputs.reported)

    def _evaluator(self) -> tuple[Any, int]:
        compiled = self.compiled
        sizes = [sum(map(math.prod, shapes.values())) for shapes in compiled.signature]
        rows = max(1, min(2 * self.layout.fixed_effects + 1, 128, 400_000 // (sizes[1] + 1)))
        rows = max(rows, min(64, 20_000 // (sizes[1] + 1)))

        def brief(point: Array, arguments: Arguments) -> Outputs:
            """The likelihood is most of the cost, and the delta method has no use for it."""
            quantities = compiled.outputs(point, arguments).quantities
            return Outputs(jnp.zeros(sizes[0]), quantities, jnp.zeros(sizes[2]))

        def evaluate_rows(
            points: Array, controls: Array, arguments: Arguments
        ) -> tuple[Array, ...]:
            def one(row: Array, done: tuple[Array, ...]) -> tuple[Array, ...]:
                new = jax.lax.cond(
                    controls[1] != 0, brief, compiled.outputs, points[row], arguments
                )
                return (
                    jax.lax.dynamic_update_index_in_dim(done[0], new.components, row, 0),
                    jax.lax.dynamic_update_index_in_dim(done[1], new.quantities, row, 0),
                    new.reported,
                )

            empty = jnp.zeros((rows, sizes[0])), jnp.zeros((rows, sizes[1])), jnp.zeros(sizes[2])
            return jax.lax.fori_loop(0, controls[0], one, empty)

        return compiled.program("evaluate", evaluate_rows), rows
