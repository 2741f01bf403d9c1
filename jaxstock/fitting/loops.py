"""The compiled loops: a minimisation, and gradients at a list of probe points."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxstock.core.point import Point
from jaxstock.core.transforms import Fold, apply_fold
from jaxstock.fitting import bfgs
from jaxstock.random_effects.laplace import Inner
from jaxstock.sparse.tiles import Numbers

# From fixed effects, a guess at the random effects, and what the last inner solve left.
Evaluate = Callable[[Array, Array, Inner | None], tuple[Point, Inner | None]]


class Limits(NamedTuple):
    """When a minimisation stops, and how far its first step may go."""

    evaluations: float
    tolerance: float
    radius: float


class Minimisation(NamedTuple):
    """BFGS's task. The fold and the limits are stacked, since each array costs time to pass."""

    stacked_fold: Numbers
    stacked_limits: Numbers
    inverse_hessian: Numbers

    @classmethod
    def of(cls, fold: Fold, limits: Limits, inverse_hessian: np.ndarray) -> "Minimisation":
        return cls(np.stack(fold), np.array(limits, dtype=float), inverse_hessian)

    @classmethod
    def none(cls, size: int) -> "Minimisation":
        """No evaluations, for a call that only probes."""
        return cls(np.zeros((len(Fold._fields), size)), np.zeros(3), np.zeros((size, size)))

    @property
    def fold(self) -> Fold:
        return Fold(*self.stacked_fold)

    @property
    def limits(self) -> Limits:
        return Limits(*self.stacked_limits)


class Probing(NamedTuple):
    """`count` evaluations, each at the origin with one coordinate (or none, -1) set to a value."""

    origin: Numbers
    coordinates: Numbers
    values: Numbers
    count: Numbers  # type: ignore[assignment]

    @classmethod
    def of(
        cls, origin: np.ndarray, coordinates: np.ndarray, values: np.ndarray, room: int
    ) -> "Probing":
        """Padded to one length, so that one program serves every count."""
        padded = np.zeros(room, dtype=np.int64), np.zeros(room)
        padded[0][: len(values)], padded[1][: len(values)] = coordinates, values
        return cls(origin, *padded, np.array(len(values)))

    def point(self, row: Array) -> Array:
        changed = jnp.arange(self.origin.size) == self.coordinates[row]
        return jnp.where(changed, self.values[row], self.origin)


class Outcome(NamedTuple):
    """The end of a minimisation, and a row a probe: its value, gradient and random effects."""

    best: Point
    inverse_hessian: Numbers
    evaluations: Numbers
    probes: Numbers


class _Carry(NamedTuple):
    best: Point
    search: bfgs.State
    evaluations: Array
    probes: Array
    inner: Inner | None


def dense_loop(
    evaluate: Evaluate, random: Array, inner: Inner | None, task: Minimisation, probing: Probing
) -> tuple[Outcome, Inner | None]:
    """Probe if there are probes, and else minimise: the two share one compiled gradient."""
    fold, limits, is_probing = task.fold, task.limits, probing.count > 0
    size, room = fold.origin.size, len(probing.values)

    def step(old: _Carry) -> _Carry:
        moved, slope = apply_fold(fold, bfgs.trial(old.search))
        row = jnp.minimum(old.evaluations, room - 1)
        fixed = jnp.where(is_probing, probing.point(row), moved)
        point, inner = evaluate(fixed, old.best.random, old.inner)

        def minimise() -> tuple[Point, bfgs.State]:
            gradient = jnp.where(fold.rate == 0, 0.0, point.gradient * slope)
            search, accepted = bfgs.advance(old.search, point.value, gradient, limits.tolerance)
            keep = accepted | (old.evaluations == 0)
            return jax.tree.map(lambda a, b: jnp.where(keep, a, b), point, old.best), search

        best, search = jax.lax.cond(is_probing, lambda: (old.best, old.search), minimise)
        probes = jax.lax.dynamic_update_index_in_dim(old.probes, _record(point), row, 0)
        return _Carry(best, search, old.evaluations + 1, probes, inner)

    most = jnp.where(is_probing, probing.count, limits.evaluations)
    start = _Carry(
        Point(fold.origin, random, jnp.zeros(()), jnp.zeros(size)),
        bfgs.start(jnp.asarray(task.inverse_hessian), jnp.asarray(limits.radius)),
        jnp.zeros((), int),
        jnp.zeros((room, 1 + size + random.size)),
        inner,
    )
    end = jax.lax.while_loop(lambda now: ~now.search.done & (now.evaluations < most), step, start)
    return Outcome(end.best, end.search.inverse_hessian, end.evaluations, end.probes), end.inner


def probe_loop(
    evaluate: Evaluate, random: Array, inner: Inner | None, probing: Probing
) -> tuple[Array, Inner | None]:
    """The probing half of `dense_loop`, for models too large for a dense matrix."""

    def step(row: Array, carry: tuple[Array, Inner | None]) -> tuple[Array, Inner | None]:
        point, inner = evaluate(probing.point(row), random, carry[1])
        return carry[0].at[row].set(_record(point)), inner

    empty = jnp.zeros((len(probing.values), 1 + probing.origin.size + random.size))
    return jax.lax.fori_loop(0, probing.count, step, (empty, inner))


def hessian_loop(
    evaluate: Evaluate, random: Array, inner: Inner | None, fixed: Array
) -> tuple[Array, Inner | None]:
    """The exact Hessian, a column at a time."""

    def column(direction: Array) -> Array:
        return jax.jvp(lambda x: evaluate(x, random, inner)[0].gradient, (fixed,), (direction,))[1]

    return jax.lax.map(column, jnp.eye(fixed.size)), inner


def _record(point: Point) -> Array:
    return jnp.concatenate([point.value[None], point.gradient, point.random])
