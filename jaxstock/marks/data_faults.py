"""Faults in marked data, named by their year or row."""

import numpy as np

from jaxstock.compiling.problem import Problem
from jaxstock.core.check import Check
from jaxstock.distributions import Multinomial
from jaxstock.marks.reading import About, Reader, Reading

_MOST_NAMED = 5
# Counts that were written with few digits may be this far from whole, and proportions from 1.
_ROUNDING = 0.02


def count_checks(problem: Problem) -> list[Check]:
    """A Multinomial with no sample size takes its data for numbers of fish."""
    checks = []
    for key in (key for key, holds_counts in problem.compiled.marked.items() if holds_counts):
        counts = np.nan_to_num(problem.array_at(key.path))
        totals = counts.sum(axis=-1)[counts.any(axis=-1)]
        if np.all(np.abs(counts - np.rint(counts)) <= _ROUNDING):
            continue
        if np.all(np.abs(totals - 1) <= _ROUNDING):
            fault = "sums to 1 in every row, so each sample counts as a single fish"
        else:
            fault = f"holds fractions, and its rows count as {np.median(totals):.3g} fish each"
        message = (
            f"'{'.'.join(map(str, key.path))}' {fault}. If these are not numbers sampled, give its "
            "distribution a sample_size."
        )
        checks.append(Check("Sample size", "warn", message))
    return checks


@np.errstate(all="ignore")
def impossible_observations(problem: Problem, position: np.ndarray) -> str:
    """A sentence on the marked values that no parameters could explain, or nothing."""
    if not any(key.observed for key in problem.compiled.marked):
        return ""
    reader, faults = Reader(problem), []
    for about, reading in zip(reader.about, reader.at(position), strict=True):
        if about.observed and about.path:
            values = problem.array_at(about.path).ravel()
            bad = reading.seen & _is_impossible(reading)
            times = np.full(bad.shape, np.nan) if reading.time is None else reading.time
            faults += [
                f"'{about.name}' is {values[place]:g} in {_place(about, place, time)}"
                for place, time in zip(reading.places[bad], times[bad], strict=True)
            ]
    if not faults:
        return ""
    more = f", and {len(faults) - _MOST_NAMED} more" if len(faults) > _MOST_NAMED else ""
    return (
        f"{'; '.join(faults[:_MOST_NAMED])}{more}, which its distribution cannot give. Correct "
        "it, or write NaN (an empty cell in a table) for a value that is missing."
    )


def _is_impossible(reading: Reading) -> np.ndarray:
    values, distribution = reading.values, reading.distribution
    support = getattr(distribution, "support", "real")
    if hasattr(distribution, "proportions"):
        support = "counts" if isinstance(distribution, Multinomial) else "positive"
    outside = values <= 0 if support == "positive" else (values < 0) & (support != "real")
    return np.asarray(outside | ~np.isfinite(values))


def _place(about: About, place: int, time: float) -> str:
    index = ", ".join(map(str, np.unravel_index(place, about.shape)))
    return f"element [{index}]" if np.isnan(time) else f"{time:g} (element [{index}])"
