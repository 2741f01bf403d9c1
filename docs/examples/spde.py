"""Leukaemia survival with a Matern field on a mesh, as in TMB's example `spde`."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import sparse

import jaxstock as js
from jaxstock import distributions as dist


def objective(p, data, phase):
    kappa, shape = jnp.exp(p["log_kappa"]), jnp.exp(p["log_omega"])
    field = dist.MarkovField([(kappa**4, data["M0"]), (2 * kappa**2, data["M1"]), (1, data["M2"])])
    eta = data["covariates"] @ p["beta"] + p["x"][data["node"]] / jnp.exp(p["log_tau"])
    log_time = jnp.log(data["time"])
    hazard = eta + p["log_omega"] + (shape - 1) * log_time
    weibull = (jnp.exp(eta + shape * log_time) - data["died"] * hazard).sum()
    return js.Objective(
        {"field": dist.process(p, "x", field), "survival": weibull}, {"range": 8**0.5 / kappa}
    )


def parameters(data):
    beta = [-5.420376, 0.067172, 0.030017, 0.002928, 0.025144]
    return {
        "beta": js.Parameter(beta, [-7, -1, -1, -1, -1], [-4, 1, 1, 1, 1]),
        "log_tau": js.Parameter(-2.0, -3, -1),
        "log_kappa": js.Parameter(2.5, 2, 3),
        "log_omega": js.Parameter(-0.552886, np.log(0.1), np.log(10)),
        "x": js.Parameter(np.zeros(data["M0"].shape[0]), random=True),
    }


def read(folder):
    """patients.csv has a row a patient, and M0.csv to M2.csv the mesh's finite elements."""
    rows = pd.read_csv(folder / "patients.csv")
    data = {name: rows[name].to_numpy() for name in ("time", "died", "node")}
    data["covariates"] = rows.assign(one=1.0)[["one", "sex", "age", "wbc", "tpi"]].to_numpy()
    for name in ("M0", "M1", "M2"):
        entries = pd.read_csv(folder / f"{name}.csv")
        data[name] = sparse.csr_array((entries.value, (entries.row, entries.col)))
    return data


model = js.Model(objective, parameters, name="spde")
