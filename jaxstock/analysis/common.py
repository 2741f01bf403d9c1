"""What the diagnostics share: naming quantities, reading outcomes, and building the result."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxstock.batch.checkpoint import Outcome
from jaxstock.compiling.problem import Problem
from jaxstock.core.check import Check
from jaxstock.core.errors import InputError, unknown
from jaxstock.fitting.driver import position_of
from jaxstock.fitting.fit import Fit, live
from jaxstock.fitting.newton import Optimum
from jaxstock.fitting.search import BETTER as BETTER
from jaxstock.io.result import Result

_CARRIED = "in the fit: "


def select(problem: Problem, names: str | Sequence[str]) -> list[int]:
    """The positions among all quantities of "name" (every element) or "name[label]"."""
    positions = {element: at for at, element in enumerate(problem.elements)}
    chosen = []
    for name in [names] if isinstance(names, str) else names:
        base = name.partition("[")[0]
        if name in problem.labels:
            labels = problem.labels[name]
            chosen += [positions[f"{name}[{label}]" if label else name] for label in labels]
        elif name in positions:
            chosen.append(positions[name])
        elif base in problem.labels:
            first, last = problem.labels[base][0], problem.labels[base][-1]
            span = f"Its labels run from {first} to {last}." if first else "It is a scalar."
            raise InputError(f"'{base}' has no element '{name}'. {span}")
        else:
            raise unknown("parameter or derived quantity", name, problem.labels)
    return list(dict.fromkeys(chosen))


def key_names(fit: Fit) -> list[str]:
    """The model's key quantities, or else its first estimated parameters and derived quantities."""
    about = fit.details["quantities"]
    parameters = [name for name in about if about[name]["role"] == "parameter"]
    derived = [name for name in about if about[name]["role"] == "derived"]
    return list(fit.details["key_quantities"]) or parameters[:6] + derived[:3]


def key_elements(fit: Fit) -> list[int]:
    """One element for each key quantity: of a series, the last."""
    problem = live(fit)[0]
    return [select(problem, name)[-1] for name in key_names(fit) if problem.labels[name]]


def coordinate_of(problem: Problem, element: int) -> int | None:
    """The coordinate that is this quantity, if there is one."""
    coordinates = problem.layout.coordinate_of_element()
    found = int(coordinates[element]) if element < coordinates.size else -1
    return found if found >= 0 else None


def estimates_at(problem: Problem, optimum: Optimum) -> dict[str, Any]:
    """The objective and all quantities, as a job returns them."""
    quantities = problem.evaluate(position_of(optimum.point)[None]).quantities[0]
    return {"objective": optimum.point.value, "quantities": quantities}


def stacked(outcomes: Sequence[Outcome], name: str, shape: tuple[int, ...] = ()) -> np.ndarray:
    """One field of every outcome, with NaN where a job gave none."""
    return np.array([outcome.get(name, np.full(shape, np.nan)) for outcome in outcomes])


def failures(outcomes: Sequence[Outcome]) -> np.ndarray:
    return np.array([str(outcome["failure"]) for outcome in outcomes])


def convergence_check(messages: np.ndarray, what: str, tolerated: float = 0.0) -> Check:
    """Fails when more than the `tolerated` share of the fits did."""
    failed = messages[messages != ""]
    if not failed.size:
        return Check("Convergence", "pass", f"all {messages.size} {what} converged")
    return Check(
        "Convergence",
        "fail" if failed.size > tolerated * messages.size else "warn",
        f"{failed.size} of {messages.size} {what} did not converge. The first: {failed[0]}",
    )


def seeds(seed: int, count: int) -> list[tuple[int, int]]:
    """A seed for each job that does not depend on how many there are."""
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed must be a whole number of at least 0, not {seed!r}.")
    return [(int(seed), job) for job in range(count)]


def is_carried(check: Check) -> bool:
    """Whether a diagnostic's check only repeats one of its fit's, as a report need not."""
    return check.message.startswith(_CARRIED)


def result_of(
    fit: Fit,
    kind: str,
    title: str,
    tables: Mapping[str, Mapping[str, Any]],
    checks: Sequence[Check],
    charts: Any,
    *,
    details: Mapping[str, Any] | None = None,
    arrays: Mapping[str, Any] | None = None,
    cls: type[Result] = Result,
) -> Any:
    """A diagnostic's result. It records its fit, and carries that fit's warnings and failures."""
    unconverged = Check("Fit", "fail", "the fit behind this did not converge. Mend it first.")
    carried = [
        Check(check.name, check.status, _CARRIED + check.message)
        for check in fit.checks
        if check.status != "pass"
    ]
    checks = [*([] if fit.converged else [unconverged]), *checks, *carried]
    # A result that is made from another may be handed the same checks again.
    checks = list(dict.fromkeys(checks))
    return cls(
        kind,
        f"{title}: {fit.title}",
        tables,
        checks=checks,
        charts=charts,
        details={"fit": fit.details["identity"], **(details or {})},
        arrays=arrays,
    )
