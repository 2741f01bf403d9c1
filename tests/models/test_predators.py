import numpy as np
import pandas as pd
import pytest
import simulated_stocks as stocks
from helpers import z_scores
from numpy.testing import assert_allclose
from scipy import optimize, stats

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
