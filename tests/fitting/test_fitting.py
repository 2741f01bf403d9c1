import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import LINE, check, line_data, line_solution, minimise
from numpy.testing import assert_allclose
from scipy import stats

import jaxstock as js
from jaxstock.core import transforms


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"minimiser": "lbfgs"}, {"hessian": "exact"}])
def test_regression_matches_least_squares(options):
    data = line_data()
    fit = js.fit(LINE, data, **options)
    beta, covariance, design = line_solution(data)
    assert fit.converged
    assert_allclose([fit.estimates["intercept"], fit.estimates["slope"]], beta, rtol=1e-9)
    assert_allclose(fit.covariance, covariance, rtol=1e-7)
    assert_allclose(fit.std_errors["mean"] ** 2, np.diag(design @ covariance @ design.T), rtol=1e-7)
    assert_allclose(fit.std_errors["growth"], np.exp(beta[1]) * covariance[1, 1] ** 0.5, rtol=1e-7)


@pytest.mark.slow
def test_a_frame_serves_as_data():
    assert js.fit(LINE, pd.DataFrame(line_data())).objective == pytest.approx(
        js.fit(LINE, line_data()).objective
    )


def test_results_cannot_be_changed_even_through_the_callers_data():
    data = line_data()
    fit = js.fit(LINE, data)
    data["y"][0] = 99
    assert fit.data["y"][0] != 99
    with pytest.raises(AttributeError):
        fit.title = "other"
    with pytest.raises(ValueError, match="read-only"):
        fit.estimates["mean"][0] = 0


@pytest.mark.slow
def test_badly_scaled_parameters():
    def valley(a, b):
        return 100 * (b * 1e8 - (a / 1e7) ** 2) ** 2 + (1 - a / 1e7) ** 2

    fit = minimise(valley, a=-1.2e7, b=1e-8)
    assert fit.converged
    assert_allclose([fit.estimates["a"], fit.estimates["b"]], [1e7, 1e-8], rtol=1e-7)
    assert_allclose(fit.std_errors["a"], 1e7 * 0.5**0.5, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("start", [1e-9, 0.0, 1e6])
def test_a_start_of_the_wrong_size(start):
    fit = minimise(lambda x, y: jnp.log(1 + (x - 300) ** 2) + (y - 2) ** 2, x=start, y=1.0)
    assert fit.converged and fit.estimates["x"] == pytest.approx(300)


@pytest.mark.slow
@pytest.mark.parametrize("minimiser", ["bfgs", "lbfgs"])
def test_backs_out_of_a_nan_region(minimiser):
    fit = minimise(lambda x: 1000 * x - jnp.log(x), {"minimiser": minimiser}, x=5.0)
    assert fit.converged
    assert_allclose([fit.estimates["x"], fit.std_errors["x"]], 1e-3, rtol=1e-5)


@pytest.mark.slow
def test_leaves_a_saddle_that_it_starts_on():
    fit = minimise(lambda x, y: (x**2 - 1) ** 2 + y**2, x=0.0, y=0.0)
    assert fit.converged and abs(fit.estimates["x"]) == pytest.approx(1)


@pytest.mark.slow
def test_a_parameter_on_a_bound_is_flagged_and_held():
    fit = minimise(
        lambda x, y: 0.5 * (x + 1) ** 2 + 0.5 * (y - x) ** 2, x=js.Parameter(2.0, lower=0), y=3.0
    )
    assert fit.converged and fit.at_bound == {"x": True, "y": False}
    assert fit.estimates["x"] == 0 and np.isnan(fit.std_errors["x"])
    assert fit.std_errors["y"] == pytest.approx(1)  # It would be sqrt(2) with x free.
    assert "x is on its lower bound" in check(fit, "Bounds").message


@pytest.mark.slow
def test_random_bounded_quadratics_match_scipy():
    from scipy.optimize import lsq_linear

    def objective(p, data, phase):
        return 0.5 * jnp.sum((data["a"] @ p["x"] - data["b"]) ** 2)

    for seed in range(40):
        rng = np.random.default_rng(seed)
        a, b = rng.standard_normal((9, 6)) * 10 ** rng.uniform(-1, 2, 6), 5 * rng.standard_normal(9)
        lower = np.where(rng.random(6) < 0.7, -rng.random(6), -np.inf)
        upper = np.where(rng.random(6) < 0.7, rng.random(6), np.inf)
        start = np.clip(rng.standard_normal(6), lower, upper)
        fit = js.fit(
            js.Model(objective, {"x": js.Parameter(start, lower, upper)}), {"a": a, "b": b}
        )
        peer = lsq_linear(a, b, (lower, upper), method="bvls", tol=1e-14)
        assert fit.converged, seed
        assert_allclose(fit.estimates["x"], peer.x, atol=1e-7)
        assert list(fit.at_bound["x"]) == list(peer.active_mask != 0)


@pytest.mark.slow
def test_an_optimum_close_to_a_bound_is_not_put_on_it():
    fit = minimise(lambda q: 50 * jnp.log(q / 1e-8) ** 2, q=js.Parameter(0.5, 0, 1))
    assert fit.converged and not fit.at_bound["q"]
    assert_allclose([fit.estimates["q"], fit.std_errors["q"]], [1e-8, 1e-9], rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "function", [lambda a, b: a * b, lambda a, b: a + b, lambda a, b: jnp.exp(a) / b]
)
def test_confounded_parameters_are_named(function):
    fit = minimise(
        lambda a, b, c: (function(a, b) - 3) ** 2 + 0.5 * (c - 1) ** 2, a=1.0, b=0.7, c=0.0
    )
    assert not fit.converged and fit.objective == pytest.approx(0, abs=1e-12)
    assert "here: a, b." in check(fit, "Hessian").message
    assert np.isnan(fit.std_errors["a"]) and fit.std_errors["c"] == pytest.approx(1)


@pytest.mark.slow
def test_an_unused_parameter_is_named():
    assert "here: b." in check(minimise(lambda a, b: a**2, a=1.0, b=1.0), "Hessian").message


RUNAWAYS = {
    "exponential tail": (lambda x, y: jnp.exp(-x) + y**2, 1.0),
    "tail under a large constant": (lambda x, y: 1e4 + jnp.exp(-x) + (y - 1) ** 2, 0.0),
    "power tail": (lambda x, y: 1 / (1 + x**2) + y**2, 1.0),
    "endless slope": (lambda x, y: -x + y**2, 1.0),
    "diagonal tail": (lambda x, y: jnp.exp(-x - y) + (x - y) ** 2, 1.0),
    "curved tail": (lambda x, y: (x * y - 1) ** 2 + y**2, 2.0),
    "separation": (lambda x, y: jnp.logaddexp(0, -x - y) + jnp.logaddexp(0, y - x), 0.0),
    "pole at a bound": (lambda x, y: jnp.log(x) + y**2, js.Parameter(1.0, lower=0)),
    "exact fit": (lambda x, y: jnp.log((x - 0.3) ** 2 + (y - 0.7) ** 2), 1.0),
    "kink": (lambda x, y: jnp.abs(x - 0.3) + y**2, 1.0),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", RUNAWAYS)
def test_no_proper_minimum_is_never_called_converged(name):
    function, start = RUNAWAYS[name]
    fit = minimise(function, x=start, y=0.5)
    assert not fit.converged and "NOT CONVERGED" in fit.summary()


@pytest.mark.slow
def test_running_out_of_evaluations_is_not_converged():
    fit = js.fit("wcvi-124", most_evaluations=20)
    assert not fit.converged and "most_evaluations" in check(fit, "Gradient").message


@pytest.mark.slow
def test_a_component_that_is_not_finite_is_named():
    with pytest.raises(js.InputError, match="'survey' is nan"):
        minimise(lambda x: js.Objective({"catch": x**2, "survey": jnp.log(x - 2)}), x=1.0)


@pytest.mark.slow
def test_a_gradient_that_is_not_finite_names_its_parameter():
    with pytest.raises(js.InputError, match="gradient is not finite .* for y"):
        minimise(lambda x, y: x**2 + jnp.where(y > 0, jnp.sqrt(y), 0.0), x=1.0, y=-1.0)


def test_python_control_flow_is_explained():
    with pytest.raises(js.InputError, match=r"test_fitting.py, line \d+: .*jnp.where"):
        minimise(lambda x: x**2 if x > 0 else -x, x=1.0)


@pytest.mark.slow
def test_phases_choose_the_basin_and_fixed_parameters_stay():
    def objective(p, data, phase):
        guide = jnp.where(phase.active("y") | phase.last, 0.0, 100 * (p["x"] + 1) ** 2)
        return (p["x"] ** 2 - 1) ** 2 + (p["y"] - p["z"] * phase.number) ** 2 + guide

    parameters = {
        "x": js.Parameter(0.9),
        "y": js.Parameter(0.0, phase=3),
        "z": js.Parameter(0.1, 0, 1, phase=-1),
    }
    fit = js.fit(js.Model(objective, parameters))
    assert fit.estimates["z"] == 0.1 and np.isnan(fit.std_errors["z"])
    assert_allclose([fit.estimates["x"], fit.estimates["y"]], [-1, 0.3], atol=1e-8)


@pytest.mark.slow
def test_deviations_sum_to_zero_with_one_coordinate_fewer():
    y = np.array([1.0, 4, 2, 9])
    fit = minimise(
        lambda mean, dev: 0.5 * jnp.sum((y - mean - dev) ** 2),
        mean=0.0,
        dev=js.Deviations(4, labels=list("abcd")),
    )
    assert fit.converged and fit.details["free_parameters"] == 4
    assert_allclose(fit.estimates["dev"], y - y.mean(), atol=1e-9)
    assert_allclose(fit.std_errors["dev"], 0.75**0.5)
    assert list(fit.labels["dev"]) == list("abcd")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prior", "peer"),
    [
        (js.Prior("normal", 1, 2), stats.norm(1, 2)),
        (js.Prior("lognormal", -1, 0.5), stats.lognorm(0.5, scale=np.exp(-1))),
        (js.Prior("gamma", 3, 4), stats.gamma(3, scale=0.25)),
        (js.Prior("beta", 2, 5), stats.beta(2, 5)),
    ],
)
def test_priors_match_scipy(prior, peer):
    fit = minimise(lambda x: 0.0, x=js.Parameter(0.6, prior=prior))
    mode = fit.estimates["x"]
    assert fit.components["x_prior"] == pytest.approx(-peer.logpdf(mode))
    assert peer.pdf(mode) > peer.pdf([mode - 1e-3, mode + 1e-3]).max()


@pytest.mark.slow
def test_a_large_model_uses_lbfgs_and_still_gets_errors():
    weight, centre = np.linspace(1, 50, 1100), np.sin(np.arange(1100))
    fit = minimise(lambda x: 0.5 * jnp.sum(weight * (x - centre) ** 2), x=np.zeros(1100))
    assert fit.converged
    assert_allclose(fit.estimates["x"], centre, atol=1e-8)
    assert_allclose(fit.std_errors["x"], weight**-0.5, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("parameter", "message"),
    [
        (js.Parameter(3.0, 0, 1), "outside its bounds"),
        (js.Parameter(0.0, 1, 0), "not below"),
        (js.Parameter(np.nan), "finite"),
        (js.Parameter(1.0, phase=0), "phase"),
        (js.Parameter([1.0, 2], labels=[1]), "labels"),
        (js.Parameter(1.0, lower=0, random=True), "cannot be bounded"),
        (js.Parameter(np.zeros(10_001)), "limit is 10,000"),
    ],
)
def test_bad_parameters(parameter, message):
    with pytest.raises(js.InputError, match=message):
        minimise(lambda x: jnp.sum(x**2), x=parameter)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_transforms_keep_bounds_and_report_their_slopes(seed):
    rng = np.random.default_rng(seed)
    origin = rng.standard_normal(400) * 10 ** rng.uniform(-3, 3, 400)
    gaps = np.abs(origin) * 10 ** rng.uniform(-2, 2, (2, 400))
    lower, upper = origin + np.where(rng.random((2, 400)) < 0.6, gaps, np.inf) * [[-1], [1]]
    with np.errstate(all="ignore"):
        fold = transforms.fold_at(origin, lower, upper, np.minimum(np.abs(origin), upper - lower))
    assert np.array_equal(transforms.apply_fold(fold, np.zeros(400))[0], origin)
    move = 5 * rng.standard_normal(400)
    point, slope = transforms.apply_fold(fold, move)
    assert np.all((lower <= point) & (point <= upper))
    up, down = (transforms.apply_fold(fold, move + h)[0] for h in (1e-6, -1e-6))
    assert_allclose((up - down) / 2e-6 / origin, slope / origin, atol=1e-6)

    z, inverse_slope = transforms.unconstrain(origin, lower, upper)
    back, log_slope = transforms.constrain(z, lower, upper)
    assert_allclose(back, origin, rtol=1e-10)
    up, down = (transforms.constrain(z + h, lower, upper)[0] for h in (1e-5, -1e-5))
    assert_allclose(np.abs(up - down) / 2e-5, np.exp(log_slope), rtol=1e-6)
    assert_allclose((up - down) / 2e-5 * inverse_slope, 1, rtol=1e-6)


@pytest.mark.slow
def test_an_inflection_is_not_a_minimum_and_a_start_at_rounding_level_moves():
    assert not minimise(lambda a, b: a**3 + (b - 1) ** 2, a=1.0, b=0.0).converged
    assert minimise(lambda a: (a - 2) ** 2, a=1e-17).estimates["a"] == pytest.approx(2)


@pytest.mark.slow
def test_one_based_indices_and_unsorted_years_get_warnings():
    def objective(p, data, phase):
        return ((p["m"][data["group"]] - data["y"]) ** 2).sum() + (p["m"] ** 2).sum()

    model = js.Model(objective, {"m": js.Parameter(np.zeros(3))})
    good = {"group": np.arange(3), "y": np.ones(3), "year": [1, 2, 3]}
    assert all(line.status == "pass" for line in js.fit(model, good).checks)
    assert check(js.fit(model, {**good, "group": np.arange(1, 4)}), "Indexing").status == "warn"
    assert check(js.fit(model, {**good, "year": [3, 2, 1]}), "Years").status == "warn"
