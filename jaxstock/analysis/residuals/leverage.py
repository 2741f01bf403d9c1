"""Allowing for the pull of each observation on the fit that it is compared with.

At the estimates, residuals have the covariance I - J V J', where V is that of the fixed effects and
J holds the residuals' slopes in them. A catch that has its own F is left with almost none. At one
draw from the fixed effects' distribution they are independent standard normals again
(Waagepetersen 2006, Scand. J. Stat. 33: 721-731). To first order, that draw adds J V^1/2 z.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np

from jaxstock.core.check import Check
from jaxstock.fitting.fit import Fit, live
from jaxstock.fitting.smoothness import within_bounds

# With more fixed effects than this, so many random directions stand for them.
_MOST_DIRECTIONS = 256
_STEP_IN_ERRORS = 1e-4
# Above this mean leverage, the fit accounts for more of a series than its errors do.
_HIGH = 0.5


def directions(fit: Fit) -> np.ndarray:
    """Steps in the coordinates, a row each, whose outer products sum to V."""
    layout = live(fit)[0].layout
    if not fit.converged:
        return np.zeros((0, layout.size))
    steps = fit.arrays["covariance_root"][layout.element_of_coordinate()].T
    if len(steps) <= _MOST_DIRECTIONS:
        return steps
    mixing = np.random.default_rng(0).standard_normal((_MOST_DIRECTIONS, len(steps)))
    return mixing @ steps / math.sqrt(_MOST_DIRECTIONS)


def by_differences(
    fit: Fit, residuals: np.ndarray, residuals_at: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Each residual's slope along each of the `directions`."""
    problem, warm = live(fit)
    wanted = _STEP_IN_ERRORS * directions(fit)
    slopes = np.zeros((residuals.size, len(wanted)))
    for at, step in enumerate(within_bounds(problem.layout, warm.position, wanted)):
        if step.any():
            length = _STEP_IN_ERRORS * np.abs(step).max() / np.abs(wanted[at]).max()
            slopes[:, at] = (residuals_at(warm.position + step) - residuals) / length
    return slopes


def allowing_for(
    table: Mapping[str, np.ndarray], slopes: np.ndarray, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """The columns `leverage`, and `tested`: the residuals with what the fit took of them put back.

    A series is left as it is if leverage moves its sum of squares by under half of that sum's sd.
    """
    slopes = np.nan_to_num(slopes, posinf=0, neginf=0)
    found = np.isfinite(table["residual"])
    leverage, tested = np.where(found, (slopes**2).sum(axis=1), np.nan), table["residual"].copy()
    noise = slopes @ rng.standard_normal(slopes.shape[1])
    for name in np.unique(table["series"]):
        own = found & (table["series"] == name)
        if leverage[own].sum() > math.sqrt(2 * own.sum()) / 2:
            tested[own] += noise[own]
    return {"leverage": leverage, "tested": tested}


@np.errstate(all="ignore")
def on_trends(table: Mapping[str, np.ndarray], slopes: np.ndarray) -> dict[str, float]:
    """The share of a straight drift in each series that the fit would absorb."""
    found, slopes = {}, np.nan_to_num(slopes, posinf=0, neginf=0)
    for name in np.unique(table["series"]):
        if (own := np.isfinite(table["tested"]) & (table["series"] == name)).any():
            time = table["time"][own] - table["time"][own].mean()
            found[str(name)] = float(((time @ slopes[own]) ** 2).sum() / (time @ time))
    return found


def leverage_checks(table: Mapping[str, np.ndarray]) -> list[Check]:
    means = {
        str(name): table["leverage"][own].mean()
        for name in dict.fromkeys(table["series"])
        if (own := np.isfinite(table["tested"]) & (table["series"] == name)).any()
    }
    high = [f"'{name}' ({mean:.2f})" for name, mean in means.items() if mean > _HIGH]
    if not high:
        return []
    message = (
        f"the mean leverage is above {_HIGH} for {', '.join(high)}. The fit follows such data by "
        "construction, so their tests allow for that, and can find only a gross fault"
    )
    # With nothing else to test, the passes below would be unearned.
    return [Check("Leverage", "warn" if len(high) == len(means) else "pass", message)]
