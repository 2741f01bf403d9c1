"""Checking the Laplace approximation by simulation, as TMB's checkConsistency does.

An exact likelihood's gradient averages zero over data simulated at the same parameters. The joint
gradient tests the simulator, and the marginal one then tests the approximation.
"""

from typing import Any

import jax
import numpy as np

from jaxstock.analysis import common
from jaxstock.analysis.marks import with_simulators
from jaxstock.analysis.simulation import require_simulator, simulated
from jaxstock.batch.runner import Batch, run_jobs
from jaxstock.compiling.problem import Problem
from jaxstock.core.chart import Chart, Layer
from jaxstock.core.check import Check
from jaxstock.core.errors import InputError, require_count
from jaxstock.core.limits import require_few_enough
from jaxstock.fitting.fit import Fit, live, on_its_device
from jaxstock.fitting.target import Target
from jaxstock.io.result import Result


@on_its_device
def laplace_check(
    fit: Fit, replicates: int = 200, *, seed: int = 0, batch: Batch | None = None
) -> Result:
    """Estimate the bias that the approximation puts in each fixed effect. Priors are left out."""
    problem, warm = live(fit)
    if "laplace" not in fit.components:
        raise InputError("This model has no random effects, so there is no approximation to check.")
    problem, notes = with_simulators(problem, warm.position)
    require_simulator(problem, warm.position)
    if problem.model.simulate_random is None:
        raise InputError(
            "The check must redraw the random effects. Mark them with distributions.process, or "
            "give js.Model a simulate_random function."
        )
    size = problem.layout.fixed_effects
    free = np.diagonal(warm.covariance) > 0
    require_count("replicates", replicates, 2 * int(free.sum()) + 2)
    require_few_enough(replicates)
    outcomes = run_jobs(
        "laplace", _job, problem, (warm.position,), common.seeds(seed, replicates), batch
    )
    messages = common.failures(outcomes)
    checks = [common.convergence_check(messages, "inner solves", tolerated=0.05), *notes]
    joint, marginal = (
        common.stacked(outcomes, k, (size,))[messages == ""][:, free] for k in ("joint", "marginal")
    )
    if len(marginal) <= free.sum() + 1:
        raise InputError(f"Too few replicates could be evaluated. {checks[0].message}")
    # The gradient's variance is the information, so this is the Newton step that the bias causes.
    inverse = np.linalg.pinv(np.atleast_2d(np.cov(marginal.T)), hermitian=True)
    bias, noise = -inverse @ marginal.mean(axis=0), np.sqrt(np.diagonal(inverse) / len(marginal))
    elements = problem.layout.element_of_coordinate()[:size][free]
    table = {
        name: fit.columns["estimates"][name][elements]
        for name in ("name", "index", "estimate", "std_error")
    }
    table |= {"bias": bias, "bias_std_error": noise}
    p_values = {"joint": _p_value(joint), "marginal": _p_value(marginal)}
    scaled, margin = bias / table["std_error"], 1.96 * noise / table["std_error"]
    if p_values["joint"] < 0.001:
        checks.append(
            Check(
                "Simulator",
                "fail",
                f"it does not match the objective (p = {p_values['joint']:.2g}), so the check is "
                "void.",
            )
        )
    else:
        checks.append(
            Check(
                "Simulator", "pass", f"consistent with the objective (p = {p_values['joint']:.2g})"
            )
        )
    largest = np.abs(scaled).max()
    message = f"p = {p_values['marginal']:.2g}; the largest bias is {largest:.2f} standard errors"
    if p_values["marginal"] < 0.01:
        checks.append(Check("Approximation", "warn", f"biased, {message}. Compare with sampling."))
    else:
        checks.append(Check("Approximation", "pass", f"no bias detected, {message}"))
    names = np.array([problem.elements[element] for element in elements])
    layers = [
        Layer("points", names, scaled, lower=scaled - margin, upper=scaled + margin),
        Layer("horizontal", y=[0]),
    ]
    chart = Chart(
        "Bias of the Laplace approximation",
        "",
        "Bias (standard errors)",
        layers,
        caption="Bars are 95% Monte Carlo intervals.",
    )
    return common.result_of(
        fit,
        "laplace",
        "Laplace check",
        {"laplace": table},
        checks,
        [chart],
        details={"p_values": p_values, "seed": seed},
    )


def _job(problem: Problem, position: np.ndarray, seed: tuple[int, int]) -> dict[str, Any]:
    replicate, _, truth, _ = simulated(problem, position, seed)
    compiled, size = replicate.compiled, problem.layout.fixed_effects
    random = {f"{slot.name}_prior" for slot in problem.layout.slots if slot.random}
    declared = {f"{slot.name}_prior" for slot in problem.layout.slots if slot.prior} - random
    is_prior = np.array([name in declared for name in compiled.signature.components], dtype=float)

    def weighted(point: Any, weights: Any, arguments: Any) -> Any:
        return (compiled.outputs(point, arguments).components * weights).sum()

    slope = compiled.program("weighted gradient", jax.grad(weighted))
    joint, priors = (
        slope(truth, weights, replicate.arguments())[:size] for weights in (1 - is_prior, is_prior)
    )
    point = Target(replicate).at(truth[:size], truth[size:])
    failure = "" if np.isfinite(point.value) else "the inner solve failed."
    return {"joint": joint, "marginal": point.gradient - priors, "failure": failure}


def _p_value(gradients: np.ndarray) -> float:
    """Hotelling's test that the mean is zero."""
    from scipy import stats

    gradients = gradients[:, gradients.std(axis=0) > 0]
    count, size = gradients.shape
    scaled = gradients / gradients.std(axis=0)
    mean = scaled.mean(axis=0)
    statistic = count * mean @ np.linalg.pinv(np.atleast_2d(np.cov(scaled.T))) @ mean
    return float(stats.f.sf(statistic * (count - size) / (size * (count - 1)), size, count - size))
