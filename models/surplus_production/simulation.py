"""Redrawing the surplus production model's stock."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxstock.models.surplus_production import dynamics
from jaxstock.models.surplus_production.dynamics import Values


def simulate_random(values: Values, data: Values, rng: np.random.Generator) -> Values:
    """A new stock under the same catches."""
    return {"log_depletion": _redrawn(values, data, rng, data["catch"], 0 * data["catch"])}


def simulate_process(values: Values, data: Values, rng: np.random.Generator) -> Values:
    """A new stock under the same harvest rates, which cannot fish it out, and its catches."""
    rates = data["catch"] / values["biomass"]
    states = _redrawn(values, data, rng, 0 * rates, rates)
    return {
        "log_depletion": states,
        "catch": rates * np.exp(values["log_k"] + states[: rates.size]),
    }


def _redrawn(
    values: Values, data: Values, rng: np.random.Generator, catches: np.ndarray, rates: np.ndarray
) -> np.ndarray:
    noise = rng.normal(0, values["process_sd"], size=int(data["states"]))
    p = {name: values[name] for name in ("log_r", "log_k")}
    first = dynamics.first_state(values, data) + noise[0]
    steps = (catches[: noise.size - 1], rates[: noise.size - 1], noise[1:])
    return np.asarray(_walk(p, dynamics.shape(values, data), first, steps))


@jax.jit
def _walk(p: Values, shape: Array, first: Array, steps: tuple[Array, ...]) -> Array:
    curve = {"schaefer": False, "estimate_shape": False, "shape": shape}

    def year(state: Array, step: tuple[Array, ...]) -> tuple[Array, Array]:
        catch, rate, noise = step
        taken = catch + rate * jnp.exp(p["log_k"] + state)
        later = dynamics.next_state(p, curve, state, taken) + noise
        return later, later

    return jnp.append(first, jax.lax.scan(year, first, steps)[1])
