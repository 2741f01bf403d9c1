"""Whether an optimum can be trusted, as four checks."""

import numpy as np

from jaxstock.core.check import Check
from jaxstock.fitting.newton import Optimum
from jaxstock.fitting.target import Target

_MOST_GRADIENT = 1e-4
_MOST_DISTANCE = 1e-7
# Even one binary observation a random effect leaves its mean within about one sd of its mode.
_MOST_SKEW = 10.0


def max_gradient(optimum: Optimum) -> float:
    """The steepest slope among the coordinates that are free to move."""
    return float(np.abs(optimum.point.gradient[optimum.spectrum.inside]).max(initial=0))


def listed(names: list[str], most: int = 8) -> str:
    """Names for a message, cut short."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


@np.errstate(all="ignore")
def judge(target: Target, optimum: Optimum) -> list[Check]:
    return [check(target, optimum) for check in (_gradient, _distance, _hessian, _bounds)]


def penalty_checks(components: dict[str, float]) -> list[Check]:
    """A component named *_penalty is meant to guard the search and vanish at the answer."""
    return [
        Check("Penalty", "warn", f"{name} is {value:.3g}, not zero, so it shapes the estimates.")
        for name, value in components.items()
        if name.endswith("_penalty") and abs(value) > 1e-6
    ]


def laplace_checks(
    target: Target, skew: np.ndarray, variances: np.ndarray, converged: bool
) -> list[Check]:
    """Where a mode of the random effects is about to vanish, its curvature goes to zero.

    The Laplace approximation then falls without limit, though the true likelihood does not, and
    that can draw a minimiser in. The sign of it is a mean that lies absurdly far from the mode.
    """
    problem = target.problem
    elements = problem.layout.element_of_coordinate()[target.size :]
    with np.errstate(all="ignore"):
        shifts = np.nan_to_num(np.abs(skew) / np.sqrt(variances[elements]), posinf=0)
    if not shifts.max(initial=0) > _MOST_SKEW:
        return []
    message = (
        f"the approximation has broken down at {problem.elements[elements[shifts.argmax()]]}, "
        f"whose mean would lie {shifts.max():.3g} sd from its mode (the limit is {_MOST_SKEW:g}). "
        "The objective is falsely low here. Start elsewhere, or sample the posterior."
    )
    return [Check("Laplace", "warn" if converged else "fail", message)]


def failure(target: Target, optimum: Optimum) -> str:
    """The first failed check's message, or nothing."""
    checks = judge(target, optimum)
    return next((f"{c.name}: {c.message}" for c in checks if c.status == "fail"), "")


def _names(target: Target, coordinates: np.ndarray) -> list[str]:
    elements = target.problem.layout.element_of_coordinate()[: target.size]
    return [target.problem.elements[element] for element in elements[coordinates]]


def _gradient(target: Target, optimum: Optimum) -> Check:
    largest, spectrum = max_gradient(optimum), optimum.spectrum
    if largest <= _MOST_GRADIENT:
        return Check("Gradient", "pass", f"the largest is {largest:.1e}")
    slopes = np.abs(np.where(spectrum.inside, optimum.point.gradient, 0.0))
    name = _names(target, np.argmax(slopes, keepdims=True))[0]
    # A gradient depends on units, so it is judged per standard error.
    if np.all(slopes[spectrum.inside] * spectrum.units <= _MOST_GRADIENT):
        return Check(
            "Gradient", "pass", f"the largest is {largest:.1e}, small in the units of {name}"
        )
    remedy = "Try other starts or phases." if target.budget() else "Raise most_evaluations."
    return Check(
        "Gradient", "fail", f"{largest:.1e} for {name}, above {_MOST_GRADIENT:.0e}. {remedy}"
    )


def _distance(target: Target, optimum: Optimum) -> Check:
    name, spectrum = "Distance to minimum", optimum.spectrum
    if not spectrum.finite:
        return Check(name, "fail", "unknown without a Hessian.")
    root = spectrum.root
    step = root @ (root.T @ np.where(spectrum.inside, optimum.point.gradient, 0.0))
    # On an endless slope the gradient and the curvature fade together, but their ratio does not.
    drifting = np.abs(step) > 1e-3 * np.maximum(np.abs(optimum.point.fixed), target.scale)
    drifting |= spectrum.inside & (
        np.abs(optimum.point.fixed) > 1e15 * np.maximum(target.scale, 1e3)
    )
    if drifting.any():
        return Check(
            name,
            "fail",
            f"{listed(_names(target, drifting))} had not settled and may be running away. "
            "Add a bound or a prior, or try other starts.",
        )
    if not optimum.distance <= _MOST_DISTANCE:
        return Check(
            name,
            "fail",
            f"the objective could fall by another {optimum.distance:.1e}, above "
            f"{_MOST_DISTANCE:.0e}. The objective may have no minimum; try other starts.",
        )
    return Check(name, "pass", f"{optimum.distance:.1e} in the objective")


def _hessian(target: Target, optimum: Optimum) -> Check:
    spectrum, probes = optimum.spectrum, optimum.probes

    def failed(coordinates: np.ndarray, message: str) -> Check:
        return Check("Hessian", "fail", message.format(listed(_names(target, coordinates))))

    def involved(directions: np.ndarray) -> np.ndarray:
        weights = np.linalg.norm(spectrum.loadings[:, directions], axis=1)
        order = np.argsort(-weights.round(6), kind="stable")
        return order[weights[order] > 0.05 * weights.max()]

    if not spectrum.finite:
        return failed(
            spectrum.inside & ~np.isfinite(probes.hessian[:, spectrum.inside]).all(axis=1),
            "the objective is not finite right beside the estimate of {}. Add a bound there.",
        )
    if spectrum.negative.any():
        return failed(
            involved(spectrum.negative),
            "not positive definite along {}, so this is no minimum. Try other starts.",
        )
    if spectrum.weak.any():
        return failed(
            involved(spectrum.weak),
            "singular. Confounded, or without effect here: {}. Fix one, or give it a prior.",
        )
    # In a curved valley, any gradient that is left over passes for curvature along the valley.
    origin, inside = probes.origin, spectrum.inside
    strain = np.abs(origin.gradient[inside] * spectrum.units).max(initial=0)
    bend = np.minimum(spectrum.units / np.abs(origin.fixed[inside]), 1).max(initial=0)
    if spectrum.values.min(initial=np.inf) < min(10 * strain * bend, 1e-3):
        return failed(
            involved(np.arange(1)),
            "it had not settled along {}, which may be running away. Add a bound or a prior.",
        )
    # Towards an inflection, the curvature fades as fast as the gradient does.
    change = (
        probes.roughness
        / np.abs(probes.offsets[0])
        * np.abs(origin.gradient / np.diagonal(probes.hessian))
    )
    if np.any(inside & (change > 0.05) & (probes.roughness < 0.05)):
        return failed(
            inside & (change > 0.05),
            "it had not settled along {}, where the curvature is vanishing.",
        )
    rough = spectrum.inside & ~(probes.roughness < 0.05)
    if rough.any():
        return failed(
            rough, "the objective has a kink or no curvature in {}, so errors are unreliable."
        )
    if not spectrum.values.size:
        return Check("Hessian", "pass", "no fixed effect is free")
    condition = spectrum.values[-1] / spectrum.values[0]
    if condition > 1e6:
        names = listed(_names(target, involved(np.arange(1))))
        message = f"condition number {condition:.1e}: nearly confounded are {names}. Profile them."
        return Check("Hessian", "warn", message)
    return Check("Hessian", "pass", f"positive definite, condition number {condition:.3g}")


def _bounds(target: Target, optimum: Optimum) -> Check:
    if not optimum.at_bound.any():
        return Check("Bounds", "pass", "no parameter is on a bound")
    x = optimum.point.fixed
    sides = np.where(x - target.lower <= target.upper - x, "lower", "upper")[optimum.at_bound]
    described = [
        f"{name} is on its {side} bound ({value:.6g})"
        for name, side, value in zip(
            _names(target, optimum.at_bound), sides, x[optimum.at_bound], strict=True
        )
    ]
    return Check("Bounds", "warn", f"{listed(described)}, and is held there for the other errors.")
