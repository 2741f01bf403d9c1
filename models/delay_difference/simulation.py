"""Drawing new recruitment and observations for the delay-difference model."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxstock.fisheries.mortality import baranov_catch
from jaxstock.models.common import cohorts, indices, series
from jaxstock.models.delay_difference.dynamics import State, Stock

Values = Mapping[str, Any]


def observations(values: Values, data: Values, rng: np.random.Generator) -> Values:
    """Catches that drive the model are exact, and stay as they are."""
    names = ("catch", "mean_weight") if data["driven_by"] == "effort" else ("mean_weight",)
    drawn = {name: series.redrawn(values, data, name, rng) for name in names}
    return drawn | indices.simulate(values, data, rng)


def process(values: Values, data: Values, rng: np.random.Generator) -> Values:
    """New deviations. Catches that drive the model follow, at the same F as before."""
    deviations = rng.normal(0, np.sqrt(data["recruitment_variance"]), data["year"].size - 1)
    drawn: dict[str, Any] = {"recruitment_dev": deviations, **cohorts.redrawn_next(values, rng)}
    if data["driven_by"] == "catch":
        stock = Stock.of(values, data)
        first = stock.first_year(values["initial_ratio"], data["recruit_age"])
        catch = _catches(stock, first, values["fishing_mortality"], np.append(deviations, 0.0))
        drawn["catch"] = np.asarray(catch)
    return drawn


@jax.jit
def _catches(stock: Stock, first: State, fishing: Array, deviations: Array) -> Array:
    def year(state: State, inputs: tuple[Array, Array]) -> tuple[State, Array]:
        return stock.next_year(state, *inputs)[0], state[1][0]

    biomass = jax.lax.scan(year, first, (fishing, deviations))[1]
    return baranov_catch(biomass, fishing, stock.natural)
