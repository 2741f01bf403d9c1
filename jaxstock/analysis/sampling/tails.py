"""Looking for a plateau in the likelihood that makes the posterior improper.

Chains can sit near the fit for a long time before they find one.
"""

from typing import NamedTuple

import numpy as np

from jaxstock.analysis.profile import walk_both_ways
from jaxstock.batch.checkpoint import Outcome
from jaxstock.batch.runner import Batch
from jaxstock.core.check import Check
from jaxstock.fitting.fit import Fit, live
from jaxstock.fitting.verdict import listed

# A likelihood that levels off higher than this holds no mass that a chain could find.
_PLATEAU_WITHIN = 50.0
_MOST_PROFILED = 20


class Tails(NamedTuple):
    check: Check
    # How far the lowest plateau is above the minimum, or infinity.
    plateau: float


def tails_of(fit: Fit, batch: Batch | None) -> Tails:
    """Profile the parameters that have no prior and lack a bound, once for each fit."""
    if "_tails" not in vars(fit):
        vars(fit)["_tails"] = _profiled(fit, batch)
    return vars(fit)["_tails"]


def _profiled(fit: Fit, batch: Batch | None) -> Tails:
    problem = live(fit)[0]
    layout, active = problem.layout, problem.active()
    slots = sorted(
        (s for s in layout.slots if not (s.prior or s.random or s.sum_to_zero)),
        key=lambda s: s.end - s.begin,
    )
    unbounded = [
        at
        for s in slots
        for at in range(s.begin, s.end)
        if active[at] and np.isinf(layout.upper[at] - layout.lower[at])
    ]
    elements = layout.element_of_coordinate()[unbounded[:_MOST_PROFILED]].tolist()
    sides = walk_both_ways("tails", fit, elements, _PLATEAU_WITHIN, batch)
    level = [at for at, side in enumerate(sides) if _levels_off(side)]
    if not level:
        message = f"no plateau found; unbounded parameters tried: {len(elements)}"
        return Tails(Check("Tails", "pass", message), np.inf)
    names = list(dict.fromkeys(problem.elements[elements[at // 2]] for at in level))
    plateau = min(sides[at]["objectives"][sides[at]["converged"]][-1] for at in level)
    plateau -= fit.objective
    flag = f"{names[0].partition('[')[0]}.{'upper' if level[0] % 2 else 'lower'}=VALUE"
    message = (
        f"the posterior is improper: the objective levels off along {listed(names)}, "
        f"{plateau:.1f} above its minimum, so the data set no limit. Give it a prior or bounds, in "
        f"the run file or as in --set {flag}."
    )
    return Tails(Check("Tails", "fail", message), float(plateau))


def _levels_off(side: Outcome) -> bool:
    """A walk ends on one level step if the next points fail. If they rise, that was chance."""
    if side.get("status") != "open":
        return False
    last = np.flatnonzero(side["converged"])[-1]
    beyond = side["objectives"][last + 1 :] - side["objectives"][last]
    return not (beyond.size and np.all(np.isfinite(beyond) & (beyond > 0.5)))
