"""Poisson counts on a separable AR(1) lattice in four dimensions, as in TMB's example `ar1_4D`."""

import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxstock as js
from jaxstock import distributions as dist


def objective(p, data, phase):
    phi = jnp.tanh(p["transf_phi"])
    lattice = dist.process(p, "eta", dist.Separable(*[dist.AR1(phi)] * 4))
    # The example leaves out the Poisson's constant, so this does too.
    counts = (jnp.exp(p["eta"]) - data["count"] * p["eta"]).sum()
    return js.Objective({"lattice": lattice, "counts": counts}, derived={"phi": phi})


def parameters(data):
    return {
        "transf_phi": js.Parameter(np.arctanh(0.5)),
        "eta": js.Parameter(np.zeros(data["count"].shape), random=True),
    }


def read(folder):
    """counts.csv has i, j, k, l and count, for every cell of a cube."""
    rows = pd.read_csv(folder / "counts.csv").sort_values(["i", "j", "k", "l"])
    return {"count": rows["count"].to_numpy().reshape([rows.i.max() + 1] * 4)}


model = js.Model(objective, parameters, name="ar1_4d")
