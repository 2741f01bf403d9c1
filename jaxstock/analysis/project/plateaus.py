"""Plateaus that make a posterior improper, yet leave the stock as it is.

The usual one lies where a variance that is estimated by its log falls to zero.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxstock.analysis import common
from jaxstock.core.check import Check
from jaxstock.core.point import Point
from jaxstock.fitting.driver import position_of
from jaxstock.fitting.fit import Fit
from jaxstock.fitting.target import Target
from jaxstock.fitting.verdict import listed

# In standard errors: where a plateau is cut off, and the most that a key quantity may move on it.
_CUT, _MOST_SHIFT = 4, 4
_LEVEL, _OUT_OF_REACH = 0.5, 50


class Cuts(NamedTuple):
    """Limits on the fixed effects, and the names of those that have one."""

    lower: np.ndarray
    upper: np.ndarray
    names: list[str]


def harmless_plateaus(fit: Fit, target: Target, best: Point) -> Cuts:
    """Move each fixed effect alone towards infinity, and see what happens if it levels off."""
    problem, table = target.problem, fit.columns["estimates"]
    elements = problem.layout.element_of_coordinate()
    about = fit.details["quantities"]
    watched = [
        at
        for at in common.key_elements(fit)
        if about[table["name"][at]]["role"] in ("derived", "random") and table["std_error"][at] > 0
    ]
    limits, names = np.full((2, target.size), np.inf) * [[-1], [1]], []
    for at in np.flatnonzero(target.free & (table["std_error"][elements[: target.size]] > 0)):
        for side, bound in enumerate((target.lower[at], target.upper[at])):
            step = _CUT * table["std_error"][elements[at]] * (1 if side else -1)
            far = _levelled(target, best, int(at), step) if watched and np.isinf(bound) else None
            if far is None:
                continue
            there = problem.evaluate(position_of(far)[None]).quantities[0, watched]
            shift = np.abs(there - table["estimate"][watched]) / table["std_error"][watched]
            if np.all(shift <= _MOST_SHIFT):
                limits[side, at] = best.fixed[at] + step
                names.append(problem.elements[elements[at]])
    return Cuts(limits[0], limits[1], list(dict.fromkeys(names)))


def _levelled(target: Target, best: Point, at: int, step: float) -> Point | None:
    last = best
    for multiple in (1, 2, 4, 8, 16):
        fixed = best.fixed.copy()
        fixed[at] += multiple * step
        point = target.at(fixed, last.random)
        if not point.value - best.value < _OUT_OF_REACH:
            return None
        if multiple > 1 and abs(point.value - last.value) < _LEVEL:
            return point
        last = point
    return None


def cut_checks(names: Sequence[str]) -> list[Check]:
    message = (
        f"the objective levels off along {listed(list(names), 4)}, so the posterior is improper. "
        f"No key quantity moves by {_MOST_SHIFT} standard errors there, so the draws stop {_CUT} "
        "standard errors from the fit. A prior would settle it."
    )
    return [Check("Tails", "warn", message)] if names else []
