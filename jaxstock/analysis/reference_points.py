"""A model's reference points and status series, by the delta method or from draws."""

import math
import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxstock.analysis import common, hooks, point_values
from jaxstock.analysis.peeling import model_years
from jaxstock.analysis.sampling.posterior import Posterior, faults_of, fit_behind, positions_of
from jaxstock.analysis.status import BIOMASS, FISHING, Z_95, Ratio, Status, percentage
from jaxstock.compiling.compiled import split
from jaxstock.compiling.problem import Problem
from jaxstock.core.chart import Chart, Layer
from jaxstock.core.check import Check
from jaxstock.core.errors import InputError
from jaxstock.fitting.derivatives import CAUSE
from jaxstock.fitting.fit import Fit, live, on_its_device
from jaxstock.fitting.objective import std_errors_of
from jaxstock.fitting.verdict import listed
from jaxstock.io.result import Result

# The usual ones, in the order of the table.
MEANINGS = {
    "msy": "MSY",
    "f_msy": "F at MSY",
    "biomass_msy": "Biomass at MSY",
    "f_spr": "F at the SPR target",
    "biomass_spr": "Biomass at the SPR target",
    "f_01": "F0.1",
    "unfished_biomass": "Unfished biomass",
    "limit_biomass": "Limit biomass",
    "recent_catch": "Recent catch",
}
_USUAL_LIMIT = 0.2
# Beyond this CV, the interval spans a factor of 50 and a straight line is no guide.
_MOST_CV = 1.0


class _Estimate(NamedTuple):
    value: np.ndarray
    std_error: np.ndarray
    # The 95% interval.
    lower: np.ndarray
    upper: np.ndarray


class _ReferencePoints(Result):
    def _body(self) -> str:
        return "\n".join([*self.details["statement"], "", super()._body()])


@on_its_device
def reference_points(fit: Fit | Posterior) -> Result:
    """The model's reference points with their uncertainty, and where the stock stands.

    `fit` is a fit, whose errors are by the delta method. Or it is a posterior, and the result then
    has medians and quantiles of its draws, with the draws themselves in `arrays`.

    `tables["status"]` has biomass and fishing over their references by year, and `tables["kobe"]`
    the probability of each quadrant in the last year. `details["statement"]` says it in words.
    """
    if isinstance(fit, Posterior):
        positions, checks = positions_of(fit), faults_of(fit)
        return from_draws(fit_behind(fit), positions, "posterior", checks)
    problem = live(fit)[0]
    hooks.required(problem, "reference_points", "stock status")
    values, slopes, faulty = point_values.linearised(fit)
    years = _checked_years(problem, {name: value.shape for name, value in values.items()})
    estimates = _with_errors(fit, values, slopes)
    status = _normal_status(fit, years, estimates, {k: rows.T for k, rows in slopes.items()})
    message = (
        f"the gradient of {listed(faulty)} does not tell how it moves with the parameters, so its "
        f"error is from differences, and is rough. {CAUSE}"
    )
    checks = [Check("Derivatives", "warn", message)] if faulty else []
    return _result(fit, years, estimates, status, checks, "normal approximation", {})


def from_draws(fit: Fit, positions: np.ndarray, basis: str, checks: list[Check]) -> Result:
    """The same from draws of all the coordinates, a row each, with the `checks` of those draws."""
    problem = live(fit)[0]
    hooks.required(problem, "reference_points", "stock status")
    draws = point_values.at_rows(problem, positions)
    draws = {name: np.where(np.isfinite(rows), rows, np.nan) for name, rows in draws.items()}
    years = _checked_years(problem, {name: rows.shape[1:] for name, rows in draws.items()})
    estimates = {name: _summarised(rows) for name, rows in draws.items()}
    names, last = _judged(estimates)
    ratios = [
        Ratio.of_draws(name, estimates[name].value[: last + 1], draws[name][:, last], threshold)
        if name
        else None
        for name, threshold in zip(names, _thresholds(names, estimates), strict=True)
    ]
    status = Status(years[: last + 1] if any(names) else years, ratios[0], ratios[1], math.nan)
    checks = [*checks, *_undefined_checks(draws)]
    return _result(fit, years, estimates, status, checks, basis, draws)


def _checked_years(problem: Problem, shapes: Mapping[str, tuple[int, ...]]) -> np.ndarray:
    known = model_years(problem.data)
    years = np.zeros(0, dtype=int) if known is None else known
    for name, shape in shapes.items():
        if shape not in ([years.shape] if name in BIOMASS | FISHING else [(), years.shape]):
            raise InputError(
                f"The model's reference_points function gives '{name}' the shape {shape}. A "
                "reference point is one number, and a series has one for each of the data's years."
            )
    return years


def _result(
    fit: Fit,
    years: np.ndarray,
    estimates: Mapping[str, _Estimate],
    status: Status,
    checks: list[Check],
    basis: str,
    draws: Mapping[str, np.ndarray],
) -> Result:
    order = sorted(estimates, key=lambda name: [*MEANINGS, name].index(name))
    points = {name: estimates[name] for name in order if not estimates[name].value.ndim}
    series = {name: estimates[name] for name in order if estimates[name].value.ndim}
    tables = {"reference_points": {"name": np.array(list(points), str), **_columns(points)}}
    if series:
        tables["status"] = {
            "name": np.repeat(list(series), years.size),
            "year": np.tile(years, len(series)),
            **_columns(series),
        }
    charts = [_trend_chart(years, series, status)] if status.biomass or status.fishing else []
    if status.biomass and status.fishing:
        tables = {"reference_points": {}, "kobe": status.quadrants()} | tables
        charts.insert(0, status.kobe_chart())
    details = {
        "statement": status.statement(),
        "units": {name: unit for name, unit in live(fit)[0].units.items() if name in points},
        "year": int(status.years[-1]) if status.years.size else None,
        "probability_biomass_below": status.biomass_below,
        "probability_fishing_above": status.fishing_above,
        "basis": basis,
    }
    # Quantiles of draws hold however wide they are.
    own = [_defined_check(points, status), *([] if draws else [_uncertainty_check(points, status)])]
    title = f"Reference points from the {basis}" if draws else "Reference points"
    return common.result_of(
        fit,
        "reference_points",
        title,
        tables,
        own + checks,
        charts,
        details=details,
        arrays=draws,
        cls=_ReferencePoints,
    )


def _summarised(draws: np.ndarray) -> _Estimate:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # Some are defined in no draw.
        middle, lower, upper = map(np.asarray, np.nanquantile(draws, (0.5, 0.025, 0.975), axis=0))
        return _Estimate(middle, np.asarray(np.nanstd(draws, axis=0, ddof=1)), lower, upper)


def _undefined_checks(draws: Mapping[str, np.ndarray]) -> list[Check]:
    shares = {name: np.isnan(rows).mean(axis=0).min() for name, rows in draws.items()}
    partly = [f"{name} ({percentage(share)})" for name, share in shares.items() if 0 < share < 1]
    message = (
        f"some draws do not define {listed(partly)}, and are left out of its figures. Those are "
        "often the least productive stocks, so the status may look better than it is."
    )
    return [Check("Draws", "warn", message)] if partly else []


def _with_errors(
    fit: Fit, values: Mapping[str, np.ndarray], slopes: Mapping[str, np.ndarray]
) -> dict[str, _Estimate]:
    jacobian = np.vstack([slopes[name].reshape(len(slopes[name]), -1).T for name in values])
    errors = split({name: value.shape for name, value in values.items()}, _errors(fit, jacobian))
    return {name: _with_interval(value, errors[name]) for name, value in values.items()}


@np.errstate(all="ignore")
def _with_interval(value: np.ndarray, error: np.ndarray) -> _Estimate:
    """The interval is lognormal for what is positive."""
    value, error = (np.where(np.isfinite(value), part, np.nan) for part in (value, error))
    reach = Z_95 * np.array([-error, error])
    return _Estimate(
        value, error, *np.where(value > 0, value * np.exp(reach / value), value + reach)
    )


def _errors(fit: Fit, jacobian: np.ndarray) -> np.ndarray:
    jacobian = np.where(live(fit)[0].active(), jacobian, 0.0)
    usable = np.isfinite(jacobian).all(axis=1)
    return np.where(usable, std_errors_of(fit, np.where(usable[:, None], jacobian, 0.0)), np.nan)


def _columns(estimates: Mapping[str, _Estimate]) -> dict[str, np.ndarray]:
    return {
        column: np.hstack([[], *(estimate[at] for estimate in estimates.values())])
        for at, column in enumerate(("estimate", "std_error", "lower", "upper"))
    }


def _judged(estimates: Mapping[str, _Estimate]) -> tuple[list[str], int]:
    """The preferred series of each kind, or "" for none, and the last year that has them all."""
    defined = [name for name in estimates if np.isfinite(estimates[name].value).any()]
    names = [next((name for name in kind if name in defined), "") for kind in (BIOMASS, FISHING)]
    shared = np.flatnonzero(np.isfinite(sum(estimates[name].value for name in names if name)))
    return (names, shared[-1]) if shared.size else (["", ""], 0)


def _thresholds(names: list[str], estimates: Mapping[str, _Estimate]) -> list[float]:
    return [_limit_share(estimates) if name == "biomass_over_unfished" else 1.0 for name in names]


@np.errstate(all="ignore")
def _normal_status(
    fit: Fit,
    years: np.ndarray,
    estimates: Mapping[str, _Estimate],
    slopes: Mapping[str, np.ndarray],
) -> Status:
    names, last = _judged(estimates)
    if not any(names):
        return Status(years, None, None, 0.0)
    ratios: list[Ratio | None] = [None, None]
    log_slopes = np.zeros((2, live(fit)[0].layout.size))
    for at, (name, threshold) in enumerate(zip(names, _thresholds(names, estimates), strict=True)):
        if name:
            value, error = estimates[name].value[last], estimates[name].std_error[last]
            log_sd = error / value if value else 0.0
            ratios[at] = Ratio(name, estimates[name].value[: last + 1], log_sd, threshold)
            log_slopes[at] = np.nan_to_num(slopes[name][last] / value / log_sd, posinf=0, neginf=0)
    # Two terms of unit variance have a sum whose variance is 2 + 2 * their correlation.
    correlation = _errors(fit, log_slopes.sum(axis=0, keepdims=True))[0] ** 2 / 2 - 1
    known = all(ratio and ratio.log_sd > 0 for ratio in ratios)
    return Status(
        years[: last + 1], ratios[0], ratios[1], np.clip(correlation, -1, 1) if known else 0.0
    )


def _limit_share(points: Mapping[str, _Estimate]) -> float:
    """No fished stock reaches its unfished biomass, so that ratio is judged against the limit."""
    if {"limit_biomass", "unfished_biomass"} <= points.keys():
        share = float(points["limit_biomass"].value / points["unfished_biomass"].value)
        if share > 0:
            return share
    return _USUAL_LIMIT


def _defined_check(points: Mapping[str, _Estimate], status: Status) -> Check:
    missing = [name for name, point in points.items() if np.isnan(point.value)]
    missing += [f"the status of {k}" for k in ("biomass", "fishing") if not getattr(status, k)]
    if missing:
        return Check(
            "Defined",
            "warn",
            f"not defined for this fit: {', '.join(missing)}. Its equations have no solution "
            "for them, or the model gives none.",
        )
    return Check("Defined", "pass", f"{len(points)} values, and the status of biomass and fishing")


def _uncertainty_check(points: Mapping[str, _Estimate], status: Status) -> Check:
    spreads = {k: float(p.std_error / abs(p.value)) for k, p in points.items() if abs(p.value) > 0}
    for ratio in filter(None, (status.biomass, status.fishing)):
        spreads[ratio.name] = math.nan if math.isnan(ratio.score) else ratio.log_sd
    faults = []
    if unknown := [name for name, spread in spreads.items() if math.isnan(spread)]:
        faults.append(f"No standard error for {', '.join(unknown)}.")
    if wide := [f"{name} ({cv:.2g})" for name, cv in spreads.items() if cv > _MOST_CV]:
        faults.append(
            f"The CV is above {_MOST_CV:g} for {', '.join(wide)}, so intervals and probabilities "
            "are rough. Profile the parameters, or sample the posterior."
        )
    if faults or not spreads:
        return Check("Uncertainty", "warn", " ".join(faults) or "nothing is defined to have any.")
    widest = max(spreads, key=lambda name: spreads[name])
    return Check("Uncertainty", "pass", f"the largest CV is {spreads[widest]:.2g}, for {widest}")


def _trend_chart(years: np.ndarray, series: Mapping[str, _Estimate], status: Status) -> Chart:
    layers = []
    for ratio in filter(None, (status.biomass, status.fishing)):
        value, _, lower, upper = series[ratio.name]
        panel = (BIOMASS | FISHING)[ratio.name][0]
        layers.append(Layer("line", years, value, lower=lower, upper=upper, panel=panel))
        layers.append(Layer("horizontal", y=[ratio.threshold], panel=panel))
    caption = "Bands are 95% intervals, with the error of the reference point."
    return Chart("Status by year", "Year", "Ratio", layers, caption=caption, from_zero=True)
