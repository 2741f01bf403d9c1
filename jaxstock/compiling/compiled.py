"""A model's objective, traced once for one shape of data, and the programs built on that trace."""

import json
import math
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxstock.compiling import cache
from jaxstock.compiling.fingerprint import survey
from jaxstock.compiling.packing import Structure, unpack_data
from jaxstock.compiling.program import Program, find_device
from jaxstock.core.errors import InputError
from jaxstock.core.layout import Slot, unpack
from jaxstock.core.model import Objective, Phase
from jaxstock.core.priors import NEGATIVE_LOG_DENSITY

Shapes = dict[str, tuple[int, ...]]


class Arguments(NamedTuple):
    """Everything but the parameters that may change without recompiling."""

    floats: Any
    integers: Any
    priors: Any
    # The phase's number, whether it is the last, then whether each parameter is active.
    phase: Any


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


def is_bundled(function: object) -> bool:
    return str(getattr(function, "__module__", "")).startswith("jaxstock.models.")


class Compiled:
    """One objective for one structure of parameters and data."""

    def __init__(
        self,
        objective: Callable[..., Any],
        slots: tuple[Slot, ...],
        structure: Structure,
        example: tuple[np.ndarray, Arguments],
        device: str,
        code: str,
    ) -> None:
        self._objective = objective
        self._slots = slots
        self._structure = structure
        self._example = example
        self._device = find_device(device)
        self._programs: dict[Hashable, Program] = {}
        self._traced: Signature | None = None
        self._lock = threading.RLock()
        # Programs call this, so that they all share its one trace.
        self.outputs = jax.jit(self._outputs)
        # A bundled model reads nothing but our source and its data, so those identify it.
        self.bundled = is_bundled(objective)
        source = cache.source_digest() if self.bundled else None
        self._identity = source and (source, code, slots, structure)

    def total(self, point: Array, arguments: Arguments) -> Array:
        """The negative log-likelihood, for use inside a program."""
        return self.outputs(point, arguments).components.sum()

    def data(self, arguments: Arguments) -> Any:
        """The data, for use inside a program."""
        return unpack_data(self._structure, arguments.floats, arguments.integers)

    def program(
        self, name: Hashable, function: Callable[..., Any], *, ours: bool = True
    ) -> Program:
        """The program called `name`, made from `function` on first use.

        The name must cover all that the function depends on beside the objective. A function that
        runs other code of the user's is not `ours`.
        """
        _ = self.signature  # Tracing here explains an objective that cannot be traced.
        with self._lock:
            if name not in self._programs:
                identity = (self._identity, name) if self._identity and ours else None
                self._programs[name] = Program(function, self._device, identity)
            return self._programs[name]

    @cached_property
    def signature(self) -> Signature:
        key = cache.key(self._identity, "signature")
        stored = cache.read(key) if self._identity else None
        if stored:
            groups = json.loads(stored)
            return Signature(*({k: tuple(v) for k, v in group.items()} for group in groups))
        with self._lock:
            try:
                self.outputs.trace(*self._example)
            except jax.errors.ConcretizationTypeError as error:
                raise _tracing_error(error, "Use jnp.where in place of `if`") from error
            except jax.errors.TracerArrayConversionError as error:
                raise _tracing_error(error, "Use jax.numpy in place of NumPy") from error
            except jax.errors.NonConcreteBooleanIndexError as error:
                raise _tracing_error(error, "Use jnp.where in place of a boolean index") from error
        assert self._traced is not None
        if self._identity:
            cache.write(key, json.dumps(self._traced).encode())
        return self._traced

    @cached_property
    def indexes_arrays(self) -> bool:
        """Whether the objective has an index that JAX cannot check while tracing."""
        traced = str(self.outputs.trace(*self._example).jaxpr)
        return any(name in traced for name in ("gather", "scatter", "dynamic_slice"))

    def _outputs(self, point: Array, arguments: Arguments) -> Outputs:
        values = unpack(self._slots, point)
        flags = arguments.phase
        active = {slot.name: flags[2 + i] != 0 for i, slot in enumerate(self._slots)}
        phase = Phase(flags[0], flags[1] != 0, active)
        result = self._objective(dict(values), self.data(arguments), phase)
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
        with_priors = [slot for slot in self._slots if slot.prior]
        for slot, (first, second) in zip(with_priors, arguments.priors, strict=True):
            density = NEGATIVE_LOG_DENSITY[str(slot.prior)](values[slot.name], first, second)
            name = f"{slot.name}_prior"
            components[name] = components.get(name, 0.0) + density.sum()
        names = [*values, *result.derived, *result.reported]
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"The model has two quantities named '{name}'. Rename one.")
        groups = [
            {str(name): jnp.asarray(value, dtype=float) for name, value in group.items()}
            for group in (components, {**values, **result.derived}, result.reported)
        ]
        self._traced = Signature(*({k: v.shape for k, v in group.items()} for group in groups))
        return Outputs(
            *(jnp.concatenate([jnp.zeros(0), *map(jnp.ravel, group.values())]) for group in groups)
        )


def _tracing_error(error: Exception, remedy: str) -> InputError:
    place = ""
    frame = error.__traceback__
    while frame is not None:
        if not frame.tb_frame.f_globals.get("__name__", "").startswith(("jax.", "numpy")):
            place = f"{frame.tb_frame.f_code.co_filename}, line {frame.tb_lineno}: "
        frame = frame.tb_next
    return InputError(
        f"{place}the objective needs the value of a parameter, array or phase while it is being "
        f"compiled. {remedy}, or pass the value as an int, bool or string."
    )


_recent: OrderedDict[Hashable, Compiled] = OrderedDict()
_recent_lock = threading.Lock()
_MOST_RECENT = 32


def compiled_for(
    objective: Callable[..., Any],
    slots: tuple[Slot, ...],
    structure: Structure,
    example: tuple[np.ndarray, Arguments],
    device: str,
) -> Compiled:
    """The `Compiled` that this process already has for these, or a new one."""
    if not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        raise InputError("jaxstock needs float64. Leave JAX's jax_enable_x64 option switched on.")
    code, complete = survey(objective)
    if not complete:
        return Compiled(objective, slots, structure, example, device, code)
    # The entry holds the objective, so its id cannot be reused while the entry lives.
    key = (id(objective), code, slots, structure, device, cache.jax_settings())
    with _recent_lock:
        compiled = _recent.pop(key, None)
        if compiled is None:
            compiled = Compiled(objective, slots, structure, example, device, code)
        _recent[key] = compiled
        if len(_recent) > _MOST_RECENT:
            _recent.popitem(last=False)
    return compiled
