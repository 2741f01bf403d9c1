"""Links, known abundance, errors and timing on a simulated web; and webs with stanzas."""

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from helpers import check, z_scores
from numpy.testing import assert_allclose
from simulators import food_web

import jaxstock as js
from jaxstock.models import ecosim

BAY = ROOT / "tests" / "cases" / "invented-bay"
YEARS = np.arange(2001, 2025)
CONTROLS = {("Herring", "Cod"): 0.15, ("Shrimp", "Cod"): 0.75, ("Cod", "Seals"): 0.6}
TRUE_CONTROLS = [*CONTROLS.values(), 0.9]
FISHING, KNOWN = np.zeros((24, 7)), np.full((24, 7), np.nan)
FISHING[:, 1], FISHING[:, 2] = (
    0.36 - 0.35 * np.cos(np.arange(24) / 2.5),
    np.where(YEARS % 6 < 2, 0.7, 0.02),
)
KNOWN[:, 0] = 0.05 * np.exp(np.sin(np.arange(24) / 3))
KNOWN[10:14, 4] = 5, 6, 20, 18
PATHS = food_web.simulate({**CONTROLS, ("Import", "Cod"): 0.9}, FISHING, KNOWN)
MEANS = np.trapezoid(PATHS, dx=1 / 120, axis=1)
# Cod are seen in mid-February, herring in both spring and autumn, and shrimp all year.
TRUE_SERIES = pd.concat(
    pd.DataFrame({"year": year, "group": group, "kind": kind, "value": value, "month": month})
    for year, group, kind, value, month in [
        (YEARS, "Cod", "biomass", 40 * PATHS[:, 15, 1], 2),
        (YEARS + 0.25, "Herring", "biomass", 0.3 * PATHS[:, 30, 2], np.nan),
        (YEARS + 0.875, "Herring", "biomass", 0.3 * PATHS[:, 105, 2], np.nan),
        (YEARS, "Shrimp", "biomass", 7 * MEANS[:, 3], np.nan),
        (YEARS, "Cod", "catch", FISHING[:, 1] * MEANS[:, 1], np.nan),
    ]
).reset_index(drop=True)
SERIES = TRUE_SERIES.assign(
    value=TRUE_SERIES.value * np.random.default_rng(0).lognormal(0, 0.02, 120), cv=0.02
)


def by_group(values, column):
    wide = pd.DataFrame(values, pd.Index(YEARS, name="year"), food_web.NAMES)
    return wide.melt(var_name="group", value_name=column, ignore_index=False).dropna().reset_index()


def tables(**changes):
    prey, predators = zip(*CONTROLS, strict=True)
    return {
        **food_web.tables(),
        "links": {
            "prey": [*prey, "Import"],
            "predator": [*predators, "Cod"],
            "flow_control": [None, None, None, 0.9],
            "estimate": [1, 1, 1, 0],
        },
        "fishing": by_group(FISHING, "fishing_mortality"),
        "abundance": by_group(KNOWN, "biomass"),
        "series": SERIES,
        **changes,
    }


def fitted(parameters=None, starts=0, **changes):
    held = {"log_production": {"fixed": True}, **(parameters or {})}
    settings = {"spline_points": 2, "steps_per_month": 4}
    return js.fit(
        ecosim.model, tables(**changes), settings=settings, parameters=held, starts=starts
    )


@pytest.fixture(scope="module")
def fit():
    return fitted()


@pytest.mark.slow
def test_links_forcing_mixotrophs_and_timing_follow_a_stiff_solver():
    truth = {"link_control": {"start": TRUE_CONTROLS, "fixed": True}}
    exact = fitted(truth, series=TRUE_SERIES.assign(cv=0.02))
    assert_allclose(exact.estimates["biomass"], MEANS.T, rtol=0.01)
    assert_allclose(exact.estimates["biomass"][0], KNOWN[:, 0])
    seen = exact.data["index_seen"] > 0
    assert seen.sum() == 120
    assert_allclose(exact.reported["fitted_index"][seen], exact.data["index"][seen], rtol=0.01)
    # The times matter, so the comparison covers them.
    assert np.abs(PATHS[:, 105, 2] / MEANS[:, 2] - 1).max() > 0.1


@pytest.mark.slow
def test_the_controls_of_links_are_recovered(fit):
    assert fit.trusted and fit.labels["link_control"][0] == "Herring to Cod"
    assert np.abs(z_scores(fit, {"link_control": TRUE_CONTROLS})[:3]).max() < 3
    assert_allclose(fit.estimates["link_control"], TRUE_CONTROLS, atol=0.08)
    noiseless = fitted(series=TRUE_SERIES.assign(cv=0.02))
    assert_allclose(noiseless.estimates["link_control"], TRUE_CONTROLS, atol=0.003)


@pytest.mark.slow
def test_scattered_starts_find_no_other_minimum(fit):
    searched = fitted(starts=6)
    assert "10 tried, and 10 agreed" in check(searched, "Starts").message
    assert searched.objective == fit.objective


@pytest.mark.slow
def test_units_do_not_matter(fit):
    scaled = SERIES.assign(value=SERIES.value * np.where(SERIES.group == "Herring", 1e6, 1e-3))
    model = food_web.tables()["model"]
    ratios = by_group(KNOWN / model.Biomass.to_numpy(), "biomass").assign(relative=1)
    other = fitted(series=scaled, model=model.assign(Biomass=model.Biomass / 1e3), abundance=ratios)
    assert_allclose(other.estimates["link_control"], fit.estimates["link_control"], rtol=1e-5)
    assert "Units" not in [line.name for line in other.checks]


@pytest.mark.slow
def test_a_huge_cv_has_no_pull_and_a_smaller_one_has_more(fit):
    vague = SERIES.assign(se=np.where(SERIES.index == 80, 1e6, 0.02)).drop(columns="cv")
    wild = vague.assign(value=vague.value * np.where(SERIES.index == 80, 30, 1))
    assert_allclose(*(fitted(series=s).estimates["link_control"] for s in (vague, wild)), rtol=1e-6)
    halved = fitted(series=SERIES.assign(cv=np.where(SERIES.group == "Shrimp", 0.01, 0.02)))
    row = fit.data["series"].index("Shrimp biomass")
    assert halved.reported["sum_of_squares"][row] < fit.reported["sum_of_squares"][row]


@pytest.mark.slow
def test_slips_of_unit_and_timing_warn():
    catch = SERIES.kind == "catch"
    series = SERIES.assign(value=SERIES.value * np.where(catch, 1000, 1))
    series.loc[catch, "month"] = 6
    known = by_group(KNOWN, "biomass")
    known.loc[known.group == "Seals", "biomass"] /= 100
    result = fitted({"link_control": {"fixed": True}}, series=series, abundance=known)
    units = " ".join(c.message for c in result.checks if (c.name, c.status) == ("Units", "warn"))
    assert "'Cod catch' is absolute" in units and "Seals: the known biomass" in units
    assert check(result, "Timing").status == "warn"


@pytest.mark.slow
def test_the_comparison_carries_warnings_and_fails_with_its_fits(monkeypatch):
    def compared():
        return ecosim.compare_structures(
            ecosim.model,
            tables(),
            settings={"spline_points": 2, "steps_per_month": 4},
            parameters={"link_control": {"start": 0.3, "upper": 0.5}},
        )[1]

    result = compared()
    assert result.trusted and check(result, "Bounds").message.startswith("in the fit: ")
    assert result.table.no_trophic_interactions.iloc[-1] > result.table.constant_production.iloc[-1]
    monkeypatch.setattr(js.Fit, "converged", False)
    assert check(compared(), "constant_production").status == "fail"


@pytest.mark.slow
def test_the_hooks_hide_a_series_and_redraw_production(fit):
    values = {**fit.estimates, **fit.reported}
    hidden = ecosim.model.hide_index(fit.data, "Cod biomass", 2020)
    years, observed, _ = ecosim.model.indices(values, hidden)["Cod biomass"]
    assert list(years) == list(YEARS) and list(years[np.isnan(observed)]) == list(YEARS[20:])
    rng = np.random.default_rng(0)
    draws = [ecosim.model.simulate_process(values, fit.data, rng) for _ in range(500)]
    assert np.std([draw["log_production"] for draw in draws]) == pytest.approx(0.3, rel=0.1)
    seen = fit.data["index_seen"] > 0
    noise = np.log(ecosim.model.simulate(values, fit.data, rng)["index"] / values["fitted_index"])
    assert noise[seen].std() == pytest.approx(0.02, rel=0.2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"links": {"prey": ["Seals"], "predator": ["Cod"]}}, "Cod does not eat Seals"),
        (
            {
                "links": {"prey": ["Krill"], "predator": ["Herring"]},
                "behaviour": {"group": ["Herring"], "estimate": [1]},
            },
            "every link of Herring",
        ),
        ({"abundance": {"year": [2001], "group": ["Hake"], "biomass": [1]}}, "'Hake' is not a"),
        ({"series": pd.concat([SERIES, SERIES[:1]])}, "duplicate"),
    ],
)
def test_impossible_tables(changes, message):
    with pytest.raises(js.InputError, match=message):
        fitted(**changes)


def bay(stanzas):
    found = {name: pd.read_csv(BAY / f"bay_{name}.csv") for name in ("model", "stanza_groups")}
    found["stanza_groups"]["nstanzas"] = stanzas
    found["model"].loc[3, ["Biomass", "QB"]] = 3.9, 2.4
    rows = pd.read_csv(BAY / "bay_stanzas.csv")[:stanzas]
    return {**found, "diet": BAY / "bay_diet.csv", "stanzas": rows}


@pytest.mark.slow
def test_two_stanzas_are_a_split_pool_and_three_are_refused():
    settings = {"first_year": 1, "last_year": 12}
    with pytest.raises(js.InputError, match="only if there are two.*Cod 0-1, Cod 2, Cod 2"):
        js.fit(ecosim.model, bay(3), settings=settings)
    adults = [*[None] * 6, *[0.3] * 3, *[None] * 3]
    known = {"year": range(1, 13), "group": ["Cod 2"] * 12, "biomass": adults}
    fit = js.fit(ecosim.model, {**bay(2), "abundance": known}, settings=settings)
    relative = fit.estimates["biomass"] / fit.data["biomass"][:, None]
    assert_allclose(relative[:, :6], 1, rtol=1e-6)
    assert_allclose(fit.estimates["biomass"][2, 6:9], 0.3)
    # The adults recover from where they were left.
    assert 0.3 / 1.1 < relative[2, 9] < relative[2, 11] < 1.1
    assert check(fit, "Stanzas").status == "warn"


@pytest.mark.slow
def test_the_bering_sea_holds_with_its_stanzas(reference):
    folder = reference / "rpath-webs" / "eastern-bering-sea-stanzas"
    found = {name: folder / f"{name}.csv" for name in ("diet", "stanza_groups", "stanzas")}
    settings = {"first_year": 1, "last_year": 10, "spline_points": 2}
    fit = js.fit(ecosim.model, {"model": folder / "base.csv", **found}, settings=settings)
    balanced = pd.read_csv(folder / "rpath-balanced.csv").query("type < 3").Biomass.to_numpy()
    assert_allclose(fit.estimates["biomass"] / balanced[:, None], 1, rtol=1e-6)
    assert "7 species" in check(fit, "Stanzas").message
