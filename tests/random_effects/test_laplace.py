from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import check, minimise, z_scores
from numpy.testing import assert_allclose
from scipy import stats

import jaxstock as js
from jaxstock.fisheries.likelihoods import normal
from jaxstock.fitting.fit import live
from jaxstock.random_effects.structure import find_structure
from jaxstock.sparse.banded import Banded, Dense


def autoregression(p, data, phase):
    x = p["x"][data["place"]]
    process = normal(x[1:], p["phi"] * x[:-1], p["q"]).sum() + normal(x[0], 0.0, 1.0)
    value = process + normal(data["y"], p["mean"] + x, 0.5).sum()
    return js.Objective(value, {"level": p["mean"] + x, "total": x.sum(), "variance": p["q"] ** 2})


def autoregressive_fit(size, shuffled=False):
    rng = np.random.default_rng(0)
    x = rng.standard_normal(size)
    for t in range(1, size):
        x[t] = 0.7 * x[t - 1] + 0.6 * x[t]
    parameters = {
        "phi": js.Parameter(0.0, -0.99, 0.99),
        "x": js.Parameter(np.zeros(size), random=True),
        "q": js.Parameter(1.0, lower=0, phase=2),
        "mean": js.Parameter(1.0),
    }
    data = {
        "y": 2 + x + 0.5 * rng.standard_normal(size),
        "place": rng.permutation(size) if shuffled else np.arange(size),
    }
    return js.fit(js.Model(autoregression, parameters), data)


def kalman(y, phi, q, mean):
    state, variance, total = 0.0, 1.0, 0.0
    for value in y - mean:
        total += 0.5 * (
            np.log(2 * np.pi * (variance + 0.25)) + (value - state) ** 2 / (variance + 0.25)
        )
        gain = variance / (variance + 0.25)
        state, variance = (
            phi * (state + gain * (value - state)),
            phi**2 * (1 - gain) * variance + q**2,
        )
    return total


@pytest.fixture(scope="module")
def linear():
    return autoregressive_fit(150, shuffled=True)


@pytest.mark.slow
def test_a_linear_model_gives_the_kalman_likelihood(linear):
    p = linear.estimates
    assert linear.converged and find_structure(live(linear)[0]).structure.matrix == Banded(150, 1)
    assert linear.objective == pytest.approx(
        kalman(linear.data["y"], p["phi"], p["q"], p["mean"]), abs=1e-8
    )
    for row in js.sweep(linear, {"phi": [0.1, 0.9]}).table.itertuples():
        assert row.objective == pytest.approx(
            kalman(linear.data["y"], row.phi, row.q, row.mean), abs=1e-8
        )


@pytest.mark.slow
def test_five_thousand_states_stay_banded_and_exact():
    fit = autoregressive_fit(5000)
    p = fit.estimates
    assert fit.objective == pytest.approx(
        kalman(fit.data["y"], p["phi"], p["q"], p["mean"]), abs=1e-8
    )
    assert np.abs(z_scores(fit, {"phi": 0.7, "q": 0.6, "mean": 2})).max() < 3


@pytest.mark.slow
def test_errors_include_the_fixed_effects_uncertainty(linear):
    def smoothed(phi, q, mean):
        difference = (np.eye(150) - phi * np.eye(150, k=-1)) / np.append(1, np.full(149, q))[
            :, None
        ]
        covariance = np.linalg.inv(difference.T @ difference + 4 * np.eye(150))
        x = covariance @ (4 * (linear.data["y"] - mean))
        return np.append(mean + x, x.sum()), np.append(np.diag(covariance), covariance.sum())

    best = np.array([linear.estimates[name] for name in linear.covariance.index])
    slopes = np.transpose(
        [(smoothed(*best + h)[0] - smoothed(*best - h)[0]) / 2e-6 for h in 1e-6 * np.eye(3)]
    )
    expected = smoothed(*best)[1] + np.diag(slopes @ linear.covariance.to_numpy() @ slopes.T)
    assert_allclose(
        np.append(linear.std_errors["level"], linear.std_errors["total"]) ** 2, expected, rtol=1e-6
    )


@pytest.mark.slow
def test_profiles_are_of_the_marginal_likelihood(linear):
    from scipy.optimize import minimize

    table = js.profile(linear, ["q", "variance"]).table
    assert table.upper[1] == pytest.approx(table.upper[0] ** 2, rel=1e-4)
    peer = minimize(lambda v: kalman(linear.data["y"], v[0], table.upper[0], v[1]), [0.7, 2])
    assert peer.fun - linear.objective == pytest.approx(1.920729, abs=1e-3)


@pytest.mark.slow
def test_a_profile_of_random_effects_is_exact_when_the_variances_are_known(linear):
    fixed = {name: {"start": linear.estimates[name], "fixed": True} for name in ("phi", "q")}
    fit = js.fit(live(linear)[0].model, linear.data, parameters=fixed)
    table = js.profile(fit, ["total", "level[7]", "x[3]"]).table
    errors = [fit.std_errors["total"], fit.std_errors["level"][7], fit.std_errors["x"][3]]
    assert_allclose(table.upper - table.estimate, 1.959964 * np.array(errors), rtol=2e-3)
    assert_allclose(table.estimate - table.lower, 1.959964 * np.array(errors), rtol=2e-3)


@pytest.mark.slow
def test_theta_logistic_matches_tmb(reference):
    def objective(p, data, phase):
        x, (r, theta, k, q, observation) = p["x"], jnp.exp(p["logs"])
        mean = x[:-1] + r * (1 - (jnp.exp(x[:-1]) / k) ** theta)
        return normal(x[1:], mean, q**0.5).sum() + normal(data["y"], x, observation**0.5).sum()

    data = js.admb.read_dat(reference / "thetalog" / "thetalog.dat", {"n": int, "y": "n"})
    fit = js.fit(
        js.Model(
            objective,
            {"logs": js.Parameter([0, 0, 6, 0, 0]), "x": js.Parameter(np.zeros(200), random=True)},
        ),
        data,
    )
    assert fit.converged and fit.objective == pytest.approx(2.971193, abs=1e-6)
    assert_allclose(
        fit.estimates["logs"], [-2.60329, 0.76257, 6.72501, -4.74960, -3.18892], atol=2e-5
    )
    assert_allclose(
        fit.std_errors["logs"], [0.22139, 0.44959, 0.05330, 0.35388, 0.13402], atol=1e-5
    )
    assert fit.std_errors["x"][0] == pytest.approx(0.13441, abs=1e-5)


@pytest.mark.slow
def test_two_coupled_series_are_interleaved_into_a_band():
    y = np.random.default_rng(1).standard_normal(80).cumsum()

    def trend(level, drift, sd):
        steps = (
            normal(level[1:], level[:-1] + drift[:-1], 0.5).sum()
            + normal(drift[2:], 0.5 * drift[:-2], 0.3).sum()
        )
        return steps + normal(drift[:2], 0.0, 1.0).sum() + normal(y, level, sd).sum()

    states = js.Parameter(np.zeros(80), random=True)
    fit = minimise(trend, level=states, drift=states, sd=js.Parameter(1.0, 0.05, 5))
    matrix = find_structure(live(fit)[0]).structure.matrix
    assert isinstance(matrix, Banded) and matrix.width == 4
    p = fit.estimates
    mode = np.append(p["level"], p["drift"])
    hessian = jax.jit(jax.hessian(lambda u: trend(u[:80], u[80:], p["sd"])))(mode)
    laplace = (
        trend(p["level"], p["drift"], p["sd"]) + 0.5 * np.linalg.slogdet(hessian / (2 * np.pi))[1]
    )
    assert fit.objective == pytest.approx(float(laplace), abs=1e-8)
    assert_allclose(
        fit.arrays["conditional_variance"][:160], np.diag(np.linalg.inv(hessian)), rtol=1e-8
    )


@pytest.mark.slow
def test_random_deviations_from_a_run_files_keys_are_dense_and_exact():
    y = np.random.default_rng(2).normal(5, 2, 12)
    deviations = js.Deviations(12)
    model = js.Model(
        lambda p, data, phase: (
            normal(y, p["mean"] + p["dev"], 1.0).sum() + normal(p["dev"], 0.0, 2.0).sum()
        ),
        {"mean": js.Parameter(0.0), "dev": deviations},
    )
    fit = js.fit(model, parameters={"dev": {"random": True}})
    assert isinstance(find_structure(live(fit)[0]).structure.matrix, Dense)
    marginal = stats.multivariate_normal(
        np.full(12, y.mean()), np.eye(12) + 4 * (np.eye(12) - 1 / 12)
    )
    # The objective's 12 normals lack the density of their sum at zero, which conditioning removes.
    assert fit.objective == pytest.approx(
        -marginal.logpdf(y) - stats.norm(0, 2 * 12**0.5).logpdf(0), abs=1e-8
    )


@pytest.mark.slow
def test_a_structure_that_changes_with_the_parameters_is_widened():
    def objective(a, u):
        link = jnp.where(a > 1, 0.4 * u[0] * u[-1], 0.0)
        return 0.5 * (a - 3) ** 2 + normal(u, 0.0, 1.0).sum() + link

    fit = minimise(objective, a=0.5, u=js.Parameter(np.zeros(30), random=True))
    assert fit.converged and fit.estimates["a"] == pytest.approx(3)
    assert fit.objective == pytest.approx(0.5 * np.log(1 - 0.4**2), abs=1e-10)


@pytest.mark.slow
def test_improper_or_oversized_random_effects_are_refused():
    with pytest.raises(js.InputError, match="no proper minimum"):
        minimise(lambda a, u: a**2 + u[0] ** 2, a=1.0, u=js.Parameter(np.zeros(2), random=True))
    with pytest.raises(js.InputError, match="limit for a dense one is 1,000"):
        minimise(
            lambda a, u: a**2 + (u**2).sum() + u.sum() ** 2,
            a=1.0,
            u=js.Parameter(np.zeros(1001), random=True),
        )


@pytest.mark.slow
def test_sampling_is_of_the_joint_posterior():
    y = np.array([1.0, 3.0, 2.0, 6.0])
    fit = minimise(
        lambda mean, u: normal(y, u, 1.0).sum() + normal(u, mean, 2.0).sum(),
        mean=0.0,
        u=js.Parameter(np.zeros(4), random=True),
    )
    table = js.sample(fit, draws=2000).table
    assert_allclose(table["mean"], [3, *(0.8 * y + 0.2 * 3)], atol=0.06)
    assert_allclose(table.sd, [1.25**0.5, *[0.85**0.5] * 4], rtol=0.05)
    assert_allclose(fit.std_errors["u"], 0.85**0.5)


def group_model(negative_log_likelihood, draw):
    def objective(p, data, phase):
        return (
            normal(p["u"], 0.0, p["sd"]).sum()
            + negative_log_likelihood(data["y"], p["u"][:, None]).sum()
        )

    return js.Model(
        objective,
        {"sd": js.Parameter(2.0, 0.1, 10), "u": js.Parameter(np.zeros(300), random=True)},
        simulate=lambda values, data, rng: {
            "y": draw(rng, np.repeat(values["u"][:, None], 2, axis=1))
        },
        simulate_random=lambda values, data, rng: {"u": rng.normal(0, values["sd"], 300)},
    )


@pytest.mark.slow
def test_the_simulation_check_passes_an_exact_case_and_catches_binary_pairs_and_bad_simulators():
    gaussian = group_model(lambda y, u: normal(y, u, 1.0), lambda rng, u: rng.normal(u))
    binary = group_model(
        lambda y, u: jnp.logaddexp(0, u) - y * u,
        lambda rng, u: 1.0 * (rng.logistic(size=u.shape) < u),
    )
    mismatched = replace(
        gaussian, simulate_random=lambda values, data, rng: {"u": rng.normal(0, 1, 300)}
    )
    results = []
    for model in (gaussian, binary, mismatched):
        rng = np.random.default_rng(0)
        results.append(
            js.laplace_check(js.fit(model, model.simulate({"u": rng.normal(0, 2, 300)}, {}, rng)))
        )
    assert [check(result, "Approximation").status for result in results[:2]] == ["pass", "warn"]
    assert results[1].table.bias[0] < 0  # Laplace is known to shrink this variance.
    assert [check(result, "Simulator").status for result in results] == ["pass", "pass", "fail"]
