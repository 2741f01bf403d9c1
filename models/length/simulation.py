"""Simulated data and projections for the length model."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxstock.models.common import scenarios
from jaxstock.models.common.series import masked, redrawn
from jaxstock.models.length.dynamics import Values, one_year_older, schedules


def simulate(values: Values, data: Values, rng: np.random.Generator) -> Values:
    """Lognormal indices and multinomial length samples, in the years that have them."""
    sizes = np.maximum(np.round(data["sample_size"]), 1).astype(int)
    expected = values["fitted_proportions"]
    counts = rng.multinomial(sizes, expected / expected.sum(axis=1, keepdims=True))
    return {
        "proportions": counts / sizes[:, None],
        "index": redrawn(values, data, "index", rng),
        "rate": redrawn(values, data, "rate", rng),
    }


def simulate_random(values: Values, data: Values, rng: np.random.Generator) -> Values:
    """Normal deviations, centred to sum to zero."""
    redraws = {}
    for process in ("recruitment", "mortality") if data["estimate_variances"] else ():
        draws = rng.normal(0, np.exp(values[f"log_{process}_sd"]), data["year"].size)
        redraws[f"{process}_dev"] = draws - draws.mean()
    return redraws


def peel(data: Values, last_year: int) -> Values:
    return masked(data, last_year, "in_use", "catch", "index_seen", "rate_seen", "sample_seen")


def project(values: Values, data: Values, scenario: Values, years: int, key: Array) -> Values:
    """Future recruitment and natural mortality are drawn, in pairs, from the fitted years."""
    vulnerability, weight = schedules(values, data)
    picks = jax.random.randint(key, (years,), 0, data["year"].size)

    def year(survivors: Array, inputs: tuple[Array, Array]) -> tuple[Array, dict[str, Any]]:
        recruits, natural = inputs
        numbers = one_year_older(survivors, recruits, data["plus_group"])
        biomass = (numbers * vulnerability * weight).sum()
        needed = -jnp.log1p(-jnp.minimum(scenario["catch"] / biomass, 0.99))
        fishing = scenarios.fishing_mortality(scenario, needed, values["fishing_mortality"])
        return numbers * jnp.exp(-natural - fishing * vulnerability), {
            "vulnerable_biomass": biomass,
            "fishing_mortality": fishing,
            "catch": -biomass * jnp.expm1(-fishing),
        }

    mortality = values["natural_mortality"][-1] + values["fishing_mortality"][-1] * vulnerability
    future = (values["recruits"][picks], values["natural_mortality"][picks])
    _, series = jax.lax.scan(year, values["numbers"][-1] * jnp.exp(-mortality), future)
    return scenarios.with_outcomes(series, "vulnerable_biomass", values, scenario)
