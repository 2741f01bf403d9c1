"""Marked observations beside their fitted values, in the data's own units."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxstock.distributions import LogNormal
from jaxstock.distributions.base import Scalar
from jaxstock.distributions.marks import TRANSFORMS
from jaxstock.marks.reading import About, Reading


class Series(NamedTuple):
    """All that is marked under one name, with an entry a value. A composition's are its shares."""

    kind: str
    is_composition: bool
    # Whether errors are taken to be in proportion to the value, and whether `time` is a year.
    in_logs: bool
    is_dated: bool
    time: np.ndarray
    group: np.ndarray
    # NaN where the value is missing or hidden.
    observed: np.ndarray
    fitted: np.ndarray


@np.errstate(all="ignore")
def series_of(abouts: Sequence[About], readings: Sequence[Reading]) -> dict[str, Series]:
    """Each series, in order of time."""
    parts: dict[str, list[Series]] = {}
    for about, reading in zip(abouts, readings, strict=True):
        if about.observed:
            parts.setdefault(about.name, []).append(_of_one_mark(about, reading))
    found = {}
    for name, marks in parts.items():
        arrays = [np.concatenate(column) for column in list(zip(*marks, strict=True))[4:]]
        order = np.argsort(arrays[0], kind="stable")
        found[name] = Series(*marks[0][:4], *(array[order] for array in arrays))
    return found


def _of_one_mark(about: About, reading: Reading) -> Series:
    distribution, observed = reading.distribution, np.where(reading.seen, reading.values, np.nan)
    is_composition = hasattr(distribution, "proportions")
    fitted = np.broadcast_to(_centre(reading), observed.shape)
    if is_composition:
        observed = observed / np.nansum(observed, axis=-1, keepdims=True)
        fitted = fitted / np.where(reading.seen, fitted, 0).sum(axis=-1, keepdims=True)
    if about.transform:
        observed, fitted = map(TRANSFORMS[about.transform].back, (observed, fitted))
    time, group = times_and_groups(about, reading)
    return Series(
        about.kind,
        is_composition,
        about.transform == "log" or getattr(distribution, "support", "") == "positive",
        reading.time is not None,
        time.ravel(),
        group.ravel(),
        observed.ravel(),
        fitted.ravel(),
    )


@np.errstate(all="ignore")
def expected_values(about: About, reading: Reading) -> np.ndarray:
    """One mark's fitted values, with a composition's scaled to its observed totals."""
    series = _of_one_mark(about, reading)
    totals = (
        np.where(reading.seen, reading.values, 0).sum(-1, keepdims=True)
        if series.is_composition
        else 1
    )
    return series.fitted.reshape(reading.seen.shape) * totals


def times_and_groups(about: About, reading: Reading) -> tuple[np.ndarray, np.ndarray]:
    """Of each of a mark's values. By default they are its row and column."""
    row, column = np.divmod(reading.places, math.prod(about.shape[1:]))
    time = row if reading.time is None else reading.time
    return np.asarray(time), np.asarray(column if reading.group is None else reading.group)


def _centre(reading: Reading) -> np.ndarray:
    """The mean, but the median of a lognormal, which is what an assessor calls its prediction."""
    distribution = reading.distribution
    if isinstance(distribution, LogNormal):
        return np.exp(distribution.mean_log)
    if isinstance(distribution, Scalar):
        return np.asarray(distribution.centre_and_spread()[0])
    return np.asarray(getattr(distribution, "proportions", getattr(distribution, "mean", np.nan)))
