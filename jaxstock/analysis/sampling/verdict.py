"""Whether the chains mixed well enough for their draws to be trusted."""

from dataclasses import replace

import numpy as np

from jaxstock.analysis.sampling.chains import Plan
from jaxstock.compiling.problem import Problem
from jaxstock.core.check import Check
from jaxstock.fitting.verdict import listed

# The limits to warn and to fail at.
R_HAT = (1.01, 1.02)
EFFECTIVE = (400, 100)
DIVERGED = 0.01


def mixing_checks(
    problem: Problem, worst: dict[str, np.ndarray], chains: int, method: str
) -> list[Check]:
    sampled = np.zeros(len(problem.elements), dtype=bool)
    sampled[problem.layout.element_of_coordinate()[problem.active()]] = True
    if np.isnan(worst["r_hat"][sampled]).all():
        return [Check("R-hat", "fail", "the chains never moved. Check the objective near the fit.")]
    r_hat, size = worst["r_hat"], np.fmin(worst["ess_bulk"], worst["ess_tail"])

    def names(badness: np.ndarray, limit: float) -> str:
        order = np.argsort(-badness)
        # Parameters come first, since they are what a user can change.
        order = np.concatenate([order[sampled[order]], order[~sampled[order]]])
        return listed([problem.elements[at] for at in order if badness[at] > limit], 4)

    remedy = "Take more draws" + (", or thin more" if method == "metropolis" else "")
    largest, least = np.nanmax(r_hat), np.nanmin(size)
    mixed = Check("R-hat", "pass", f"the largest is {largest:.3f}")
    if largest > R_HAT[0]:
        # Among hundreds of quantities, chance alone puts a few just above 1.01.
        limit = R_HAT[int(largest > R_HAT[1])]
        mixed = Check(
            "R-hat",
            "fail" if largest > R_HAT[1] else "warn",
            f"up to {largest:.3f}, above {limit} for {names(r_hat, limit)}. {remedy}, or add "
            "priors.",
        )
    enough = Check("Effective draws", "pass", f"the least is {least:.0f}")
    if least < EFFECTIVE[0]:
        limit = EFFECTIVE[int(least < EFFECTIVE[1])]
        enough = Check(
            "Effective draws",
            "fail" if least < EFFECTIVE[1] else "warn",
            f"as few as {least:.0f}, under {limit} for {names(-size, -limit)}. {remedy}.",
        )
    lone = (
        [Check("Chains", "warn", "one chain cannot show whether chains agree. Run four.")]
        if chains == 1
        else []
    )
    return [mixed, enough, *lone]


def divergence_check(diverged: np.ndarray) -> Check:
    if not diverged.any():
        return Check("Divergences", "pass", "none")
    message = f"{diverged.sum()} of {diverged.size} draws ({diverged.mean():.2%})"
    if diverged.mean() < DIVERGED:
        return Check("Divergences", "warn", f"{message}. Raising target_accept may remove them.")
    return Check("Divergences", "fail", f"{message}, above 1%. Raise target_accept, or add priors.")


def with_effort(check: Check, plan: Plan, runs: int, shrinkage: float) -> Check:
    """The check, saying what the sampler did of its own accord to meet it."""
    note = ""
    if check.name == "Divergences" and shrinkage < 1:
        note = f"the warm-up met some, and cut the step to as little as {shrinkage:.0%}"
    elif check.name == "Effective draws" and runs > 1:
        note = f"run {runs}, with thin = {plan.thin} and target_accept = {plan.target_accept:g}"
    return replace(check, message=f"{check.message} ({note})") if note else check
