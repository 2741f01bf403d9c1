"""Reference points and projections. F is the catch over the biomass at the start of its year."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxstock.fisheries.advice import Dynamics
from jaxstock.models.surplus_production import dynamics
from jaxstock.models.surplus_production.dynamics import Values

_MOST_TAKEN = 0.99


def advice(values: Values, data: Values) -> Dynamics:
    """The state is log depletion, which has process error."""
    capacity = jnp.exp(values["log_k"])

    def biomass(state: Array, fishing: Array) -> Array:
        return capacity * jnp.exp(state)

    def catch(state: Array, fishing: Array) -> Array:
        most = _MOST_TAKEN * capacity * jnp.maximum(dynamics.grown(values, data, state), 0)
        return jnp.minimum(fishing * biomass(state, fishing), most)

    def after(state: Array, catch: Array, noise: Array) -> Array:
        return dynamics.next_state(values, data, state, catch) + values["process_sd"] * noise

    def first_state(noise: Array) -> Array:
        last = values["log_depletion"][-1]
        return last if data["states"] > data["year"].size else after(last, data["catch"][-1], noise)

    return Dynamics(
        first_state=first_state,
        step=lambda state, fishing, noise: after(state, catch(state, fishing), noise),
        catch=catch,
        biomass=biomass,
        past_biomass=values["biomass"],
        past_fishing=data["catch"] / values["biomass"],
        past_catch=data["catch"],
        limit=data["limit"],
        points={
            **{name: values[name] for name in ("msy", "biomass_msy", "biomass_over_msy")},
            "f_msy": values["harvest_rate_msy"],
            "fishing_over_msy": values["harvest_rate_over_msy"],
            "unfished_biomass": capacity,
        },
        noise=lambda key, years: jax.random.normal(key, (years + 1,)),
        series=lambda state, fishing: {
            "biomass_over_msy": biomass(state, fishing) / values["biomass_msy"],
            "fishing_mortality": catch(state, fishing) / biomass(state, fishing),
        },
    )
