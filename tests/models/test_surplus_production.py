import numpy as np
import pytest
import simulated_stocks
from helpers import z_scores
from scipy import stats

import jaxstock as js
from jaxstock.models import surplus_production


def test_surplus_production_recovers_its_stock_and_matches_a_plain_calculation():
    tables = simulated_stocks.surplus_production(np.random.default_rng(4), years=200)
    fit = js.fit(surplus_production.model, tables)
    truth = {
        "log_r": np.log(0.5),
        "log_k": np.log(1e4),
        "process_sd": 0.12,
        "observation_sd": 0.1,
        "msy": 1250,
    }
    assert fit.converged and np.abs(z_scores(fit, truth)).max() < 3
    p, catch = fit.estimates, tables["catch"]["catch"]
    b, r, k = p["biomass"], np.exp(p["log_r"]), np.exp(p["log_k"])
    expected = np.append(k, (b + r * b * (1 - b / k) - catch)[:-1])
    assert fit.components["process_prior"] == pytest.approx(
        -stats.norm.logpdf(np.log(b), np.log(expected), p["process_sd"]).sum(), abs=0.01
    )
    residuals = np.log(tables["survey"]["index"] / b) - p["log_q"]
    assert fit.components["survey"] == pytest.approx(
        -stats.norm.logpdf(residuals, 0, p["observation_sd"]).sum()
    )
