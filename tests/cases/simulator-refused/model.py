"""The return rate of tags, on simulated data. The simulator is sound."""

import jax.numpy as jnp

import jaxstock as js


def objective(p, data, phase):
    lost = data["released"] - data["returned"]
    return -jnp.sum(data["returned"] * jnp.log(p["rate"]) + lost * jnp.log1p(-p["rate"]))


def simulate(values, data, rng):
    return {"returned": rng.binomial(data["released"].astype(int), values["rate"]).astype(float)}


model = js.Model(objective, {"rate": js.Parameter(0.5, 0.001, 0.999)}, simulate=simulate)
