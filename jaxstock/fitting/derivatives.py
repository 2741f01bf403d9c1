"""Comparing the objective's gradient with its differences, as ADMB's -dd does.

JAX differentiates the steps that a model takes. A solve that only compares and halves, or picks
the best of a grid, moves with the parameters and yet has a derivative of zero.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxstock.core.check import Check
from jaxstock.fitting.loops import Moves
from jaxstock.fitting.newton import Optimum
from jaxstock.fitting.target import Target
from jaxstock.fitting.verdict import listed

ROOT_FINDER = "Solve an equation with jaxstock.fisheries.roots.find_root, whose gradient is exact."
CAUSE = (
    "The model has a step that JAX cannot differentiate, such as bisection, a search of a grid, "
    f"rounding or stop_gradient. {ROOT_FINDER}"
)
# Four one-sided differences agree only where the function is smooth and its noise is small.
_STEPS = (1.0, 0.25)
# A gradient is wrong if it misses them by more than this many times their range, and this share.
_SPREADS, _SHARE = 3.0, 0.01
_ROUNDING = 1e3 * np.finfo(float).eps
# A slope that would move an estimate by less than this share of its error does no harm.
_LEAST_SHIFT = 0.01
_MOST_PROBED = 200


def _disagree(exact: np.ndarray, values: Any, moved: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Where the slopes from `values` to those `moved` by `offsets` agree, but not with `exact`."""
    slopes = (moved - values) / offsets
    mean = slopes.mean(axis=0)
    doubt = _SPREADS * np.ptp(slopes, axis=0) + _SHARE * np.maximum(abs(mean), abs(exact))
    return abs(mean - exact) > doubt + _ROUNDING * abs(values) / abs(offsets).min(axis=0)


@np.errstate(all="ignore")
def with_gradient_check(target: Target, optimum: Optimum, checks: list[Check]) -> list[Check]:
    """The verdict, with a further line if the gradient is not that of the objective."""
    probes, problem = optimum.probes, target.problem
    origin, failed = probes.origin, any(check.status == "fail" for check in checks)
    gaps = abs(probes.slopes - origin.gradient)
    shifts = np.nan_to_num(gaps / np.sqrt(abs(np.diagonal(probes.hessian))))
    # The Hessian's probes have shown the slopes already, so a sound fit pays nothing.
    suspects = np.flatnonzero(optimum.spectrum.inside & (failed | (shifts > _LEAST_SHIFT)))
    if not suspects.size or problem.compiled.bundled:
        return checks
    suspects = suspects[np.argsort(-shifts[suspects], kind="stable")[:_MOST_PROBED]]
    rows, steps = [], []
    for share in _STEPS:
        # These offsets keep within the bounds.
        moves = Moves(origin.fixed + share * probes.offsets, np.arange(target.size))
        values = target.probe(origin, moves, np.concatenate([2 * suspects, 2 * suspects + 1]))[0]
        rows.append(values.reshape(2, -1))
        steps.append((moves.values - origin.fixed)[:, suspects])
    moved, offsets, exact = np.vstack(rows), np.vstack(steps), origin.gradient[suspects]
    wrong = np.flatnonzero(_disagree(exact, origin.value, moved, offsets))
    if not wrong.size:
        return checks
    names = [problem.elements[e] for e in problem.layout.element_of_coordinate()[suspects[wrong]]]
    differences = ((moved - origin.value) / offsets).mean(axis=0)[wrong[0]]
    message = (
        f"the gradient for {names[0]} is {exact[wrong[0]]:.4g}, but differences of the objective "
        f"give {differences:.4g}, so this is not its minimum. "
        + (f"They also disagree for {listed(names[1:], 4)}. " if names[1:] else "")
        + CAUSE
    )
    # Other starts, bounds and priors would not help.
    checks = [
        replace(c, message=f"{c.message.partition('. ')[0].rstrip('.')}. See Derivatives below.")
        if c.status == "fail"
        else c
        for c in checks
    ]
    return [*checks, Check("Derivatives", "fail" if failed else "warn", message)]
