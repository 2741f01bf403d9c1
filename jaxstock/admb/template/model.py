"""A template as an ordinary `js.Model`."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxstock.admb.template.tape.evaluator import evaluate
from jaxstock.admb.template.tape.schedule import Tape
from jaxstock.core.check import Check
from jaxstock.core.errors import InputError
from jaxstock.core.model import Data, Model, Objective, Phase, Values
from jaxstock.core.parameters import Parameter

PENALTY = "mean_of_deviations"
MCMC_DIFFERS = "The template's objective changes with mc_phase(), which is not supported."


class Quantity(NamedTuple):
    """A name's shape, and its labels as `js.Parameter` takes them."""

    shape: tuple[int, ...]
    labels: Any


class Recording(NamedTuple):
    """A template and its data, with nothing left to interpret."""

    parameters: dict[str, Parameter]
    derived: dict[str, Quantity]
    objective_name: str
    # Each phase's objective, and its penalty on the means of deviations.
    phases: tuple[int, ...]
    objective: Tape
    has_penalty: bool
    sdreport: Tape
    profiled: tuple[str, ...]
    warnings: tuple[str, ...]
    # The fixed elements that the objective would treat differently if they were estimated.
    kept_fixed: dict[str, np.ndarray]
    changes_for_mcmc: bool


class Recorded:
    """The functions of a recorded template. It can be pickled, for a cluster."""

    def __init__(self, recording: Recording) -> None:
        self.recording = recording

    def __call__(self, p: Values, data: Data, phase: Phase) -> Objective:
        recording = self.recording
        inputs = jnp.concatenate([jnp.ravel(p[name]) for name in recording.parameters])
        earlier = jnp.sum(np.array(recording.phases[:-1], dtype=int) < phase.number)
        which = jnp.where(phase.last, len(recording.phases) - 1, earlier)
        value, penalty = evaluate(recording.objective, inputs, which)
        components = {recording.objective_name: value}
        if recording.has_penalty:
            components[PENALTY] = penalty
        flat, derived, end = evaluate(recording.sdreport, inputs), {}, 0
        for name, quantity in recording.derived.items():
            begin, end = end, end + math.prod(quantity.shape)
            derived[name] = flat[begin:end].reshape(quantity.shape)
        return Objective(components, derived)

    def require_changeable(self, changes: Mapping[str, Mapping[str, Any]]) -> None:
        """The template's `active()` was answered when it was recorded, and cannot be again."""
        for name in self.recording.kept_fixed.keys() & changes.keys():
            change, kept = changes[name], self.recording.kept_fixed[name]
            fixed = np.asarray(change.get("fixed", np.less(change.get("phase", -1), 0)), bool)
            if np.any(kept & ~fixed if fixed.shape == kept.shape else kept.any() and ~fixed):
                raise InputError(
                    f"'{name}' is fixed in the template, whose objective depends on that. To "
                    "estimate it, change its phase there."
                )

    def checks(self, values: Values, data: Data) -> Sequence[Check]:
        return [Check("Template", "warn", warning) for warning in self.recording.warnings]


def as_model(recording: Recording, name: str) -> Model:
    recorded = Recorded(recording)
    labels = {key: each.labels for key, each in recording.derived.items() if each.shape}
    return Model(
        recorded,
        recording.parameters,
        name=name,
        labels=labels,
        key_quantities=recording.profiled,
        checks=recorded.checks,
    )
