"""Small models with closed-form answers, and shorthands."""

import jax.numpy as jnp
import numpy as np

import jaxstock as js


def check(result, name):
    return next(check for check in result.checks if check.name == name)


def minimise(function, fit_options=None, **parameters):
    """Fit a function of named parameters, with no data."""
    declared = {
        k: p if isinstance(p, js.Parameter) else js.Parameter(p) for k, p in parameters.items()
    }
    return js.fit(js.Model(lambda p, data, phase: function(**p), declared), **(fit_options or {}))


def concentrated(residuals, min_sigma=0.2, centre=True):
    z = np.asarray(residuals) - centre * np.mean(residuals)
    return (z.size - 1) / 2 * np.log(np.sum(z**2) + z.size * min_sigma**2)


def z_scores(fit, truth):
    return np.concatenate(
        [np.ravel((fit.estimates[k] - v) / fit.std_errors[k]) for k, v in truth.items()]
    )


def line_objective(p, data, phase):
    mean = p["intercept"] + p["slope"] * data["x"]
    misfit = 0.5 * jnp.sum(data["seen"] * ((data["y"] - mean) / data["sigma"]) ** 2)
    return js.Objective({"misfit": misfit}, {"mean": mean, "growth": jnp.exp(p["slope"])})


def line_data():
    x = np.arange(12.0)
    y = 3 + 0.5 * x + np.random.default_rng(0).standard_normal(12)
    return {"year": np.arange(2000, 2012), "x": x, "y": y, "seen": np.ones(12), "sigma": 1.0}


def line_solution(data):
    """Least-squares coefficients and their covariance."""
    design = np.column_stack([np.ones(len(data["x"])), data["x"]])
    inverse = np.linalg.inv(design.T @ design)
    return inverse @ design.T @ data["y"], inverse * data["sigma"] ** 2, design


LINE = js.Model(
    line_objective,
    {"intercept": js.Parameter(1.0), "slope": js.Parameter(0.0)},
    labels=lambda data: {"mean": data["year"]},
    simulate=lambda values, data, rng: {"y": rng.normal(values["mean"], data["sigma"])},
    peel=lambda data, last_year: {**data, "seen": data["seen"] * (data["year"] <= last_year)},
)
