"""Marks: terms of an objective that also say which data or parameters they describe.

In a fit a mark is only its negative log density. A diagnostic that traces the objective sets
`listener`, which is then told of each mark and gives the term in its place.
"""

import re
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxstock.core.errors import InputError, unknown
from jaxstock.core.masks import mask_of
from jaxstock.distributions.base import Distribution, numbers, spread
from jaxstock.distributions.compositions import Multinomial
from jaxstock.distributions.continuous import LogNormal, Normal


class Transform(NamedTuple):
    """To the scale of a distribution in JAX, and back in NumPy."""

    forward: Callable[[Any], Any]
    back: Callable[[Any], Any]


TRANSFORMS = {
    "log": Transform(jnp.log, np.exp),
    "logit": Transform(jax.scipy.special.logit, lambda x: np.exp(-np.logaddexp(0, -x))),
}


class Mark(NamedTuple):
    """One marked term. `values` are the elements of the array `source`, transformed.

    `places` are their flat positions in it. `weight`, one a draw, is what the distribution has not
    taken into its sd, and is None if there is none.
    """

    observed: bool
    name: str
    source: Any
    places: Array
    distribution: Distribution
    values: Array
    seen: Array | None
    term: Array
    kind: str
    weight: Array | None = None
    transform: str | None = None
    label: str | None = None
    time: Array | None = None
    group: Array | None = None
    tested: bool = True


# The kinds of mark that describe no sample, so that no diagnostic draws, hides or tests them.
NOT_DRAWN = ("prior", "penalty")
_REMOVALS = re.compile(r"((total|log)[ _.]?)?(catch|catches|landings|discards|removals|effort)")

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
    weight: Any = None,
    kind: str | None = None,
    tested: bool = True,
) -> Array:
    """The negative log-likelihood of the observations `data[name][at]`, summed.

    - `data` is the model's data, or a table within it, and `name` is one of its arrays.
    - `distribution` is that of the observations, such as Normal(predicted, sd).
    - `where` is false for values to leave out. NaN is always left out.
    - `at` picks part of the array. Inside jax.lax.scan it may be the year's row.
    - `transform`, "log" or "logit", makes the distribution that of the transformed values. No
      Jacobian is added.
    - `time` is when each value was observed. It is by default the table's "year".
    - `group` numbers the series within a long table, such as ages.
    - `label` names the observations in results.
    - `weight` multiplies the term. It is one number, or one for each value or composition.
    - `kind` is "data", "removals", "prior" or "penalty". A hindcast takes removals as known, and no
      diagnostic redraws or hides a prior or a penalty. By default an array with a name such as
      "catch", "landings" or "effort" holds removals, and any other holds data.
    - `tested=False` keeps these values out of the tests of residuals. They are still simulated.
    """
    source, values = _look_up(data, name, at, "entry of the data", "observe(data, name, ...)")
    if kind is None:
        kind = "removals" if _REMOVALS.fullmatch(name.casefold()) else "data"
    _require_kind(name, kind, ("data", "removals", *NOT_DRAWN))
    weight, seen = _weight_and_seen(name, distribution, values, weight, where)
    seen = ~jnp.isnan(values) if seen is None else seen & ~jnp.isnan(values)
    needs_counts = isinstance(distribution, Multinomial) and distribution.sample_size is None
    hidden = _hidden(source, kind, needs_counts and values.shape[-1:] == source.shape[-1:])
    if hidden is not None:
        seen &= ~hidden[at]
    if transform is not None:
        if not isinstance(transform, str) or transform not in TRANSFORMS:
            raise unknown("transform", transform, TRANSFORMS, f"observe '{name}'")
        values = TRANSFORMS[transform].forward(jnp.where(seen, values, 0.5))
    term = _term(name, distribution, values, seen, weight)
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
    distribution, weight = _with_weight_in_sd(distribution, weight)
    mark = Mark(True, name, source, _places(source)[at], distribution, values, seen, term, kind)
    mark = mark._replace(weight=weight, transform=transform, label=label, tested=bool(tested))
    return listen(mark._replace(time=time, group=group))


def process(
    p: Mapping[str, Any],
    name: str,
    distribution: Distribution,
    *,
    at: Any = ...,
    where: Any = None,
    in_fit: bool = True,
    weight: Any = None,
    kind: str = "process",
) -> Array:
    """The negative log density of the random effects or deviations `p[name][at]`, summed.

    - `p` holds the parameters, and `name` is one of them.
    - `distribution` may depend on earlier states, as in Normal(x[:-1], sd) with at=np.s_[1:].
    - `at`, `where` and `weight` are as in `observe`.
    - With `in_fit=False` the term is zero except in residuals. That gives a vague density to first
      states which have none in the fit, and which the first observations alone cannot hold.
    - `kind` is "process" for values that nature draws, which simulations may draw again. A "prior"
      or a "penalty" is never drawn.
    """
    source, values = _look_up(p, name, at, "parameter", "process(p, name, ...)")
    _require_kind(name, kind, ("process", *NOT_DRAWN))
    weight, seen = _weight_and_seen(name, distribution, values, weight, where)
    counted = weight
    if (hidden := _hidden(source, kind, False)) is not None:
        # Only whole draws are hidden, so that a correlated density keeps its quick form.
        shown = ~hidden[at].all(axis=_event_axes(distribution, values))
        counted = shown if weight is None else shown * weight
    term = _term(name, distribution, values, seen, counted)
    if not in_fit:
        return term if predicting.get() else jnp.zeros(())
    if (listen := listener.get()) is None:
        return term
    distribution, weight = _with_weight_in_sd(distribution, weight)
    places = _places(source)[at]
    return listen(Mark(False, name, source, places, distribution, values, seen, term, kind, weight))


def _require_kind(name: str, kind: Any, kinds: tuple[str, ...]) -> None:
    if not isinstance(kind, str) or kind not in kinds:
        raise unknown("kind", kind, kinds, f"the mark of '{name}'")


def _hidden(source: Any, kind: str, holds_counts: bool) -> Array | None:
    ask = mask_of.get()
    return ask(source, holds_counts) if ask and kind not in NOT_DRAWN else None


def _places(source: Any) -> Array:
    return jnp.arange(jnp.size(source)).reshape(jnp.shape(source))


def _event_axes(distribution: Distribution, values: Array) -> tuple[int, ...]:
    return tuple(range(max(values.ndim - distribution.event_axes, 0), values.ndim))


def _weight_and_seen(
    name: str, distribution: Any, values: Array, weight: Any, where: Any
) -> tuple[Array | None, Array | None]:
    """A weight for each draw, and which values count. Either is None if it was not given."""
    if not isinstance(distribution, Distribution):
        raise InputError(
            f"The mark of '{name}' needs a distribution, such as Normal(mean, sd), not a "
            f"{type(distribution).__name__}."
        )
    seen = None if where is None else spread(where, values.shape, "where") != 0
    if weight is None:
        return None, seen
    if not isinstance(numbers(weight), Array) and np.any(np.asarray(weight) < 0):
        raise InputError(f"The weight of '{name}' must be zero or more.")
    draws = values.shape[: values.ndim - len(_event_axes(distribution, values))]
    weight = spread(numbers(weight), draws, "weight")
    # A missing weight goes with a missing observation. A negative one makes the term NaN.
    weight = jnp.where(jnp.isnan(weight), 0.0, jnp.where(weight < 0, jnp.nan, weight))
    counts = spread(weight != 0, values.shape, "weight")
    return weight, counts if seen is None else seen & counts


def _with_weight_in_sd(
    distribution: Distribution, weight: Array | None
) -> tuple[Distribution, Array | None]:
    """A normal term of weight w pulls like one whose variance is w times smaller."""
    if weight is None:
        return distribution, None
    root = jnp.sqrt(jnp.where(weight == 0, 1.0, weight))
    if type(distribution) is Normal:
        return Normal(distribution.mean, distribution.sd / root), None
    if type(distribution) is LogNormal:
        return LogNormal(distribution.mean_log, distribution.sd_log / root), None
    return distribution, weight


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


def _term(
    name: str, distribution: Distribution, values: Array, seen: Array | None, weight: Array | None
) -> Array:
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
    each = distribution.log_density(values, seen)
    return -(each if weight is None else weight * each).sum()
