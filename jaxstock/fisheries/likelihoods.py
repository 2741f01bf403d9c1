"""Negative log-likelihoods. Where there is a `weight`, zero marks an observation as absent.

An absent value must still be finite: NaN times zero poisons the gradient.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array


def normal(x: Any, mean: Any, sd: Any) -> Array:
    """The negative log density of each value, constants included."""
    return 0.5 * ((x - mean) / sd) ** 2 + jnp.log(sd) + 0.5 * math.log(2 * math.pi)


def weighted_mean(values: Array, weight: Any) -> Array:
    """The mean over the last axis, or zero where nothing is observed."""
    total = jnp.sum(weight, axis=-1)
    return jnp.sum(weight * values, axis=-1) / jnp.where(total > 0, total, 1.0)


def concentrated(residuals: Array, weight: Any, min_sigma: Any, *, centre: Any = True) -> Array:
    """(k - 1)/2 * log(SS + k * min_sigma^2) for k residuals along the last axis.

    The variance is profiled out. With `centre`, so is a scale factor such as a survey's q.
    `min_sigma` keeps a minimum in existence when the model could fit the series exactly.
    """
    count = jnp.sum(weight, axis=-1)
    residuals = residuals - (centre * weighted_mean(residuals, weight))[..., None]
    squares = jnp.sum(weight * residuals**2, axis=-1) + count * min_sigma**2
    return 0.5 * (count - 1) * jnp.log(jnp.where(count > 1, squares, 1.0))


@jax.custom_jvp
def robust_proportions(observed: Any, predicted: Array, sample_size: Any) -> Array:
    """Fournier et al.'s (1990) robust likelihood, summed over the bins on the last axis."""
    return _robust_terms(observed, predicted, sample_size)[0]


def _robust_terms(observed: Any, predicted: Array, sample_size: Any) -> tuple[Array, Array, Array]:
    """The likelihood, each bin's precision, and the chance that the bin is an outlier."""
    variance = predicted * (1 - predicted) + 0.1 / predicted.shape[-1]
    precision = 1 / variance
    kernel = jnp.exp(-0.5 * sample_size[..., None] * (observed - predicted) ** 2 * precision)
    outlier = 0.01 / (kernel + 0.01)
    factors = variance * (100 * outlier) ** 2
    # A float64 log is slow on a CPU, and the product of this many factors cannot overflow.
    if predicted.shape[-1] <= 80:
        return 0.5 * jnp.log(factors.prod(axis=-1)), precision, outlier
    return 0.5 * jnp.log(factors).sum(axis=-1), precision, outlier


@robust_proportions.defjvp
def _robust_slopes(values: tuple[Any, ...], changes: tuple[Any, ...]) -> tuple[Array, Array]:
    """In closed form, which takes fewer passes over the bins than the automatic derivative."""
    observed, predicted, sample_size = values
    value, precision, outlier = _robust_terms(*values)
    scaled = (observed - predicted) * precision
    pull, off_centre = scaled * (1 - outlier), 0.5 - predicted
    by_observed = pull * sample_size[..., None]
    by_predicted = off_centre * precision - by_observed * (1 + scaled * off_centre)
    change = (by_predicted * changes[1]).sum(axis=-1)
    # Integer data have no derivative, and their changes are not JAX arrays.
    if isinstance(changes[0], Array):
        change += (by_observed * changes[0]).sum(axis=-1)
    if isinstance(changes[2], Array):
        change += 0.5 * (pull * (observed - predicted)).sum(axis=-1) * changes[2]
    return value, change
