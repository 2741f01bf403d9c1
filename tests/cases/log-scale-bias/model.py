"""Abundance from simulated surveys. The estimator is 78% too high on purpose."""

import jax.numpy as jnp
import numpy as np

import jaxstock as js

SD = 4.0


def objective(p, data, phase):
    # The fault: this assumes a catchability of 1, and the simulator uses 1.78.
    return 0.5 * jnp.sum(((data["log_survey"] - p["log_abundance"]) / SD) ** 2)


def simulate(values, data, rng):
    return {
        "log_survey": rng.normal(
            values["log_abundance"] + np.log(1.78), SD, data["log_survey"].shape
        )
    }


model = js.Model(objective, {"log_abundance": js.Parameter(10.0)}, simulate=simulate)
