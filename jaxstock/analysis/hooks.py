"""Reading what a model declares for the diagnostics that need more than its objective."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxstock.compiling.problem import Problem
from jaxstock.core.errors import InputError

_OTHERWISE = {
    **dict.fromkeys(("indices", "hide_index"), ", or mark the observations with observe"),
    **dict.fromkeys(("reference_points", "project"), ", or an advice function"),
}


class NotApplicable(InputError):
    """A diagnostic that has no meaning for this model. That is no fault of the fit."""


class Index(NamedTuple):
    """One index in order of time. `observed` is NaN where no point is in the likelihood."""

    year: np.ndarray
    observed: np.ndarray
    fitted: np.ndarray
    # Whether its errors are ratios, as a survey's are, or differences.
    in_logs: bool = True

    @property
    def seen(self) -> np.ndarray:
        return ~np.isnan(self.observed)


def required(problem: Problem, name: str, purpose: str) -> Callable[..., Any]:
    """The model's function of this name, which `purpose` cannot do without."""
    function = getattr(problem.model, name)
    if function is None:
        raise NotApplicable(
            f"The model '{problem.model.name}' has no {name} function, which {purpose} needs. "
            f"Give js.Model one{_OTHERWISE.get(name, '')}."
        )
    return function


def indices_at(problem: Problem, position: np.ndarray) -> dict[str, Index]:
    """Each index at one point of the coordinates."""
    assert problem.model.indices
    found = {}
    for name, given in problem.model.indices(problem.values(position), problem.data).items():
        arrays = [np.asarray(array, dtype=float) for array in given]
        if len(arrays) != 3 or any(array.shape != (arrays[0].size,) for array in arrays):
            raise InputError(
                f"The model's indices function must give '{name}' as (years, observed, fitted), "
                "three arrays of one length."
            )
        time, observed, fitted = np.array(arrays)[:, np.argsort(arrays[0], kind="stable")]
        found[str(name)] = Index(np.floor(time).astype(int), observed, fitted)
    return found


def observed_indices(problem: Problem, position: np.ndarray, purpose: str) -> dict[str, Index]:
    """The indices that have a point in the likelihood."""
    required(problem, "indices", purpose)
    found = {k: index for k, index in indices_at(problem, position).items() if index.seen.any()}
    if not found:
        raise NotApplicable(f"This fit has no index, which {purpose} needs. Give it a survey.")
    return found


def hiding(problem: Problem, position: np.ndarray, names: list[str], after: int) -> Problem:
    """The problem without these indices' points after a year, checked to be so."""
    hide = problem.model.hide_index
    if hide:
        for name in names:
            problem = problem.with_data(hide(problem.data, name, after), "hide_index")
    for name, index in indices_at(problem, position).items():
        if name in names and index.seen[index.year > after].any():
            raise InputError(
                f"'{name}' still has a point in {index.year[index.seen][-1]} that should be "
                "hidden. The model's hide_index function must take it out of the likelihood, and "
                "its indices function must then give it as NaN."
            )
    return problem
