"""A simulated stock that is linear on the log scale, so that least squares gives every answer."""

import jax.numpy as jnp
import numpy as np

import jaxstock as js

YEARS = np.arange(2001, 2021)
TIME = (YEARS - YEARS[-1]) / 10
SERIES = ("spring", "autumn")
SD = 0.1


def simulated(seed=0):
    """Two indices, and a count of eggs, which is no index. Each catch takes from the log stock."""
    rng = np.random.default_rng(seed)
    catch = rng.uniform(0, 0.6, YEARS.size)
    stock = 0.2 + 3 * TIME - np.cumsum(catch) + 6
    return {
        "year": YEARS,
        "catch": catch,
        "log_index": stock + np.array([[0], [1]]) + rng.normal(0, SD, (2, YEARS.size)),
        "seen": np.ones((2, YEARS.size)),
        "eggs": stock + rng.normal(0, SD, YEARS.size),
        "eggs_seen": np.ones(YEARS.size),
    }


def least_squares(data, seen, eggs_seen):
    """The level, growth and autumn's log q from the chosen points, and their covariance."""
    design = np.column_stack(
        [np.ones(3 * YEARS.size), np.tile(TIME, 3), np.repeat([0, 1, 0], YEARS.size)]
    )
    response = np.vstack([data["log_index"], data["eggs"]]) + np.cumsum(data["catch"]) - 6
    used = np.vstack([seen, eggs_seen]).ravel() > 0
    inverse = np.linalg.pinv(design[used].T @ design[used])
    return inverse @ design[used].T @ response.ravel()[used], inverse * SD**2


def log_stock(data, level, growth):
    return level + growth * TIME - data["catch"].cumsum() + 6


def _objective(p, data, phase):
    time = (data["year"] - YEARS[-1]) / 10
    stock = p["level"] + p["growth"] * time - jnp.cumsum(data["catch"]) + 6
    fitted = jnp.stack([stock, stock + p["log_q"]])
    squares = (data["seen"] * (data["log_index"] - fitted) ** 2).sum()
    squares += (data["eggs_seen"] * (data["eggs"] - stock) ** 2).sum()
    return js.Objective(
        squares / 2 / SD**2, {"biomass": jnp.exp(stock)}, {"fitted": jnp.exp(fitted)}
    )


def _indices(values, data):
    observed = np.where(data["seen"] > 0, np.exp(data["log_index"]), np.nan)
    return {k: (data["year"], observed[at], values["fitted"][at]) for at, k in enumerate(SERIES)}


def _hide_index(data, name, after):
    return {"seen": data["seen"] * ~np.outer(np.equal(SERIES, name), data["year"] > after)}


def _reference_points(values, data):
    f_msy = jnp.exp(values["growth"] - 4.2)
    return {
        "msy": 2 * f_msy,
        "f_msy": f_msy,
        "recent_catch": data["catch"][-3:].mean(),
        "biomass_over_msy": jnp.exp(values["level"] - 0.22 + 0.1 * TIME),
        "fishing_over_msy": 0.305 * data["catch"] / data["catch"][-1] / f_msy,
    }


def _project(values, data, scenario, years, key):
    catch = jnp.full(years, scenario["catch"])
    biomass = values["biomass"][-1] * jnp.exp(jnp.cumsum(values["growth"] / 10 - catch))
    return {
        "biomass": biomass,
        "catch": catch,
        "fishing_mortality": catch,
        "mean_catch": catch.mean(),
        "final_over_current_biomass": biomass[-1] / values["biomass"][-1],
        "risk_below_limit": biomass.min() < 0.5 * values["biomass"][-1],
        "risk_catch_not_taken": False,
    }


MODEL = js.Model(
    _objective,
    {"level": js.Parameter(0.0), "growth": js.Parameter(1.0), "log_q": js.Parameter(0.0)},
    name="Simulated stock",
    labels=lambda data: {"biomass": data["year"]},
    key_quantities=("growth", "biomass"),
    peel=lambda data, last_year: {
        name: data[name] * (data["year"] <= last_year) for name in ("catch", "seen", "eggs_seen")
    },
    indices=_indices,
    hide_index=_hide_index,
    reference_points=_reference_points,
    project=_project,
    scenario={"catch": 0.0},
)
