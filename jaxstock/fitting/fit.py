"""A finished fit."""

import contextlib
import functools
import inspect
import math
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

import numpy as np

from jaxstock.compiling.compiled import split
from jaxstock.compiling.devices import working_on
from jaxstock.compiling.problem import Problem
from jaxstock.core.chart import Layer
from jaxstock.core.errors import InputError, unknown
from jaxstock.core.model import Data
from jaxstock.fitting import driver
from jaxstock.io import text
from jaxstock.io.result import Result

if TYPE_CHECKING:
    import pandas as pd
    from scipy.sparse import csc_array

_Options = ParamSpec("_Options")
_Returned = TypeVar("_Returned")


def on_its_device(function: Callable[_Options, _Returned]) -> Callable[_Options, _Returned]:
    """Runs a function of a fit, or of its posterior, with all JAX's work on that fit's device."""
    first = next(iter(inspect.signature(function).parameters))

    @functools.wraps(function)
    def placed(*arguments: _Options.args, **options: _Options.kwargs) -> _Returned:
        source = arguments[0] if arguments else options.get(first)
        problem = getattr(getattr(source, "_fit", source), "_problem", None)
        with working_on(problem.inputs.device) if problem else contextlib.nullcontext():
            return function(*arguments, **options)

    return placed


class Fit(Result):
    """Estimates, standard errors and the verdict. `table` has a row an element."""

    _problem: Problem
    _warm: driver.Warm

    @property
    def converged(self) -> bool:
        """Whether this is a verified minimum with a positive definite Hessian."""
        return self.details["converged"]

    @property
    def objective(self) -> float:
        return _number(self.details["objective"])

    @property
    def max_gradient(self) -> float:
        return _number(self.details["max_gradient"])

    @property
    def components(self) -> Mapping[str, float]:
        return {name: _number(value) for name, value in self.details["components"].items()}

    @functools.cached_property
    def estimates(self) -> Mapping[str, Any]:
        """Parameters and derived quantities: a float or an array each."""
        return self._by_name("estimate")

    @functools.cached_property
    def std_errors(self) -> Mapping[str, Any]:
        return self._by_name("std_error")

    @functools.cached_property
    def corrected(self) -> Mapping[str, Any]:
        """Each quantity's mean over the random effects, from a fit with `bias_correct`."""
        if "corrected" not in self.columns["estimates"]:
            raise InputError("This fit has no bias correction. Fit with bias_correct = true.")
        return self._by_name("corrected")

    @functools.cached_property
    def at_bound(self) -> Mapping[str, Any]:
        return self._by_name("at_bound")

    @functools.cached_property
    def labels(self) -> Mapping[str, np.ndarray]:
        """The labels of each quantity's elements, flattened. They are numbers where possible."""
        return {k: numeric_labels(np.ravel(v)) for k, v in self._by_name("index").items()}

    @functools.cached_property
    def reported(self) -> Mapping[str, Any]:
        prefix = "reported/"
        return {k[len(prefix) :]: v[()] for k, v in self.arrays.items() if k.startswith(prefix)}

    @property
    def covariance(self) -> "pd.DataFrame":
        """The covariance of the estimated fixed effects."""
        import pandas as pd

        names, matrix = covariance_of(self.columns["estimates"], self.arrays)
        return pd.DataFrame(matrix, index=names, columns=names)

    @property
    def correlation(self) -> "pd.DataFrame":
        covariance = self.covariance
        sd = np.sqrt(np.diagonal(covariance))
        return covariance / np.outer(sd, sd)

    @property
    def data(self) -> Data:
        """The data as the objective saw them."""
        return live(self)[0].data

    @on_its_device
    def objective_at(self, values: Any = None) -> float:
        """The objective at other fixed effects, with any random effects integrated out.

        `values` is a dict of parameters, with the rest at their estimates, or a vector in the
        order of `covariance`. The answer is NaN where the objective does not exist.
        """
        from jaxstock.fitting.objective import point_at

        return float(point_at(self, values).value)

    @on_its_device
    def gradient_at(self, values: Any = None) -> "pd.Series":
        """The exact gradient of `objective_at`, by element.

        For a vector it is in the same order. For a dict it also covers elements on a bound.
        """
        import pandas as pd

        from jaxstock.fitting.objective import estimated, point_at

        point, problem = point_at(self, values), live(self)[0]
        named = values is None or isinstance(values, Mapping)
        free = np.flatnonzero((problem.active() if named else estimated(self))[: point.fixed.size])
        names = [problem.elements[at] for at in problem.layout.element_of_coordinate()[free]]
        return pd.Series(np.where(np.isnan(point.value), np.nan, point.gradient[free]), names)

    @on_its_device
    def joint_precision(self) -> "csc_array":
        """The precision of the estimated fixed and random effects, named by `joint_names`."""
        from jaxstock.fitting.objective import joint_precision

        return joint_precision(self)

    @property
    def joint_names(self) -> list[str]:
        """The fixed effects of `covariance`, then the random effects."""
        from jaxstock.fitting.objective import estimated

        problem = live(self)[0]
        elements = problem.layout.element_of_coordinate()[estimated(self)]
        return [problem.elements[element] for element in elements]

    def layer(self, name: str, *, log: bool = False, label: str = "", panel: str = "") -> Layer:
        """A quantity against its labels, with 95% intervals; lognormal ones if `log`."""
        if name not in self.estimates:
            raise unknown("quantity", name, self.estimates)
        y, error = np.ravel(self.estimates[name]), 1.959964 * np.ravel(self.std_errors[name])
        with np.errstate(all="ignore"):
            ends = y * np.exp([-error / y, error / y]) if log else (y - error, y + error)
        x = self.labels[name]
        kind: Any = "points" if x.dtype.kind == "U" else "line"
        return Layer(kind, x, y, lower=ends[0], upper=ends[1], label=label, panel=panel)

    def _by_name(self, column: str) -> Mapping[str, Any]:
        shapes = {name: tuple(about["shape"]) for name, about in self.details["quantities"].items()}
        values = split(shapes, self.columns["estimates"][column])
        return MappingProxyType({k: v if v.ndim else v.item() for k, v in values.items()})

    def _heading(self) -> str:
        state = "Converged" if self.converged else "NOT CONVERGED"
        return f"{self.title}\n{state}: objective {self.objective:.6f}"

    def _body(self) -> str:
        table, quantities = self.columns["estimates"], self.details["quantities"]
        long = [name for name, about in quantities.items() if math.prod(about["shape"]) > 8]
        keep = ~np.isin(table["name"], long) | (len(table["name"]) <= 30)
        parts = [text.aligned(self.columns["components"])]
        if keep.any():
            parts.append(text.aligned({name: values[keep] for name, values in table.items()}, 40))
        if not keep.all():
            parts.append(f"Also estimated: {', '.join(long)}")
        return "\n\n".join(parts)


def _number(stored: float | None) -> float:
    return math.nan if stored is None else stored


def numeric_labels(labels: Any) -> np.ndarray:
    """Labels as integers, else as floats, else as they are."""
    for kind in (int, float):
        try:
            return np.asarray(labels).astype(kind)
        except (ValueError, OverflowError):
            continue
    return np.asarray(labels)


def element_names(table: Mapping[str, np.ndarray]) -> list[str]:
    """ "rho" or "recruits[1990]", for each row of a table with name and index columns."""
    pairs = zip(table["name"].tolist(), table["index"].tolist(), strict=True)
    return [f"{name}[{index}]" if index else name for name, index in pairs]


def live(fit: Fit) -> tuple[Problem, driver.Warm]:
    """The problem behind a fit, and its optimum as a starting point."""
    if not isinstance(fit, Fit):
        raise InputError(f"This needs the result of js.fit, not a {type(fit).__name__}.")
    if "_problem" not in vars(fit):
        raise InputError("A reopened fit holds results but no model. Call js.fit on its run again.")
    return fit._problem, fit._warm


def axis_label(name: str, units: Mapping[str, str]) -> str:
    unit = units.get(name.partition("[")[0])
    return f"{name} ({unit})" if unit else name


def name_columns(problem: Problem) -> dict[str, np.ndarray]:
    """The name and index of every quantity."""
    counts = [len(labels) for labels in problem.labels.values()]
    return {
        "name": np.repeat(list(problem.labels), counts),
        "index": np.array([label for labels in problem.labels.values() for label in labels]),
    }


def covariance_of(
    estimates: Mapping[str, np.ndarray], arrays: Mapping[str, np.ndarray]
) -> tuple[list[str], np.ndarray]:
    keep = arrays["estimated"]
    root = arrays["covariance_root"][keep]
    return element_names({k: estimates[k][keep] for k in ("name", "index")}), root @ root.T


def x_axis_label(labels: np.ndarray) -> str:
    is_years = labels.dtype.kind == "i" and labels.min() >= 1500 and labels.max() <= 2500
    return "Year" if is_years else "Element"
