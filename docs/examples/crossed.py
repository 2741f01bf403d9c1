"""Counts with crossed effects of vessel and station. The data are simulated."""

import jax.numpy as jnp
import numpy as np

import jaxstock as js
from jaxstock import distributions as dist


def objective(p, data, phase):
    log_mean = p["beta"][0] + p["beta"][1] * data["depth"]
    log_mean += p["vessel"][data["vessel_of"]] + p["station"][data["station_of"]]
    sd = jnp.exp(p["log_sd"])
    return (
        dist.process(p, "vessel", dist.Normal(0, sd[0]))
        + dist.process(p, "station", dist.Normal(0, sd[1]))
        + dist.observe(data, "count", dist.Poisson(jnp.exp(log_mean)))
    )


def parameters(data):
    return {
        "beta": js.Parameter(np.zeros(2)),
        "log_sd": js.Parameter(np.zeros(2)),
        "vessel": js.Parameter(np.zeros(data["vessel_of"].max() + 1), random=True),
        "station": js.Parameter(np.zeros(data["station_of"].max() + 1), random=True),
    }


def simulated(vessels=300, stations=1200, tows=12_000, seed=0):
    rng = np.random.default_rng(seed)
    vessel, station = (rng.permutation(tows) % levels for levels in (vessels, stations))
    depth = rng.standard_normal(tows)
    effects = rng.normal(0, 0.4, vessels)[vessel] + rng.normal(0, 0.7, stations)[station]
    count = rng.poisson(np.exp(0.5 + 0.3 * depth + effects)).astype(float)
    return {"vessel_of": vessel, "station_of": station, "depth": depth, "count": count}


model = js.Model(objective, parameters, name="crossed")
