"""The simulation test: refitting simulated data, for bias and the coverage of intervals."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import NormalDist
from typing import Any

import numpy as np

from jaxstock.analysis import common
from jaxstock.analysis.marks import with_simulators
from jaxstock.analysis.marks.simulators import AsFitted
from jaxstock.analysis.simulation import verdict
from jaxstock.analysis.simulation.charts import simulation_charts
from jaxstock.analysis.simulation.replicates import require_simulator, simulated
from jaxstock.analysis.simulation.truth import Truth, truth_of
from jaxstock.batch.runner import Batch, run_jobs
from jaxstock.compiling.fingerprint import fingerprint
from jaxstock.compiling.problem import Problem
from jaxstock.core.errors import InputError, require_count, unknown
from jaxstock.core.limits import require_few_enough
from jaxstock.fitting import driver
from jaxstock.fitting.fit import Fit, live, name_columns, on_its_device
from jaxstock.fitting.uncertainty import delta_method
from jaxstock.fitting.verdict import failure
from jaxstock.io.headers import simplified
from jaxstock.io.result import Result
from jaxstock.io.tables import no_rows

# Every element of an array this short is judged as a scalar is.
_SHORT = 8


@on_its_device
def simulation_test(
    fit: Fit,
    replicates: int = 250,
    *,
    without: str | Sequence[str] = (),
    seed: int = 0,
    batch: Batch | None = None,
    redraw: bool = False,
    truth: Fit | Mapping[str, Any] | None = None,
) -> Result:
    """Simulate data from a truth, and refit each replicate from the starting values.

    The truth is the fit, unless `truth` gives other parameters or settings by name, or another
    fit. `redraw` draws the process deviations afresh too, as random effects always are. `without`
    leaves out optional tables, to show what they contribute.
    """
    problem, warm = live(fit)
    require_count("replicates", replicates, 2)
    require_few_enough(replicates)
    dropped = [without] if isinstance(without, str) else list(without)
    tested, notes = with_simulators(_without(problem, dropped), warm.position)
    chosen = truth_of(tested, warm.position, truth)
    require_simulator(chosen.problem(tested), chosen.position, redraw=redraw)
    # This tells a checkpoint which truth it is. The fit itself follows from its inputs.
    given = "" if chosen.position is warm.position else fingerprint(*chosen)
    shared = (warm.position, chosen, redraw, given)
    outcomes = run_jobs("simulation", _job, tested, shared, common.seeds(seed, replicates), batch)
    messages = common.failures(outcomes)
    good, size = messages == "", (len(tested.elements),)
    true, estimates, errors = (
        common.stacked(outcomes, name, size) for name in ("truth", "quantities", "std_errors")
    )
    miss = (estimates - true)[good]
    has_interval = errors[good] > 0
    reach = NormalDist().inv_cdf((1 + verdict.LEVEL) / 2) * errors[good]
    covered = has_interval & (np.abs(miss) <= reach)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)
        relative = miss / np.where(true[good] == 0, np.nan, np.abs(true[good]))
        spread = np.nanquantile(
            np.vstack([relative, np.full(size, np.nan)]), [0.05, 0.5, 0.95], axis=0
        )
        table = {
            **name_columns(tested),
            "truth": true[good].mean(axis=0),
            "bias": miss.mean(axis=0),
            "bias_std_error": miss.std(axis=0, ddof=1) / np.sqrt(good.sum()),
            "median_relative_bias": spread[1],
            "rmse": np.sqrt((miss**2).mean(axis=0)),
            "coverage": covered.sum(axis=0) / has_interval.sum(axis=0),
            "intervals": has_interval.sum(axis=0),
        }
        table["coverage_std_error"] = np.sqrt(
            table["coverage"] * (1 - table["coverage"]) / table["intervals"]
        )
    names = [name for name in common.key_names(fit) if tested.labels.get(name)]
    keys = [common.select(tested, name)[-1] for name in names]
    runs = {
        "replicate": np.arange(1, replicates + 1),
        "converged": good,
        "objective": common.stacked(outcomes, "objective"),
    }
    runs |= {tested.elements[at]: estimates[:, at] for at in keys} | {"failure": messages}
    checks = [common.convergence_check(messages, "replicates", tolerated=0.2)]
    records = _records(tested, names, true[good], estimates[good], errors[good], covered)
    held = not redraw and _holds_deviations(tested, chosen.position)
    redrawn = not held and (redraw or "laplace" in fit.components)
    checks += [
        verdict.bias_check(records, int(good.sum()), chosen.source),
        verdict.coverage_check(records, int(good.sum()), held),
        *verdict.process_check(held, redrawn),
        *notes,
    ]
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
        simulation_charts(fit, tested, names, spread, table["coverage"], title),
        details={
            "seed": seed,
            "replicates": replicates,
            "truth": chosen.source,
            "redrawn": "deviations and observations" if redrawn else "observations",
        },
        arrays={"estimates": estimates, "truth": true},
    )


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


def _job(
    problem: Problem,
    fitted: np.ndarray,
    truth: Truth,
    redraw: bool,
    given: str,
    seed: tuple[int, int],
) -> dict[str, Any]:
    as_fitted = AsFitted(problem.values(fitted), problem.data) if redraw or given else None
    drawn = simulated(
        truth.problem(problem), truth.position, seed, redraw=redraw, as_fitted=as_fitted
    )
    replicate = drawn.problem
    if truth.settings:
        # The estimator keeps its own settings, even if a simulator hands back all of the data.
        seen = {name: value for name, value in drawn.changes.items() if name not in truth.settings}
        replicate = problem.with_data(seen, "simulate")
    target, optimum = driver.from_start(replicate)
    return {
        **common.estimates_at(replicate, optimum),
        "truth": drawn.stock.evaluate(drawn.position[None]).quantities[0],
        "std_errors": delta_method(target, optimum).std_errors,
        "failure": failure(target, optimum),
    }


def _holds_deviations(problem: Problem, position: np.ndarray) -> bool:
    """Whether some process deviations keep their values unless they are redrawn on request."""
    model, slots = problem.model, problem.layout.slots
    deviations = {slot.name for slot in slots if slot.random or slot.sum_to_zero}
    arguments = (problem.values(position), problem.data, np.random.default_rng(0))
    if model.simulate_process:
        deviations |= model.simulate_process(*arguments).keys() & problem.layout.parameters.keys()
    if model.simulate_random:
        deviations -= {s.name for s in slots if s.random} & model.simulate_random(*arguments).keys()
    active = problem.active()
    return any(active[s.begin : s.end].any() for s in slots if s.name in deviations)


def _records(
    problem: Problem,
    keys: list[str],
    true: np.ndarray,
    estimates: np.ndarray,
    errors: np.ndarray,
    covered: np.ndarray,
) -> list[verdict.Record]:
    """What the verdict judges: key quantities, scalars, and short arrays of parameters."""
    layout, count = problem.layout, len(problem.elements)
    # What is fixed, or follows only from what is, was never estimated.
    judged = layout.on_elements(problem.active(), count) | (errors > 0).any(axis=0)
    derived = np.arange(count) >= layout.coordinate_of_element().size
    judged |= derived & (np.abs(estimates - true) > 0).any(axis=0)
    with_prior = {slot.name for slot in layout.slots if slot.prior}
    plain = {slot.name for slot in layout.slots if not (slot.random or slot.sum_to_zero)}
    records = []
    for name in dict.fromkeys([*keys, *problem.labels]):
        elements = common.select(problem, name)
        short = len(elements) <= (_SHORT if name in keys or name in plain else 1)
        for at in elements if short or name in keys else ():
            if judged[at]:
                minor = not short and at != elements[-1]
                records.append(
                    verdict.Record(
                        problem.elements[at],
                        true[:, at],
                        estimates[:, at],
                        errors[:, at],
                        covered[:, at],
                        minor,
                        name in keys or not problem.model.key_quantities,
                        name in with_prior,
                    )
                )
    return records
