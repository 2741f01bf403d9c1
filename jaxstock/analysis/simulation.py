"""Simulating data from a fit and fitting it again, for bias and the coverage of intervals."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from statistics import NormalDist
from typing import Any

import numpy as np

from jaxstock.analysis import common
from jaxstock.batch.runner import Batch, require_few_enough, run_jobs
from jaxstock.compiling.problem import Problem
from jaxstock.core.chart import Chart, Layer
from jaxstock.core.check import Check
from jaxstock.core.errors import InputError, require_count, unknown
from jaxstock.fitting import driver, verdict
from jaxstock.fitting.fit import Fit, live, name_columns, x_axis_label
from jaxstock.fitting.uncertainty import delta_method
from jaxstock.io.result import Result
from jaxstock.io.tables import no_rows, simplified

_LEVEL = 0.95


def simulation_test(
    fit: Fit,
    replicates: int = 250,
    *,
    without: str | Sequence[str] = (),
    seed: int = 0,
    batch: Batch | None = None,
) -> Result:
    """Take the fit as the truth, simulate data, and refit each replicate from the starting values.

    `without` leaves out optional tables, to show what they contribute.
    """
    problem, warm = live(fit)
    require_count("replicates", replicates, 2)
    require_few_enough(replicates)
    dropped = [without] if isinstance(without, str) else list(without)
    tested = _without(problem, dropped)
    require_simulator(tested, warm.position)
    outcomes = run_jobs(
        "simulation", _job, tested, (warm.position,), common.seeds(seed, replicates), batch
    )
    messages = common.failures(outcomes)
    good, size = messages == "", (len(tested.elements),)
    truth, estimates, errors = (
        common.stacked(outcomes, name, size) for name in ("truth", "quantities", "std_errors")
    )
    miss = (estimates - truth)[good]
    has_interval = errors[good] > 0
    covered = np.abs(miss) <= NormalDist().inv_cdf((1 + _LEVEL) / 2) * errors[good]
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)
        relative = miss / np.where(truth[good] == 0, np.nan, np.abs(truth[good]))
        spread = np.nanquantile(
            np.vstack([relative, np.full(size, np.nan)]), [0.05, 0.5, 0.95], axis=0
        )
        table = {
            **name_columns(tested),
            "truth": truth[good].mean(axis=0),
            "bias": miss.mean(axis=0),
            "bias_std_error": miss.std(axis=0, ddof=1) / np.sqrt(good.sum()),
            "median_relative_bias": spread[1],
            "rmse": np.sqrt((miss**2).mean(axis=0)),
            "coverage": (covered & has_interval).sum(axis=0) / has_interval.sum(axis=0),
            "intervals": has_interval.sum(axis=0),
        }
    names = [name for name in common.key_names(fit) if tested.labels.get(name)]
    keys = [common.select(tested, name)[-1] for name in names]
    runs = {
        "replicate": np.arange(1, replicates + 1),
        "converged": good,
        "objective": common.stacked(outcomes, "objective"),
    }
    runs |= {tested.elements[at]: estimates[:, at] for at in keys} | {"failure": messages}
    checks = [common.convergence_check(messages, "replicates", tolerated=0.2)]
    if good.sum() > 1:
        checks += _checks(tested, keys, table)
    suffix = "".join(
        f"_without_{simplified(name) if not name.isidentifier() else name}" for name in dropped
    )
    title = "Simulation test" + "".join(f" without {name}" for name in dropped)
    return common.result_of(
        fit,
        f"simulation{suffix}",
        title,
        {f"simulation{suffix}": table, f"replicates{suffix}": runs},
        checks,
        _charts(fit, tested, names, spread, table["coverage"], title),
        details={"seed": seed, "replicates": replicates},
        arrays={"estimates": estimates, "truth": truth},
    )


def require_simulator(problem: Problem, position: np.ndarray) -> None:
    """Try the simulator once, so that a fault in it is reported as that."""
    if problem.model.simulate is None:
        raise InputError(
            "This model has no simulator. Give js.Model a simulate(values, data, rng) function."
        )
    if simulated(problem, position, (0, 0))[0].fingerprint() == problem.fingerprint():
        raise InputError(
            "The model's simulate function left the data as they were. Return new ones."
        )


def simulated(
    problem: Problem, position: np.ndarray, seed: tuple[int, int]
) -> tuple[Problem, np.ndarray]:
    """The problem on simulated data, and the true coordinates, with any random effects redrawn."""
    model, rng = problem.model, np.random.default_rng(seed)
    assert model.simulate
    values = problem.values(position)
    if model.simulate_random:
        redrawn = model.simulate_random(values, problem.data, rng)
        random = {slot.name for slot in problem.layout.slots if slot.random}
        position = problem.layout.coordinates(
            values | {k: v for k, v in redrawn.items() if k in random}
        )
        values = problem.values(position)
    return problem.with_data(model.simulate(values, problem.data, rng), "simulate"), position


def _without(problem: Problem, names: list[str]) -> Problem:
    optional = {name: table for name, table in problem.model.tables.items() if table.optional}
    for name in names:
        if name not in optional:
            raise unknown("optional table", name, optional)
    if not names:
        return problem
    tables = {**problem.inputs.tables, **{name: no_rows(name, optional[name]) for name in names}}
    fewer = Problem(replace(problem.inputs, tables=tables)).sharing_code_with(problem)
    if fewer.layout.slots != problem.layout.slots:
        raise InputError(
            f"Leaving out {', '.join(names)} changes the parameters. Fit without it first."
        )
    return fewer


def _job(problem: Problem, position: np.ndarray, seed: tuple[int, int]) -> dict[str, Any]:
    replicate, truth = simulated(problem, position, seed)
    target, optimum = driver.from_start(replicate)
    return {
        **common.estimates_at(replicate, optimum),
        "truth": problem.evaluate(truth[None]).quantities[0],
        "std_errors": delta_method(target, optimum).std_errors,
        "failure": verdict.failure(target, optimum),
    }


def _checks(problem: Problem, keys: list[int], table: dict[str, np.ndarray]) -> list[Check]:
    biased, narrow = [], []
    singles = [at for at, name in enumerate(problem.elements) if "[" not in name]
    for at in dict.fromkeys(keys + singles):
        name, bias = problem.elements[at], table["median_relative_bias"][at]
        if (
            at in keys
            and abs(bias) > 0.1
            and abs(table["bias"][at]) > 3 * table["bias_std_error"][at]
        ):
            biased.append(f"{name} {bias:+.0%}")
        chance = 3 * np.sqrt(_LEVEL * (1 - _LEVEL) / max(table["intervals"][at], 1))
        if table["coverage"][at] < _LEVEL - max(chance, 0.05):
            narrow.append(f"{name} {table['coverage'][at]:.0%}")
    return [
        Check("Bias", "warn", f"median bias above 10%: {', '.join(biased)}.")
        if biased
        else Check("Bias", "pass", "no key quantity has a clear bias above 10%"),
        Check("Coverage", "warn", f"95% intervals cover too seldom: {verdict.listed(narrow)}.")
        if narrow
        else Check(
            "Coverage", "pass", "no scalar or key quantity's 95% interval covers clearly too seldom"
        ),
    ]


def _charts(
    fit: Fit,
    problem: Problem,
    names: list[str],
    spread: np.ndarray,
    coverage: np.ndarray,
    title: str,
) -> list[Chart]:
    lower, middle, upper = 100 * spread
    singles = [
        at
        for at, name in enumerate(problem.elements)
        if "[" not in name and np.isfinite(coverage[at])
    ][:30]
    x = np.array([problem.elements[at] for at in singles])
    caption = "Medians, with the 5th to 95th percentiles of the replicates that converged."
    zero = Layer("horizontal", y=[0])
    charts = []
    if singles:
        errors = Layer("points", x, middle[singles], lower=lower[singles], upper=upper[singles])
        charts.append(
            Chart(f"{title}: errors", "", "Relative error (%)", [errors, zero], caption=caption)
        )
        bars = [Layer("bars", x, 100 * coverage[singles]), Layer("horizontal", y=[100 * _LEVEL])]
        charts.append(
            Chart(f"{title}: coverage", "", "95% intervals that hold the truth (%)", bars)
        )
    layers = []
    for name in names:
        at = common.select(problem, name)
        if len(at) > 1 and len(at) == fit.labels[name].size:
            layers.append(
                Layer(
                    "line",
                    fit.labels[name],
                    middle[at],
                    lower=lower[at],
                    upper=upper[at],
                    panel=name,
                )
            )
            layers.append(replace(zero, panel=name))
    if layers:
        charts.append(
            Chart(
                f"{title}: errors in series",
                x_axis_label(layers[0].x),
                "Relative error (%)",
                layers,
                caption=caption,
            )
        )
    return charts
