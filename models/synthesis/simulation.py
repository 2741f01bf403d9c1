"""Drawing a new history of recruitment for the synthesis model."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxstock.models.common import cohorts
from jaxstock.models.synthesis.dynamics import Stock

Values = Mapping[str, Any]


def process(values: Values, data: Values, rng: np.random.Generator) -> Values:
    """Normal anomalies like the fitted ones, and the catches that the same F takes from them."""
    fitted, fishing = values["anomaly"], values["fishing_mortality"]
    sd = max(np.std(fitted, ddof=1), data["min_anomaly_sigma"])
    anomalies = rng.normal(np.mean(fitted), sd, fishing.size)
    first = values["numbers_at_age"][0]
    numbers = np.asarray(_numbers(Stock.of(values, data), first, fishing, anomalies))
    return {
        "log_recruits": np.log(numbers[1:, 0]),
        "catch": -np.expm1(-fishing) * (numbers @ data["vulnerability"]),
        **cohorts.redrawn_next(values, rng),
    }


@jax.jit
def _numbers(stock: Stock, first: Array, fishing: Array, anomalies: Array) -> Array:
    def year(numbers: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        return stock.next_year(stock.escaped(numbers, inputs[0]), inputs[1]), numbers

    return jax.lax.scan(year, first, (fishing, anomalies))[1]
