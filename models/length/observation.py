"""What the surveys and the length samples should see of the stock."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxstock.fisheries import growth
from jaxstock.fisheries.mortality import harvest_mortality
from jaxstock.models.common import indices
from jaxstock.models.length.dynamics import Stock, Values, length_at_age, selectivity, weight_at
from jaxstock.models.length.samples import midpoints


def proportions(p: Values, data: Values, stock: Stock) -> Array:
    """The share of each sample in each bin: the ages' normal lengths, times selectivity."""
    numbers, curve = stock.years.numbers, data.get("sample_curve")
    if data["sample_year"].size > data["year"].size:
        numbers = jnp.vstack([numbers, stock.numbers_after()])
    selected = selectivity(p, data, midpoints(data), curve)
    key = growth.bin_probabilities(
        data["edges"], *length_at_age(p, data["ages"], data["times"][:, None])
    )
    sampled = data["sample_time"][..., None] * numbers[:, None, :]
    if curve is None:
        # One curve can go into the small key, which saves two passes over every sample's bins.
        sampled /= (sampled * (key @ selected)).sum(axis=(-2, -1), keepdims=True)
        key = selected * key
    key = key.reshape(-1, key.shape[-1])
    mixed = _product(sampled.reshape(-1, len(key)), key).reshape(data["proportions"].shape)
    if curve is None:
        return mixed
    return selected * mixed / (selected * mixed).sum(axis=-1, keepdims=True)


@jax.custom_jvp
def _product(left: Array, right: Array) -> Array:
    return left @ right


@_product.defjvp
def _product_slope(
    values: tuple[Array, Array], changes: tuple[Array, Array]
) -> tuple[Array, Array]:
    """As a sum of outer products, whose gradient is matrix-vector products.

    Inside a loop, older XLA vectorises those, but not the gradient of a matrix product.
    """

    def add(total: Array, parts: tuple[Array, ...]) -> tuple[Array, None]:
        column, row, column_change, row_change = parts
        total += jnp.einsum("i,j->ij", column_change, row)
        return total + jnp.einsum("i,j->ij", column, row_change), None

    product = _product(*values)
    parts = (values[0].T, values[1], changes[0].T, changes[1])
    return product, jax.lax.scan(add, jnp.zeros_like(product), parts)[0]


def surveyed(p: Values, data: Values, stock: Stock) -> Array:
    """The biomass that each index's gear selects, at each of its points."""
    curve, taken = data.get("index_curve"), data["catch_before"]
    if curve is None and "index_time" not in data and "index_row" not in data:
        return _left(data, stock.biomass, taken) if data["any_catch_before"] else stock.biomass
    life, years = stock.life, stock.years
    vulnerability = jnp.broadcast_to(years.vulnerability, years.numbers.shape)
    after = stock.numbers_after() if data["year_after"] else years.numbers[-1]
    numbers = indices.on_slots(data, years.numbers.T, after).T
    vulnerability = indices.on_slots(data, vulnerability.T, vulnerability[-1]).T
    rate = jnp.nan_to_num(taken) / (numbers * vulnerability * life.weight).sum(axis=-1)
    opening = numbers * life.weight * selectivity(p, data, life.length, curve)
    untimed = opening.sum(axis=-1) * _left(data, 1.0, rate)
    if "index_time" not in data:
        return untimed
    time = indices.timing(data)
    fishing = time * indices.on_slots(data, years.fishing, 0.0)
    fishing = jnp.where(jnp.isnan(taken), fishing, harvest_mortality(rate)[0])
    natural = time * indices.on_slots(data, years.natural, data["mean_mortality"])
    alive = numbers * jnp.exp(-natural[..., None] - fishing[..., None] * vulnerability)
    length = length_at_age(p, data["ages"], time[..., None])[0]
    timed = (alive * weight_at(data, length) * selectivity(p, data, length, curve)).sum(axis=-1)
    return jnp.where(jnp.isnan(data["index_time"]), untimed, timed)


def _left(data: Values, stock: Any, taken: Array) -> Array:
    """A hidden point's catch may exceed a peel's stock, and its log must still be finite."""
    return jnp.where((data["index_seen"] > 0) | (taken < stock), stock - taken, 0.01 * stock)
