"""Choosing among the ends that several starts reach, and judging that choice."""

from typing import Any

import numpy as np

from jaxstock.core.check import Check
from jaxstock.fitting.newton import Optimum
from jaxstock.fitting.target import Target
from jaxstock.fitting.verdict import failure

# A fall in the objective beyond this is a better optimum, not rounding.
BETTER = 1e-3
# A minimum this near in the objective lies within the fit's 95% confidence region.
RIVAL = 2.0


class Search:
    """Keeps the lowest converged end, or the lowest of all if none converged.

    Of equal ends the first stays, so further starts leave a sound fit exactly as it was.
    """

    target: Target
    optimum: Optimum

    def __init__(self) -> None:
        self.objectives: list[float] = []
        self.converged: list[bool] = []
        self._failure: str | None = None

    def add(self, target: Target, optimum: Optimum) -> None:
        value, why = float(optimum.point.value), failure(target, optimum)
        self.objectives.append(value)
        self.converged.append(not why)
        if self._failure is None:
            better = True
        elif bool(why) == bool(self._failure):
            better = value < self.optimum.point.value - 1e-6
        else:
            better = not why
        if better:
            self.target, self.optimum, self._failure = target, optimum, why

    def add_failed(self) -> None:
        """A start at which the objective is not finite."""
        self.objectives.append(np.nan)
        self.converged.append(False)

    def has_end(self) -> bool:
        return self._failure is not None

    def failure(self) -> str:
        """Why the chosen end cannot be trusted, or nothing."""
        check = self.check()
        return self._failure or (f"{check.name}: {check.message}" if check.status == "fail" else "")

    def details(self) -> dict[str, Any]:
        return {
            "tried": len(self.objectives),
            "agreed": int(np.sum(np.abs(self._rises()) < BETTER)),
            "objectives": self.objectives,
            "converged": self.converged,
        }

    def check(self) -> Check:
        rises, details = self._rises(), self.details()
        tried, agreed = details["tried"], details["agreed"]
        if tried == 1:
            return Check("Starts", "pass", "1 tried, so no other minimum was looked for")
        counts = f"{tried} tried, and {agreed} agreed on this objective"
        if np.any(rises < -BETTER):
            return Check(
                "Starts",
                "fail",
                f"{counts}, but one got {-np.nanmin(rises):.4g} lower without converging. This is "
                "not the best minimum, and there may be none. Run jitter to see where it goes.",
            )
        rivals = rises[np.array(self.converged) & (rises >= BETTER) & (rises < RIVAL)]
        if rivals.size:
            return Check(
                "Starts",
                "warn",
                f"{counts}, but another minimum is only {rivals.min():.3g} higher, and the "
                "standard errors do not cover it. Compare them with jitter.",
            )
        if agreed == 1 and self.target.problem.inputs.starts >= 5:
            return Check("Starts", "warn", f"{counts}, so a lower one may remain. Try more starts.")
        return Check("Starts", "pass", counts)

    def _rises(self) -> np.ndarray:
        return np.array(self.objectives) - self.optimum.point.value
