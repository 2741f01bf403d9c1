"""The length model's objective: the stock, what is seen of it, the misfit, and what is reported."""

import jax.numpy as jnp
from jax import Array

import jaxstock as js
from jaxstock.fisheries.growth import von_bertalanffy_from_schnute
from jaxstock.fisheries.likelihoods import concentrated, weighted_mean
from jaxstock.models.common import indices
from jaxstock.models.length import dynamics, likelihood, observation
from jaxstock.models.length.dynamics import Stock, Values


def objective(p: Values, data: Values, phase: js.Phase) -> js.Objective:
    stock = dynamics.run(p, data)
    fishing = stock.years.fishing
    proportions = observation.proportions(p, data, stock)
    survey = indices.likelihood(p, data, observation.surveyed(p, data, stock), marked=False)
    rate_residuals = jnp.log(data["rate"] / jnp.where(data["rate_seen"] > 0, fishing, 1.0))
    components = {
        "survey": survey.terms.sum(),
        "fishing_rate": concentrated(rate_residuals, data["rate_seen"], data["min_sigma"]),
        "lengths": likelihood.lengths(p, data, proportions, phase.last),
        "recruitment_prior": likelihood.process(p, data, "recruitment"),
        "mortality_prior": likelihood.process(p, data, "mortality"),
        "catch_penalty": 1000 * stock.shortfall.sum(),
        "early_penalty": jnp.where(phase.last, 0.0, likelihood.early_penalty(p, data, fishing)),
    }
    reported = {
        "numbers": stock.years.numbers,
        "fitted_proportions": proportions,
        "fitted_index": survey.fitted,
        "fitted_rate": jnp.exp(weighted_mean(rate_residuals, data["rate_seen"])) * fishing,
    }
    return js.Objective(components, _derived(p, data, stock, survey.q), reported)


def _derived(p: Values, data: Values, stock: Stock, catchability: Array) -> dict[str, Array]:
    years = stock.years
    curve = von_bertalanffy_from_schnute(
        p["length_first"], p["length_last"], p["rho"], data["ages"]
    )
    january = data["spawning"] == "january"
    derived = {
        "vulnerable_biomass": stock.biomass,
        "fishing_mortality": years.fishing,
        "natural_mortality": years.natural,
        "recruits": stock.recruits,
        "total_biomass": (years.numbers * stock.life.weight).sum(axis=1),
        "spawning_biomass": stock.all_spawners() if january else stock.spawners(),
        "survey_q": catchability,
        **dict(zip(("growth_linf", "growth_k", "growth_t0"), curve, strict=True)),
    }
    if "fleet_share" in data:
        shares = data["fleet_share"] if stock.shares is None else stock.shares
        derived["fleet_fishing_mortality"] = shares.T * years.fishing
    if "log_dirichlet_theta" in p:
        size = jnp.atleast_1d(weighted_mean(likelihood.sample_sizes(data), data["sample_seen"]))
        theta = jnp.exp(p["log_dirichlet_theta"])
        derived["effective_sample_size"] = (1 + theta * size) / (1 + theta)
    return derived
