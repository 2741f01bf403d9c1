import numpy as np
import pytest
import simulated_stocks as stocks
from helpers import concentrated
from numpy.testing import assert_allclose
from scipy import integrate, optimize

import jaxstock as js
from jaxstock.fisheries.likelihoods import weighted_mean
from jaxstock.models import vpa


def rng():
    return np.random.default_rng(7)


@pytest.mark.parametrize(
    ("population", "settings"),
    [
        ({"oldest_survivors": 1.0}, {}),
        (
            {"vulnerability": (0.1, 0.4, 0.8, 1, 1)},
            {"oldest_age_rule": "previous_age", "fully_vulnerable_age": 4, "fecundity": [1] * 5},
        ),
    ],
)
def test_vpa_recovers_a_population_exactly(population, settings):
    tables, numbers = stocks.vpa(rng(), 0.0, **population)
    fit = js.fit(vpa.model, tables, settings=settings)
    assert_allclose(
        [fit.estimates["terminal_f"], fit.estimates["natural_mortality"]], [0.3, 0.96], rtol=1e-6
    )
    assert_allclose(fit.reported["numbers_at_age"], numbers, rtol=1e-6)
    assert_allclose(fit.estimates["survey_q"], [1.6, 0.33], rtol=1e-6)
    assert fit.reported["commercial_q_alpha"] == pytest.approx(0.15)


def plain_vpa(data, terminal, natural):
    catch = data["catch"]
    numbers, fishing = np.zeros((2, *catch.shape))
    fishing[-1] = terminal
    for _ in range(2):
        numbers[-1] = (
            catch[-1] * (fishing[-1] + natural) / fishing[-1] / (1 - np.exp(-fishing[-1] - natural))
        )
        for t in reversed(range(len(catch) - 1)):
            for a in range(2):
                left, taken = numbers[t + 1, a + 1], catch[t, a]
                numbers[t, a] = optimize.brentq(
                    lambda n, left=left, taken=taken: (
                        (1 - natural / np.log(n / left)) * (n - left) - taken
                    ),
                    left * np.exp(natural),
                    1e9,
                )
                fishing[t, a] = np.log(numbers[t, a] / left) - natural
            z = fishing[t, 1] + natural
            numbers[t, 2] = catch[t, 2] * z / fishing[t, 1] / (1 - np.exp(-z))
        fishing[-1, 0] = terminal * fishing[-6:-1, 0].mean() / fishing[-6:-1, 1].mean()
    residuals = np.log(data["index"] / numbers.sum(axis=1))
    return sum(
        concentrated(z[seen > 0]) for z, seen in zip(residuals, data["index_seen"], strict=True)
    )


def test_vpa_matches_a_plain_calculation_and_its_marginals_match_quadrature():
    fit = js.fit("vpa")
    assert fit.objective == pytest.approx(
        plain_vpa(fit.data, fit.estimates["terminal_f"], fit.estimates["natural_mortality"]),
        abs=1e-9,
    )
    grid = {
        "terminal_f": np.linspace(0.05, 0.8, 40),
        "natural_mortality": np.linspace(0.6, 1.4, 25),
    }
    density = np.exp(-js.sweep(fit, grid).table.objective.to_numpy()).reshape(40, 25).sum(axis=1)
    cumulative = integrate.cumulative_trapezoid(density, initial=0)
    limits = np.interp([0.05, 0.95], cumulative / cumulative[-1], grid["terminal_f"])
    assert_allclose(js.sample(fit).table.loc[0, ["q5", "q95"]].astype(float), limits, rtol=0.05)


def test_the_published_vessel_catchabilities_and_exploitation():
    data, numbers = js.fit("wcvi-synthesis").data, js.fit("wcvi-synthesis-vpa").data["index"][0]
    assert data["series"] == ("Reed", "Ricker")
    assert_allclose(
        np.exp(weighted_mean(np.log(data["index"] / numbers), data["index_seen"])),
        [1.654, 0.331],
        atol=5e-4,
    )
    assert np.mean(data["catch"] / numbers) == pytest.approx(0.170, abs=5e-4)
