"""Refitting without the last years, and Mohn's rho."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxstock.analysis import common
from jaxstock.batch.runner import Batch, run_jobs
from jaxstock.compiling.problem import Problem
from jaxstock.core.chart import Chart, Layer
from jaxstock.core.check import Check
from jaxstock.core.errors import InputError, require_count
from jaxstock.core.table import Rows
from jaxstock.fitting import driver
from jaxstock.fitting.fit import Fit, axis_label, live, numeric_labels
from jaxstock.fitting.target import Target
from jaxstock.io.result import Result

# Hurtado-Ferro et al. (2015), for short-lived species.
_USUAL_RHO = (-0.22, 0.30)
_REMEDY = "Give the model a peel function that masks the later years of every series."


def retrospective(
    fit: Fit,
    peels: int = 5,
    *,
    names: str | Sequence[str] | None = None,
    batch: Batch | None = None,
) -> Result:
    """Drop 1 to `peels` years and refit. The headline table has Mohn's rho for each yearly series.

    Rho is the mean over peels of (peel - full) / full, taken in each peel's last year.
    """
    problem, warm = live(fit)
    require_count("peels", peels)
    years = model_years(problem.data)
    if years is None:
        raise InputError("A retrospective needs to know the years. Give the data a 'year' array.")
    if peels > years.size - 3:
        raise InputError(f"{peels} peels leave too few of the {years.size} years. Use fewer.")
    series = (
        yearly_names(fit, years)
        if names is None
        else [names]
        if isinstance(names, str)
        else list(names)
    )
    common.select(problem, series)
    for name in series:
        if not _is_yearly(fit.labels.get(name), years):
            raise InputError(
                f"'{name}' is not labelled by year, so it has no retrospective pattern."
            )
    if not series:
        raise InputError("No quantity is labelled by year. Add labels={name: years} to the model.")
    last_years = [int(year) for year in years[::-1][1 : peels + 1]]
    _peeled(problem, warm, last_years[0])  # A fault in the peeling is bad input, not a failed fit.
    outcomes = run_jobs("retrospective", _job, problem, (warm,), last_years, batch)
    if np.all(np.abs(common.stacked(outcomes, "objective") - fit.objective) < 1e-9):
        raise InputError(
            f"Dropping the years after {last_years[-1]} left the objective unchanged. {_REMEDY} "
            "If those years hold no observations, use more peels."
        )
    messages = common.failures(outcomes)
    values = common.stacked(outcomes, "quantities", (len(problem.elements),))
    rows: list[tuple[Any, ...]] = []
    rho, charts = [], []
    for name in series:
        labels, full = fit.labels[name], fit.estimates[name]
        rows += [
            (name, 0, year, value, fit.converged) for year, value in zip(labels, full, strict=True)
        ]
        layers = [fit.layer(name, log=bool(np.all(full > 0)), label="All years")]
        errors = []
        for peel, (last, estimates) in enumerate(
            zip(last_years, values[:, common.select(problem, name)], strict=True), 1
        ):
            keep, converged = labels <= last, messages[peel - 1] == ""
            rows += [
                (name, peel, *pair, converged)
                for pair in zip(labels[keep], estimates[keep], strict=True)
            ]
            if converged and last in labels:
                with np.errstate(all="ignore"):
                    errors.append((estimates[keep][-1] - full[keep][-1]) / full[keep][-1])
                layers.append(Layer("line", labels[keep], estimates[keep], label=f"To {last}"))
                layers.append(Layer("points", [last], estimates[keep][-1:], label=f"To {last}"))
        # A year with a true zero, such as F in a closure, has no relative error.
        errors = [error for error in errors if np.isfinite(error)]
        rho.append((name, np.mean(errors) if errors else np.nan, len(errors)))
        caption = f"Mohn's rho is {rho[-1][1]:.3f}."
        charts.append(
            Chart(
                f"Retrospective: {name}",
                "Year",
                axis_label(name, problem.model.units),
                layers,
                caption=caption,
            )
        )
    tables = {
        "mohns_rho": dict(zip(("name", "rho", "peels"), zip(*rho, strict=True), strict=True)),
        "retrospective": dict(
            zip(
                ("name", "peel", "year", "estimate", "converged"),
                zip(*rows, strict=True),
                strict=True,
            )
        ),
    }
    checks = [common.convergence_check(messages, "peels"), _rho_check(rho)]
    return common.result_of(fit, "retrospective", "Retrospective", tables, checks, charts)


def model_years(data: Any) -> np.ndarray | None:
    """The years in the data's 'year' array, or in those of its tables."""
    if "year" in data and not isinstance(data["year"], Mapping):
        return np.unique(data["year"]).astype(int)
    inner = [model_years(table) for table in data.values() if isinstance(table, Mapping)]
    found = [years for years in inner if years is not None]
    return np.unique(np.concatenate(found)) if found else None


def yearly_names(fit: Fit, years: np.ndarray) -> list[str]:
    """The key quantities that are yearly series, or else all derived or random ones that are."""
    about = fit.details["quantities"]
    yearly = [name for name in about if _is_yearly(fit.labels[name], years)]
    keys = [name for name in fit.details["key_quantities"] if name in yearly]
    return keys or [name for name in yearly if about[name]["role"] in ("derived", "random")]


def _is_yearly(labels: np.ndarray | None, years: np.ndarray) -> bool:
    return (
        labels is not None and labels.dtype.kind == "i" and bool(np.isin(years[-2:], labels).all())
    )


def _peeled(problem: Problem, warm: driver.Warm, last_year: int) -> Problem:
    return _masked(problem, warm, last_year) if problem.model.peel else _cut(problem, last_year)


def _job(problem: Problem, warm: driver.Warm, last_year: int) -> dict[str, Any]:
    peeled = _peeled(problem, warm, last_year)
    _, optimum, failure = driver.refit(peeled, warm)
    found = dict(
        zip(peeled.elements, common.estimates_at(peeled, optimum)["quantities"], strict=True)
    )
    return {
        "quantities": [found.get(e, np.nan) for e in problem.elements],
        "objective": optimum.point.value,
        "failure": failure,
    }


def _masked(problem: Problem, warm: driver.Warm, last_year: int) -> Problem:
    """The same shapes, and so the same compiled code, with the later years hidden.

    Later deviations are held at zero, so the earlier ones still sum to zero. Other yearly
    parameters are held only if the mask leaves them with no effect.
    """
    assert problem.model.peel
    peeled = problem.with_data(problem.model.peel(problem.data, last_year), "peel")
    layout, years = problem.layout, model_years(problem.data)
    assert years is not None
    later, deviation = np.zeros((2, layout.size), dtype=bool)
    for slot in layout.slots:
        labels = numeric_labels(problem.labels[slot.name])
        if _is_yearly(labels, years):
            later[slot.begin : slot.end] = labels[int(slot.sum_to_zero) :] > last_year
            deviation[slot.begin : slot.end] = slot.sum_to_zero
    held = later & deviation
    size = layout.fixed_effects
    if (later & ~deviation)[:size].any():
        target = Target(peeled)
        nudged = np.clip(warm.position * 1.001 + 1e-3, layout.lower, layout.upper)
        slopes = [target.at(x[:size], x[size:]).gradient for x in (warm.position, nudged)]
        held[:size] |= later[:size] & np.all(np.array(slopes) == 0, axis=0)
    return peeled.holding(held, np.where(deviation, 0.0, warm.position))


def _cut(problem: Problem, last_year: int) -> Problem:
    """For a model with no mask: the later rows removed, at the price of compiling again."""
    years = model_years(problem.data)
    assert years is not None

    def rows(table: Any) -> Any:
        if isinstance(table, Rows):
            return table.select(table["year"] <= last_year) if "year" in table else table
        if not (isinstance(table, Mapping) or hasattr(table, "columns")):
            return table
        keep: Any = np.asarray(table["year"]) <= last_year if "year" in table else None
        cut = {}
        for name in table:
            is_table = isinstance(table[name], Mapping) or hasattr(table[name], "columns")
            shape = () if is_table else np.shape(table[name])
            axes = [] if keep is None else [axis for axis, n in enumerate(shape) if n == keep.size]
            if len(axes) > 1 or (shape and not axes and re.search("year|yr", str(name), re.I)):
                raise InputError(f"'{name}' cannot be lined up with the data's years. {_REMEDY}")
            cut[name] = np.compress(keep, table[name], axes[0]) if axes else rows(table[name])
        return cut

    def kept(labels: Any) -> slice:
        yearly = labels is not None and _is_yearly(
            numeric_labels(np.ravel(np.array(labels, object)).astype(str)), years
        )
        return slice(-int(np.sum(years > last_year)) if yearly else None)

    model = problem.model
    if not callable(model.labels):
        model = replace(model, labels={k: v[kept(v)] for k, v in model.labels.items()})
    inputs = replace(problem.inputs, model=model, tables=rows(problem.inputs.tables))
    if callable(model.parameters):
        changes = {
            name: {
                k: v[kept(problem.layout.parameters[name].labels)] if np.ndim(v) else v
                for k, v in fields.items()
            }
            for name, fields in inputs.changes.items()
        }
        return Problem(replace(inputs, changes=changes))
    parameters = {}
    for name, p in problem.layout.parameters.items():
        fields = {k: getattr(p, k) for k in ("start", "lower", "upper", "phase", "labels")}
        span = kept(p.labels)
        parameters[name] = replace(
            p, **{k: v[span] for k, v in fields.items() if span.stop and np.ndim(v)}
        )
    return Problem(replace(inputs, model=replace(model, parameters=parameters), changes={}))


def _rho_check(rho: list[tuple[str, Any, int]]) -> Check:
    least, most = _USUAL_RHO
    outside = [f"{name} {value:.2f}" for name, value, _ in rho if not least <= value <= most]
    if any(np.isnan(value) for _, value, _ in rho):
        return Check("Mohn's rho", "warn", "unknown for a series, as no peel gave a usable value.")
    if outside:
        return Check(
            "Mohn's rho",
            "warn",
            f"outside {least} to {most}: {', '.join(outside)}. The latest estimates get revised "
            "one way.",
        )
    return Check("Mohn's rho", "pass", ", ".join(f"{name} {value:.2f}" for name, value, _ in rho))
