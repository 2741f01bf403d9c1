"""Refitting without the last years, and Mohn's rho."""

from collections.abc import Sequence
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from jaxstock.analysis import common, peeling, stray_rows
from jaxstock.analysis.marks.peels import Peel, masked_peels
from jaxstock.analysis.peeling import is_yearly, model_years
from jaxstock.batch.checkpoint import Outcome
from jaxstock.batch.runner import Batch, run_jobs
from jaxstock.compiling.problem import Problem
from jaxstock.core.chart import Chart, Layer
from jaxstock.core.check import Check
from jaxstock.core.errors import InputError, require_count
from jaxstock.fitting import driver
from jaxstock.fitting.fit import Fit, axis_label, live, on_its_device
from jaxstock.io.result import Result

# Hurtado-Ferro et al. (2015).
_SHORT_LIVED, _LONG_LIVED = (-0.22, 0.30), (-0.15, 0.20)
# The longest life that counts as short, in years. It is that of an M of about 0.3.
_SHORT_LIFE = 15


@on_its_device
def retrospective(
    fit: Fit,
    peels: int = 5,
    *,
    names: str | Sequence[str] | None = None,
    batch: Batch | None = None,
    lifespan: float | None = None,
) -> Result:
    """Drop 1 to `peels` years and refit. The headline table has Mohn's rho for each yearly series.

    Rho is the mean over peels of (peel - full) / full, taken in each peel's last year. Its limits
    are narrower for a `lifespan` above 15 years, which by default is the model's.
    """
    problem, warm = live(fit)
    require_count("peels", peels)
    limits, reason = _rho_limits(fit, lifespan)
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
        if not is_yearly(fit.labels.get(name), years):
            raise InputError(
                f"'{name}' is not labelled by year, so it has no retrospective pattern."
            )
    if not series:
        raise InputError("No quantity is labelled by year. Add labels={name: years} to the model.")
    last_years = [int(year) for year in years[::-1][1 : peels + 1]]
    outcomes, unchecked = _refits(fit, last_years, common.select(problem, series), batch)
    if np.all(np.abs(common.stacked(outcomes, "objective") - fit.objective) < 1e-9):
        raise InputError(
            f"Dropping the years after {last_years[-1]} left the objective unchanged. "
            f"{peeling.REMEDY} If those years hold no observations, use more peels."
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
                axis_label(name, problem.units),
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
    checks = [common.convergence_check(messages, "peels"), _rho_check(rho, limits, reason)]
    checks += unchecked
    return common.result_of(
        fit,
        "retrospective",
        "Retrospective",
        tables,
        checks,
        charts,
        details={"rho_limits": limits},
    )


def yearly_names(fit: Fit, years: np.ndarray) -> list[str]:
    """The key quantities that are yearly series, or else all derived or random ones that are."""
    about = fit.details["quantities"]
    yearly = [name for name in about if is_yearly(fit.labels[name], years)]
    keys = [name for name in fit.details["key_quantities"] if name in yearly]
    return keys or [name for name in yearly if about[name]["role"] in ("derived", "random")]


def _refits(
    fit: Fit, last_years: list[int], elements: list[int], batch: Batch | None
) -> tuple[list[Outcome], list[Check]]:
    """By the model's own peel function, or else by masking its marks, or else by cutting rows."""
    problem, warm = live(fit)
    if not problem.model.peel and (
        masked := masked_peels(problem, warm.position, last_years, elements)
    ):
        outcomes = run_jobs(
            "retrospective-masks", _masked_job, problem, (warm,), masked.each, batch
        )
        ends = list(common.stacked(outcomes, "position", warm.position.shape))
        if masked.hold_at(ends, elements):
            return outcomes, masked.checks(ends)
    _peeled(problem, last_years[0])  # A fault in the peeling is bad input, not a failed fit.
    unchecked = stray_rows.require_none(
        problem, {f"the years after {y}": partial(_peeled, problem, y) for y in last_years}
    )
    return run_jobs("retrospective", _job, problem, (warm,), last_years, batch), unchecked


def _peeled(problem: Problem, last_year: int) -> Problem:
    return (peeling.masked if problem.model.peel else peeling.cut)(problem, last_year)


def _job(problem: Problem, warm: driver.Warm, last_year: int) -> dict[str, Any]:
    later = peeling.later_than(problem, last_year) if problem.model.peel else None
    return _refitted(problem, _peeled(problem, last_year), warm, later)


def _masked_job(problem: Problem, warm: driver.Warm, peel: Peel) -> dict[str, Any]:
    return _refitted(problem, peel.of(problem, warm.position), warm, peel.later)


def _refitted(
    problem: Problem, peeled: Problem, warm: driver.Warm, later: np.ndarray | None
) -> dict[str, Any]:
    """`later` flags the coordinates of the hidden years, where the peel still has them."""
    unknown = np.zeros(peeled.layout.size, dtype=bool)
    if later is not None:
        # Such as a later year's recruitment, or the q of a survey that had not yet begun.
        idle = peeling.without_effect(peeled, warm.position)
        peeled = peeled.holding(idle, warm.position)
        unknown = idle & ~later
    _, optimum, failure = driver.refit(peeled, warm)
    position = driver.position_of(optimum.point)
    quantities = peeling.determined(peeled, position, unknown)
    found = dict(zip(peeled.elements, quantities, strict=True))
    return {
        "quantities": [found.get(e, np.nan) for e in problem.elements],
        "objective": optimum.point.value,
        "position": position,
        "failure": failure,
    }


def require_lifespan(lifespan: object) -> None:
    if isinstance(lifespan, bool) or not isinstance(lifespan, Real) or not float(lifespan) > 0:
        raise InputError(f"lifespan must be a number of years above 0, not {lifespan!r}.")


def _rho_limits(fit: Fit, lifespan: float | None) -> tuple[tuple[float, float], str]:
    """The limits of Mohn's rho, and why they are these."""
    problem, warm = live(fit)
    if lifespan is not None:
        require_lifespan(lifespan)
    elif problem.model.lifespan:
        lifespan = float(problem.model.lifespan(problem.values(warm.position), problem.data))
    if lifespan is None or not lifespan > 0:
        return _SHORT_LIVED, "a short-lived stock, as no lifespan was given"
    limits, kind = (_LONG_LIVED, "long") if lifespan > _SHORT_LIFE else (_SHORT_LIVED, "short")
    return limits, f"a {kind}-lived stock (lifespan {lifespan:.3g} years)"


def _rho_check(rho: list[tuple[str, Any, int]], limits: tuple[float, float], reason: str) -> Check:
    least, most = limits
    span = f"{least:.2f} to {most:.2f}, the limits for {reason}"
    outside = [f"{name} {value:.2f}" for name, value, _ in rho if value < least or value > most]
    unknown = [name for name, value, _ in rho if np.isnan(value)]
    faults = []
    if outside:
        faults += [
            f"outside {span}: {', '.join(outside)}. The latest estimates get revised one way."
        ]
    if unknown:
        faults += [f"unknown for {', '.join(unknown)}, as no peel gave a usable value."]
    if faults:
        return Check("Mohn's rho", "warn", " It is ".join(faults))
    values = ", ".join(f"{name} {value:.2f}" for name, value, _ in rho)
    return Check("Mohn's rho", "pass", f"{values}: within {span}")
