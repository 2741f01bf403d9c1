import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from helpers import check, z_scores
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import jaxstock as js
from jaxstock.models import ecosim
from jaxstock.models.ecopath import ecopath

FOLDER = ROOT / "data" / "wcvi-ecosystem"
PRINTED = pd.read_csv(ROOT / "tests" / "reference" / "wcvi_ecopath_groups.csv", index_col="group")


def web():
    return {
        name: pd.read_csv(FOLDER / f"{name}.csv", index_col="Group") for name in ("model", "diet")
    }


def run(tables, years, **settings):
    return js.fit(ecosim.model, tables, settings={"first_year": 1, "last_year": years, **settings})


@pytest.mark.slow
def test_a_balanced_web_with_split_pools_holds_for_50_years():
    biomass = run(
        {**web(), "pools": FOLDER / "pools.csv", "behaviour": FOLDER / "behaviour.csv"}, 50
    ).estimates["biomass"]
    assert_allclose(biomass / ecopath(**web()).table.biomass.to_numpy()[:15, None], 1, rtol=1e-6)


@pytest.mark.slow
def test_the_gulf_of_maine_holds_too(reference):
    fit = run(
        {name: reference / "gulf-of-maine-ecopath" / f"{name}.csv" for name in ("model", "diet")},
        50,
    )
    assert_allclose(fit.estimates["biomass"] / fit.data["biomass"][:, None], 1, rtol=1e-6)


def plain_ecosim(k, production, fishing):
    """Eqs. 5.2 to 5.5 with explicit search and exchange rates, by SciPy's stiff solver."""
    table, diet = ecopath(**web()).table[:15], web()["diet"].fillna(0).to_numpy()
    b0, pb, qb, ee = (table[name].to_numpy() for name in ("biomass", "pb", "qb", "ee"))
    prey0, flows = np.append(b0, 1)[:, None], diet * (b0 * qb)[:13]
    v = (1 + k) / (1 - k) * flows / prey0
    a = np.divide(
        2 * flows * v, b0[:13] * (v * prey0 - flows), out=np.zeros_like(v), where=flows > 0
    )
    base = web()["model"].Fishery.to_numpy()[:15] / b0

    def change(_, b, year):
        c = a * v * np.append(b, 1)[:, None] * b[:13] / (2 * v + a * b[:13] + (flows == 0))
        other, eaten = pb * (1 - ee) * b, c.sum(axis=0)
        gains = [
            *(pb[:13] / qb[:13] * eaten),
            production[year] * 2 * pb[13] * b[13] / (1 + b[13] / b0[13]),
            other[:14].sum() + 0.2 * eaten.sum(),
        ]
        return (
            gains
            - other
            - np.where(np.isnan(fishing[year]), base, fishing[year]) * b
            - c[:15].sum(axis=1)
        )

    means, b = [], b0
    for year in range(len(production)):
        path = solve_ivp(
            change, (0, 1), b, "Radau", np.linspace(0, 1, 241), args=(year,), rtol=1e-8, atol=1e-12
        ).y
        means.append(np.trapezoid(path, dx=1 / 240))
        b = path[:, -1]
    return np.transpose(means)


@pytest.mark.slow
@pytest.mark.parametrize("k", [0.3, 0.7])
def test_a_perturbed_web_agrees_with_a_stiff_solver(k):
    years = np.arange(1, 21)
    production = 1 + 0.25 * np.sin(years / 2)
    fishing = np.full((20, 15), np.nan)
    fishing[:, 6] = np.where(years < 8, 0.9, 0.1)
    tables = {
        **web(),
        "behaviour": {"group": PRINTED.index[:13], "flow_control": np.full(13, k)},
        "forcing": {"year": years, "production": production},
        "fishing": {
            "year": years,
            "group": ["Adult Herring"] * 20,
            "fishing_mortality": fishing[:, 6],
        },
    }
    fit = run(tables, 20)
    biomass = fit.estimates["biomass"]
    assert fit.trusted and biomass[6].max() > 2 * biomass[6].min()
    assert_allclose(biomass, plain_ecosim(k, production, fishing), rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("forced", [(), (4, 5)])
def test_split_pools_and_feeding_time_follow_their_equations(forced):
    """A pool whose food never changes, so that a plain monthly calculation can follow it."""
    model = pd.DataFrame(
        {
            "Group": ["young", "old"],
            "Type": 0,
            "Biomass": [1.0, 8.0],
            "PB": [1.2, 0.5],
            "QB": [9.0, 3.0],
            "EE": np.nan,
        }
    )
    tables = {
        "model": model,
        "diet": {"Group": ["Import"], "young": [1.0], "old": [1.0]},
        "pools": {"juvenile": ["young"], "adult": ["old"], "months": [12], "growth_k": [0.4]},
        "fishing": {"year": range(1, 9), "group": ["old"] * 8, "fishing_mortality": [0.3] * 8},
        # Both cases force a ninth year, so that they share one compiled model.
        "abundance": pd.DataFrame({"year": [*forced, 9], "group": "old", "biomass": 2.5}),
    }
    rho, numbers = np.exp(-0.4 / 12), np.exp(-0.1 * np.arange(12))
    growth = 1 / (numbers @ np.arange(1, 13))
    weights, adults, b = (
        growth * np.arange(1, 13),
        numbers[-1] / (1 - np.exp(-0.5 / 12)),
        np.array([1.0, 8.0]),
    )
    alpha = ((8 - weights[-1] * numbers[-1]) * np.exp(0.5 / 12) - rho * 8) / adults
    first_numbers, first_adults, time, months = numbers.sum(), adults, np.ones(2), []
    for month in range(96):
        if known := month // 12 + 1 in forced:
            adults, b[1] = adults * 2.5 / b[1], 2.5
        y = b / [1, 8]
        food = 1.3 * y * time / (0.6 + 0.7 * y * time)
        old = (
            np.exp(-0.8 / 12) * (alpha * food[1] * first_adults / adults * adults + rho * b[1])
            + weights[-1] * numbers[-1]
        )
        adults = adults * np.exp(-0.8 / 12) + numbers[-1]
        if known:
            adults, old = adults * 2.5 / old, 2.5
        weights = np.append(0, weights[:-1]) + growth * food[0] * first_numbers / numbers.sum()
        numbers = np.append(y[1], numbers[:-1] * np.exp(-0.1))
        time[0] *= 0.5 + 0.5 * y[0] / food[0]
        months.append(np.sqrt(b * [numbers @ weights, old]))
        b = np.array([numbers @ weights, old])
    assert time[0] < 0.9  # Feeding time did move, so the comparison covers it.
    assert_allclose(
        run(tables, 9).estimates["biomass"][:, :8],
        np.reshape(months, (8, 12, 2)).mean(axis=1).T,
        rtol=1e-8,
    )


@pytest.mark.slow
def test_it_stays_positive_and_finite_under_violent_forcing():
    years = np.arange(1, 21)
    tables = {
        **web(),
        "pools": FOLDER / "pools.csv",
        "behaviour": {"group": PRINTED.index[:13], "flow_control": np.full(13, 0.9)},
        "forcing": {"year": years, "production": np.where(years % 4 < 2, 0.3, 3.0)},
    }
    fit = run(tables, 20)
    relative = fit.estimates["biomass"] / fit.data["biomass"][:, None]
    assert np.all((relative > 0) & (relative < 1000)) and relative[13].max() < 20
    # Stable is not accurate: at these swings the step matters, and the verdict says so.
    assert not fit.trusted and check(fit, "Integration").status == "fail"


@pytest.mark.tuned
def test_production_and_flow_controls_are_recovered():
    rng, years = np.random.default_rng(0), np.arange(1, 21)
    controls = {"Adult Pacific Cod": 0.6, "Adult Herring": 0.15, "Pink Shrimp": 0.5}
    series = [(name, "biomass") for name in PRINTED.index[[3, 6, 9, 10, 13]]]
    series += [("Adult Herring", kind) for kind in ("catch", "mortality", "mean_weight")]
    tables = {
        **web(),
        "pools": FOLDER / "pools.csv",
        "behaviour": {
            "group": list(controls),
            "flow_control": list(controls.values()),
            "estimate": [0] * 3,
        },
        "fishing": {
            "year": years,
            "group": ["Adult Herring"] * 20,
            "fishing_mortality": 0.35 + 0.3 * np.sin(years / 2),
        },
        "series": pd.DataFrame(
            [(year, *pair, 1.0) for pair in series for year in years],
            columns=["year", "group", "kind", "value"],
        ),
        "diet_series": pd.DataFrame(
            {
                "year": [8, 15],
                "predator": "Adult Pacific Cod",
                "prey": "Euphausiids",
                "proportion": 1,
                "sample_size": 1,
            }
        ),
    }
    anomaly, settings = 0.2 * np.sin(1.3 * np.arange(8)), {"spline_points": 8, "min_sigma": 0.02}
    truth = js.fit(
        ecosim.model,
        tables,
        settings=settings,
        parameters={"log_production": {"start": anomaly, "fixed": True}},
    )
    fitted = dict(zip(truth.data["series"], truth.reported["fitted_index"], strict=True))
    tables["series"]["value"] = np.concatenate(
        [fitted[" ".join(pair)] for pair in series]
    ) * rng.lognormal(0, 0.03, 160)
    tables["diet_series"] = pd.DataFrame(
        [
            (year, "Adult Pacific Cod", prey, count / 2000, 2000)
            for year in (8, 15)
            for prey, count in zip(
                PRINTED.index,
                rng.multinomial(2000, truth.reported["diet"][year - 1, :, 3] * (1 - 1e-12)),
                strict=True,
            )
        ],
        columns=tables["diet_series"].columns,
    )
    tables["behaviour"] = {"group": list(controls), "estimate": [1] * 3}
    fit = js.fit(ecosim.model, tables, settings=settings)
    assert fit.converged and np.abs(z_scores(fit, {"log_production": anomaly})).max() < 3
    assert_allclose(fit.estimates["production"], truth.estimates["production"], rtol=0.04)
    at = [list(fit.labels["flow_control"]).index(name) for name in controls]
    assert_allclose(fit.estimates["flow_control"][at], list(controls.values()), atol=0.07)
    counts = fit.data["diet_counts"]
    assert fit.components["diet"] == pytest.approx(
        -counts[counts > 0] @ np.log(fit.reported["diet"][counts > 0])
    )


@pytest.mark.tuned
def test_the_bundled_run_and_its_four_way_comparison(command, tmp_path):
    assert command("ecosim", "wcvi-ecosim", "--out", tmp_path)[0] == 0
    table = pd.read_csv(tmp_path / "structures.csv", index_col="series")
    # The only two cells of the thesis's Table 5.3 whose data it prints.
    assert list(table.no_model[["Pink Shrimp catch", "Lingcod catch"]].round(2)) == [71.04, 15.36]
    # A snapshot, not an independent answer: our own objective from the whole matrix of flows.
    assert js.load(tmp_path).objective == pytest.approx(72.4963027655, abs=1e-8)
    assert np.all(np.diff(table.loc["Total"][:4]) < 0)
    partition = pd.read_csv(tmp_path / "mortality_partition.csv").query("group == 'Pink Shrimp'")
    assert_allclose(
        partition.groupby("year").rate.sum(),
        js.load(tmp_path).reported["total_mortality"][:, 10],
        rtol=0.005,
    )


@pytest.mark.tuned
def test_further_starts_find_the_lower_of_two_minima():
    """The bundled run has one minimum, but only because of its prior on the controls."""
    usual = js.fit("wcvi-ecosim", settings={"further_starts": True})
    assert "4 tried, and 4 agreed" in check(usual, "Starts").message
    # A flat beta prior keeps the compiled model. Scattered starts find the same two minima.
    flat = {"flow_control": {"prior": {"beta": [1.0, 1.0]}}}
    fit = js.fit("wcvi-ecosim", settings={"further_starts": True}, parameters=flat)
    # A snapshot, not an independent answer: the gap between the two minima as we found it.
    assert fit.details["starts"]["objectives"][0] - fit.objective == pytest.approx(0.842, abs=1e-3)
    assert fit.converged and check(fit, "Starts").status == "warn"
