"""A fit's marked observations, in the order in which they are predicted."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxstock.analysis.marks.simulators import changed, redrawn, with_values
from jaxstock.distributions import Multinomial
from jaxstock.distributions.base import Scalar
from jaxstock.marks.reading import Reader, Reading
from jaxstock.marks.series import times_and_groups

_CUTS = 12


class Observations(NamedTuple):
    """`columns` describe each step. Each mark's `ranks` give the step of each of its values.

    A value that is not predicted, being missing or settled by those before it, has rank infinity.
    """

    columns: dict[str, np.ndarray]
    ranks: dict[int, np.ndarray]

    def steps(self, number: int) -> np.ndarray:
        """The steps of one mark's free values, in the order of its array."""
        ranks = self.ranks[number]
        return ranks[np.isfinite(ranks)].astype(int)


def in_order(reader: Reader, readings: list[Reading], used: list[int]) -> Observations:
    """By time, then by mark, then as they lie in their array."""
    parts, turns, frees = [], [], []
    for number in used:
        about, reading = reader.about[number], readings[number]
        assert reading.conditionals
        scalar, values, free = reading.conditionals
        time, group = times_and_groups(about, reading)
        part = {
            "series": np.full(free.shape, about.name),
            "time": time,
            "group": group,
            "index": reading.places,
            "observed": np.rint(values) if scalar.support == "counts" else values,
        }
        parts.append({name: np.asarray(array)[free] for name, array in part.items()})
        # The elements of one draw are conditioned on in their own order, whatever their times.
        rows = free.shape[: free.ndim - reading.distribution.event_axes]
        latest = np.fmax.accumulate(np.where(free, time, -np.inf).reshape(*rows, -1), axis=-1)
        turns.append(latest.reshape(free.shape)[free])
        frees.append(free)
    order = np.argsort(np.concatenate(turns), kind="stable")
    steps = np.split(np.argsort(order), np.cumsum([turn.size for turn in turns])[:-1])
    ranks = {number: np.full(free.shape, np.inf) for number, free in zip(used, frees, strict=True)}
    for number, free, own in zip(used, frees, steps, strict=True):
        ranks[number][free] = own
    columns = {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}
    return Observations(columns, ranks)


def free_conditionals(reading: Reading, free: np.ndarray) -> Scalar:
    """The distributions of a mark's free values, with one element of each parameter a value."""
    assert reading.conditionals
    scalar = reading.conditionals[0]
    return jax.tree.map(lambda value: np.broadcast_to(value, free.shape)[free], scalar)


def is_rounded(reading: Reading) -> bool:
    """Whether a mark has counts that are not whole."""
    assert reading.conditionals
    counts: Any = reading.values
    if isinstance(reading.distribution, Multinomial):
        counts = np.asarray(reading.distribution.counts(counts, reading.seen)[0])
    elif reading.conditionals[0].support != "counts":
        return False
    return bool((np.abs(counts - np.rint(counts)) > 0.01)[reading.seen].any())


def foreseeing(reader: Reader, position: np.ndarray, observations: Observations) -> list[str]:
    """The series whose predictions use the observation itself, or later ones.

    At several steps, the observations from there on are replaced. Nothing so far should change.
    """
    readings, rng, found = reader.at(position), np.random.default_rng(0), set()
    draws = {
        at: redrawn(reader.about[at], readings[at], rng)
        for at in observations.ranks
        if reader.about[at].path
    }
    for cut in np.unique(np.linspace(0, observations.columns["time"].size - 1, _CUTS).round()):
        data = reader.problem.data
        for at, draw in draws.items():
            event = tuple(range(-readings[at].distribution.event_axes, 0))
            later = observations.ranks[at].min(axis=event, keepdims=True) >= cut
            data = with_values(
                data, reader.about[at], readings[at], draw, later & readings[at].seen
            )
        others = reader.at(position, data)
        for at, ranks in observations.ranks.items():
            if changed(readings[at], others[at])[ranks <= cut].any():
                found.add(reader.about[at].name)
    return sorted(found)
