"""Making a `Fit` from a problem."""

import platform
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

from jaxstock.compiling.compiled import split
from jaxstock.compiling.fingerprint import fingerprint
from jaxstock.compiling.problem import Problem
from jaxstock.core.table import Rows
from jaxstock.fitting import driver, verdict
from jaxstock.fitting.charts import fit_charts
from jaxstock.fitting.derivatives import with_gradient_check
from jaxstock.fitting.faults import naming_lines
from jaxstock.fitting.fit import Fit, covariance_of, name_columns
from jaxstock.fitting.hygiene import prepare_slip_checks, slip_checks
from jaxstock.fitting.newton import Optimum
from jaxstock.fitting.search import Search
from jaxstock.fitting.smoothness import prepare_sound_errors, with_sound_errors
from jaxstock.fitting.summary import summary_table
from jaxstock.fitting.target import Target
from jaxstock.fitting.uncertainty import delta_method
from jaxstock.io import input_checks
from jaxstock.random_effects.moments import bias_corrections
from jaxstock.version import VERSION

_MOST_IN_COVARIANCE_CSV = 500


def fit_problem(problem: Problem, report: Callable[[str], None] = lambda message: None) -> Fit:
    """Fit from the starting values."""
    problem.prepare_to_evaluate()
    prepare_slip_checks(problem)
    prepare_sound_errors(problem)
    with naming_lines(problem):
        return fit_of(problem, driver.from_every_start(problem, report))


def fit_of(problem: Problem, search: Search) -> Fit:
    """The errors, verdict and tables at the end of a search."""
    target, optimum = search.target, search.optimum
    # Diagnostics start from the structure that held at the optimum.
    problem.finding = target.finding
    checks = verdict.judge(target, optimum)
    converged = all(check.status != "fail" for check in checks)
    checks = with_gradient_check(target, optimum, checks)
    uncertainty = delta_method(target, optimum)
    if converged:
        uncertainty, doubts = with_sound_errors(problem, optimum, uncertainty)
        checks += doubts
    checks += verdict.laplace_checks(target, uncertainty.skew, uncertainty.conditional, converged)
    outputs = problem.evaluate(driver.position_of(optimum.point)[None])
    signature = problem.compiled.signature
    components = dict(
        zip(signature.components, (outputs.components[0] + 0.0).tolist(), strict=True)
    )
    if optimum.point.random.size:
        components["laplace"] = float(optimum.point.value - outputs.components.sum())
    layout, count = problem.layout, len(problem.elements)
    at_bound = layout.on_elements(np.pad(optimum.at_bound, (0, layout.size - target.size)), count)
    repeats = layout.on_elements(np.ones(layout.size, dtype=bool), count)
    repeats[layout.element_of_coordinate()] = False
    estimates = {
        **name_columns(problem),
        "estimate": outputs.quantities[0],
        "std_error": uncertainty.std_errors,
        "at_bound": at_bound,
    }
    if problem.inputs.bias_correct:
        mode = target.mode_at(optimum.point)
        corrections = bias_corrections(problem, mode) if mode else 0.0
        estimates["corrected"] = estimates["estimate"] + corrections
    details = _details(target, optimum, components, converged)
    details["starts"] = search.details()
    # Diagnostics record this, so that a report can tell when they belong to another fit.
    details["identity"] = {
        "data": details["input_hashes"]["data"],
        "objective": details["objective"],
        "checksum": float(np.nansum(np.arcsinh(1e3 * np.clip(outputs.quantities, -1e300, 1e300)))),
    }
    roles = [about["role"] for about in details["quantities"].values()]
    role = np.repeat(roles, [len(labels) for labels in problem.labels.values()])
    reported = split(signature.reported, outputs.reported)
    arrays = {
        "covariance_root": uncertainty.root,
        "conditional_variance": uncertainty.conditional,
        "estimated": (role == "parameter") & np.isfinite(uncertainty.std_errors) & ~repeats,
        **{f"reported/{k}": v for k, v in reported.items()},
    }
    if repeats.any():
        arrays["repeated"] = repeats
    tables: dict[str, Any] = {
        "estimates": estimates,
        "components": {"component": list(components), "value": list(components.values())},
    }
    if problem.model.summary:
        tables["summary"] = summary_table(estimates, problem.model.summary)
    if arrays["estimated"].sum() <= _MOST_IN_COVARIANCE_CSV:
        names, matrix = covariance_of(estimates, arrays)
        tables["covariance"] = {
            "": np.array(names, dtype=str),
            **dict(zip(names, matrix, strict=True)),
        }
    values = split(signature.quantities, outputs.quantities[0]) | reported
    own_checks = problem.model.checks(values, problem.data) if problem.model.checks else ()
    fit: Fit = Fit(
        "fit",
        problem.inputs.title or problem.model.name,
        tables,
        checks=[
            *checks,
            search.check(),
            *verdict.penalty_checks(components),
            *own_checks,
            *input_checks(problem.inputs),
            *slip_checks(problem, driver.position_of(optimum.point)),
        ],
        charts=lambda: fit_charts(fit, problem),
        details=details,
        arrays=arrays,
    )
    vars(fit).update(_problem=problem, _warm=driver.Warm.of(optimum))
    return fit


def _details(
    target: Target, optimum: Optimum, components: dict[str, float], converged: bool
) -> dict[str, Any]:
    problem, spectrum = target.problem, optimum.spectrum
    inputs, active = problem.inputs, problem.active()
    roles = {
        slot.name: ("random" if slot.random else "parameter")
        if active[slot.begin : slot.end].any()
        else "fixed"
        for slot in problem.layout.slots
    }
    return {
        "converged": converged,
        "objective": float(optimum.point.value),
        "components": components,
        "max_gradient": verdict.max_gradient(optimum),
        "distance_to_minimum": optimum.distance,
        "log_determinant": spectrum.log_determinant(),
        "free_parameters": int(optimum.free.sum()),
        "evaluations": target.evaluations,
        "model": problem.model.name,
        "settings": inputs.resolved_settings(),
        "changes": {name: {k: str(v) for k, v in c.items()} for name, c in inputs.changes.items()},
        "rows_read": {k: v.size for k, v in inputs.tables.items() if isinstance(v, Rows)},
        "quantities": {
            name: {
                "role": roles.get(name, "derived"),
                "shape": shape,
                "unit": problem.units.get(name, ""),
            }
            for name, shape in problem.compiled.signature.quantities.items()
        },
        "key_quantities": [name for name in problem.model.key_quantities if name in problem.labels],
        "device": inputs.device,
        "versions": {
            "jaxstock": VERSION,
            "jax": jax.__version__,
            "numpy": np.__version__,
            "python": platform.python_version(),
        },
        "input_hashes": {**inputs.hashes, "data": problem.fingerprint()},
        "data_digests": _data_digests(problem),
    }


def _data_digests(problem: Problem) -> dict[str, dict[str, str]]:
    """Of each table or array that was given, and each that is marked. Settings are left out."""
    given = {
        str(name): fingerprint(_as_floats(table))
        for name, table in problem.inputs.tables.items()
        if not isinstance(table, int | float | str)
    }
    paths = [key.path for key in problem.compiled.marked if key.observed]
    marked = {".".join(map(str, path)): fingerprint(problem.array_at(path)) for path in paths}
    return {"given": given, "marked": marked}


def _as_floats(table: Any) -> Any:
    """So that the same numbers have one digest, whether they came as a list or as integers."""
    if isinstance(table, Mapping):
        return {name: _as_floats(table[name]) for name in sorted(table, key=str)}
    try:
        return np.asarray(table, dtype=float)
    except (TypeError, ValueError):
        return table
