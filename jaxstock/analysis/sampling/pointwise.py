"""Each marked observation's density at each posterior draw, and a replicate of it."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxstock.analysis import common
from jaxstock.analysis.marks.simulators import redrawn, weight_checks
from jaxstock.core.check import Check
from jaxstock.core.limits import require_room_for_draws
from jaxstock.distributions.marks import TRANSFORMS
from jaxstock.fitting.fit import Fit, live
from jaxstock.marks.reading import About, Reader, Reading
from jaxstock.marks.series import expected_values, times_and_groups

# So many draws are held at once.
_BLOCK = 250


class Replicated(NamedTuple):
    """All that is marked under one name and seen. The last four have a row for each draw."""

    is_composition: bool
    tested: bool
    time: np.ndarray
    group: np.ndarray
    observed: np.ndarray
    # The time of each density: one for a single number, or for a whole composition.
    density_time: np.ndarray
    replicates: np.ndarray
    expected: np.ndarray
    log_density: np.ndarray
    replicate_log_density: np.ndarray


def replicated(
    fit: Fit, positions: np.ndarray, seed: int
) -> tuple[dict[str, Replicated], list[Check]]:
    """By series. An observation that depends on earlier ones is replicated given the real ones."""
    problem, warm = live(fit)
    reader, rng = Reader(problem), np.random.default_rng(common.seeds(seed, 1)[0])
    if not any(about.observed for about in reader.about):
        return {}, []
    used = [at for at in reader.audit(warm.position)[0] if reader.about[at].observed]
    at_fit = reader.at(warm.position)
    require_room_for_draws(3 * len(positions) * sum(at_fit[at].seen.size for at in used))
    blocks: dict[int, list[Any]] = {at: [] for at in used}
    for begin in range(0, len(positions), _BLOCK):
        readings = [reader.at(position) for position in positions[begin : begin + _BLOCK]]
        for at in used:
            blocks[at].append(_block(reader.about[at], [each[at] for each in readings], rng))
    parts: dict[str, list[Replicated]] = {}
    for at in used:
        by_draw = map(np.concatenate, zip(*blocks[at], strict=True))
        about = reader.about[at]
        parts.setdefault(about.name, []).append(_seen_part(about, at_fit[at], *by_draw))
    found = {
        name: Replicated(
            *marks[0][:2], *(np.concatenate(c, axis=-1) for c in list(zip(*marks, strict=True))[2:])
        )
        for name, marks in parts.items()
    }
    return found, weight_checks(reader, at_fit, used, "drawn")


def _block(about: About, readings: list[Reading], rng: np.random.Generator) -> list[np.ndarray]:
    draws = np.array([redrawn(about, reading, rng) for reading in readings], dtype=float)
    scaled = TRANSFORMS[about.transform].forward(draws) if about.transform else draws
    rows = [(r.distribution, r.values, r.seen, r.weight) for r in readings]
    stacked = jax.tree.map(lambda *leaves: np.array(leaves), *rows)
    expected = np.array([expected_values(about, reading) for reading in readings])
    return [draws, expected, *map(np.asarray, _log_densities(stacked, scaled))]


@jax.jit
def _log_densities(stacked: Any, replicates: Any) -> Any:
    def one(row: Any) -> Any:
        (distribution, values, seen, weight), replicate = row
        both = jax.numpy.stack([values, jax.numpy.where(seen, replicate, values)])
        each = jax.lax.map(lambda x: distribution.log_density(x, seen), both)
        return tuple(each if weight is None else each * weight)

    return jax.lax.map(one, (stacked, replicates))


def _seen_part(
    about: About,
    reading: Reading,
    replicates: np.ndarray,
    expected: np.ndarray,
    *densities: np.ndarray,
) -> Replicated:
    seen, (time, group) = reading.seen, times_and_groups(about, reading)
    event = tuple(range(-reading.distribution.event_axes, 0))
    counted = np.ravel(seen.any(axis=event))
    observed = (
        TRANSFORMS[about.transform].back(reading.values) if about.transform else reading.values
    )
    return Replicated(
        hasattr(reading.distribution, "proportions"),
        about.tested,
        time[seen],
        group[seen],
        observed[seen],
        np.ravel(np.where(seen, time, np.inf).min(axis=event))[counted],
        *(rows.reshape(len(rows), -1)[:, seen.ravel()] for rows in (replicates, expected)),
        *(rows.reshape(len(rows), -1)[:, counted] for rows in densities),
    )


def arviz_groups(fit: Fit, positions: np.ndarray, seed: int) -> tuple[dict[str, Any], ...]:
    """The groups, their coordinates, and each variable's axes, from positions by chain and draw.

    All log-likelihoods are one variable, so that arviz.loo covers all the data unasked.
    """
    series = replicated(fit, positions.reshape(-1, positions.shape[-1]), seed)[0]
    if not series:
        return {}, {}, {}
    leading = (*positions.shape[:2], -1)
    # A quantity of the same name has its own axis.
    names = {k: f"{k}_observed" if k in fit.estimates else k for k in series}
    together = np.hstack([one.log_density for one in series.values()])
    groups = {
        "observed_data": {names[k]: one.observed for k, one in series.items()},
        "posterior_predictive": {
            names[k]: s.replicates.reshape(leading) for k, s in series.items()
        },
        "log_likelihood": {"observations": together.reshape(leading)},
    }
    labels = [f"{name}[{time:g}]" for name, one in series.items() for time in one.density_time]
    counts: dict[str, int] = {}
    for at, label in enumerate(labels):
        counts[label] = counts.get(label, 0) + 1
        labels[at] += f" {counts[label]}" if counts[label] > 1 else ""
    axes = {name: [f"{name}_point"] for name in names.values()}
    return groups, {"observation": labels}, axes | {"observations": ["observation"]}
