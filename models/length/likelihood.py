"""The terms of the length model's negative log-likelihood."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxstock.fisheries.likelihoods import robust_proportions, weighted_mean
from jaxstock.models.length.dynamics import Values
from jaxstock.models.length.parameters import selectivity_starts

# Added to every expected share, so that one stray animal in a far bin cannot set the fit.
_LEAST_SHARE = 1e-6


def sample_sizes(data: Values, library: Any = jnp) -> Any:
    """The number of animals that each sample stands for: capped, then weighted."""
    return _weighted(data, _capped(data, library))


def _capped(data: Values, library: Any = jnp) -> Any:
    return library.minimum(data["sample_size"], data["max_sample_size"])


def _weighted(data: Values, values: Any) -> Any:
    return values * by_sample(data, data["length_weight"]) if "length_weight" in data else values


def by_sample(data: Values, by_series: Any) -> Any:
    """A value for each series of lengths, made to broadcast against the samples."""
    return by_series[:, None] if len(data["length_series"]) > 1 else by_series


def counted(p: Values, data: Values, expected: Any, sizes: Any) -> Any:
    """The multinomial or Dirichlet-multinomial distribution of each sample."""
    # Imported here to keep it out of a default fit's start-up.
    from jaxstock.distributions import DirichletMultinomial, Multinomial

    if "log_dirichlet_theta" not in p:
        return Multinomial(expected + _LEAST_SHARE, sizes)
    theta = by_sample(data, math.e ** p["log_dirichlet_theta"])
    return DirichletMultinomial(expected + _LEAST_SHARE, theta * sizes, sizes)


def lengths(p: Values, data: Values, expected: Array, last_phase: Array) -> Array:
    if data["length_likelihood"] != "robust":
        return _marked(p, data, expected, sample_sizes(data)) + _idle(p, data)
    # A weight scales the whole term: in the sample size alone, it would let log(variance) rule.
    sizes, seen = _capped(data), _weighted(data, data["sample_seen"])
    terms = robust_proportions(data["proportions"], expected, sizes)
    if not data["shrimp_sized"]:
        # From a rough start the robust form takes whole modes for outliers, and feels no pull.
        early = -sizes * (data["proportions"] * jnp.log(expected + _LEAST_SHARE)).sum(axis=-1)
        terms = jnp.where(last_phase, terms, early)
    return (seen * terms).sum() + _idle(p, data)


def _marked(p: Values, data: Values, expected: Array, sizes: Array) -> Array:
    """Each series is marked under its own name, which gives it residuals."""
    from jaxstock.distributions import observe

    names, terms = data["length_series"], []
    for row, name in enumerate(names):
        at = row if len(names) > 1 else ...
        own = {key: p[key][row] for key in ("log_dirichlet_theta",) if key in p}
        distribution = counted(own, {"length_series": (name,)}, expected[at], sizes[at])
        how = {"where": data["sample_seen"][at], "time": data["sample_year"], "label": name}
        terms.append(observe(data, "proportions", distribution, at=at, **how))
    return jnp.stack(terms).sum()


def _idle(p: Values, data: Values) -> Any:
    """Holds at its start each parameter whose samples a peel has hidden, or it would be flat."""
    total: Any = 0.0
    if "sample_curve" in data:
        using = data["sample_curve"].reshape(-1, 1) == np.arange(len(data["curves"]))
        idle = data["sample_seen"].ravel() @ using == 0
        domed = np.flatnonzero(np.isin(data["curves"], data.get("domes", ())))
        for name, start in selectivity_starts(data).items():
            held = idle[domed] if name == "selectivity_fall" else idle
            total += 50 * (held * (p[name] / start - 1) ** 2).sum()
    if "log_dirichlet_theta" in p:
        total += ((data["sample_seen"].sum(axis=-1) == 0) * p["log_dirichlet_theta"] ** 2).sum()
    return total


def process(p: Values, data: Values, name: str) -> Array:
    """The prior of the "recruitment" or "mortality" deviations."""
    squares = (p[f"{name}_dev"] ** 2).sum()
    # The year after the last catch has recruits of its own, outside the sum to zero.
    extra = name == "recruitment" and data["year_after"]
    if extra:
        squares += p["next_recruitment_dev"] ** 2
    if not data["estimate_variances"]:
        return squares / data[f"{name}_variance"]
    # The density of n normals given that they sum to zero, in any n - 1 of them.
    count, log_sd = data["in_use"].sum(), p[f"log_{name}_sd"]
    constant = (count - 1 + extra) * (log_sd + 0.5 * math.log(2 * math.pi)) - 0.5 * jnp.log(count)
    return 0.5 * squares * jnp.exp(-2 * log_sd) + constant


def early_penalty(p: Values, data: Values, fishing: Array) -> Array:
    """Holds the stock's size, and which mode is age 1, while the rest find their places."""
    off = jnp.log(weighted_mean(fishing, data["in_use"]) / data["fishing_rate_guess"]) ** 2
    if data["length_first_guess"] is not None:
        off = (p["length_first"] - data["length_first_guess"]) ** 2 + off
    return 1000 * off
