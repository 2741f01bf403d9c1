"""A normal series whose level and spread are found from the series itself, as an index's are."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxstock.distributions.base import Distribution, Scalar, Shape, numbers
from jaxstock.distributions.continuous import Normal, StudentT
from jaxstock.fisheries.likelihoods import concentrated

# Keeps the weight of a lone point without a variance finite when min_sd is zero.
_LEAST_SD = 0.05
# Rounds of finding the offset from the shared variance, and that from the offset.
_ROUNDS = 4
# A point that a huge error has switched off must still be drawn with a finite exponential.
LARGEST_LOG_ERROR = 200.0


class ConcentratedNormal(Distribution):
    """Normal errors about `mean` plus an offset, for each series along the last axis.

    With `centre` the offset, such as a survey's log q, is integrated out. Otherwise it is zero.
    A series with no known variance has its variance concentrated out, and `min_sd` keeps that from
    reaching zero. The log density then lacks its constant, and compares only like series.

    - `variance` is each point's, or NaN. Points without one, in a series that has some, share one
      that is found from them. `mixed=False` says that there are no such points, which is quicker.
    - `restricted=False` profiles the offset of a series with no known variance, and so spends no
      degree of freedom on it.
    - `simulation_sd`, unless NaN, replaces every error in a draw.
    """

    event_axes = 1
    static = ("centre", "mixed", "restricted")

    def __init__(
        self,
        mean: Any,
        min_sd: Any,
        variance: Any = None,
        *,
        centre: bool = True,
        mixed: bool = True,
        restricted: bool = True,
        simulation_sd: Any = math.nan,
    ) -> None:
        self.mean, self.min_sd = numbers(mean), numbers(min_sd)
        self.variance = None if variance is None else numbers(variance)
        self.simulation_sd = numbers(simulation_sd)
        self.centre, self.mixed, self.restricted = bool(centre), bool(mixed), bool(restricted)

    def offset(self, x: Any, seen: Any, library: Any = jnp) -> Any:
        """Each series' best offset: the mean of its residuals, weighted by their precision."""
        residuals = self._residuals(x, seen, library)
        return self._offset(residuals, self._precision(residuals, seen, library), library)

    def errors(self, x: np.ndarray, seen: np.ndarray) -> np.ndarray:
        """What the mean and the offset leave of each value that is seen."""
        return np.asarray(
            seen * (self._residuals(x, seen, np) - self.offset(x, seen, np)[..., None])
        )

    def noise(self, rng: np.random.Generator, errors: np.ndarray, seen: np.ndarray) -> np.ndarray:
        """New errors: with the known variance, or else as large as these and at least `min_sd`."""
        known = math.nan if self.variance is None else self.variance
        bare = seen & np.isnan(known)
        squares = (np.where(bare, errors, 0.0) ** 2).sum(axis=-1, keepdims=True)
        sd = np.sqrt(squares / np.maximum(bare.sum(axis=-1, keepdims=True) - 1, 1))
        sd = np.where(np.isnan(known), np.maximum(sd, self.min_sd), np.sqrt(known))
        sd = np.where(np.isnan(self.simulation_sd), sd, self.simulation_sd)
        return np.clip(sd * rng.standard_normal(seen.shape), -LARGEST_LOG_ERROR, LARGEST_LOG_ERROR)

    def redraw(
        self,
        rng: np.random.Generator,
        x: np.ndarray,
        seen: np.ndarray,
        errors: np.ndarray | None = None,
    ) -> np.ndarray:
        """A draw at the offset of `x`. Give the fit's `errors` if the mean is not the fit's."""
        noise = self.noise(rng, self.errors(x, seen) if errors is None else errors, seen)
        return np.asarray(self.mean + self.offset(x, seen, np)[..., None] + noise)

    def conditionals(self, x: Array, seen: Array) -> tuple[Scalar, Array, Array]:
        """Recursive residuals (Brown, Durbin and Evans 1975), exact whatever the offset and sd.

        The first point only sets the offset, and the next only sets a variance that is not known.
        """
        residuals = self._residuals(x, seen, jnp)
        precision = self._precision(residuals, seen, jnp)
        total = _earlier(precision)
        offset = self.centre * _earlier(precision * residuals) / jnp.where(total > 0, total, 1.0)
        free = seen & ((total > 0) | (not self.centre))
        variance = 1 / jnp.where(free, precision, 1.0) + self.centre / jnp.where(
            total > 0, total, 1
        )
        if self.variance is not None:
            return Normal(self.mean + offset, jnp.sqrt(variance)), x, free
        squares, degrees = _earlier(free * (residuals - offset) ** 2 / variance), _earlier(free * 1)
        free &= squares > 0
        degrees = jnp.where(free, degrees, 1.0)
        scale = jnp.sqrt(variance * jnp.where(free, squares, 1.0) / degrees)
        return StudentT(self.mean + offset, scale, degrees), x, free

    def _log_density(self, x: Array, seen: Array | None) -> Array:
        seen = jnp.ones(x.shape, dtype=bool) if seen is None else seen
        residuals = self._residuals(x, seen, jnp)
        terms = self._without_variances(residuals, seen * 1.0)
        if self.variance is None:
            return -terms
        has_some = ~jnp.isnan(jnp.broadcast_to(self.variance, x.shape)).all(axis=-1)
        return -jnp.where(has_some, self._with_variances(residuals, seen), terms)

    def _without_variances(self, residuals: Array, weight: Array) -> Array:
        if self.restricted:
            return concentrated(residuals, weight, self.min_sd, centre=self.centre)
        squares = _mean((residuals - self._offset(residuals, weight, jnp)[..., None]) ** 2, weight)
        variance = jnp.where(weight.any(axis=-1), squares + self.min_sd**2, 1.0)
        return 0.5 * weight.sum(axis=-1) * (jnp.log(variance) + squares / variance)

    def _with_variances(self, residuals: Array, seen: Array) -> Array:
        known, variance = self._known(seen, jnp)
        precision, terms = known / variance, jnp.zeros(seen.shape[:-1])
        if self.mixed:
            bare, shared = seen & ~known, self._shared(residuals, seen, jnp)
            precision += bare / shared[..., None]
            terms = 0.5 * bare.sum(axis=-1) * jnp.log(shared)
        squares = (residuals - self._offset(residuals, precision, jnp)[..., None]) ** 2
        terms += 0.5 * (known * (squares / variance + jnp.log(2 * math.pi * variance))).sum(axis=-1)
        if not self.centre:
            return terms
        several = seen.sum(axis=-1) > 1
        terms += 0.5 * jnp.log(jnp.where(several, precision.sum(axis=-1), 1.0) / (2 * math.pi))
        # A lone point only sets the offset. Exactly zero tells a diagnostic that its sd is idle.
        return jnp.where(several, terms, 0.0)

    def _residuals(self, x: Any, seen: Any, library: Any) -> Any:
        return library.where(seen, x - self.mean, 0.0)

    def _offset(self, residuals: Any, precision: Any, library: Any) -> Any:
        if not self.centre:
            return library.zeros(residuals.shape[:-1])
        return _mean(residuals, precision, library)

    def _known(self, seen: Any, library: Any) -> tuple[Any, Any]:
        """The points that are seen and have a variance, and that variance, with 1 elsewhere."""
        known = seen & ~library.isnan(self.variance)
        return known, library.where(known, self.variance, 1.0)

    def _precision(self, residuals: Any, seen: Any, library: Any) -> Any:
        """Each point's weight in its series' offset."""
        if self.variance is None:
            return seen * 1.0
        known, variance = self._known(seen, library)
        shared = self._shared(residuals, seen, library)[..., None] if self.mixed else 1.0
        return known / variance + (seen & ~known) / shared

    def _shared(self, residuals: Any, seen: Any, library: Any) -> Any:
        """The variance of the points without one, which depends on the offset, and that on it."""
        known, variance = self._known(seen, library)
        bare, least = (seen & ~known) * 1.0, library.maximum(self.min_sd, _LEAST_SD) ** 2
        shared = library.broadcast_to(least, seen.shape[:-1])
        for _ in range(_ROUNDS):
            offset = self._offset(residuals, known / variance + bare / shared[..., None], library)
            shared = _mean((residuals - offset[..., None]) ** 2, bare, library) + least
        return shared

    def _draw(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        return self.redraw(rng, np.broadcast_to(self.mean, shape), np.ones(shape, dtype=bool))


def _mean(values: Any, weight: Any, library: Any = jnp) -> Any:
    """The weighted mean over the last axis, or zero where nothing has weight."""
    total = weight.sum(axis=-1)
    return (weight * values).sum(axis=-1) / library.where(total > 0, total, 1.0)


def _earlier(values: Array) -> Array:
    """The sum of the values before each one."""
    first = jnp.zeros_like(values[..., :1])
    return jnp.concatenate([first, jnp.cumsum(values[..., :-1], axis=-1)], axis=-1)
