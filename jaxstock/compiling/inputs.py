"""What a user supplied for a fit: a model, its tables, and changes to it."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxstock.core import settings as checking
from jaxstock.core.errors import InputError, unknown
from jaxstock.core.model import Data, Model
from jaxstock.core.parameters import Parameter
from jaxstock.core.table import Rows


@dataclass(frozen=True, eq=False)
class Inputs:
    """What a user supplied, kept so that a diagnostic can rebuild the problem with a change."""

    model: Model
    # Rows for a model that declares tables, and otherwise the data themselves.
    tables: Mapping[str, Any]
    settings: Mapping[str, Any] = field(default_factory=dict)
    # Fields of each parameter to replace, such as {"rho": {"start": 0.8}}.
    changes: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    title: str = ""
    hashes: Mapping[str, str] = field(default_factory=dict)
    device: str = "cpu"
    minimiser: str = "auto"
    hessian: str = "differences"
    most_evaluations: int = 20_000
    # Scattered starts to try, beside those that the model declares.
    starts: int = 0
    bias_correct: bool = False
    # The run file's [tables], for reading other files in the same way.
    table_options: Mapping[str, Any] = field(default_factory=dict)
    # Where a file that a setting names is looked for: the data's folder, then the run file's.
    folders: tuple[Path, ...] = ()

    def resolved_settings(self) -> dict[str, Any]:
        """A model that declares no settings takes any."""
        if not self.model.settings and not self.model.prepare:
            return dict(self.settings)
        return checking.resolve(self.model.settings, self.settings)

    def data(self) -> Data:
        if self.model.prepare:
            # Copies, since a sweep prepares the same tables many times.
            return self.model.prepare(copy.deepcopy(self.tables), self.resolved_settings())
        tables = {k: dict(v) if isinstance(v, Rows) else v for k, v in self.tables.items()}
        # A setting that is also in the data is only replaced when it was given.
        settings = self.resolved_settings()
        return {**settings, **tables, **{name: settings[name] for name in self.settings}}

    def parameters(self, data: Data) -> dict[str, Parameter]:
        declared = self.model.parameters
        parameters = declared(data) if callable(declared) else declared
        if not isinstance(parameters, Mapping):
            raise InputError("A model's parameters must be a dict of js.Parameter.")
        for name in self.settings.keys() & parameters.keys():
            raise InputError(f"'{name}' is a parameter, not a setting. Put it under [parameters].")
        changed = dict(parameters)
        for name, changes in self.changes.items():
            if name not in parameters:
                raise unknown("parameter", name, parameters)
            changed[name] = _changed(name, parameters[name], dict(changes))
        return changed


def _changed(name: str, parameter: Parameter, changes: dict[str, Any]) -> Parameter:
    shape = np.shape(parameter.start)
    if "start" in changes:
        start = np.asarray(changes["start"], dtype=float)
        if start.ndim and start.size != math.prod(shape):
            raise InputError(
                f"parameter '{name}' has {math.prod(shape)} elements, but its start has "
                f"{start.size}. Give one value, or one an element. An earlier fit of another "
                "size serves as a start only for a parameter that has labels."
            )
        changes["start"] = start.reshape(shape) if start.ndim else np.full(shape, start)
    if "fixed" in changes:
        phase = np.abs(changes.get("phase", parameter.phase))
        changes["phase"] = -phase if changes.pop("fixed") else phase
    return replace(parameter, **changes)
