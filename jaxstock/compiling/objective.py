"""A model's objective as a function of flat vectors, and its trace."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxstock.compiling import masking
from jaxstock.compiling.mistakes import naming_mistakes
from jaxstock.compiling.packing import Structure, unpack_data
from jaxstock.compiling.priors import NEGATIVE_LOG_DENSITY
from jaxstock.compiling.tracing import Trace
from jaxstock.core.errors import InputError
from jaxstock.core.layout import Slot, unpack
from jaxstock.core.model import Objective, Phase

Shapes = dict[str, tuple[int, ...]]


class Arguments(NamedTuple):
    """Everything but the parameters that may change without recompiling."""

    floats: Any
    integers: Any
    priors: Any
    # The phase's number, whether it is the last, then whether each parameter is active.
    phase: Any
    # Which elements of the data and parameters their marks must leave out (see `masking`).
    hidden: Any


class Outputs(NamedTuple):
    """What the objective gives, flattened. The quantities are parameters, then derived ones."""

    components: Any
    quantities: Any
    reported: Any


class Signature(NamedTuple):
    """The names and shapes in each of the `Outputs`."""

    components: Shapes
    quantities: Shapes
    reported: Shapes


def split(shapes: Shapes, flat: Any) -> dict[str, Any]:
    """Named arrays from the last axis of a flattened output."""
    values = {}
    end = 0
    for name, shape in shapes.items():
        begin, end = end, end + math.prod(shape)
        values[name] = flat[..., begin:end].reshape(flat.shape[:-1] + shape)[()]
    return values


class Form(NamedTuple):
    """An objective with one structure of parameters and data, and arguments of that structure."""

    objective: Callable[..., Any]
    slots: tuple[Slot, ...]
    structure: Structure
    example: tuple[np.ndarray, Arguments]


def traced(form: Form, *, known: bool = False) -> tuple[Trace, Signature]:
    """The objective as it is now."""
    signatures, marked = [], dict[masking.Key, bool]()

    def outputs(point: Array, arguments: Arguments) -> Outputs:
        groups = _named_outputs(form, point, arguments, None if known else marked)
        signatures.append(Signature(*({k: v.shape for k, v in g.items()} for g in groups)))
        return Outputs(
            *(jnp.concatenate([jnp.zeros(0), *map(jnp.ravel, group.values())]) for group in groups)
        )

    with naming_mistakes(tracing=not known):
        trace = Trace(outputs, form.example, known=known)
    trace.marked = marked
    return trace, signatures[0]


def _named_outputs(
    form: Form, point: Array, arguments: Arguments, marked: dict[masking.Key, bool] | None
) -> list[dict[str, Array]]:
    """A bundled model hides data through its own hooks, so it has no `marked` and gets no masks."""
    objective, slots, structure, _ = form
    values = unpack(slots, point)
    flags = arguments.phase
    active = {slot.name: flags[2 + i] != 0 for i, slot in enumerate(slots)}
    phase = Phase(flags[0], flags[1] != 0, active)
    data = unpack_data(structure, arguments.floats, arguments.integers)
    spans = {} if marked is None else masking.places(structure, slots)
    keys = masking.keys_by_identity(data, values)
    with masking.masked(arguments.hidden, spans, keys, {} if marked is None else marked):
        result = objective(dict(values), data, phase)
    if not isinstance(result, Objective):
        result = Objective(result)
    given = result.components
    components = dict(given) if isinstance(given, Mapping) else {"objective": given}
    for name, value in components.items():
        if value is None or isinstance(value, tuple | list) or jnp.size(value) != 1:
            raise InputError(
                f"The objective's component '{name}' is not a single number. Sum it, and "
                "return a number or js.Objective({name: number}, derived={...})."
            )
    with_priors = [slot for slot in slots if slot.prior]
    for slot, (first, second) in zip(with_priors, arguments.priors, strict=True):
        # Elements that are shared are one estimate, with one prior.
        value = values[slot.name] if slot.groups is None else point[slot.begin : slot.end]
        density = NEGATIVE_LOG_DENSITY[str(slot.prior)](value, first, second)
        name = f"{slot.name}_prior"
        components[name] = components.get(name, 0.0) + density.sum()
    names = [*values, *result.derived, *result.reported]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"The model has two quantities named '{name}'. Rename one.")
    return [
        {str(name): jnp.asarray(value, dtype=float) for name, value in group.items()}
        for group in (components, {**values, **result.derived}, result.reported)
    ]
