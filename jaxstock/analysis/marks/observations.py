"""Drawing a model's marked observations from named values alone, with no fit at hand."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxstock.analysis.marks.simulators import Simulator
from jaxstock.compiling import bundled, devices, reuse
from jaxstock.compiling.inputs import Inputs
from jaxstock.compiling.packing import Structure, pack
from jaxstock.compiling.problem import Problem
from jaxstock.core.errors import InputError
from jaxstock.core.model import Data, Model, Values
from jaxstock.core.parameters import Parameter
from jaxstock.marks.reading import Reader

# The name, shape and phases of each parameter.
_Declared = tuple[tuple[str, tuple[int, ...], tuple[int, ...]], ...]
_MOST_KEPT = 16
# Quantities that differ by less than this share of their largest element are the same.
_ROUNDING = 1e-6


def simulate_observations(
    model: Model, values: Values, data: Data, rng: np.random.Generator
) -> Data:
    """New values of every observation that a model marks, as entries of the data.

    - `model` has an objective that uses `distributions.observe`.
    - `values` holds each parameter by name, as a fit's `estimates` do. Any derived or reported
      quantity among them must be the one that those parameters give.
    - `data` are the prepared data, such as a fit's `data`. Missing values stay missing.
    - `rng` is a NumPy generator.

    The diagnostics draw from the marks unasked. Call this to have such a data set yourself, or in a
    `simulate` function that must also renew entries of the data that follow from the observations.
    """
    if not isinstance(model, Model):
        raise InputError(f"simulate_observations needs a js.Model, not a {type(model).__name__}.")
    if not isinstance(rng, np.random.Generator):
        raise InputError("simulate needs a NumPy generator: np.random.default_rng(seed).")
    declared, structure = _declared(model, values, data), pack(data)[0]
    device = devices.in_use()

    def find() -> _OfEveryMark:
        # A user's objective may have been edited since it was last traced.
        if bundled.is_bundled(model.objective):
            return _kept(model.objective, declared, device, structure, bundled.reloads())
        return _OfEveryMark(model.objective, declared, device)

    shared = reuse.traces.get()
    simulator = shared.once((id(model.objective), declared, structure), find) if shared else find()
    return simulator(values, data, rng)


def _declared(model: Model, values: Values, data: Data) -> _Declared:
    found = []
    for name, parameter in Inputs(model, {}).parameters(data).items():
        shape = np.shape(parameter.start)
        if name not in values or np.shape(values[name]) != shape:
            raise InputError(
                f"Observations are drawn from the parameters, and the values have no '{name}' of "
                f"shape {shape}. Give every parameter, as a fit's estimates do."
            )
        found.append((name, shape, tuple(np.broadcast_to(parameter.phase, shape).ravel().tolist())))
    return tuple(found)


class _OfEveryMark:
    """The simulator for one objective, and one structure of parameters and data."""

    def __init__(self, objective: Callable[..., Any], declared: _Declared, device: str) -> None:
        self._objective, self._declared, self._device = objective, declared, device
        self._simulator: Simulator | None = None

    def __call__(self, values: Values, data: Data, rng: np.random.Generator) -> Data:
        if self._simulator is None:
            # Only the first job does this, so a checkpoint must not expect it of that job again.
            with reuse.in_job(None, None):
                self._simulator = self._made(values, data)
        _require_consistent(self._simulator.problem.with_data(data, "simulate"), values)
        return self._simulator(values, data, rng)

    def _made(self, values: Values, data: Data) -> Simulator:
        # Bounds and ties are left out, since a run file may have changed them.
        parameters = {
            name: Parameter(np.zeros(shape), phase=np.reshape(phases, shape))
            for name, shape, phases in self._declared
        }
        problem = Problem(Inputs(Model(self._objective, parameters), {}, device=self._device), data)
        reader = Reader(problem)
        observed = [at for at, about in enumerate(reader.about) if about.observed]
        if not observed:
            raise InputError(
                "The model marks no observations. Mark them with jaxstock.distributions.observe."
            )
        used = reader.audit(problem.layout.coordinates(values))[0]
        return Simulator(reader, observed, [at for at in used if at not in observed])


def _require_consistent(problem: Problem, values: Values) -> None:
    """Fitted values that were edited, or came from another objective, would be ignored."""
    for name, own in problem.values(problem.layout.coordinates(values)).items():
        given = np.asarray(values.get(name, own), dtype=float)
        if np.array_equal(given, own):
            continue
        slack = _ROUNDING * np.abs(own).max(initial=0, where=np.isfinite(own))
        if given.shape != own.shape or not np.allclose(given, own, 0, slack, equal_nan=True):
            raise InputError(
                f"Observations are drawn from the parameters, which do not give this '{name}'. "
                "Give the parameters alone. If you have changed the model's objective, give it "
                "simulate=None, and it is drawn from its own marks."
            )


@functools.lru_cache(_MOST_KEPT)
def _kept(
    objective: Callable[..., Any],
    declared: _Declared,
    device: str,
    structure: Structure,
    reloads: int,
) -> _OfEveryMark:
    return _OfEveryMark(objective, declared, device)
