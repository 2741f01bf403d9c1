"""A model: an objective, its parameters, and what it declares for the diagnostics."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxstock.core.advice import FromAdvice
from jaxstock.core.chart import Chart
from jaxstock.core.check import Check
from jaxstock.core.errors import InputError, unknown
from jaxstock.core.parameters import Parameter
from jaxstock.core.table import Rows, Table

if TYPE_CHECKING:
    from jax import Array

    from jaxstock.fisheries.advice import Dynamics

Data = Mapping[str, Any]
Values = Mapping[str, Any]


@dataclass(frozen=True)
class Objective:
    """What an objective function returns.

    The `components` are summed into the negative log-likelihood. `derived` quantities get
    standard errors, profiles and draws. `reported` ones are only kept, for figures and simulators.
    """

    components: Any
    derived: Mapping[str, Any] = field(default_factory=dict)
    reported: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Phase:
    """The phase being fitted. These are traced values: use them with `jnp.where`, not `if`."""

    number: "Array"
    last: "Array"
    _active: Mapping[str, "Array"]

    def active(self, name: str) -> "Array":
        """Whether the parameter is estimated in this phase."""
        if name not in self._active:
            raise unknown("parameter", name, self._active, "phase.active")
        return self._active[name]


@dataclass(frozen=True)
class Setting:
    """A setting with limits. Its `default` fixes its type. `positive` also refuses zero.

    With `file`, the setting names a text file beside the data. At its default, that is the file
    of this name if there is one, and "" is none. `prepare` gets the lines as the column "text" of
    a table under the setting's name.
    """

    default: Any
    _: KW_ONLY
    minimum: float | None = None
    maximum: float | None = None
    positive: bool = False
    choices: tuple[str, ...] = ()
    file: str = ""


# What every projection from `advice` can be told. NaN is "not set".
_SCENARIO = dict.fromkeys(("catch", "fishing_mortality"), Setting(math.nan, minimum=0))


@dataclass(frozen=True, eq=False)
class Model:
    """A negative log-likelihood, `objective(p, data, phase)`, and its parameters.

    `parameters` is a dict, or a function of the data that returns one. The rest is optional.

    - `tables`, `settings`: what a run file may supply.
    - `prepare(tables, settings)` builds the data from them, in NumPy.
    - `labels`: labels of derived quantities, as a dict or a function of the data.
    - `units`: the unit of each quantity that has one, as text or a function of the data.
    - `key_quantities`: the names that diagnostics show unless told otherwise.
    - `summary`: positive yearly quantities for the fit's table "summary", with lognormal intervals.
    - `figures(fit)` returns the model's own charts.
    - `checks(values, data)` returns the model's own lines for the verdict.
    - `simulate(values, data, rng)` returns new data, drawn given every named value.
    - `simulate_random(values, data, rng)` returns new values of the random effects.
    - `peel(data, last_year)` returns the data with later years masked out.
    - `advice(values, data)` returns a `jaxstock.fisheries.advice.Dynamics`. It supplies
      `reference_points`, `project` and the scenarios `catch` and `fishing_mortality`.
    - `project(values, data, scenario, years, key)` returns future series for one draw, in JAX.
    - `scenario`: the settings of a projection, with their defaults.
    - `starts(data)` returns further starting values, a dict each, which every fit also tries.
    - `simulate_process(values, data, rng)` returns new values of the parameters that are process
      deviations, and of any entries of the data that follow from them, such as catches.
    - `indices(values, data)` returns (years, observed, fitted) for each index, by name.
    - `hide_index(data, name, after)` returns the data without that index's points after a year.
    - `reference_points(values, data)` returns reference points and status series, in JAX.
    - `lifespan(values, data)` returns the age, in years, that 1% of an unfished cohort reach.
    - `reweight(values, data)` returns settings to fit again with, or none once they have settled.
    """

    objective: Callable[[Values, Data, Phase], Any]
    parameters: Mapping[str, Parameter] | Callable[[Data], Mapping[str, Parameter]]
    _: KW_ONLY
    name: str = "model"
    tables: Mapping[str, Table] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    prepare: Callable[[Mapping[str, Rows], Mapping[str, Any]], Data] | None = None
    labels: Mapping[str, Any] | Callable[[Data], Mapping[str, Any]] = field(default_factory=dict)
    units: Mapping[str, str | Callable[[Data], str]] = field(default_factory=dict)
    key_quantities: Sequence[str] = ()
    summary: Sequence[str] = ()
    figures: Callable[[Any], Sequence[Chart]] | None = None
    checks: Callable[[Values, Data], Sequence[Check]] | None = None
    simulate: Callable[[Values, Data, np.random.Generator], Data] | None = None
    simulate_random: Callable[[Values, Data, np.random.Generator], Values] | None = None
    peel: Callable[[Data, int], Data] | None = None
    project: Callable[[Values, Data, Mapping[str, Any], int, "Array"], Values] | None = None
    scenario: Mapping[str, Any] = field(default_factory=dict)
    starts: Callable[[Data], Sequence[Values]] | None = None
    simulate_process: Callable[[Values, Data, np.random.Generator], Values] | None = None
    indices: Callable[[Values, Data], Mapping[str, tuple[Any, Any, Any]]] | None = None
    hide_index: Callable[[Data, str, int], Data] | None = None
    reference_points: Callable[[Values, Data], Values] | None = None
    lifespan: Callable[[Values, Data], float] | None = None
    reweight: Callable[[Values, Data], Mapping[str, Any]] | None = None
    advice: Callable[[Values, Data], "Dynamics"] | None = None

    def __post_init__(self) -> None:
        if not callable(self.objective):
            raise InputError("A model's first argument is its objective(p, data, phase) function.")
        self._take_advice()

    def _take_advice(self) -> None:
        """Fill in the functions that `advice` supplies, unless the model has its own."""
        if self.advice is not None and not callable(self.advice):
            raise InputError("advice is a function of (values, data) that returns a Dynamics.")
        hooks = {name: getattr(self, name) for name in ("reference_points", "project")}
        # In a copy made by dataclasses.replace, None means that a function was taken away.
        is_copy = any(isinstance(hook, FromAdvice) for hook in hooks.values())
        for name, hook in hooks.items():
            if self.advice and (isinstance(hook, FromAdvice) or (hook is None and not is_copy)):
                object.__setattr__(self, name, FromAdvice(name, self.advice))
        if isinstance(self.project, FromAdvice):
            usual = {name: usual for name, usual in _SCENARIO.items() if name not in self.scenario}
            object.__setattr__(self, "scenario", {**self.scenario, **usual})
