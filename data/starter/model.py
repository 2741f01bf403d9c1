"""A Schaefer surplus production model, to copy and change."""

from typing import Any

import jax
import jax.numpy as jnp

import jaxstock as js
from jaxstock.distributions import Normal, observe
from jaxstock.fisheries.mortality import soft_floor


def objective(p: Any, data: Any, phase: js.Phase) -> js.Objective:
    """The negative log-likelihood. Use jax.numpy here, and jnp.where in place of `if`."""
    stock = data["stock"]

    def one_year(biomass: Any, catch: Any) -> tuple[Any, Any]:
        after = biomass + p["r"] * biomass * (1 - biomass / p["K"]) - catch
        # Like ADMB's posfun: keep the stock positive, and charge for having to.
        share, shortfall = soft_floor(after / p["K"], 0.01)
        return share * p["K"], (biomass, shortfall)

    # scan is a loop over years that compiles quickly.
    first = data["initial_depletion"] * p["K"]
    _, (biomass, shortfall) = jax.lax.scan(one_year, first, stock["catch"])

    # One statement is the likelihood, and gives the simulator, residuals, peels and hindcasts.
    # An empty cell is missing.
    fitted = p["q"] * biomass
    index = observe(stock, "index", Normal(jnp.log(fitted), p["sigma"]), transform="log")
    return js.Objective(
        {"index": index, "catch_penalty": 1000 * shortfall.sum()},
        derived={"biomass": biomass, "msy": p["r"] * p["K"] / 4},  # These get standard errors.
        reported={"fitted_index": fitted},  # These are only kept.
    )


model = js.Model(
    objective,
    {
        "r": js.Parameter(0.3, lower=0.01, upper=2),
        "K": js.Parameter(20_000.0, lower=1_000, upper=100_000),
        "q": js.Parameter(0.001, lower=0, upper=1),
        "sigma": js.Parameter(0.3, lower=0.01, upper=2, phase=2),  # Held until phase 2.
    },
    name="schaefer",
    # Declaring the table gets it checked, with errors that name the line.
    tables={
        "stock": js.Table(
            {
                "year": js.Column("integer"),
                "catch": js.Column(minimum=0),
                "index": js.Column(positive=True, missing="keep"),
            },
            key=("year",),
            consecutive="year",
        )
    },
    settings={"initial_depletion": js.Setting(1.0, positive=True)},
    labels=lambda data: {"biomass": data["stock"]["year"]},
    units={"K": "t", "biomass": "t", "msy": "t per year", "r": "per year"},
)
