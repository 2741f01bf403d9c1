import numpy as np
import pandas as pd
import pytest
import simulated_stocks as stocks
from helpers import z_scores
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import jaxstock as js
from jaxstock.models import predators


def rng():
    return np.random.default_rng(7)


def test_predator_correlations_match_scipy(shrimp):
    cod = pd.DataFrame({"year": np.arange(1980, 2005), "cod": rng().random(25)})
    cod.loc[3, "cod"] = np.nan
    row = predators.predator_correlations(shrimp, cod).table.set_index("prey").loc["recruits"]
    peer = stats.pearsonr(np.delete(shrimp.estimates["recruits"][5:], 3), cod.cod[:21].dropna())
    assert row.years == 20 and (row.r, row.p_value) == pytest.approx(tuple(peer))


def test_the_hake_curve_matches_least_squares():
    tables = stocks.hake(rng(), 0.03)
    fit, seen = js.fit(predators.model, tables), pd.DataFrame(tables["hake"]).dropna()
    peer = optimize.least_squares(
        lambda v: 1 / (1 + np.exp(-v[0] * (seen.sea_level - v[1]))) - seen.share,
        [0.1, 10],
        xtol=1e-14,
        ftol=1e-14,
    )
    assert_allclose([fit.estimates["slope"], fit.estimates["sea_level_50"]], peer.x, rtol=1e-6)
    assert fit.objective == pytest.approx(6 * (np.log(2 * np.pi * peer.cost / 6) + 1))
    assert np.abs(z_scores(fit, {"slope": 0.08, "sea_level_50": 12})).max() < 3


@pytest.mark.slow
def test_falling_and_steep_curves_reach_the_minimum_of_a_fine_grid():
    steepness = np.geomspace(0.003, 5, 150)
    slopes, midpoints = np.meshgrid(np.r_[-steepness, steepness], np.linspace(-60, 60, 300))
    missed_by_the_first_start = 0
    for seed in range(40):
        draw = np.random.default_rng(seed)
        level, slope = draw.normal(0, 10, 24), draw.choice([-1, 1]) * draw.uniform(0.03, 0.3)
        share = special.expit(slope * (level - draw.uniform(-15, 15)))
        share = np.clip(share + draw.normal(0, 0.1, 24), 0, 1)
        table = {"year": np.arange(24), "sea_level": level, "share": share}
        fit = js.fit(predators.model, {"hake": table})
        curves = special.expit(slopes[..., None] * (level - midpoints[..., None]))
        best = 12 * (np.log(2 * np.pi * ((curves - share) ** 2).mean(axis=-1).min()) + 1)
        assert fit.converged and fit.objective < best + 1e-6
        missed_by_the_first_start += fit.details["starts"]["objectives"][0] > best + 0.01
    assert missed_by_the_first_start


@pytest.mark.parametrize("factor", [1e-3, 1e3, 1e6])
def test_units_change_nothing(factor):
    tables = stocks.hake(rng(), 0.03)
    usual = js.fit(predators.model, tables)
    for name in ("sea_level", "biomass"):
        tables["hake"][name] *= factor
    other = js.fit(predators.model, tables)
    assert other.converged
    assert_allclose(other.estimates["fitted_share"], usual.estimates["fitted_share"], rtol=1e-6)
