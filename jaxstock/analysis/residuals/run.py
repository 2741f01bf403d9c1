"""From a fit to its residuals, by whichever route its model allows."""

from typing import Any

import jax
import numpy as np

from jaxstock.analysis import common, hooks
from jaxstock.analysis.marks.simulators import weight_checks
from jaxstock.analysis.residuals import leverage, predictions, verdict
from jaxstock.analysis.residuals.charts import residual_charts
from jaxstock.analysis.residuals.full_gaussian import MOST_OBSERVATIONS, full_gaussian
from jaxstock.analysis.residuals.observations import (
    Observations,
    foreseeing,
    free_conditionals,
    in_order,
    is_rounded,
)
from jaxstock.analysis.residuals.predictions import Prediction, Profile
from jaxstock.analysis.residuals.stepwise import Stepwise
from jaxstock.compiling.problem import Problem
from jaxstock.core.check import Check
from jaxstock.core.errors import InputError, unknown
from jaxstock.distributions import Normal
from jaxstock.distributions.base import unequal
from jaxstock.distributions.concentrated import ConcentratedNormal
from jaxstock.fitting.fit import Fit, live, on_its_device
from jaxstock.io.result import Result
from jaxstock.marks.reading import Reader, Reading

METHODS = ("auto", "one_step_gaussian", "one_step_generic", "full_gaussian")
_MARK = "Mark its observations with jaxstock.distributions.observe."


@on_its_device
def residuals(fit: Fit, *, method: str = "auto", seed: int = 0) -> Result:
    """Predict each marked observation from those before it, and test the residuals.

    If the model is right they are independent standard normals, once allowance is made for their
    leverage on the fit. `seed` sets that allowance, and places each count within its own
    probability. `method` chooses how random effects are integrated out.
    """
    if isinstance(fit, Result) and fit.kind == "posterior":
        raise InputError("Residuals are those of a fit. For a posterior, use js.predictive_check.")
    problem, warm = live(fit)
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    rng = np.random.default_rng(common.seeds(seed, 1)[0])
    reader = Reader(problem, conditionals=True)
    details: dict[str, Any] = {"method": method, "seed": int(seed)}
    if _is_by_marks(reader, method):
        title = "One-step-ahead residuals"
        table, tests, notes, details["unmarked"] = _of_marks(fit, reader, method, rng)
        checks = notes + verdict.checks(tests)
    else:
        title, details["method"] = "Standardised log index residuals", "index"
        table = _of_indices(problem, warm.position)
        tests = verdict.statistics(table)
        # Their scale is their own, and a fitted q removes their mean: neither earns a pass.
        tests["p_spread"] = tests["p_trend"] = [np.nan] * len(tests["series"])
        checks = [c for c in verdict.checks(tests) if (c.name, c.status) != ("Bias", "pass")]
        details["note"] = (
            "The model gives no observation a stated spread, so these are its indices' log "
            "residuals, each series over its root mean square. They are not one-step-ahead ones."
        )
    tables: dict[str, Any] = {"residuals": table, "residual_tests": tests}
    return common.result_of(
        fit, "residuals", title, tables, checks, residual_charts(table, title), details=details
    )


def _is_by_marks(reader: Reader, method: str) -> bool:
    """Indices whose q is concentrated out have the plain residuals that an assessor expects."""
    kinds = {about.distribution for about in reader.about if about.observed}
    has_plain = reader.problem.model.indices and not _has_random_effects(reader.problem)
    return bool(kinds) and not (kinds == {ConcentratedNormal} and has_plain and method == "auto")


def _has_random_effects(problem: Problem) -> bool:
    return bool(problem.active()[problem.layout.fixed_effects :].any())


def _of_indices(problem: Problem, position: np.ndarray) -> dict[str, np.ndarray]:
    name = problem.model.name
    if _has_random_effects(problem):
        raise hooks.NotApplicable(
            f"The model '{name}' marks no observations, and the plain residuals of a fit with "
            f"random effects are neither independent nor standard normal. {_MARK}"
        )
    if problem.model.indices is None:
        raise hooks.NotApplicable(
            f"The model '{name}' does not say what it observes. {_MARK} Or give js.Model an "
            "indices function."
        )
    parts = []
    for series, index in hooks.observed_indices(problem, position, "a residual").items():
        pair = np.array([index.observed, index.fitted])[:, index.seen]
        if not ((pair > 0) & np.isfinite(pair)).all():
            raise InputError(
                f"The index '{series}' has an observed or fitted value that is not above zero, "
                f"so it has no log residual. {_MARK}"
            )
        observed, fitted = np.log(pair)
        sd = np.sqrt(np.mean((observed - fitted) ** 2))
        part = {
            "series": series,
            "time": index.year[index.seen],
            "group": 0,
            "index": np.flatnonzero(index.seen),
            "observed": observed,
            "predicted": fitted,
            "sd": sd,
            # One point only sets its q.
            "residual": (observed - fitted) / (sd if sd > 1e-9 else np.nan),
        }
        parts.append({key: np.broadcast_to(value, observed.shape) for key, value in part.items()})
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def _of_marks(
    fit: Fit, reader: Reader, method: str, rng: np.random.Generator
) -> tuple[dict[str, np.ndarray], dict[str, list[Any]], list[Check], list[str]]:
    """The table, its tests, checks of how it was made, and the components with unmarked terms."""
    position = live(fit)[1].position
    marks, unmarked = reader.audit(position)
    used, readings = [at for at in marks if reader.about[at].observed], reader.at(position)
    observations = in_order(reader, readings, used) if used else None
    if observations is None or not observations.columns["time"].size:
        raise hooks.NotApplicable("None of the marked observations is seen and in the objective.")
    if not all(np.isfinite(observations.columns[name]).all() for name in ("time", "group")):
        raise InputError("A marked observation has no time or group. Give each a number.")
    observed = observations.columns["observed"]
    uniform, given = rng.uniform(size=observed.size), np.zeros(observed.size, dtype=bool)
    if _has_random_effects(reader.problem):
        found, given, slopes = _integrated(fit, reader, observations, marks, method, uniform)
    else:
        found = _exact(readings, observations, uniform)
        slopes = leverage.by_differences(
            fit, found[2], lambda other: _exact(reader.at(other), observations, uniform)[2]
        )
    table = observations.columns | dict(zip(("predicted", "sd", "residual"), found, strict=True))
    table |= leverage.allowing_for(table, slopes, rng)
    for at in used:
        if not reader.about[at].tested:
            table["tested"][observations.steps(at)] = np.nan
    notes = [_predictions_check(table, given), *leverage.leverage_checks(table)]
    if not any(reader.about[at].tested for at in used):
        notes.append(Check("Tests", "warn", "every mark has tested=False, so none was tested."))
    notes += weight_checks(reader, readings, used, "predicted")
    if rounded := sorted({reader.about[at].name for at in used if is_rounded(readings[at])}):
        message = (
            f"the counts of {', '.join(map(repr, rounded))} are not whole, and were rounded, so "
            "their residuals are rough. Give the counts, or use a LogisticNormal for proportions."
        )
        notes.append(Check("Whole counts", "warn", message))
    if series := foreseeing(reader, position, observations):
        message = (
            f"the predictions of {', '.join(map(repr, series))} use the observation itself or "
            "later ones. Estimate any q or sd that is computed from them, or give `time`."
        )
        notes.append(Check("Order", "warn", message))
    return table, verdict.statistics(table, leverage.on_trends(table, slopes)), notes, unmarked


def _exact(readings: list[Reading], observations: Observations, uniform: np.ndarray) -> np.ndarray:
    """Means, sds and residuals, where there are no random effects."""
    found, observed = np.zeros((3, uniform.size)), observations.columns["observed"]
    for at, ranks in observations.ranks.items():
        steps, scalar = observations.steps(at), free_conditionals(readings[at], np.isfinite(ranks))
        found[:, steps] = predictions.exact(scalar, observed[steps], uniform[steps])
    return found


def _integrated(
    fit: Fit,
    reader: Reader,
    observations: Observations,
    marks: list[int],
    method: str,
    uniform: Any,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Means, sds and residuals with the random effects integrated out.

    Also gives which observations are only given, and the residuals' slopes for their leverage.
    """
    problem, observed = reader.problem, observations.columns["observed"]
    position = live(fit)[1].position
    moved = position.copy()
    moved[problem.layout.fixed_effects :] += np.random.default_rng(0).normal(
        0, 0.01, position.size - problem.layout.fixed_effects
    )
    readings, others = reader.at(position), reader.at(moved)
    scalars: dict[int, Any] = {}
    normal = np.zeros(observed.size, dtype=bool)
    for at, ranks in observations.ranks.items():
        scalar, steps = free_conditionals(readings[at], np.isfinite(ranks)), observations.steps(at)
        if method.endswith("gaussian") and not isinstance(scalar, Normal):
            raise InputError(
                f"The method {method} is for normal observations, and '{reader.about[at].name}' "
                f"is {type(readings[at].distribution).__name__}. Use auto."
            )
        steady = method == "auto" and _is_plain_normal(readings[at], others[at])
        normal[steps] = steady or method.endswith("gaussian")
        scalars |= {step: (scalar, place) for place, step in enumerate(steps)}
    if method == "full_gaussian" and observed.size > MOST_OBSERVATIONS:
        raise InputError(
            f"The method full_gaussian takes at most {MOST_OBSERVATIONS:,} observations, and "
            f"there are {observed.size:,}. Use one_step_gaussian."
        )

    def one_step(step: int, profile: Profile) -> Prediction:
        whole, place = scalars[step]
        scalar = jax.tree.map(lambda values: values[place], whole)
        if normal[step]:
            found = predictions.gaussian(profile, observed[step], float(scalar.sd))
            if method != "auto" or np.isfinite(found.residual):
                return found
        return predictions.generic(profile, scalar, observed[step], uniform[step])

    stepwise = Stepwise(reader, position, observations, marks)
    if method != "full_gaussian":
        found, given = stepwise.predict(one_step)
        along = leverage.directions(fit)[:, : problem.layout.fixed_effects]
        return np.array(found, dtype=float).T, given, -stepwise.slopes @ along.T
    given = stepwise.predict(lambda step, profile: Prediction())[1]
    if given.all():
        return np.full((3, given.size), np.nan), given, np.zeros((given.size, 0))
    whole, residuals_at = full_gaussian(problem, position, observations, given)
    return np.array(whole), given, leverage.by_differences(fit, whole.residual, residuals_at)


def _is_plain_normal(reading: Reading, moved: Reading) -> bool:
    """Whether a mark is normal, with an sd that the random effects leave alone."""
    assert reading.conditionals and moved.conditionals
    (one, _, free), other = reading.conditionals, moved.conditionals[0]
    if not (isinstance(one, Normal) and isinstance(other, Normal)):
        return False
    return not (unequal(one.sd, other.sd) & free).any()


def _predictions_check(table: dict[str, np.ndarray], given: np.ndarray) -> Check:
    failed, count = np.flatnonzero(~np.isfinite(table["residual"]) & ~given), given.size
    if failed.size:
        return Check(
            "Predictions",
            "fail" if failed.size > 0.05 * count else "warn",
            f"{failed.size} of {count} observations could not be predicted, the first being "
            f"'{table['series'][failed[0]]}' at {table['time'][failed[0]]:g}. Try another method, "
            "and give the first states a density.",
        )
    if not given.any():
        return Check("Predictions", "pass", f"all {count} observations were predicted")
    message = (
        f"{count - given.sum()} of {count} observations were predicted. The rest come before "
        "anything is known of states that have no density"
    )
    if given.mean() > 0.25:
        return Check("Predictions", "warn", f"{message}. Give the first states one.")
    return Check("Predictions", "pass", message)
