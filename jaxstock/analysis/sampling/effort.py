"""Whether chains that mixed badly or diverged deserve another, longer run, and its plan."""

import math

import numpy as np

from jaxstock.analysis.sampling.chains import Plan
from jaxstock.analysis.sampling.verdict import DIVERGED, EFFECTIVE, R_HAT

MOST_RUNS = 3
# Fewer draws cannot tell a slow chain from a short one.
_LEAST_DRAWS = 2000
_MOST_THIN = 12
# Gradients times coordinates: minutes of work. Past it, the choice is the user's.
_MOST_WORK = 2e9


def harder(
    plan: Plan,
    mixing: list[dict[str, np.ndarray]],
    groups: list[dict[str, np.ndarray]],
    *,
    may_thin: bool,
    first: bool,
) -> Plan | None:
    """A warning about mixing earns a second run, and only a failure a third."""
    count, level = groups[0]["diverged"].size, 0 if first else 1
    sizes = np.array([[case["ess_bulk"], case["ess_tail"]] for case in mixing])
    if plan.method != "nuts" or not plan.warmup or count < _LEAST_DRAWS or np.isnan(sizes).all():
        return None
    least, wanted = np.nanmin(sizes), 2 * EFFECTIVE[0]
    r_hat = np.nanmax([case["r_hat"] for case in mixing])
    # With enough effective draws, a high R-hat is the chance largest among many quantities.
    slow = least < EFFECTIVE[level] or r_hat > (R_HAT[level] if least < wanted else R_HAT[1])
    thin = plan.thin
    if slow and may_thin:
        thin = min(max(math.ceil(thin * wanted / least), 2 * thin), _MOST_THIN)
    diverged = np.mean([group["diverged"] for group in groups])
    if thin == plan.thin and not (plan.cautious and diverged >= DIVERGED):
        return None
    work = thin * sum(group["steps"].sum() for group in groups) * groups[0]["position"].shape[-1]
    if work > _MOST_WORK * len(groups):
        return None
    # A kept draw counts as diverged if any transition that led to it did.
    if plan.cautious and diverged * thin / plan.thin >= DIVERGED / 2:
        plan = plan._replace(target_accept=round(1 - (1 - plan.target_accept) / 2.5, 4))
    return plan._replace(thin=thin)
