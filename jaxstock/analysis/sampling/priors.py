"""The figure that sets each prior beside its posterior."""

import numpy as np

from jaxstock.compiling.problem import Problem
from jaxstock.core.chart import Chart, Layer
from jaxstock.core.layout import Slot
from jaxstock.core.priors import Prior
from jaxstock.fitting.fit import axis_label

_MOST_PANELS = 30
_POINTS = 200


def prior_charts(problem: Problem, positions: np.ndarray, free: np.ndarray) -> list[Chart]:
    """A panel for each sampled fixed effect that has a prior or a bound, scalars first."""
    layout, components = problem.layout, list(problem.compiled.signature.components)
    chosen = [
        (slot, at)
        for slot in sorted(layout.slots, key=lambda slot: slot.end - slot.begin)
        for at in range(slot.begin, slot.end)
        if free[at] and not slot.random and np.ptp(positions[:, at]) > 0
        if slot.prior
        or np.isfinite([layout.lower[at], layout.upper[at]]).any()
        or (not slot.shape and f"{slot.name}_prior" in components)
    ]
    layers = []
    for slot, at in chosen[:_MOST_PANELS]:
        name = problem.elements[layout.element_of_coordinate()[at]]
        panel, draws = axis_label(name, problem.units), positions[:, at]
        low, high = np.quantile(draws, [0.001, 0.999])
        counts, edges = np.histogram(draws, 30, range=(low, high))
        middles, heights = (edges[1:] + edges[:-1]) / 2, counts / np.diff(edges) / draws.size
        layers.append(Layer("bars", middles, heights, label="Posterior", panel=panel))
        begin = max(layout.lower[at], low - (high - low))
        end = min(layout.upper[at], high + (high - low))
        x = _midpoints(begin, end)
        density = _density(problem, slot, at, positions[0], x)
        layers.append(Layer("line", x, density, label="Prior", panel=panel))
        if bounds := [
            edge for edge in (layout.lower[at], layout.upper[at]) if edge in (begin, end)
        ]:
            layers.append(Layer("vertical", bounds, label="Bound", panel=panel))
    caption = (
        "Where a posterior follows its prior or stops at a bound, the data have not set it. A "
        "prior is the declared one, a component NAME_prior, or else flat. One with no finite range "
        "is scaled to its panel."
    )
    chart = Chart(
        "Priors and posteriors", "Value", "Density", layers, caption=caption, from_zero=True
    )
    return [chart] if layers else []


def _midpoints(begin: float, end: float) -> np.ndarray:
    return begin + (end - begin) * (np.arange(_POINTS) + 0.5) / _POINTS


@np.errstate(all="ignore")
def _density(
    problem: Problem, slot: Slot, at: int, position: np.ndarray, x: np.ndarray
) -> np.ndarray:
    """One coordinate's prior, cut at its bounds."""
    lower, upper = problem.layout.lower[at], problem.layout.upper[at]
    if prior := problem.layout.parameters[slot.name].prior:
        return _declared(prior, lower, upper, x)
    whole = _midpoints(lower, upper) if np.isfinite(upper - lower) else x
    heights, components = np.ones(2 * _POINTS), list(problem.compiled.signature.components)
    if f"{slot.name}_prior" in components:
        points = np.tile(position, (2 * _POINTS, 1))
        points[:, at] = np.append(x, whole)
        costs = problem.evaluate(points).components[:, components.index(f"{slot.name}_prior")]
        heights = np.nan_to_num(np.exp(np.nanmin(costs) - costs))
    return heights[:_POINTS] / (heights[_POINTS:].sum() * (whole[1] - whole[0]))


def _declared(prior: Prior, lower: float, upper: float, x: np.ndarray) -> np.ndarray:
    from scipy import stats

    law = {
        "normal": lambda mean, sd: stats.norm(mean, sd),
        "lognormal": lambda mean, sd: stats.lognorm(sd, scale=np.exp(mean)),
        "gamma": lambda shape, rate: stats.gamma(shape, scale=1 / rate),
        "beta": lambda a, b: stats.beta(a, b),
    }[prior.family](prior.first, prior.second)
    return law.pdf(x) / (law.cdf(upper) - law.cdf(lower))
