"""When an index sees the stock, its likelihood, and its simulator."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxstock import distributions as dist
from jaxstock.fisheries.likelihoods import concentrated, weighted_mean
from jaxstock.models.common.series import residual_sd

Values = Mapping[str, Any]
# Keeps the weight of a lone point without an error finite when min_sigma is zero.
_LEAST_SD = 0.05


class Likelihood(NamedTuple):
    """Each series' negative log-likelihood and catchability, and the fitted indices."""

    terms: Array
    q: Array
    fitted: Array


def on_slots(data: Values, yearly: Any, after: Any) -> Any:
    """Yearly values, on the last axis, as the index's slots. `after` is for the year after."""
    if "index_row" not in data:
        return yearly
    following = jnp.broadcast_to(after, jnp.shape(yearly)[:-1])[..., None]
    return jnp.concatenate([yearly, following], axis=-1)[..., data["index_row"]]


def timing(data: Values, default: Any = 0.0) -> Any:
    """The share of its year gone by at each point, or `default` where the table does not say."""
    if "index_time" not in data:
        return default
    return jnp.where(jnp.isnan(data["index_time"]), default, data["index_time"])


def between(data: Values, opening: Any, closing: Any, after: Any, after_closing: Any) -> Any:
    """The stock at each point's time, if it changes at a steady rate from `opening` to `closing`.

    `after` and `after_closing` are those of the year after the last catch, with no fishing.
    """
    first = on_slots(data, opening, after)
    if "index_time" not in data:
        return first
    return first * (on_slots(data, closing, after_closing) / first) ** timing(data)


def rows_named(data: Values, names: Sequence[str]) -> np.ndarray:
    return np.array([data["series"].index(name) for name in names], dtype=int)


def known_variance(p: Values, data: Values) -> Array:
    """Each point's squared error plus its series' extra variance. A missing error counts as 0."""
    variance = jnp.nan_to_num(data["index_se"]) ** 2
    if "extra_sd" not in p:
        return variance
    return variance.at[rows_named(data, data["weighted_series"])].add(p["extra_sd"][:, None] ** 2)


def observe(data: Values, log_fitted: Array, sd: Any) -> Array:
    """The likelihood of a model that estimates q and every variance, marked for js.residuals."""
    sd = jnp.broadcast_to(sd, log_fitted.shape)
    time = jnp.broadcast_to(data["index_year"] + timing(data, 0), log_fitted.shape)
    terms = [
        dist.observe(
            data,
            "index",
            dist.Normal(log_fitted[row], sd[row]),
            at=row,
            where=data["index_seen"][row],
            transform="log",
            time=time[row],
            label=name,
        )
        for row, name in enumerate(data["series"])
    ]
    return sum(terms[1:], terms[0])


def likelihood(
    p: Values,
    data: Values,
    predicted: Any,
    *,
    relative: bool = True,
    unweighted: Callable[[Array], Array] | None = None,
) -> Likelihood:
    """Lognormal errors about q times `predicted`, where q is 1 unless the index is `relative`.

    A series with no errors has its variance concentrated out, or else is scored by
    `unweighted(residuals)`.
    """
    seen, residuals = data["index_seen"], jnp.log(data["index"] / predicted)
    log_q = weighted_mean(residuals, seen) if relative else jnp.zeros(len(seen))
    if unweighted:
        terms = unweighted(residuals)
    else:
        terms = concentrated(residuals, seen, data["min_sigma"], centre=relative)
    if "index_se" in data:
        weighted = np.isin(data["series"], data["weighted_series"])
        weighted_terms, weighted_log_q = _weighted(p, data, residuals, relative)
        terms = jnp.where(weighted, weighted_terms, terms)
        log_q = jnp.where(weighted, weighted_log_q, log_q)
    q = jnp.exp(log_q)
    return Likelihood(terms, q, q[:, None] * predicted)


def _weighted(p: Values, data: Values, residuals: Array, relative: bool) -> tuple[Array, Array]:
    """The given errors are absolute. As in the concentrated form, log q is integrated out."""
    has_error = ~jnp.isnan(data["index_se"])
    seen, bare = data["index_seen"] * has_error, data["index_seen"] * ~has_error
    variance = jnp.where(has_error, known_variance(p, data), 1.0)
    weight, terms = seen / variance, jnp.zeros(len(seen))
    if data["errors_missing"]:
        # The points without an error share a variance, which depends on q, and q on it.
        least = jnp.maximum(data["min_sigma"], _LEAST_SD) ** 2
        weight = weight + bare / least
        for _ in range(4):
            log_q = relative * weighted_mean(residuals, weight)
            shared = weighted_mean((residuals - log_q[:, None]) ** 2, bare) + least
            weight = seen / variance + bare / shared[:, None]
        terms = 0.5 * bare.sum(axis=1) * jnp.log(shared)
    log_q = relative * weighted_mean(residuals, weight)
    squares = (residuals - log_q[:, None]) ** 2
    terms += 0.5 * (seen * (squares / variance + jnp.log(2 * math.pi * variance))).sum(axis=1)
    if relative:
        several = data["index_seen"].sum(axis=1) > 1
        terms += 0.5 * jnp.log(jnp.where(several, weight.sum(axis=1), 1.0) / (2 * math.pi))
        # A lone point only sets its q. Exactly zero tells a diagnostic that extra_sd is idle.
        terms = jnp.where(several, terms, 0.0)
    return terms, log_q


def error_sd(values: Values, data: Values) -> np.ndarray:
    """Each point's error: the one given, or else the residual error, at least min_sigma."""
    seen = data["index_seen"]
    if "index_se" not in data:
        return residual_sd(values, data, "index", seen)[:, None] * np.ones(seen.shape)
    bare = np.isnan(data["index_se"])
    own = residual_sd(values, data, "index", seen * bare)[:, None]
    return np.where(bare, own, given_sd(values, data))


def given_sd(values: Values, data: Values) -> np.ndarray:
    """The errors given, with any extra variance, in NumPy. NaN where there is none."""
    extra = dict(zip(data["weighted_series"], values.get("extra_sd", ()), strict=False))
    return np.hypot(data["index_se"], np.array([[extra.get(name, 0)] for name in data["series"]]))


def simulate(values: Values, data: Values, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """New indices, with the fitted values as their medians. simulation_sigma replaces any error."""
    seen, chosen = data["index_seen"], data["simulation_sigma"]
    sd = error_sd(values, data) if np.isnan(chosen) else chosen
    # A point that its error has switched off must still be a finite number.
    noise = np.clip(sd * rng.standard_normal(seen.shape), -200, 200)
    return {"index": np.where(seen > 0, values["fitted_index"] * np.exp(noise), 1.0)}
