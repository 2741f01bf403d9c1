"""A state-space age model of North Sea cod, as in TMB's example `sam`."""

import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxstock as js
from jaxstock import distributions as dist


def objective(p, data, phase):
    log_n, log_f = p["log_n"], p["log_f"][:, [0, 1, 2, 3, 4, 5, 5]]
    total = jnp.exp(log_f) + data["natural_mortality"]
    ssb = (jnp.exp(log_n) * data["maturity"] * data["stock_weight"]).sum(axis=1)

    recruits = p["log_a"] + jnp.log(ssb[:-1]) - jnp.log1p(jnp.exp(p["log_b"]) * ssb[:-1])
    left = (log_n - total)[:-1]
    expected = jnp.column_stack([recruits, left[:, :5], jnp.logaddexp(left[:, 5], left[:, 6])])
    numbers = dist.Normal(expected, jnp.exp(p["log_sd_n"])[np.array([0, 1, 1, 1, 1, 1, 1])])
    steps = jnp.exp(2 * p["log_sd_f"]) * (p["rho"] + (1 - p["rho"]) * np.eye(6))
    fishing = dist.MultivariateNormal(p["log_f"][:-1], steps)

    at = data["year"], data["age"]
    n, f, z = log_n[at], log_f[at], total[at]
    catch = n + f - jnp.log(z) + jnp.log1p(-jnp.exp(-z))
    survey = n + p["log_q"][jnp.minimum(data["age"], 4)] - 0.125 * z
    seen = dist.Normal(
        jnp.where(data["is_survey"], survey, catch), jnp.exp(p["log_sd_obs"])[data["sd_group"]]
    )
    return js.Objective(
        {
            "numbers": dist.process(p, "log_n", numbers, at=np.s_[1:]),
            "fishing": dist.process(p, "log_f", fishing, at=np.s_[1:]),
            "observations": dist.observe(data, "value", seen, transform="log", time=data["year"]),
        },
        derived={"ssb": ssb, "fbar": jnp.exp(log_f[:, 1:4]).mean(axis=1)},
    )


def parameters(data):
    years = len(data["maturity"])
    return {
        "log_q": js.Parameter([-11.0, -10, -10, -9, -9]),
        "log_sd_f": js.Parameter(-0.693147),
        "log_sd_n": js.Parameter([0.356675, -0.356675]),
        "log_sd_obs": js.Parameter(np.full(5, -0.356675)),
        "log_a": js.Parameter(1.0),
        "log_b": js.Parameter(-12.0),
        "rho": js.Parameter(0.5, 0.01, 0.99),
        "log_n": js.Parameter(np.zeros((years, 7)), random=True),
        "log_f": js.Parameter(np.zeros((years, 6)), random=True),
    }


def read(folder):
    """biology.csv has a row a year and age. observations.csv has year, fleet, age and value."""
    biology, rows = (pd.read_csv(folder / f"{name}.csv") for name in ("biology", "observations"))
    age, is_survey = rows.age.to_numpy() - 1, rows.fleet.to_numpy() == 2
    return {
        **{
            name: biology.pivot(index="year", columns="age", values=name).to_numpy()
            for name in ("maturity", "stock_weight", "natural_mortality")
        },
        "year": rows.year.to_numpy() - biology.year.min(),
        "age": age,
        "is_survey": is_survey,
        "sd_group": np.where(is_survey, 3 + np.minimum(age, 1), np.minimum(age, 2)),
        "value": rows.value.to_numpy(),
    }


model = js.Model(objective, parameters, name="sam")
