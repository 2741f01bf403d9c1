"""Survival from simulated readings. Every refit ends on the upper bound, with no interval."""

import jax.numpy as jnp

import jaxstock as js


def objective(p, data, phase):
    return 0.5 * jnp.sum(((data["reading"] - p["survival"]) / 0.02) ** 2)


def simulate(values, data, rng):
    # The fault: readings are 0.1 too high, and the objective does not know.
    return {"reading": rng.normal(values["survival"] + 0.1, 0.02, data["reading"].shape)}


model = js.Model(objective, {"survival": js.Parameter(0.5, 0, 1)}, simulate=simulate)
