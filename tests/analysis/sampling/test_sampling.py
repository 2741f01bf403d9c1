import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import check, minimise
from numpy.testing import assert_allclose
from scipy import stats

import jaxstock as js
from jaxstock.analysis.sampling.mixing import diagnose

KNOWN = {
    "p": stats.beta(3, 9),
    "rate": stats.expon(scale=0.5),
    "below": stats.truncnorm(-np.inf, 0.5),
    "free": stats.norm(4, 2),
}


@pytest.fixture(scope="module")
def known():
    """Two-sided, lower and upper bounds, one with its mode on the bound, and a fixed parameter."""

    def objective(p, rate, below, free, held):
        value = (
            -2 * jnp.log(p)
            - 8 * jnp.log(1 - p)
            + 2 * rate
            + 0.5 * below**2
            + (free - held) ** 2 / 8
        )
        return js.Objective(value, {"odds": p / (1 - p)})

    return minimise(
        objective,
        p=js.Parameter(0.5, 0, 1),
        rate=js.Parameter(1.0, lower=0),
        below=js.Parameter(-1.0, upper=0.5),
        free=0.0,
        held=js.Parameter(4.0, phase=-1),
    )


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"method": "metropolis", "thin": 30}])
def test_recovers_a_known_bounded_posterior(known, options):
    posterior = js.sample(known, draws=2500, **options)
    assert posterior.trusted
    table = posterior.table.set_index("name")
    for name, truth in KNOWN.items():
        assert (
            abs(table["mean"][name] - truth.mean()) < 4 * truth.std() / table.ess_bulk[name] ** 0.5
        )
        assert stats.kstest(posterior.draws[name].ravel(), truth.cdf).statistic < 0.03
    assert_allclose(posterior.draws["odds"], posterior.draws["p"] / (1 - posterior.draws["p"]))
    assert np.all(posterior.draws["held"] == 4)


@pytest.mark.slow
def test_the_seed_alone_decides_the_draws(known):
    first, same, other = (
        js.sample(known, draws=50, warmup=50, seed=seed, batch=js.Batch(workers=n)).draws["p"]
        for seed, n in ((1, 1), (1, 3), (2, 1))
    )
    assert np.array_equal(first, same) and not np.array_equal(first, other)
    assert not np.array_equal(first[0], first[1])


@pytest.mark.slow
def test_diagnostics_match_arviz():
    import arviz

    rng = np.random.default_rng(0)
    draws = rng.standard_normal((3, 4, 1000))
    for t in range(1, 1000):
        draws[:, :, t] += np.array([[0.0], [0.9], [-0.3]]) * draws[:, :, t - 1]
    draws[0, 0] += 0.2
    ours = diagnose(draws)
    assert_allclose(ours["r_hat"], [float(arviz.rhat(x)) for x in draws], rtol=1e-9)
    assert_allclose(
        ours["ess_bulk"], [float(arviz.ess(x, method="bulk")) for x in draws], rtol=0.01
    )
    assert_allclose(
        ours["ess_tail"],
        [float(arviz.ess(x, method="tail", prob=(0.05, 0.95))) for x in draws],
        rtol=0.01,
    )


@pytest.mark.tuned
def test_area_124_agrees_with_admb(tmp_path):
    fit = js.fit("wcvi-124-bayes")
    js.sample(fit).save(tmp_path)
    posterior = js.load(tmp_path)
    table = posterior.table.set_index("name")
    assert (
        posterior.trusted
        and table.r_hat.max() < 1.01
        and posterior.arrays["diverged"].mean() < 0.01
    )
    # ADMB 13.2's NUTS kept 1,000 draws, so its means carry errors of about a tenth of a deviation.
    admb = {
        "log_recruitment": (6.68, 0.25),
        "length_first": (10.79, 0.12),
        "rho": (0.780, 0.015),
        "selectivity_50": (18.42, 0.26),
    }
    for name, (mean, sd) in admb.items():
        assert table["mean"][name] == pytest.approx(mean, abs=0.3 * sd)
        assert table.sd[name] == pytest.approx(sd, rel=0.15)
    exported = posterior.to_arviz()
    assert exported.posterior["recruits"].sel(recruits_index=1990).shape == (4, 1000)
    js.admb.write(fit, tmp_path, posterior=posterior)
    assert np.array_equal(
        js.admb.read_psv(tmp_path / "length.psv")[:, 3], posterior.draws["rho"].ravel()
    )


@pytest.mark.tuned
def test_an_improper_posterior_exits_1_and_names_the_parameter(command, tmp_path):
    status, output = command("sample", "wcvi-124", "--out", tmp_path, "--draws", 200)
    assert status == 1 and "levels off along log_recruitment" in output
    assert {"name", "index", "mean", "sd", "ess_bulk", "r_hat"} <= set(
        pd.read_csv(tmp_path / "posterior.csv")
    )


@pytest.mark.slow
def test_dic_weights_follow_the_closed_form():
    # With one free normal mean, DIC is the least deviance plus 2, whatever the other is fixed at.
    fit = minimise(
        lambda a, b: 0.5 * (a - 1) ** 2 + 0.5 * b**2, a=0.0, b=js.Parameter(0.0, phase=-1)
    )
    posterior = js.sample(fit, over={"b": [0, 1, 2]}, draws=4000)
    dic, weights = (
        posterior.tables["dic"],
        stats.norm.pdf([0, 1, 2]) / stats.norm.pdf([0, 1, 2]).sum(),
    )
    assert_allclose(dic.dic, [2, 3, 6], atol=0.15)
    assert_allclose([np.mean(posterior.draws["b"] == b) for b in range(3)], weights, atol=0.03)
    assert check(posterior, "R-hat").status == "pass"
    assert_allclose(dic.marginal_posterior, weights, atol=0.01)
    assert check(posterior, "Marginal posterior").status == "pass"


@pytest.mark.tuned
@pytest.mark.parametrize("run", ["surplus-production", "wcvi-synthesis-vpa", "wcvi-synthesis"])
def test_hard_posteriors_pass_with_default_options(run):
    posterior = js.sample(js.fit(run))
    assert posterior.trusted and posterior.table.ess_bulk.min() > 100
