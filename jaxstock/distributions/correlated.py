"""Correlated normal distributions.

Each is whitened: a lower triangular map along an axis turns it into independent standard normals.
Slices and small matrices do that, so a Hessian is as sparse as the precision.
"""

import math
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular

from jaxstock.core.errors import InputError
from jaxstock.distributions.base import Distribution, Scalar, Shape, cleaned, numbers, unequal
from jaxstock.distributions.continuous import Normal
from jaxstock.distributions.special import HALF_LOG_TWO_PI


class Correlated(Distribution):
    """A normal distribution over the last axis, which can also be one factor of a `Separable`."""

    event_axes = 1
    mean: Any

    def whiten(self, errors: Array, axis: int) -> tuple[Array, Array]:
        """Standard normals along an axis, and each element's log sd given the earlier ones."""
        raise NotImplementedError

    def colour(self, noise: np.ndarray) -> np.ndarray:
        """Errors with this covariance along the last axis, from standard normals."""
        raise NotImplementedError

    def conditionals(self, x: Array, seen: Array) -> tuple[Scalar, Array, Array]:
        x = jnp.where(seen, x, 0.0)
        white, log_sd = self._whiten_seen(jnp.where(seen, x - self.mean, 0.0), seen)
        sd = jnp.exp(log_sd)
        return Normal(x - sd * white, sd), x, seen

    def _whiten_seen(self, errors: Array, seen: Array) -> tuple[Array, Array]:
        """As `whiten`, with the unseen elements integrated out."""
        raise NotImplementedError

    def _log_density(self, x: Array, seen: Array | None) -> Array:
        if seen is None:
            white, log_sd = self.whiten(x - self.mean, -1)
            constant = jnp.broadcast_to(log_sd + HALF_LOG_TWO_PI, white.shape)
        else:
            white, log_sd = self._whiten_seen(jnp.where(seen, x - self.mean, 0.0), seen)
            white, constant = (jnp.where(seen, v, 0.0) for v in (white, log_sd + HALF_LOG_TWO_PI))
        return -0.5 * jnp.square(white).sum(axis=-1) - constant.sum(axis=-1)

    def _draw(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        return self.mean + self.colour(rng.standard_normal(shape))


class MultivariateNormal(Correlated):
    """A normal vector along the last axis. The covariance is one matrix, or one a row."""

    def __init__(self, mean: Any, covariance: Any) -> None:
        self.mean, self.covariance = numbers(mean), numbers(covariance)
        shape = np.shape(self.covariance)
        if len(shape) < 2 or shape[-1] != shape[-2]:
            raise InputError(f"A covariance must be a square matrix, not of shape {shape}.")

    def whiten(self, errors: Array, axis: int) -> tuple[Array, Array]:
        require_length(self, self.covariance.shape[-1], errors.shape[axis])
        factor = jnp.linalg.cholesky(self.covariance)
        identity = jnp.broadcast_to(jnp.eye(factor.shape[-1]), factor.shape)
        inverse = solve_triangular(factor, identity, lower=True)
        white = jnp.einsum("...ij,...j->...i", inverse, jnp.moveaxis(errors, axis, -1))
        log_sd = jnp.log((factor * identity).sum(axis=-1))
        return jnp.moveaxis(white, -1, axis), _along(log_sd, axis)

    def colour(self, noise: np.ndarray) -> np.ndarray:
        require_length(self, self.covariance.shape[-1], noise.shape[-1])
        return np.einsum("...ij,...j->...i", np.linalg.cholesky(self.covariance), noise)

    def redraw(self, rng: np.random.Generator, x: np.ndarray, seen: np.ndarray) -> np.ndarray:
        return self._among(seen, np)._draw(rng, x.shape)

    def _among(self, seen: Any, library: Any = jnp) -> "MultivariateNormal":
        """The same distribution of the seen elements, with the others independent of them."""
        require_length(self, self.covariance.shape[-1], seen.shape[-1])
        both = seen[..., :, None] & seen[..., None, :]
        covariance = library.where(both, self.covariance, np.eye(seen.shape[-1]))
        return MultivariateNormal(self.mean, covariance)

    def _whiten_seen(self, errors: Array, seen: Array) -> tuple[Array, Array]:
        return self._among(seen).whiten(errors, -1)

    def _by_element(self, name: str, flags: np.ndarray) -> np.ndarray:
        return np.asarray(flags.any(axis=-1)) if name == "covariance" else flags


class AR1(Correlated):
    """A stationary first-order autoregression along the last axis.

    `sd` is that of each value. A step's innovation has sd * sqrt(1 - correlation^2).
    """

    def __init__(self, correlation: Any, sd: Any = 1.0, mean: Any = 0.0) -> None:
        self.correlation, self.sd, self.mean = numbers(correlation), numbers(sd), numbers(mean)
        if np.shape(self.correlation)[-1:] not in ((), (1,)):
            raise InputError(
                "AR1 runs along the last axis, with one correlation. For one a row, write "
                "correlation[:, None]."
            )

    def whiten(self, errors: Array, axis: int) -> tuple[Array, Array]:
        errors = errors / _along(self.sd, axis)
        later = _along(np.arange(errors.shape[axis]) > 0, axis)
        log_sd = 0.5 * jnp.log1p(-jnp.square(self.correlation)) * later
        white = (errors - self.correlation * _delayed(errors, axis)) * jnp.exp(-log_sd)
        return white, log_sd + _along(jnp.log(self.sd), axis)

    def colour(self, noise: np.ndarray) -> np.ndarray:
        errors, innovation = noise.copy(), np.sqrt(1 - self.correlation**2)
        for at in range(1, noise.shape[-1]):
            before, fresh = errors[..., at - 1 : at], noise[..., at : at + 1]
            errors[..., at : at + 1] = self.correlation * before + innovation * fresh
        return self.sd * errors

    def _whiten_seen(self, errors: Array, seen: Array) -> tuple[Array, Array]:
        sd, size = cleaned(self.sd, seen, 1.0), seen.shape[-1]
        errors, place = errors / sd, np.arange(size)
        # Counting from 1 leaves 0 for a value with nothing seen before it.
        last = _delayed(jax.lax.cummax(seen * (place + 1), axis=seen.ndim - 1), -1)
        # The gap's power by squaring: a general power has no third derivative at zero.
        gap, link, square = place + 1 - last, (last > 0) * 1.0, self.correlation
        for bit in range(size.bit_length()):
            link, square = link * jnp.where((gap >> bit) & 1, square, 1.0), square * square
        before = jnp.take_along_axis(errors, jnp.maximum(last - 1, 0), axis=-1)
        log_sd = 0.5 * jnp.log1p(-jnp.square(link))
        return (errors - link * before) * jnp.exp(-log_sd), log_sd + jnp.log(sd)

    def _shape(self) -> Shape:
        shape = self.shape_of_parameters()
        return () if shape[-1:] == (1,) else shape


class Separable(Distribution):
    """A normal array whose covariance is the Kronecker product of one factor an axis.

    A factor is an AR1, MultivariateNormal, MarkovField or Normal, of mean zero.
    """

    static = ("event_axes",)

    def __init__(self, *factors: Distribution, sd: Any = 1.0, mean: Any = 0.0) -> None:
        if not factors:
            raise InputError("Separable needs one factor for each axis.")
        self.factors = tuple(map(_as_factor, factors))
        self.sd, self.mean, self.event_axes = numbers(sd), numbers(mean), len(factors)

    def conditionals(self, x: Array, seen: Array) -> tuple[Scalar, Array, Array]:
        x = jnp.where(seen, x, 0.0)
        white, log_sd, fields = self._whitened(x, seen)
        if fields:
            return fields[0][1].conditionals(x, seen)
        sd = jnp.exp(sum(log_sd))
        return Normal(x - sd * white, sd), x, seen

    def differs(self, other: Self, shape: Shape) -> np.ndarray:
        pairs = zip(jax.tree.leaves(self.factors), jax.tree.leaves(other.factors), strict=True)
        changed = np.full(shape, any(unequal(*pair).any() for pair in pairs))
        changed |= unequal(self.sd, other.sd) | unequal(self.mean, other.mean)
        return np.asarray(changed.any(axis=tuple(range(-self.event_axes, 0)), keepdims=True))

    def _whitened(self, x: Array, seen: Array | None) -> tuple[Array, list[Any], list[Any]]:
        """The errors and their log sds, and the factors that have a precision and no whitening."""
        errors = x - self.mean if seen is None else jnp.where(seen, x - self.mean, 0.0)
        sd = self.sd if seen is None else cleaned(self.sd, seen, 1.0)
        white, log_sd, fields = errors / sd, [jnp.log(sd)], []
        for axis, factor in enumerate(self.factors, -self.event_axes):
            if isinstance(factor, Correlated):
                white, own = factor.whiten(white, axis)
                log_sd.append(own)
            else:
                fields.append((axis, factor))
        return white, log_sd, fields

    def _log_density(self, x: Array, seen: Array | None) -> Array:
        white, log_sd, fields = self._whitened(x, seen)
        axes = tuple(range(-self.event_axes, 0))
        size, weighted = math.prod(white.shape[axis] for axis in axes), white
        constant: Any = size * HALF_LOG_TWO_PI
        for own in log_sd:
            own = jnp.reshape(own, (1,) * (white.ndim - jnp.ndim(own)) + jnp.shape(own))
            constant += size * own.mean(axis=axes)
        for axis, field in fields:
            weighted = jnp.moveaxis(field.multiply(jnp.moveaxis(weighted, axis, -1)), -1, axis)
            constant += size * field.mean_log_sd()
        return whole_draws(-0.5 * (white * weighted).sum(axis=axes) - constant, seen, axes)

    def shape_of_parameters(self) -> Shape:
        own = tuple(math.prod(factor.shape_of_parameters()) for factor in self.factors)
        return np.broadcast_shapes(np.shape(self.mean), np.shape(self.sd), own)

    def _shape(self) -> Shape:
        shape = self.shape_of_parameters()
        return () if 1 in shape[-self.event_axes :] else shape

    def _draw(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        errors = rng.standard_normal(shape)
        for axis, factor in enumerate(self.factors, -self.event_axes):
            errors = np.moveaxis(factor.colour(np.moveaxis(errors, axis, -1)), -1, axis)
        return self.mean + self.sd * errors


class _Independent(Correlated):
    """What a Normal is as a factor."""

    def __init__(self, mean: Any, sd: Any) -> None:
        self.mean, self.sd = mean, sd

    def whiten(self, errors: Array, axis: int) -> tuple[Array, Array]:
        return errors / _along(self.sd, axis), _along(jnp.log(self.sd), axis)

    def colour(self, noise: np.ndarray) -> np.ndarray:
        return self.sd * noise


def _as_factor(factor: Any) -> Any:
    factor = _Independent(factor.mean, factor.sd) if isinstance(factor, Normal) else factor
    if not hasattr(factor, "colour"):
        raise InputError(
            "A factor of Separable must be an AR1, MultivariateNormal, MarkovField or Normal, not "
            f"{type(factor).__name__}."
        )
    if isinstance(factor.mean, jax.core.Tracer) or np.any(factor.mean):
        raise InputError("Give each factor a mean of 0, and give Separable itself the mean.")
    if len(factor.shape_of_parameters()) > 1:
        raise InputError("A factor of Separable describes one axis, so it cannot vary by row.")
    return factor


def whole_draws(log_density: Array, seen: Array | None, axes: tuple[int, ...]) -> Array:
    """Zero for a draw that is absent, and NaN for one seen in part, which has no cheap density."""
    if seen is None:
        return log_density
    return jnp.where(seen.all(axis=axes), log_density, jnp.where(seen.any(axis=axes), jnp.nan, 0.0))


def require_length(distribution: Distribution, own: int, given: int) -> None:
    if own != given:
        raise InputError(
            f"This {type(distribution).__name__} describes {own} values, but the axis that it is "
            f"used on has {given}."
        )


def _along(value: Any, axis: int) -> Any:
    """A parameter that varies along the last axis, made to vary along this one, counted back."""
    return value.reshape(value.shape + (1,) * (-1 - axis)) if np.ndim(value) else value


def _delayed(values: Array, axis: int) -> Array:
    """Each element's predecessor along an axis, and zero for the first."""
    padding = [(0, 0, 0)] * values.ndim
    padding[axis] = (1, 0, 0)
    earlier = jax.lax.slice_in_dim(values, 0, values.shape[axis] - 1, axis=values.ndim + axis)
    return jax.lax.pad(earlier, np.zeros((), values.dtype), padding)
