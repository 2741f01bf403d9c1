"""A model's reference points and status series, with standard errors by the delta method."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxstock.analysis import common, hooks
from jaxstock.analysis.peeling import model_years
from jaxstock.analysis.status import BIOMASS, FISHING, Z_95, Ratio, Status
from jaxstock.compiling.compiled import Arguments, is_bundled, split
from jaxstock.compiling.fingerprint import fingerprint
from jaxstock.compiling.problem import Problem
from jaxstock.core.chart import Chart, Layer
from jaxstock.core.check import Check
from jaxstock.core.errors import InputError
from jaxstock.fitting.fit import Fit, live, on_its_device
from jaxstock.fitting.objective import std_errors_of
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
    # By each coordinate, along the last axis.
    slope: np.ndarray


class _ReferencePoints(Result):
    def _body(self) -> str:
        return "\n".join([*self.details["statement"], "", super()._body()])


@on_its_device
def reference_points(fit: Fit) -> Result:
    """The model's reference points with standard errors, and where the stock stands.

    `tables["status"]` has biomass and fishing over their references by year, and `tables["kobe"]`
    the probability of each quadrant in the last year. `details["statement"]` says it in words.
    """
    problem, warm = live(fit)
    hooks.required(problem, "reference_points", "stock status")
    values, slopes = _linearised(problem, warm.position)
    known = model_years(problem.data)
    years = np.zeros(0, dtype=int) if known is None else known
    for name, value in values.items():
        if value.shape not in ([years.shape] if name in BIOMASS | FISHING else [(), years.shape]):
            raise InputError(
                f"The model's reference_points function gives '{name}' the shape {value.shape}. A "
                "reference point is one number, and a series has one for each of the data's years."
            )
    estimates = _with_errors(fit, values, slopes)
    order = sorted(estimates, key=lambda name: [*MEANINGS, name].index(name))
    points = {name: estimates[name] for name in order if not estimates[name].value.ndim}
    series = {name: estimates[name] for name in order if estimates[name].value.ndim}
    status = _status(fit, years, points, series)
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
        "units": {name: unit for name, unit in problem.units.items() if name in points},
        "year": int(status.years[-1]) if status.years.size else None,
        "probability_biomass_below": status.biomass_below,
        "probability_fishing_above": status.fishing_above,
    }
    return common.result_of(
        fit,
        "reference_points",
        "Reference points",
        tables,
        [_defined_check(points, status), _uncertainty_check(points, status)],
        charts,
        details=details,
        cls=_ReferencePoints,
    )


def _linearised(problem: Problem, position: np.ndarray) -> tuple[dict[str, np.ndarray], ...]:
    """What the model's function gives, and its derivatives with a row for each coordinate."""
    compiled, function = problem.compiled, problem.model.reference_points
    assert function
    signature = compiled.signature

    def points(point: Array, arguments: Arguments) -> dict[str, Array]:
        outputs = compiled.outputs(point, arguments)
        values = split(signature.quantities, outputs.quantities)
        given = function(
            values | split(signature.reported, outputs.reported), compiled.data(arguments)
        )
        if not isinstance(given, Mapping) or not given:
            raise InputError("The model's reference_points function must return a dict of numbers.")
        return {str(name): jnp.asarray(value, dtype=float) for name, value in given.items()}

    def both(point: Array, arguments: Arguments) -> Any:
        # In forward mode, one undefined quantity cannot spoil the derivatives of the others.
        def along(at: Array) -> Any:
            direction = (jnp.arange(point.size) == at).astype(float)
            return jax.jvp(lambda x: points(x, arguments), (point,), (direction,))

        values, slopes = jax.lax.map(along, jnp.arange(point.size))
        return {name: rows[0] for name, rows in values.items()}, slopes

    name = ("reference points", fingerprint(function))
    return compiled.program(name, both, ours=is_bundled(function))(position, problem.arguments())


def _with_errors(
    fit: Fit, values: Mapping[str, np.ndarray], slopes: Mapping[str, np.ndarray]
) -> dict[str, _Estimate]:
    jacobian = np.vstack([slopes[name].reshape(len(slopes[name]), -1).T for name in values])
    errors = split({name: value.shape for name, value in values.items()}, _errors(fit, jacobian))
    return {
        name: _Estimate(
            np.where(np.isfinite(value), value, np.nan),
            np.where(np.isfinite(value), errors[name], np.nan),
            slopes[name].T,
        )
        for name, value in values.items()
    }


def _errors(fit: Fit, jacobian: np.ndarray) -> np.ndarray:
    jacobian = np.where(live(fit)[0].active(), jacobian, 0.0)
    usable = np.isfinite(jacobian).all(axis=1)
    return np.where(usable, std_errors_of(fit, np.where(usable[:, None], jacobian, 0.0)), np.nan)


@np.errstate(all="ignore")
def _columns(estimates: Mapping[str, _Estimate]) -> dict[str, np.ndarray]:
    """With 95% intervals, which are lognormal for what is positive."""
    value = np.hstack([[], *(estimate.value for estimate in estimates.values())])
    error = np.hstack([[], *(estimate.std_error for estimate in estimates.values())])
    reach = Z_95 * np.array([-error, error])
    lower, upper = np.where(value > 0, value * np.exp(reach / value), value + reach)
    return {"estimate": value, "std_error": error, "lower": lower, "upper": upper}


@np.errstate(all="ignore")
def _status(
    fit: Fit, years: np.ndarray, points: Mapping[str, _Estimate], series: Mapping[str, _Estimate]
) -> Status:
    """The preferred series of each kind, in the last year that has them all."""
    defined = [name for name in series if np.isfinite(series[name].value).any()]
    names = [next((name for name in kind if name in defined), "") for kind in (BIOMASS, FISHING)]
    shared = np.flatnonzero(np.isfinite(sum(series[name].value for name in names if name)))
    if not any(names) or not shared.size:
        return Status(years, None, None, 0.0)
    last = shared[-1]
    ratios: list[Ratio | None] = [None, None]
    log_slopes = np.zeros((2, live(fit)[0].layout.size))
    for at, name in enumerate(names):
        if name:
            value, error, slope = (part[last] for part in series[name])
            log_sd = error / value if value else 0.0
            threshold = _limit_share(points) if name == "biomass_over_unfished" else 1.0
            ratios[at] = Ratio(name, series[name].value[: last + 1], log_sd, threshold)
            log_slopes[at] = np.nan_to_num(slope / value / log_sd, posinf=0, neginf=0)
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
        value, _, lower, upper = _columns({ratio.name: series[ratio.name]}).values()
        panel = (BIOMASS | FISHING)[ratio.name][0]
        layers.append(Layer("line", years, value, lower=lower, upper=upper, panel=panel))
        layers.append(Layer("horizontal", y=[ratio.threshold], panel=panel))
    caption = "Bands are 95% lognormal intervals, with the error of the reference point."
    return Chart("Status by year", "Year", "Ratio", layers, caption=caption, from_zero=True)
