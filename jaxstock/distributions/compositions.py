"""Distributions of a composition, whose bins lie along the last axis.

Expected proportions are scaled to sum to 1 over the bins that are seen.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxstock.core.errors import InputError
from jaxstock.distributions.base import Distribution, Scalar, Shape, cleaned, numbers
from jaxstock.distributions.correlated import MultivariateNormal
from jaxstock.distributions.counts import BetaBinomial, Binomial
from jaxstock.distributions.special import (
    HALF_LOG_TWO_PI,
    capped,
    log_factorial,
    log_rising,
    ruled_out,
    times_log,
)


class Multinomial(Distribution):
    """Counts in bins. With a `sample_size` for each row, the row is first scaled to that total."""

    event_axes = 1

    def __init__(self, proportions: Any, sample_size: Any = None) -> None:
        self.proportions = numbers(proportions)
        self.sample_size = None if sample_size is None else numbers(sample_size)

    def counts(self, x: Array, seen: Array | None) -> tuple[Array, Array]:
        """The counts, and the bins that are seen in rows that are not empty."""
        x = x if seen is None else jnp.where(seen, x, 0.0)
        used = (x != 0).any(axis=-1, keepdims=True)
        if self.sample_size is not None:
            size = jnp.asarray(self.sample_size)[..., None]
            used &= size != 0
            x = _shares(x) * jnp.where(used, size, 0.0)
        return x, jnp.broadcast_to(used, x.shape) if seen is None else used & seen

    def conditionals(self, x: Array, seen: Array) -> tuple[Scalar, Array, Array]:
        counts, seen = self.counts(x, seen)
        # Rounding the running total keeps the row's total, which rounding each bin would not.
        counts = jnp.diff(jnp.round(jnp.cumsum(counts, axis=-1)), axis=-1, prepend=0.0)
        shares = _shares(jnp.where(seen, self.proportions, 0.0))
        left, later = _from_here(counts), _from_here(shares)[..., 1:]
        later = jnp.concatenate([later, jnp.zeros_like(shares[..., :1])], axis=-1)
        free = (left > 0) & (shares > 0) & (later > 0)
        shares, later = jnp.where(free, shares, 1.0), jnp.where(free, later, 1.0)
        return self._one_bin(left, shares, later, seen), counts, free

    def redraw(self, rng: np.random.Generator, x: np.ndarray, seen: np.ndarray) -> np.ndarray:
        """Each row keeps its total, so proportions stay proportions."""
        total = np.where(seen, x, 0.0).sum(axis=-1)
        size = np.where(total > 0, total if self.sample_size is None else self.sample_size, 0)
        counts = self._sample(rng, np.where(size > 0, np.maximum(size, 1), 0), seen, x.shape)
        if self.sample_size is None:
            return counts
        drawn = counts.sum(axis=-1, keepdims=True)
        return np.where(drawn > 0, counts * total[..., None] / np.maximum(drawn, 1), x)

    def _one_bin(self, left: Array, share: Array, later: Array, seen: Array) -> Scalar:
        return Binomial(left, share / (share + later))

    def _log_density(self, x: Array, seen: Array | None) -> Array:
        outside = (x < 0) | (x == jnp.inf)
        outside = outside if seen is None else outside & seen
        if self.sample_size is not None:
            outside &= jnp.asarray(self.sample_size)[..., None] != 0
        counts, seen = self.counts(jnp.where(outside, 0.0, x), seen)
        total, shares = counts.sum(axis=-1), _shares(jnp.where(seen, self.proportions, 0.0))
        constant = log_factorial(total) - log_factorial(counts).sum(axis=-1)
        constant += jnp.where((shares < 0).any(axis=-1), jnp.nan, 0.0)
        return (
            constant + self._kernel(counts, total, shares, seen) + ruled_out(outside.any(axis=-1))
        )

    def _kernel(self, counts: Array, total: Array, shares: Array, seen: Array) -> Array:
        return times_log(counts, shares).sum(axis=-1)

    def _draw(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        if self.sample_size is None:
            raise InputError(f"Give {type(self).__name__} a sample_size, to simulate from it.")
        return self._sample(rng, self.sample_size, np.ones(shape, dtype=bool), shape)

    def _sample(self, rng: np.random.Generator, size: Any, seen: Any, shape: Shape) -> np.ndarray:
        size = np.broadcast_to(np.rint(size).astype(int), shape[:-1])
        used = (size > 0)[..., None]
        shares = _shares(np.where(used, np.where(seen, self.proportions, 0.0), 1.0), np)
        return rng.multinomial(size, self._varied(rng, shares, used))

    def _varied(self, rng: np.random.Generator, shares: np.ndarray, used: Any) -> np.ndarray:
        return shares

    def _by_element(self, name: str, flags: np.ndarray) -> np.ndarray:
        return flags if name == "proportions" else flags[..., None]


class DirichletMultinomial(Multinomial):
    """A multinomial whose proportions are Dirichlet, with parameters concentration * proportions.

    A sample of n is worth n (1 + concentration) / (n + concentration) independent ones.
    """

    def __init__(self, proportions: Any, concentration: Any, sample_size: Any = None) -> None:
        super().__init__(proportions, sample_size)
        self.concentration = numbers(concentration)

    def _concentration(self, seen: Array) -> Array:
        return jnp.where(seen.any(axis=-1), capped(self.concentration), 1.0)

    def _one_bin(self, left: Array, share: Array, later: Array, seen: Array) -> Scalar:
        concentration = self._concentration(seen)[..., None]
        return BetaBinomial(left, concentration * share, concentration * later)

    def _kernel(self, counts: Array, total: Array, shares: Array, seen: Array) -> Array:
        concentration = self._concentration(seen)
        each = log_rising(jnp.where(counts == 0, 1.0, concentration[..., None] * shares), counts)
        impossible = jnp.where(concentration > 0, 0.0, jnp.nan)
        return each.sum(axis=-1) - log_rising(concentration, total) + impossible

    def _varied(self, rng: np.random.Generator, shares: np.ndarray, used: Any) -> np.ndarray:
        weights = np.where(used, np.asarray(self.concentration)[..., None], 1.0) * shares
        # Gamma(a) is Gamma(a + 1) U^(1/a), whose log survives a small a where the draw would not.
        with np.errstate(divide="ignore", over="ignore"):
            logs = np.log(rng.gamma(weights + 1)) - rng.exponential(size=weights.shape) / weights
        return _shares(np.exp(logs - logs.max(axis=-1, keepdims=True)), np)


class LogisticNormal(Distribution):
    """Positive proportions: the expected ones times exp(normal errors), scaled to sum to 1.

    The errors are independent with `sd`, or have a `covariance` over all the bins.
    """

    event_axes = 1

    def __init__(self, proportions: Any, sd: Any = None, *, covariance: Any = None) -> None:
        if (sd is None) == (covariance is None):
            raise InputError("Give LogisticNormal either an sd or a covariance.")
        self.proportions = numbers(proportions)
        self.sd = None if sd is None else numbers(sd)
        self.covariance = None if sd is not None else MultivariateNormal(0, covariance).covariance

    def redraw(self, rng: np.random.Generator, x: np.ndarray, seen: np.ndarray) -> np.ndarray:
        if self.sd is None:
            errors = MultivariateNormal(0, self.covariance).redraw(rng, x, seen)
        else:
            errors = self.sd * rng.standard_normal(x.shape)
        shares = _shares(np.where(seen, self.proportions * np.exp(errors), 0.0), np)
        return shares * np.where(seen, x, 0.0).sum(axis=-1, keepdims=True)

    def unwrapped(self, x: Array, seen: Array) -> tuple[MultivariateNormal, Array, Array]:
        """The distribution and values of the logs of each bin over the last one that is seen."""
        identity = np.eye(x.shape[-1])
        last = seen & (_from_here(seen * 1.0) == 1)
        if self.sd is None:
            covariance = MultivariateNormal(0, self.covariance)._among(seen).covariance
        else:
            covariance = jnp.square(jnp.where(seen, self.sd, 1.0))[..., None] * identity
        contrast = identity - last[..., None, :]
        mean, values = (
            jnp.einsum("...ij,...j->...i", contrast, jnp.log(jnp.where(seen, shares, 1.0)))
            for shares in (self.proportions, x)
        )
        covariance = contrast @ covariance @ contrast.swapaxes(-1, -2)
        return MultivariateNormal(mean, covariance), values, seen & ~last

    def _log_density(self, x: Array, seen: Array | None) -> Array:
        seen = jnp.ones(x.shape, dtype=bool) if seen is None else seen
        outside = seen & ((x <= 0) | (x == jnp.inf))
        return self._formula(jnp.where(outside, 1.0, x), seen) + ruled_out(outside.any(axis=-1))

    def _formula(self, x: Array, seen: Array) -> Array:
        logs = jnp.log(jnp.where(seen, _shares(jnp.where(seen, x, 0.0)), 1.0))
        if self.sd is None:
            ratios, values, free = self.unwrapped(x, seen)
            return ratios._log_density(values, free) - logs.sum(axis=-1)
        # Independent errors need no matrix: the ratios lose only the errors' weighted mean.
        sd, used = cleaned(self.sd, seen, 1.0), seen.any(axis=-1)
        errors, weights = logs - jnp.log(jnp.where(seen, self.proportions, 1.0)), seen / sd**2
        total = jnp.where(used, weights.sum(axis=-1), 1.0)
        errors -= ((weights * errors).sum(axis=-1) / total)[..., None]
        each = 0.5 * weights * jnp.square(errors) + seen * (jnp.log(sd) + HALF_LOG_TWO_PI) + logs
        return used * HALF_LOG_TWO_PI - 0.5 * jnp.log(total) - each.sum(axis=-1)

    def _draw(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        return self.redraw(rng, np.full(shape, 1 / shape[-1]), np.ones(shape, dtype=bool))

    def _by_element(self, name: str, flags: np.ndarray) -> np.ndarray:
        return np.asarray(flags.any(axis=-1)) if name == "covariance" else flags


def _shares(values: Any, library: Any = jnp) -> Any:
    """Each row over its total. An empty row stays zero."""
    total = values.sum(axis=-1, keepdims=True)
    return values / library.where(total == 0, 1.0, total)


def _from_here(values: Array) -> Array:
    """The sum of each bin and all later ones."""
    return jax.lax.cumsum(values, axis=values.ndim - 1, reverse=True)
