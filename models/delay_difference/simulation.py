"""Drawing new recruitment for the delay-difference model."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxstock.fisheries.mortality import baranov_catch
from jaxstock.models.common import cohorts
from jaxstock.models.delay_difference.dynamics import State, Stock

Values = Mapping[str, Any]


def process(values: Values, data: Values, rng: np.random.Generator) -> Values:
    """New deviations. Catches that drive the model follow, at the same F as before."""
    deviations = rng.normal(0, np.sqrt(data["recruitment_variance"]), data["year"].size - 1)
    drawn = cohorts.redrawn_next(values, rng)
    if data["driven_by"] == "effort":
        return {"recruitment_dev": deviations, **drawn}
    stock = Stock.of(values, data)
    first = stock.first_year(values["initial_ratio"], data["recruit_age"])
    recruits, catch = _fished(stock, first, values["fishing_mortality"], np.append(deviations, 0.0))
    relative = np.log(recruits)[:-1] - values["log_unfished_recruits"]
    return {"log_relative_recruitment": relative, "catch": np.asarray(catch), **drawn}


@jax.jit
def _fished(stock: Stock, first: State, fishing: Array, deviations: Array) -> tuple[Array, Array]:
    """Each year's recruits to the next, and its catch."""

    def year(state: State, inputs: tuple[Array, Array]) -> tuple[State, tuple[Array, Array]]:
        later, recruits = stock.next_year(state, *inputs)
        return later, (recruits, baranov_catch(state[1][0], inputs[0], stock.natural))

    return jax.lax.scan(year, first, (fishing, deviations))[1]
