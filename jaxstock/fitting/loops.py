"""The compiled loops: a minimisation, and gradients at a list of probe points."""

import functools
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
    @functools.lru_cache(maxsize=2)
    def none(cls, size: int) -> "Minimisation":
        """No evaluations, for a call that only probes."""
        return cls(np.zeros((len(Fold._fields), size)), np.zeros(3), np.zeros((size, size)))

    @property
    def fold(self) -> Fold:
        return Fold(*self.stacked_fold)

    @property
    def limits(self) -> Limits:
        return Limits(*self.stacked_limits)


class Moves(NamedTuple):
    """Two moved values for each coordinate. Those of one group move together."""

    values: np.ndarray
    groups: np.ndarray

    @classmethod
    def none(cls, origin: np.ndarray) -> "Moves":
        return cls(np.stack([origin, origin]), np.zeros(origin.size, dtype=np.int64))


class Probing(NamedTuple):
    """Evaluations near an origin. Probe 2 g + s moves group g to its first or second values."""

    # The origin, then the two rows of moved values.
    points: Numbers
    # The number of probes, each coordinate's group, and then the probes.
    plan: Numbers

    @classmethod
    def of(cls, origin: np.ndarray, moves: Moves, probes: np.ndarray, room: int) -> "Probing":
        """Padded to one length, so that one program serves every count."""
        plan = [len(probes)], moves.groups, probes, np.zeros(room - len(probes))
        return cls(np.vstack([origin, moves.values]), np.concatenate(plan).astype(np.int64))

    @property
    def number(self) -> Numbers:
        return self.plan[0]

    @property
    def size(self) -> int:
        return self.points.shape[1]

    @property
    def room(self) -> int:
        return len(self.plan) - 1 - self.size

    def point(self, row: Array) -> Array:
        probe, (origin, first, second) = self.plan[1 + self.size + row], self.points
        changed = self.plan[1 : 1 + self.size] == probe >> 1
        return jnp.where(changed, jnp.where(probe & 1, second, first), origin)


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
    fold, limits, is_probing = task.fold, task.limits, probing.number > 0
    size, room = fold.origin.size, probing.room

    def step(old: _Carry) -> _Carry:
        row, trial = jnp.minimum(old.evaluations, room - 1), bfgs.trial(old.search)
        fixed, slope = jax.lax.cond(
            is_probing, lambda: (probing.point(row), trial), lambda: apply_fold(fold, trial)
        )
        point, inner = evaluate(fixed, old.best.random, old.inner)

        def minimise(_: Array, state: tuple[Point, bfgs.State]) -> tuple[Point, bfgs.State]:
            gradient = jnp.where(fold.rate == 0, 0.0, point.gradient * slope)
            search, accepted = bfgs.advance(state[1], point.value, gradient, limits.tolerance)
            keep = accepted | (old.evaluations == 0)
            return jax.tree.map(lambda a, b: jnp.where(keep, a, b), point, state[0]), search

        # A loop of one turn or none. A branch would copy BFGS's matrix at every evaluation.
        best, search = jax.lax.fori_loop(0, 1 - is_probing, minimise, (old.best, old.search))
        probes = jax.lax.dynamic_update_index_in_dim(old.probes, _record(point), row, 0)
        return _Carry(best, search, old.evaluations + 1, probes, inner)

    most = jnp.where(is_probing, probing.number, limits.evaluations)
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

    empty = jnp.zeros((probing.room, 1 + probing.size + random.size))
    return jax.lax.fori_loop(0, probing.number, step, (empty, inner))


def hessian_loop(
    evaluate: Evaluate, random: Array, inner: Inner | None, fixed: Array
) -> tuple[Array, Inner | None]:
    """The exact Hessian, a column at a time."""

    def column(direction: Array) -> Array:
        return jax.jvp(lambda x: evaluate(x, random, inner)[0].gradient, (fixed,), (direction,))[1]

    return jax.lax.map(column, jnp.eye(fixed.size)), inner


def _record(point: Point) -> Array:
    return jnp.concatenate([point.value[None], point.gradient, point.random])
