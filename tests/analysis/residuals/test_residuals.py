import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import LINE, check, line_data
from scipy import stats
from simulators.state_space import at_values

import jaxstock as js
from jaxstock import distributions as dist
from jaxstock.analysis.hooks import NotApplicable

ROWS, SHARES = 300, np.array([0.1, 0.4, 0.3, 0.2])


def tweedie(rng):
    """Mean 2, dispersion 1 and power 1.5, as a Poisson sum of gammas."""
    return rng.gamma(rng.poisson(2 * 2**0.5, ROWS), 0.5 * 2**0.5)


def logistic_normal(rng):
    values = SHARES * rng.lognormal(0, 0.4, (ROWS, 4))
    return values / values.sum(axis=1, keepdims=True)


def autoregression(rng):
    lags = np.abs(np.subtract.outer(np.arange(4), np.arange(4)))
    return rng.multivariate_normal(np.zeros(4), 4 * 0.8**lags, ROWS)


# Each distribution, and NumPy's own draws from it.
FAMILIES = {
    "t": (dist.StudentT(1, 2, 3), lambda rng: 1 + 2 * rng.standard_t(3, ROWS)),
    "lognormal": (dist.LogNormal(1, 0.5), lambda rng: rng.lognormal(1, 0.5, ROWS)),
    "gamma": (dist.Gamma(0.5, 3), lambda rng: rng.gamma(0.5, 3, ROWS)),
    "poisson": (dist.Poisson(0.7), lambda rng: rng.poisson(0.7, ROWS)),
    "clumped": (dist.NegativeBinomial(6, 2), lambda rng: rng.negative_binomial(2, 0.25, ROWS)),
    "binomial": (dist.Binomial(3, 0.2), lambda rng: rng.binomial(3, 0.2, ROWS)),
    "tweedie": (dist.Tweedie(2, 1, 1.5), tweedie),
    "multinomial": (dist.Multinomial(SHARES, 20), lambda r: r.multinomial(20, SHARES, ROWS) / 20),
    "dirichlet": (
        dist.DirichletMultinomial(SHARES, 5),
        lambda rng: rng.multinomial(50, rng.dirichlet(5 * SHARES, ROWS)),
    ),
    "logistic": (dist.LogisticNormal(SHARES, 0.4), logistic_normal),
    "ar1": (dist.AR1(0.8, 2), autoregression),
}


def every_family(p, data):
    return sum(dist.observe(data, name, family[0]) for name, family in FAMILIES.items())


@pytest.fixture(scope="module")
def drawn():
    rng = np.random.default_rng(0)
    return {name: family[1](rng) for name, family in FAMILIES.items()}


@pytest.mark.slow
def test_residuals_of_every_family_are_standard_normal(drawn):
    result = js.residuals(at_values(every_family, drawn))
    for name, rows in result.table.groupby("series"):
        assert stats.kstest(rows["residual"], "norm").pvalue > 0.05 / len(FAMILIES), name
    assert result.trusted
    counts = result.table["series"].value_counts()
    # A composition's last bin follows from the others.
    assert (counts["logistic"], counts["ar1"], counts.size) == (900, 1200, len(FAMILIES))
    assert {layer.kind for layer in result.charts[1].layers} == {"bubbles"}


@pytest.mark.slow
def test_overdispersed_compositions_fail(drawn):
    result = js.residuals(at_values(every_family, drawn | {"multinomial": drawn["dirichlet"] / 50}))
    assert check(result, "Spread").status == "fail"
    assert "'multinomial'" in check(result, "Spread").message
    assert "'multinomial'" in check(result, "Whole counts").message


@pytest.mark.slow
def test_the_seed_moves_only_counts(drawn):
    fit = at_values(every_family, drawn)
    first, again, other = (js.residuals(fit, seed=seed).table for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(first, again)
    moved = set(first["series"][first["residual"] != other["residual"]])
    assert moved == {"poisson", "clumped", "binomial", "tweedie", "multinomial", "dirichlet"}


@pytest.mark.slow
def test_a_prediction_that_uses_later_observations_is_warned_of():
    def centred(p, data):
        return dist.observe(data, "y", dist.Normal(jnp.mean(data["y"]), 1))

    result = js.residuals(at_values(centred, {"y": np.random.default_rng(0).normal(size=20)}))
    assert check(result, "Order").status == "warn"


def test_a_model_without_marks_falls_back_on_its_indices():
    fit = js.fit(LINE, line_data())
    with pytest.raises(NotApplicable, match="does not say what it observes"):
        js.residuals(fit)
    with pytest.raises(js.InputError, match="one_step_gaussian"):
        js.residuals(fit, method="one_step_gausian")

    def indices(values, data):
        return {"survey": (data["year"], data["y"], values["mean"])}

    fit = js.fit(js.Model(LINE.objective, LINE.parameters, indices=indices), line_data())
    result, logs = js.residuals(fit), np.log(line_data()["y"] / fit.estimates["mean"])
    np.testing.assert_allclose(result.table["residual"], logs / np.sqrt(np.mean(logs**2)))
    assert "not one-step-ahead" in result.details["note"]
    assert not {"Bias", "Spread"} & {found.name for found in result.checks}


@pytest.mark.slow
def test_the_command_writes_its_tables_and_fails_a_trend(command, tmp_path):
    (tmp_path / "level.py").write_text(
        "import jaxstock as js\n"
        "from jaxstock import distributions as dist\n"
        "def objective(p, data, phase):\n"
        "    return dist.observe(data['survey'], 'index', dist.Normal(p['level'], p['sd']))\n"
        "model = js.Model(\n"
        "    objective, {'level': js.Parameter(0.0), 'sd': js.Parameter(1.0, lower=0)},\n"
        "    tables={'survey': js.Table({'year': js.Column(), 'index': js.Column()})},\n"
        ")\n"
    )
    (tmp_path / "run.toml").write_text('model = "level.py"\ndata = "."\n')
    rows = {"year": 1981 + np.arange(40), "index": np.arange(40.0)}
    pd.DataFrame(rows).to_csv(tmp_path / "survey.csv", index=False)
    status, output = command("residuals", tmp_path / "run.toml", "--out", tmp_path, "--no-report")
    assert status == 1 and "Autocorrelation" in output
    table = pd.read_csv(tmp_path / "residuals.csv")
    np.testing.assert_allclose(table["residual"], stats.zscore(rows["index"]), atol=1e-5)
    assert list(table["time"]) == list(rows["year"])
    assert pd.read_csv(tmp_path / "residual_tests.csv")["p_autocorrelation"][0] < 1e-10
