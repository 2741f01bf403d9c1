"""Small marked models, and filters that share no code with the residuals."""

import jax.numpy as jnp
import numpy as np

import jaxstock as js
from jaxstock import distributions as dist


def at_values(objective, data, random=(), **values):
    """A fit with every fixed effect held at its value, beside one that affects nothing else."""
    parameters = {
        name: js.Parameter(value, random=name in random, phase=1 if name in random else -1)
        for name, value in values.items()
    }

    def whole(p, data, phase):
        return js.Objective({"model": objective(p, data), "anchor": jnp.square(p["anchor"])})

    return js.fit(js.Model(whole, parameters | {"anchor": js.Parameter(0.0)}), data)


def kalman(y, transition, steps, noise, first):
    """The mean and sd of each element of y given all earlier ones, for y = state + noise."""
    size = y.shape[1]
    mean, covariance, found = np.zeros(size), first, np.full((2, *y.shape), np.nan)
    for time, row in enumerate(y):
        # The state and this row together, so that correlated noise needs no special case.
        mean = np.tile(mean, 2)
        covariance = np.block([[covariance, covariance], [covariance, covariance + noise]])
        for column in np.flatnonzero(~np.isnan(row)):
            at = size + column
            found[:, time, column] = mean[at], np.sqrt(covariance[at, at])
            gain = covariance[at] / covariance[at, at]
            mean = mean + gain * (row[column] - mean[at])
            covariance = covariance - np.outer(gain, covariance[at])
        mean = transition * mean[:size]
        covariance = transition**2 * covariance[:size, :size] + steps
    return found


def grid_filter(y, correlation, sd, peer):
    """P(below) and P(at or below) for each y, with an AR1 state and `peer(time, state)`."""
    grid = np.linspace(-6 * sd, 6 * sd, 301)
    moves = np.exp(
        -0.5 * (grid - correlation * grid[:, None]) ** 2 / (sd**2 * (1 - correlation**2))
    )
    belief, found = np.exp(-0.5 * (grid / sd) ** 2), []
    for time, value in enumerate(y):
        belief, given = belief / belief.sum(), peer(time, grid)
        discrete = hasattr(given, "pmf")
        found.append([belief @ given.cdf(value - discrete), belief @ given.cdf(value)])
        belief = (belief * (given.pmf(value) if discrete else given.pdf(value))) @ moves
    return np.array(found).T


def theta_logistic(p, data, phase):
    r, theta, capacity, steps, noise = jnp.exp(p["logs"])
    before = p["x"][:-1]
    expected = before + r * (1 - (jnp.exp(before) / capacity) ** theta)
    return js.Objective(
        {
            "process": dist.process(p, "x", dist.Normal(expected, steps**0.5), at=np.s_[1:]),
            "observations": dist.observe(data, "y", dist.Normal(p["x"], noise**0.5)),
        }
    )
