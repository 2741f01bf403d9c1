"""When an index sees the stock, its likelihood, and its simulator."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxstock import distributions as dist
from jaxstock.models.common.series import log_errors, redrawn

Values = Mapping[str, Any]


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


def observe(data: Values, errors: Callable[[int], Any]) -> Array:
    """Each series' negative log-likelihood, marked. `errors(row)` is its logs' distribution."""
    time = jnp.broadcast_to(data["index_year"] + timing(data, 0), data["index"].shape)
    terms = []
    for row, name in enumerate(data["series"]):
        how = {"where": data["index_seen"][row], "time": time[row], "label": name}
        terms.append(dist.observe(data, "index", errors(row), at=row, transform="log", **how))
    return jnp.array(terms, dtype=float)


def likelihood(
    p: Values,
    data: Values,
    predicted: Any,
    *,
    relative: bool = True,
    restricted: bool = True,
    marked: bool = True,
) -> Likelihood:
    """Lognormal errors about q times `predicted`, where q is 1 unless the index is `relative`.

    A series with no errors has its variance concentrated out, by `restricted` likelihood or not.
    """
    seen, residuals = data["index_seen"] > 0, jnp.log(data["index"] / predicted)
    form = {"centre": relative, "restricted": restricted, "mixed": data.get("errors_missing")}
    variance: Any = None
    if "index_se" in data:
        variance = jnp.where(jnp.isnan(data["index_se"]), jnp.nan, known_variance(p, data))

    def errors(row: int) -> Any:
        own = variance[row] if data["series"][row] in data.get("weighted_series", ()) else None
        return log_errors(data, jnp.log(jnp.broadcast_to(predicted, seen.shape)[row]), own, **form)

    every = log_errors(data, 0.0, variance, **form)
    terms = observe(data, errors) if marked else -every.log_density(residuals, seen)
    q = jnp.exp(every.offset(residuals, seen))
    return Likelihood(terms, q, q[:, None] * predicted)


def given_sd(values: Values, data: Values) -> np.ndarray:
    """The errors given, with any extra variance, in NumPy. NaN where there is none."""
    extra = dict(zip(data["weighted_series"], values.get("extra_sd", ()), strict=False))
    return np.hypot(data["index_se"], np.array([[extra.get(name, 0)] for name in data["series"]]))


def simulate(values: Values, data: Values, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """New indices for a model that does not mark them, with the fitted values as their medians."""
    variance = given_sd(values, data) ** 2 if "index_se" in data else None
    return {"index": redrawn(values, data, "index", rng, variance)}
