"""Marks: terms of an objective that also say which data or parameters they describe.

In a fit a mark is only its negative log density. A diagnostic that traces the objective sets
`listener`, which is then told of each mark and gives the term in its place.
"""

from collections.abc import Callable, Mapping
from contextvars import ContextVar
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxstock.core.errors import InputError, unknown
from jaxstock.distributions.base import Distribution, spread


class Transform(NamedTuple):
    """To the scale of a distribution in JAX, and back in NumPy."""

    forward: Callable[[Any], Any]
    back: Callable[[Any], Any]


TRANSFORMS = {
    "log": Transform(jnp.log, np.exp),
    "logit": Transform(jax.scipy.special.logit, lambda x: np.exp(-np.logaddexp(0, -x))),
}


class Mark(NamedTuple):
    """One marked term. `values` are the elements `at` of the array `source`, transformed."""

    observed: bool
    name: str
    source: Any
    at: Any
    distribution: Distribution
    values: Array
    seen: Array | None
    term: Array
    transform: str | None = None
    label: str | None = None
    time: Array | None = None
    group: Array | None = None


listener: ContextVar[Callable[[Mark], Array] | None] = ContextVar("listener", default=None)
predicting: ContextVar[bool] = ContextVar("predicting", default=False)


def observe(
    data: Mapping[str, Any],
    name: str,
    distribution: Distribution,
    *,
    where: Any = None,
    at: Any = ...,
    transform: str | None = None,
    time: Any = None,
    group: Any = None,
    label: str | None = None,
) -> Array:
    """The negative log-likelihood of the observations `data[name][at]`, summed.

    `data` is the model's data, or a table within it. NaN is missing, and so is any value at which
    `where` is false. With `transform`, "log" or "logit", the distribution is that of the
    transformed values, and no Jacobian is added.

    The rest only arranges residuals. `time` orders them, and is by default the table's "year".
    `group` numbers the series within a long table, such as ages, and `label` names the whole.
    """
    source, values = _look_up(data, name, at, "entry of the data", "observe(data, name, ...)")
    seen = ~jnp.isnan(values)
    if where is not None:
        seen &= spread(where, values.shape, "where") != 0
    if transform is not None:
        if not isinstance(transform, str) or transform not in TRANSFORMS:
            raise unknown("transform", transform, TRANSFORMS, f"observe '{name}'")
        values = TRANSFORMS[transform].forward(jnp.where(seen, values, 0.5))
    term = _term(name, distribution, values, seen)
    time, group = (
        None if value is None else spread(value, values.shape, what)
        for what, value in (("time", time), ("group", group))
    )
    if (listen := listener.get()) is None:
        return term
    year = data.get("year")
    is_by_year = getattr(year, "shape", None) == source.shape[:1] != ()
    if time is None and is_by_year:
        time = spread(year, source.shape, "year")[at]
    mark = Mark(True, name, source, at, distribution, values, seen, term)
    return listen(mark._replace(transform=transform, label=label, time=time, group=group))


def process(
    p: Mapping[str, Any],
    name: str,
    distribution: Distribution,
    *,
    at: Any = ...,
    where: Any = None,
    in_fit: bool = True,
) -> Array:
    """The negative log density of the random effects or deviations `p[name][at]`, summed.

    The distribution may depend on earlier states, as in Normal(x[:-1], sd) with at=np.s_[1:].
    With `in_fit=False` the term is zero except in residuals. That gives a vague density to first
    states which have none in the fit, and which the first observations alone cannot hold.
    """
    source, values = _look_up(p, name, at, "parameter", "process(p, name, ...)")
    seen = None if where is None else spread(where, values.shape, "where") != 0
    term = _term(name, distribution, values, seen)
    if not in_fit:
        return term if predicting.get() else jnp.zeros(())
    listen = listener.get()
    return (
        listen(Mark(False, name, source, at, distribution, values, seen, term)) if listen else term
    )


def _look_up(table: Any, name: Any, at: Any, what: str, usage: str) -> tuple[Any, Array]:
    if not isinstance(table, Mapping) or not isinstance(name, str):
        raise InputError(f"A mark takes a dict and a name in it, not the values: write {usage}.")
    if name not in table:
        raise unknown(what, name, map(str, table), usage)
    source = table[name]
    if not hasattr(source, "shape"):
        raise InputError(
            f"{usage}: '{name}' is a {type(source).__name__}, not an array. For a column of a "
            "table, give the table and the column's name. Give a single count as a float."
        )
    return source, jnp.asarray(source, dtype=float)[at]


def _term(name: str, distribution: Distribution, values: Array, seen: Array | None) -> Array:
    if not isinstance(distribution, Distribution):
        raise InputError(
            f"The mark of '{name}' needs a distribution, such as Normal(mean, sd), not a "
            f"{type(distribution).__name__}."
        )
    mismatch = (
        f"'{name}' has shape {values.shape} where it is marked, which the parameters of its "
        f"{type(distribution).__name__} do not match. Their shapes are "
        f"{', '.join(str(np.shape(leaf)) for leaf in jax.tree.leaves(distribution))}."
    )
    try:
        # Parameters that broadcast the values to more of them would count each many times.
        matches = np.broadcast_shapes(distribution.shape_of_parameters(), values.shape)
    except ValueError as error:
        raise InputError(mismatch) from error
    if matches != values.shape and values.ndim >= distribution.event_axes:
        raise InputError(mismatch)
    return -distribution.log_density(values, seen).sum()
