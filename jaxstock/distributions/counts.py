"""Distributions of one count. A count that is not whole gets the same formula, as in TMB."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxstock.core.errors import InputError
from jaxstock.distributions.base import Scalar, Shape, numbers
from jaxstock.distributions.special import capped, log_factorial, log_rising, times_log


class Poisson(Scalar):
    """The Poisson distribution."""

    support = "counts"

    def __init__(self, mean: Any) -> None:
        self.mean = numbers(mean)

    def _formula(self, x: Array) -> Array:
        return _unless(self.mean < 0, times_log(x, self.mean) - self.mean - log_factorial(x))

    def _draw(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        return rng.poisson(self.mean, shape)

    def _in_scipy(self, stats: Any) -> Any:
        return stats.poisson(self.mean)


class NegativeBinomial(Scalar):
    """A count with variance mean + mean^2 / size."""

    support = "counts"

    def __init__(self, mean: Any, size: Any) -> None:
        self.mean, self.size = numbers(mean), numbers(size)

    def _formula(self, x: Array) -> Array:
        mean, size = self.mean, capped(self.size)
        constant = log_rising(size, x) - x * jnp.log(size) - log_factorial(x)
        kernel = times_log(x, mean) - (size + x) * jnp.log1p(mean / size)
        return _unless(mean < 0, constant + kernel)

    def _draw(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        return rng.poisson(rng.gamma(self.size, self.mean / self.size, shape))

    def _in_scipy(self, stats: Any) -> Any:
        # Beyond this it is Poisson, and SciPy's probability of success would round to 1.
        size = np.minimum(self.size, 1e9 * (self.mean + 1e-9))
        return stats.nbinom(size, size / (size + self.mean))


class Binomial(Scalar):
    """The number of successes in some `trials`, each with one `probability` of success.

    Give its `logit` instead where the model has one. Near 1 a probability loses its digits, and
    from a logit of 37 it rounds to 1, at which a failure is impossible.
    """

    support = "counts"
    harmless = {"probability": 0.5}

    def __init__(self, trials: Any, probability: Any = None, *, logit: Any = None) -> None:
        if (probability is None) == (logit is None):
            raise InputError("Give Binomial either a probability or a logit.")
        self.trials = numbers(trials)
        self.probability = None if probability is None else numbers(probability)
        self.logit = None if logit is None else numbers(logit)

    def tails(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if self.logit is None:
            return super().tails(x)
        rarer, failures = self._rarer()
        below, at, above = rarer.tails(np.where(failures, rarer.trials - x, x))
        return np.where(failures, above, below), at, np.where(failures, below, above)

    def centre_and_spread(self) -> tuple[Any, Any]:
        if self.logit is None:
            return super().centre_and_spread()
        rarer, failures = self._rarer()
        mean, sd = rarer.centre_and_spread()
        return np.where(failures, rarer.trials - mean, mean), sd

    def _rarer(self) -> tuple["Binomial", np.ndarray]:
        """The count of the rarer outcome, whose chance keeps its digits, and if it is failure."""
        assert self.logit is not None
        chance = np.exp(-np.logaddexp(0, np.abs(self.logit)))
        return Binomial(np.rint(self.trials), chance), np.asarray(self.logit) > 0

    def _outside(self, x: Array) -> Array:
        return (x < 0) | (x > self.trials)

    def _possible(self) -> Any:
        certain = self.probability == 1 if self.logit is None else self.logit == jnp.inf
        return jnp.where(certain, self.trials, 0.0)

    def _formula(self, x: Array) -> Array:
        if self.logit is not None:
            return _log_choose(self.trials, x) + _logit_kernel(self.trials, x, self.logit)
        chance: Any = self.probability
        kernel = times_log(x, chance) + times_log(self.trials - x, 1 - chance)
        return _unless((chance < 0) | (chance > 1), _log_choose(self.trials, x) + kernel)

    def _draw(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        if self.probability is not None:
            return rng.binomial(np.rint(self.trials).astype(int), self.probability, shape)
        rarer, failures = self._rarer()
        count = rarer._draw(rng, shape)
        return np.where(failures, np.rint(self.trials).astype(int) - count, count)

    def _in_scipy(self, stats: Any) -> Any:
        return stats.binom(np.rint(self.trials), self.probability)


class BetaBinomial(Scalar):
    """One bin of a Dirichlet-multinomial, given the earlier bins."""

    support = "counts"

    def __init__(self, trials: Any, first: Any, second: Any) -> None:
        self.trials, self.first, self.second = trials, first, second

    def _outside(self, x: Array) -> Array:
        return (x < 0) | (x > self.trials)

    def _formula(self, x: Array) -> Array:
        kernel = log_rising(self.first, x) + log_rising(self.second, self.trials - x)
        total = log_rising(self.first + self.second, self.trials)
        return _log_choose(self.trials, x) + kernel - total

    def _in_scipy(self, stats: Any) -> Any:
        # Beyond this it is binomial, and SciPy's beta functions would cancel.
        shrink = np.minimum(1, 1e6 * (self.trials + 1) / (self.first + self.second))
        return stats.betabinom(np.rint(self.trials), self.first * shrink, self.second * shrink)


def _logit_kernel(trials: Any, x: Array, logit: Any) -> Array:
    """x log p + (trials - x) log(1 - p), in terms of the rarer outcome so that nothing cancels."""
    # Not abs(), whose kink would spoil the derivatives at a logit of zero.
    rare = jnp.where(logit > 0, -logit, logit)
    count = jnp.where(logit > 0, trials - x, x)
    never = (count == 0) & (rare == -jnp.inf)
    return count * jnp.where(never, 0.0, rare) - trials * jnp.log1p(jnp.exp(rare))


def _log_choose(trials: Any, x: Array) -> Array:
    return log_factorial(trials) - log_factorial(x) - log_factorial(trials - x)


def _unless(impossible: Any, log_density: Array) -> Array:
    """A zero count takes no log, so it would otherwise reward a negative mean."""
    return log_density + jnp.where(impossible, jnp.nan, 0.0)
