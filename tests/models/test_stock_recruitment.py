import numpy as np
import pandas as pd
import pytest
import simulated_stocks as stocks
from helpers import check, z_scores
from scipy import stats

import jaxstock as js
from jaxstock.models import stock_recruitment


def rng():
    return np.random.default_rng(7)


@pytest.mark.slow
def test_ricker_with_a_covariate_is_a_linear_regression():
    tables = stocks.stock_recruitment(rng(), 0.3)
    spawners, recruits = (
        tables["stock_recruitment"]["spawners"][:-2],
        tables["stock_recruitment"]["recruits"][2:],
    )
    design = np.column_stack(
        [np.ones(28), -spawners, stats.zscore(tables["covariates"]["temperature"][2:], ddof=1)]
    )
    (beta, (full,), *_), (_, (base,), *_) = (
        np.linalg.lstsq(x, np.log(recruits / spawners)) for x in (design, design[:, :2])
    )
    table = stock_recruitment.covariate_tests(
        tables["stock_recruitment"], tables["covariates"]
    ).table
    row = table.query("curve == 'ricker' and covariate == 'temperature'").iloc[0]
    assert len(table) == 6 and row.effect == pytest.approx(beta[2])
    assert row.objective == pytest.approx(14 * (np.log(2 * np.pi * full / 28) + 1))
    assert row.p_value == pytest.approx(stats.chi2.sf(28 * np.log(base / full), 1), rel=1e-5)
    assert row.variance_explained == pytest.approx(1 - full / base)


@pytest.mark.slow
@pytest.mark.parametrize(("curve", "b"), [("ricker", 0.002), ("beverton-holt", 700)])
def test_curves_are_recovered_and_the_biweight_discounts_an_outlier(curve, b):
    tables = stocks.stock_recruitment(rng(), 0.2, 60, curve)
    settings, truth = (
        {"curve": curve, "covariate": "temperature"},
        {"log_a": np.log(3), "log_b": np.log(b), "effect": -0.4},
    )
    assert (
        np.abs(z_scores(js.fit(stock_recruitment.model, tables, settings=settings), truth)).max()
        < 3
    )
    tables["stock_recruitment"]["recruits"][10] *= np.exp(8)
    plain, robust = (
        js.fit(stock_recruitment.model, tables, settings={**settings, "likelihood": name})
        for name in ("normal", "biweight")
    )
    assert (
        robust.estimates["sigma"] == pytest.approx(0.2, abs=0.04) and plain.estimates["sigma"] > 0.9
    )
    p, data = robust.estimates, robust.data
    a, b, s = np.exp(p["log_a"]), np.exp(p["log_b"]), data["spawners"]
    v = (
        np.log(
            data["recruits"]
            / (a * s * np.exp(-b * s) if curve == "ricker" else a * s / (1 + a / b * s))
        )
        - p["effect"] * data["covariate"]
    )
    assert data["weight"][8] == 0
    assert robust.objective == pytest.approx(
        58 * np.log(p["sigma"] * (2 * np.pi) ** 0.5) + data["weight"] @ v**2 / (2 * p["sigma"] ** 2)
    )


@pytest.mark.slow
def test_real_covariates_on_a_saved_length_fit(shrimp, reference, command, tmp_path):
    shrimp.save(tmp_path / "fit")
    status, _ = command(
        "covariates",
        tmp_path / "fit",
        reference / "ocean-indices" / "annual.csv",
        "pdo",
        "amphitrite_sst",
        "--out",
        tmp_path,
    )
    table = pd.read_csv(tmp_path / "covariate_tests.csv")
    assert (
        status == 0
        and list(table.years) == [23] * 4
        and np.all(table.objective <= table.base_objective)
    )


@pytest.mark.parametrize("curve", ["ricker", "beverton-holt"])
def test_units_change_nothing(curve):
    def fitted(spawners, recruits):
        tables = stocks.stock_recruitment(rng(), 0.3, curve=curve)
        tables["stock_recruitment"]["spawners"] *= spawners
        tables["stock_recruitment"]["recruits"] *= recruits
        settings = {"curve": curve, "covariate": "temperature"}
        fit = js.fit(stock_recruitment.model, tables, settings=settings)
        assert fit.converged
        return [fit.estimates["effect"], fit.estimates["sigma"], *fit.reported["residuals"]]

    for factors in [(1e-3, 1), (1e3, 1e-3), (1, 1e6), (1e6, 1e3)]:
        assert fitted(*factors) == pytest.approx(fitted(1, 1), abs=1e-6)


def test_covariate_tests_fail_when_a_fit_does():
    tables = stocks.stock_recruitment(rng(), 0.3)
    tables["stock_recruitment"]["spawners"][:] = 500
    result = stock_recruitment.covariate_tests(
        tables["stock_recruitment"], tables["covariates"], names=["temperature"]
    )
    assert check(result, "Convergence").status == "fail" and not result.table.converged.any()
