"""Whether an estimator's bias and the coverage of its intervals are clearly wrong."""

import re
from typing import Literal, NamedTuple

import numpy as np

from jaxstock.core.check import Check
from jaxstock.fitting.verdict import listed

LEVEL = 0.95
# A finding must be as unlikely by chance as three standard deviations are.
_CHANCE = 0.00135
_LEAST_REPLICATES = 20
# The limits to warn and to fail at.
_STANDARD_ERRORS = (0.25, 1.0)
_SIZE = (0.1, 0.5)
_COVERAGE = (0.9, 0.65)
# Advice does not rest on a quantity that is not key, so it takes more for one to fail.
_STANDARD_ERRORS_IF_NOT_KEY = 2.0
_TOO_MANY = " (too many)"
_LOG = re.compile(r"^(log(?!it|istic)|ln)|_log(\[|$)", re.IGNORECASE)

Finding = tuple[Literal["warn", "fail"], str]


class Record(NamedTuple):
    """One quantity over the replicates that converged. An error is NaN where there is none."""

    name: str
    truth: np.ndarray
    estimates: np.ndarray
    errors: np.ndarray
    covered: np.ndarray
    # One of many elements of a series, which counts only if far out, and then only warns.
    minor: bool
    key: bool
    has_prior: bool


def bias_check(records: list[Record], count: int, truth: str) -> Check:
    """The median error, against the standard error and against the quantity's own size."""
    note = f"The truth is {truth}"
    note += ", so a biased fit can look sound: try another truth." if truth == "the fit" else "."
    found = _findings(records, [_bias(record) for record in records]) if count > 1 else []
    if found:
        return _check("Bias", found, "median errors: {}. " + note)
    if count < _LEAST_REPLICATES or not records:
        return Check("Bias", "warn", f"{_unmeasured(records, count)} {note}")
    limits = f"{_STANDARD_ERRORS[0]} standard errors or {_SIZE[0]:.0%}"
    return Check("Bias", "pass", f"none is clearly above {limits}, in {count} replicates. {note}")


def coverage_check(records: list[Record], count: int, held: bool) -> Check:
    """The share of intervals that hold the truth, against its binomial error.

    Deviations that are `held` at their shrunken estimates are known to flatter the intervals.
    """
    found = _findings(records, [_coverage(record, held) for record in records])
    if found:
        return _check("Coverage", found, "of the 95% intervals, {}.")
    if count < _LEAST_REPLICATES or not records:
        return Check("Coverage", "warn", _unmeasured(records, count))
    error = np.sqrt(LEVEL * (1 - LEVEL) / count)
    return Check(
        "Coverage", "pass", f"none is clearly off 95%; the Monte Carlo error is {error:.1%}"
    )


def process_check(held: bool, redrawn: bool) -> list[Check]:
    """Which variation the replicates have, for a model that has more than one kind."""
    if held:
        message = "deviations kept their values and only the observations were redrawn, which "
        return [Check("Process", "warn", message + "flatters the fit. Add --redraw (redraw=True).")]
    return [Check("Process", "pass", "deviations and observations were redrawn")] if redrawn else []


def _unmeasured(records: list[Record], count: int) -> str:
    if count >= _LEAST_REPLICATES and not records:
        return "not measured: no key quantity or scalar is estimated."
    return f"not measured: {count} replicates converged, under {_LEAST_REPLICATES}. Run more."


def _findings(records: list[Record], found: list[Finding | None]) -> list[Finding]:
    pairs = [(record, one) for record, one in zip(records, found, strict=True) if one]
    major = [one for record, one in pairs if not record.minor]
    minor: list[Finding] = [("warn", one[1]) for r, one in pairs if r.minor and one[0] == "fail"]
    return sorted(major, key=lambda one: (one[0] != "fail", one[1].endswith(_TOO_MANY))) + minor


def _check(name: str, found: list[Finding], message: str) -> Check:
    return Check(name, found[0][0], message.replace("{}", listed([text for _, text in found]), 1))


@np.errstate(all="ignore")
def _bias(record: Record) -> Finding | None:
    from scipy.special import stdtrit

    miss = record.estimates - record.truth
    if not np.isfinite(miss).all():
        return "warn", f"{record.name} unknown (not always finite)"
    lower, median, upper = np.quantile(miss, [0.25, 0.5, 0.75])
    spread = miss.std(ddof=1)
    if upper > lower and miss.size >= _LEAST_REPLICATES:
        spread = min(spread, (upper - lower) / 1.349)
    noise = -stdtrit(miss.size - 1, _CHANCE) * np.sqrt(np.pi / 2 / miss.size) * spread
    if abs(median) <= max(2 / 3 * noise, 1e-7 * np.abs(record.truth).max()):
        return None
    reported = record.errors[record.errors > 0]
    scaled = median / (np.median(reported) if reported.size else spread)
    parts = [f"{scaled:+.2f} standard errors" if abs(scaled) < 1e6 else "in every replicate"]
    size = 0.0
    if _LOG.search(record.name):
        size = np.expm1(median)
        parts.append(f"{size:+.0%} when unlogged")
    elif np.all(record.estimates * record.truth > 0) and "logit" not in record.name:
        # A share of its size means nothing for a quantity that may be either side of zero.
        size = np.median(miss / record.truth)
        parts.append(f"{size:+.1%}")
    # Half as much is as wrong as twice as much.
    factor = np.expm1(abs(np.log1p(size)))
    text = f"{record.name} {' and '.join(parts)}"
    if abs(median) <= noise:
        # Not proved, but too large and too likely for a quantity that advice rests on to pass.
        doubtful = record.key and factor > _SIZE[0] and miss.size >= _LEAST_REPLICATES
        return ("warn", f"{text} (perhaps chance: run more replicates)") if doubtful else None
    most = _STANDARD_ERRORS[1] if record.key else _STANDARD_ERRORS_IF_NOT_KEY
    if abs(scaled) > most or (record.key and factor > _SIZE[1]):
        return "fail", text
    return ("warn", text) if abs(scaled) > _STANDARD_ERRORS[0] or factor > _SIZE[0] else None


def _coverage(record: Record, held: bool) -> Finding | None:
    from scipy.special import bdtr

    count, intervals = record.errors.size, int((record.errors > 0).sum())
    hits = int(record.covered.sum())
    share = hits / max(intervals, 1)
    text = f"{share:.0%} of {intervals} hold the true {record.name}"
    if intervals and share < _COVERAGE[0] and bdtr(hits, intervals, LEVEL) < _CHANCE:
        return "fail" if share < _COVERAGE[1] else "warn", text
    if count >= _LEAST_REPLICATES and intervals < max(count / 2, _LEAST_REPLICATES):
        return "warn", f"{record.name} has only {intervals} in {count} refits (coverage unknown)"
    # A prior repeats itself in every replicate, so it rightly widens an interval beyond the spread.
    if share > 0.99 and not record.has_prior:
        chance = bdtr(intervals - hits, intervals, 1 - LEVEL)
        return ("warn", text + _TOO_MANY) if chance < (0.01 if held else _CHANCE) else None
    return None
