import jax.numpy as jnp
import numpy as np
import pytest
from helpers import check, minimise
from numpy.testing import assert_allclose
from scipy import stats

import jaxstock as js
from jaxstock.analysis.sampling.verdict import divergence_check, mixing_checks
from jaxstock.fitting.fit import live


def objective(p, data, phase):
    wall = data["stiffness"] * jnp.maximum(p["x"] - 2.2, 0) ** 2
    spread = 0.5 * (p["y"] / jnp.exp(p["scale"])) ** 2 + data["tilt"] * p["scale"]
    return {"misfit": 0.5 * p["x"] ** 2 + wall + spread}


MODEL = js.Model(
    lambda *given: js.Objective(objective(*given)),
    {"x": js.Parameter(0.5), "y": js.Parameter(0.5), "scale": js.Parameter(0.0, phase=-1)},
)


def normal(stiffness=0.0, tilt=0.0, **parameters):
    """A standard normal x, perhaps with a wall, and a normal y of a fixed log scale."""
    return js.fit(MODEL, {"stiffness": stiffness, "tilt": tilt}, parameters=parameters)


def statuses(result, *names):
    return [check(result, name).status for name in names]


@pytest.mark.slow
def test_an_easy_posterior_takes_one_run_and_passes_everything():
    posterior = js.sample(normal())
    assert {found.status for found in posterior.checks} == {"pass"}
    assert [posterior.details[name] for name in ("runs", "thin", "step_shrinkage")] == [1, 1, 1]


@pytest.mark.slow
def test_the_warm_up_answers_divergences_unless_the_step_is_chosen():
    fit = normal(stiffness=3000.0)
    assert statuses(js.sample(fit, target_accept=0.8), "Divergences") == ["fail"]
    posterior = js.sample(fit)
    assert posterior.trusted and posterior.details["step_shrinkage"] < 1
    assert "cut the step" in check(posterior, "Divergences").message
    truth = stats.truncnorm(-np.inf, 2.216)
    assert stats.kstest(posterior.draws["x"].ravel(), truth.cdf).statistic < 0.05


@pytest.mark.slow
def test_chains_that_have_not_mixed_fail():
    crawling = js.sample(normal(), method="metropolis", thin=1, draws=40)
    assert statuses(crawling, "R-hat", "Effective draws") == ["fail", "fail"]
    assert statuses(js.sample(normal(), chains=1), "Chains") == ["warn"]


@pytest.mark.parametrize(
    ("r_hat", "size", "expected"),
    [
        (1.009, 401, ["pass", "pass"]),
        (1.011, 399, ["warn", "warn"]),
        (1.021, 99, ["fail", "fail"]),
        (np.nan, np.nan, ["fail"]),
    ],
)
def test_the_limits_of_mixing(r_hat, size, expected):
    worst = {"r_hat": np.full(3, r_hat), "ess_bulk": np.full(3, 999), "ess_tail": np.full(3, size)}
    found = mixing_checks(live(normal())[0], worst, 4, "nuts")
    assert [one.status for one in found] == expected


def test_the_limits_of_divergences():
    found = [divergence_check(np.arange(1000) < count).status for count in (0, 1, 9, 10)]
    assert found == ["pass", "warn", "warn", "fail"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bounds", "leans"),
    [
        ({"lower": -5, "upper": 5}, ""),
        ({"lower": -5, "upper": 1.5}, "upper bound of x (1.5)"),
        ({"lower": -1}, "lower bound of x (-1)"),
        ({"lower": 0.4}, "lower bound of x (0.4)"),
        # Zero, or what is as good as zero, is no matter of choice.
        ({"lower": 0}, ""),
        ({"lower": 0.001}, ""),
    ],
)
def test_a_posterior_that_leans_on_a_bound_is_flagged(bounds, leans):
    found = check(js.sample(normal(x=bounds)), "Prior bounds")
    assert found.status == ("warn" if leans else "pass") and leans in found.message


@pytest.mark.slow
def test_each_prior_is_drawn_with_its_posterior():
    def likelihood(declared, flat, own):
        misfit = 0.5 * (declared**2 + flat**2 + (own - 0.5) ** 2)
        return js.Objective({"misfit": misfit, "own_prior": -jnp.log(own)})

    fit = minimise(
        likelihood,
        declared=js.Parameter(1.5, lower=1, prior=js.Prior("normal", 1, 2)),
        flat=js.Parameter(0.5, -10, 10),
        own=js.Parameter(0.5, 0, 1),
    )
    chart = next(c for c in js.sample(fit).charts if c.title == "Priors and posteriors")
    laws = {
        "declared": stats.halfnorm(1, 2),
        "flat": stats.uniform(-10, 20),
        "own": stats.beta(2, 1),
    }
    for name, law in laws.items():
        bars, line = [layer for layer in chart.layers if layer.panel == name][:2]
        assert_allclose(line.y, law.pdf(line.x), rtol=1e-6)
        assert bars.y.sum() * (bars.x[1] - bars.x[0]) == pytest.approx(1, abs=0.01)


@pytest.mark.slow
def test_the_marginal_posterior_stands_beside_dic_weights_that_point_the_other_way():
    # DIC sees only the tilt. The posterior's mass also grows with the scale.
    scales = np.array([0.0, 1, 2])
    posterior = js.sample(normal(tilt=0.4, x={"lower": 0}), over={"scale": scales}, draws=4000)
    table = posterior.tables["dic"]
    for column, slope in (("weight", -0.4), ("marginal_posterior", 0.6)):
        expected = np.exp(slope * scales)
        assert_allclose(table[column], expected / expected.sum(), atol=0.02)
    assert statuses(posterior, "DIC", "Marginal posterior") == ["pass", "warn"]
    assert any(chart.title == "Weights of scale" for chart in posterior.charts)


@pytest.mark.slow
def test_monte_carlo_errors_match_the_scatter_between_equal_cases():
    posterior = js.sample(normal(), over={"scale": np.linspace(0, 1e-6, 40)}, draws=60, warmup=60)
    table = posterior.tables["dic"]
    assert table.dic.mean() == pytest.approx(4, abs=0.25)
    for column, error in (("dic", "dic_std_error"), ("marginal_posterior", "marginal_std_error")):
        assert table[column].std() == pytest.approx(table[error].mean(), rel=0.35)
    assert statuses(posterior, "DIC") == ["warn"]


def test_a_marginal_posterior_that_was_not_measured_does_not_pass():
    posterior = js.sample(normal(), over={"scale": [0, 0.1]}, draws=20)
    found = check(posterior, "Marginal posterior")
    assert found.status == "warn" and "not measured" in found.message
