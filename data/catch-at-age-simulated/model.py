"""A statistical catch-at-age model with one fleet, one survey and random recruitment."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxstock as js
from jaxstock.distributions import Multinomial, Normal, observe, process
from jaxstock.fisheries import advice, mortality, recruitment, reference_points

AGE, M, COMPENSATION = np.arange(1, 9), 0.25, recruitment.compensation_from_steepness(0.75)
WEIGHT = 5 * (1 - np.exp(-0.3 * AGE)) ** 3
EGGS = WEIGHT / (1 + np.exp(-2 * (AGE - 3)))  # The mature weight at age.
UNFISHED = reference_points.survivorship(jnp.full(8, M))  # Numbers at age for one recruit a year.


def step(p, N, F_at_age, deviation):
    mean = recruitment.relative_recruits(N @ EGGS / (p["R0"] * UNFISHED @ EGGS), COMPENSATION)
    left, luck = N * jnp.exp(-M - F_at_age), jnp.exp(deviation - p["sd"][0] ** 2 / 2)
    return jnp.append(p["R0"] * mean * luck, left[:-1]).at[-1].add(left[-1])


def objective(p, data, phase):
    fleet, survey = jax.nn.sigmoid(p["slope"][:, None] * (AGE - p["age_50"][:, None]))
    F = jnp.exp(p["log_F"])[:, None] * fleet
    years = jnp.vstack([0 * fleet, F[:-1]]), p["deviation"]  # The stock begins unfished.
    N = jax.lax.scan(lambda N, year: (step(p, N, *year),) * 2, p["R0"] * UNFISHED, years)[1]
    caught, seen = mortality.baranov_catch(N, F, M), N * survey * jnp.exp(-(M + F) / 2)
    index = Normal(p["log_q"] + jnp.log(seen @ WEIGHT), p["sd"][1])
    components = {
        "catch": observe(data, "catch", Normal(jnp.log(caught @ WEIGHT), 0.05), transform="log"),
        "index": observe(data, "index", index, transform="log"),
        "catch_ages": observe(data, "catch_ages", Multinomial(caught)),
        "survey_ages": observe(data, "survey_ages", Multinomial(seen)),
        "recruitment": process(p, "deviation", Normal(0.0, p["sd"][0])),
    }
    derived = {"ssb": N @ EGGS, "F": jnp.exp(p["log_F"])}
    return js.Objective(components, derived, reported={"N": N, "fleet": fleet})


def dynamics(v, data):
    return advice.Dynamics(
        state=v["N"][-1],
        step=lambda N, F, noise: step(v, N, F * v["fleet"], v["sd"][0] * noise),
        catch=lambda N, F: mortality.baranov_catch(N, F * v["fleet"], M) @ WEIGHT,
        biomass=lambda N, F: N @ EGGS,
        past_biomass=v["ssb"],
        past_fishing=v["F"],
        past_catch=data["catch"],
        per_recruit=lambda F: reference_points.survivorship(M + F * v["fleet"]),
        equilibrium_recruits=lambda eggs: (
            v["R0"] * recruitment.equilibrium_recruits(eggs / (UNFISHED @ EGGS), COMPENSATION)
        ),
    )


def prepare(tables, settings):
    stock, names = tables["stock"], ("catch_ages", "survey_ages")
    ages = {name: np.column_stack([stock[f"{name}_{age}"] for age in AGE]) for name in names}
    return {name: stock[name] for name in ("year", "catch", "index")} | ages


model = js.Model(
    objective,
    lambda data: {
        "R0": js.Parameter(1500.0, 10, 100_000),
        "log_q": js.Parameter(-1.0, -6, 2),
        "log_F": js.Parameter(np.full(data["year"].size, -1.5), -7, 1.5, labels=data["year"]),
        "age_50": js.Parameter([3.0, 2.5], 0.1, 8, phase=2, labels=["fleet", "survey"]),
        "slope": js.Parameter([1.0, 1.0], 0.1, 10, phase=2, labels=["fleet", "survey"]),
        "sd": js.Parameter([0.5, 0.3], 0.02, 2, phase=3, labels=["recruitment", "index"]),
        "deviation": js.Parameter(np.zeros(data["year"].size), random=True, labels=data["year"]),
    },
    name="catch-at-age",
    tables={"stock": js.Table({"year": js.Column("integer")}, others=js.Column(missing="keep"))},
    prepare=prepare,
    labels=lambda data: {"ssb": data["year"], "F": data["year"]},
    key_quantities=["ssb", "F"],
    advice=dynamics,
)
