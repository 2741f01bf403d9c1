"""The delay-difference model's reference points and projection."""

from collections.abc import Mapping
from typing import Any

import jax
from jax import Array

from jaxstock.fisheries.mortality import baranov_catch, fishing_from_catch
from jaxstock.models.common import scenarios
from jaxstock.models.delay_difference.dynamics import State, Stock

Values = Mapping[str, Any]


def project(values: Values, data: Values, scenario: Values, years: int, key: Array) -> Values:
    """Future deviations are drawn from those of the fitted years."""
    stock = Stock.of(values, data)
    deviations = jax.random.choice(key, values["recruitment_dev"], (years + 1,))

    def year(state: State, deviation: Array) -> tuple[State, dict[str, Array]]:
        biomass = state[1][0]
        needed = fishing_from_catch(
            scenario["catch"], biomass, stock.natural, scenarios.MOST_FISHING
        )
        fishing = scenarios.fishing_mortality(scenario, needed, values["fishing_mortality"])
        return stock.next_year(state, fishing, deviation)[0], {
            "biomass": biomass,
            "depletion": biomass / stock.unfished_biomass,
            "fishing_mortality": fishing,
            "catch": baranov_catch(biomass, fishing, stock.natural),
        }

    last = (values["numbers"][-1], values["last_biomasses"])
    first = stock.next_year(last, values["fishing_mortality"][-1], deviations[0])[0]
    future = jax.lax.scan(year, first, deviations[1:])[1]
    return scenarios.with_outcomes(future, "biomass", values, scenario) | {
        "risk_below_20_percent": future["depletion"].min() < 0.2
    }
