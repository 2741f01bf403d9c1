"""Reference points and projections. F is the catch over the biomass at the start of its year."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxstock.models.common import scenarios
from jaxstock.models.surplus_production import dynamics
from jaxstock.models.surplus_production.dynamics import Values

_MOST_TAKEN = 0.99


def reference_points(values: Values, data: Values) -> Values:
    capacity = jnp.exp(values["log_k"])
    return {
        "msy": values["msy"],
        "f_msy": values["harvest_rate_msy"],
        "biomass_msy": values["biomass_msy"],
        "unfished_biomass": capacity,
        "limit_biomass": data["limit"] * capacity,
        "recent_catch": scenarios.recent(data["catch"]),
        "biomass_over_msy": values["biomass_over_msy"],
        "fishing_over_msy": values["harvest_rate_over_msy"],
    }


def project(values: Values, data: Values, scenario: Values, years: int, key: Array) -> Values:
    """A constant catch or F, with process error."""
    capacity, past_fishing = jnp.exp(values["log_k"]), data["catch"] / values["biomass"]
    noise = values["process_sd"] * jax.random.normal(key, (years + 1,))
    first = values["log_depletion"][-1]
    if data["states"] == data["year"].size:
        first = dynamics.next_state(values, data, first, data["catch"][-1]) + noise[0]

    def year(state: Array, noise: Array) -> tuple[Array, dict[str, Array]]:
        biomass = capacity * jnp.exp(state)
        fishing = scenarios.fishing_mortality(scenario, scenario["catch"] / biomass, past_fishing)
        most = _MOST_TAKEN * capacity * jnp.maximum(dynamics.grown(values, data, state), 0)
        catch = jnp.minimum(fishing * biomass, most)
        return dynamics.next_state(values, data, state, catch) + noise, {
            "biomass": biomass,
            "biomass_over_msy": biomass / values["biomass_msy"],
            "catch": catch,
            "fishing_mortality": catch / biomass,
        }

    future = jax.lax.scan(year, first, noise[1:])[1]
    return scenarios.with_outcomes(future, "biomass", values, scenario, data["limit"] * capacity)
