import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import check
from simulators.state_space import at_values

import jaxstock as js
from jaxstock import distributions as dist
from jaxstock.analysis.marks import with_simulators
from jaxstock.analysis.simulation import simulated
from jaxstock.fitting.fit import live

SIZE = 8


def autoregression(p, data, phase):
    x, index = p["x"], dist.Normal(p["x"] + p["level"], 0.3)
    return js.Objective(
        {
            "first": dist.process(p, "x", dist.Normal(0, 1), at=0),
            "steps": dist.process(p, "x", dist.Normal(0.8 * x[:-1], 0.6), at=np.s_[1:]),
            "survey": dist.observe(data["survey"], "index", index, transform="log"),
            "penalty": data["weight"] * p["level"] ** 2,
        }
    )


def fitted(weight=0.0):
    index = np.exp(np.sin(np.arange(SIZE)))
    index[3] = np.nan
    parameters = {"level": js.Parameter(0.0), "x": js.Parameter(np.zeros(SIZE), random=True)}
    data = {"survey": {"index": index}, "weight": weight}
    return js.fit(js.Model(autoregression, parameters), data)


def replicates(fit, count):
    problem, warm = live(fit)
    problem = with_simulators(problem, warm.position)[0]
    return [simulated(problem, warm.position, (0, at)) for at in range(count)]


@pytest.mark.slow
def test_draws_have_the_moments_of_the_model():
    fit = fitted()
    logs = np.log([drawn.problem.data["survey"]["index"] for drawn in replicates(fit, 600)])
    assert np.isnan(logs[:, 3]).all()
    seen = np.delete(np.arange(SIZE), 3)
    covariance = 0.8 ** np.abs(seen[:, None] - seen) + 0.09 * np.eye(seen.size)
    # Three standard errors of 600 draws.
    np.testing.assert_allclose(logs[:, seen].mean(axis=0), fit.estimates["level"], atol=0.13)
    np.testing.assert_allclose(np.cov(logs[:, seen].T), covariance, atol=0.19)


@pytest.mark.slow
def test_the_diagnostics_need_only_marks():
    assert {found.status for found in js.laplace_check(fitted(), 60).checks} == {"pass"}
    result = js.simulation_test(fitted(), 100)
    assert result.table.set_index("name").loc["level", "coverage"] == pytest.approx(0.95, abs=0.06)
    assert "Marks" not in {found.name for found in result.checks}


@pytest.mark.slow
def test_terms_without_marks_are_warned_of():
    found = check(js.simulation_test(fitted(weight=0.1), 2), "Marks")
    assert found.status == "warn" and "'penalty'" in found.message


@pytest.mark.slow
def test_a_composition_keeps_its_totals():
    def ages(p, data):
        return dist.observe(data, "ages", dist.Multinomial([0.5, 0.3, 0.2]))

    counts = np.array([[10, 0, 0], [0, 0, 0], [0, 0, 3000]])
    drawn = replicates(at_values(ages, {"ages": counts}), 1)[0].problem.data["ages"]
    assert list(drawn.sum(axis=1)) == [10, 0, 3000]
    np.testing.assert_allclose(drawn[2] / 3000, [0.5, 0.3, 0.2], atol=0.03)


def standard(data, **options):
    return dist.observe(data, "y", dist.Normal(0, 1), **options)


SLIPS = {
    "takes the mark of 'y' 0.5 times": lambda p, data: 0.5 * standard(data),
    "marked twice": lambda p, data: standard(data) + standard(data, at=np.s_[1:]),
    "marked inside cond": lambda p, data: jax.lax.cond(
        data["y"][0] > 0, lambda: standard(data), float
    ),
    "marked inside vmap": lambda p, data: jax.vmap(lambda at: standard(data, at=at))(
        np.arange(20)
    ).sum(),
    "marked inside a while loop": lambda p, data: jax.lax.while_loop(
        lambda total: total < 1, lambda total: total + standard(data), 0.0
    ),
    "new values have no place": lambda p, data: jax.jit(standard)(dict(data)),
    "the objective computed": lambda p, data: standard({"y": jnp.log(data["y"])}),
    "depends on the very values": lambda p, data: dist.observe(
        data, "y", dist.Normal(data["y"].mean(), 1)
    ),
    "are seen depends on the values": lambda p, data: standard(data, where=data["y"] > 0),
}


@pytest.mark.slow
@pytest.mark.parametrize("message", SLIPS)
def test_marks_that_are_no_simulator_are_refused(message):
    with pytest.raises(js.InputError, match=message):
        js.simulation_test(at_values(SLIPS[message], {"y": np.arange(1.0, 21)}), 2)
