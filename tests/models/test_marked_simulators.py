"""Each model that draws from its marks, beside the simulator that its page describes."""

import numpy as np
import pytest
from scipy import stats

import jaxstock as js
from jaxstock.fitting.fit import live

REPLICATES = 150


def residual_sd(values, data, name):
    seen = data[f"{name}_seen"] > 0
    logs = np.log(
        np.divide(data[name], values[f"fitted_{name}"], out=np.ones(seen.shape), where=seen)
    )
    sd = np.sqrt((logs**2).sum(axis=-1) / np.maximum(seen.sum(axis=-1) - 1, 1))
    return np.maximum(sd, data["min_sigma"])[..., None]


def lognormal(name):
    def by_hand(values, data, rng):
        medians = values[f"fitted_{name}"]
        return medians * rng.lognormal(0, residual_sd(values, data, name), medians.shape)

    return name, by_hand


def production(values, data, rng):
    sd = np.reshape(values["observation_sd"], (-1, 1))
    return values["fitted_index"] * rng.lognormal(0, sd, data["index"].shape)


def recruits(values, data, rng):
    return values["predicted_recruits"] * rng.lognormal(0, values["sigma"], data["year"].size)


CASES = [
    ("vpa", *lognormal("index")),
    ("wcvi-synthesis-vpa", *lognormal("index")),
    ("squid", *lognormal("index")),
    ("wcvi-lingcod", *lognormal("catch")),
    ("wcvi-lingcod", *lognormal("mean_weight")),
    ("surplus-production", "index", production),
    ("stock-recruitment", "recruits", recruits),
    ("hake-share", "share", lambda v, data, rng: rng.normal(v["fitted_share"], v["sigma"])),
]


@pytest.mark.slow
@pytest.mark.parametrize(("run", "name", "by_hand"), CASES, ids=[f"{c[0]} {c[1]}" for c in CASES])
def test_marks_and_the_hand_written_simulator_agree_in_distribution(run, name, by_hand):
    problem, warm = live(js.fit(run))
    values, data, rng = problem.values(warm.position), problem.data, np.random.default_rng(0)
    seen = data.get(f"{name}_seen", np.ones(data[name].shape)) > 0
    marked = np.array([problem.model.simulate(values, data, rng)[name] for _ in range(REPLICATES)])
    written = np.array([by_hand(values, data, rng) for _ in range(20 * REPLICATES)])
    # Each draw's rank among the hand-written ones of its own element is then uniform.
    ranks = (marked[:, None, seen] > written[:, seen]).mean(axis=1)
    assert stats.kstest(ranks.ravel(), "uniform").pvalue > 0.001
    assert np.abs(ranks.mean(axis=0) - 0.5).max() < 4.5 / np.sqrt(12 * REPLICATES)
    assert np.all(marked[:, ~seen] == data[name][~seen])


def test_values_that_the_parameters_do_not_give_are_refused():
    fit = js.fit("hake-share")
    model, rng = live(fit)[0].model, np.random.default_rng(0)
    assert list(js.simulate_observations(model, fit.estimates, fit.data, rng)) == ["share"]
    edited = {**fit.estimates, "fitted_share": 2 * fit.estimates["fitted_share"]}
    with pytest.raises(js.InputError, match="do not give this 'fitted_share'"):
        js.simulate_observations(model, edited, fit.data, rng)
