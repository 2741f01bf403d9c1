"""Three correlated random walks seen with noise, as in TMB's example `mvrw`."""

import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxstock as js
from jaxstock import distributions as dist


def objective(p, data, phase):
    rho, sd, series = jnp.tanh(p["transf_rho"]), jnp.exp(p["logsds"]), np.arange(3)
    covariance = rho ** np.abs(series - series[:, None]) * sd * sd[:, None]
    walks = dist.process(p, "u", dist.MultivariateNormal(p["u"][:-1], covariance), at=np.s_[1:])
    return walks + dist.observe(data, "value", dist.Normal(p["u"], jnp.exp(p["logsdObs"])))


def parameters(data):
    return {
        "transf_rho": js.Parameter(0.1),
        "logsds": js.Parameter(np.zeros(3)),
        "logsdObs": js.Parameter(np.zeros(3)),
        "u": js.Parameter(np.zeros(data["value"].shape), random=True),
    }


def read(folder):
    """observations.csv has time, series and value."""
    rows = pd.read_csv(folder / "observations.csv")
    return {"value": rows.pivot(index="time", columns="series", values="value").to_numpy()}


model = js.Model(objective, parameters, name="mvrw")
