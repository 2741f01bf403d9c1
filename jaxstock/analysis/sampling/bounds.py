"""Finding a posterior that a bound cuts off. Such a bound is a prior, and it sets the answer."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxstock.compiling.problem import Problem
from jaxstock.core.check import Check
from jaxstock.core.priors import SUPPORT
from jaxstock.fitting.verdict import listed

NAME = "Prior bounds"
# The share of the draws in the tenth of their range next to a bound. It is 10% for a flat
# posterior, and this for a normal one that is cut at 2.4 standard deviations.
_MOST_NEAR = 0.02
# Less is enough where the tail has stopped falling, so that much would lie beyond the bound.
_MOST_NEAR_IF_FLAT = 0.0075


class Leaning(NamedTuple):
    name: str
    coordinate: int
    side: str
    bound: float
    share: float


def leanings(problem: Problem, positions: np.ndarray, free: np.ndarray) -> list[Leaning]:
    """The bounds that the draws press on, worst first. Some limits are no matter of choice."""
    layout, found = problem.layout, []
    elements = layout.element_of_coordinate()
    for slot in layout.slots:
        for side, bounds, natural in zip(
            ("lower", "upper"),
            (layout.lower, layout.upper),
            SUPPORT[slot.prior or "normal"],
            strict=True,
        ):
            for at in range(slot.begin, slot.end):
                if not free[at] or bounds[at] == natural or np.isinf(bounds[at]):
                    continue
                distances = np.abs(positions[:, at] - bounds[at])
                strip = 0.1 * np.quantile(distances, 0.99)
                share = float(np.mean(distances <= strip))
                # A positive quantity's bound can only fall to zero, which may add nothing.
                room = bounds[at] if side == "lower" and bounds[at] >= 0 else np.inf
                flat = share > 0.5 * (np.mean(distances <= 2 * strip) - share)
                most = _MOST_NEAR_IF_FLAT if flat else _MOST_NEAR
                if share > most and share * room > most * strip:
                    name = problem.elements[elements[at]]
                    found.append(Leaning(name, at, side, float(bounds[at]), share))
    return sorted(found, key=lambda one: -one.share)


def bounds_check(found: Sequence[Leaning], effect: str = "") -> Check:
    if not found:
        return Check(NAME, "pass", "the posterior leans on no bound, other than a natural one")
    first = found[0]
    names = listed([f"the {one.side} bound of {one.name} ({one.bound:g})" for one in found], 4)
    return Check(
        NAME,
        "warn",
        f"the posterior leans on {names}: {first.share:.1%} of the draws of {first.name} lie in "
        "the last tenth of their range. So the bound sets the answer, as a prior would. "
        f"{effect}Unless it is a true limit, give a prior that you can defend, or "
        f"compare other values of --set {first.name.partition('[')[0]}.{first.side}=VALUE.",
    )
