"""A model that only marks its data gets peels, hindcasts and leave-one-out, by least squares."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import check
from numpy.testing import assert_allclose

import jaxstock as js
from jaxstock.compiling.program import Program
from jaxstock.distributions import Normal, observe

YEAR, TIME, SD = 2000 + np.arange(14), np.arange(14.0), 0.2
RNG = np.random.default_rng(3)
DATA = {
    "year": YEAR,
    "time": TIME,
    **{name: RNG.lognormal(1 + 0.1 * TIME, SD) for name in ("trawl", "acoustic", "catch")},
}
SERIES = ("trawl", "acoustic", "catch")


def objective(p, data, phase):
    def year(level, row):
        terms = [observe(data, k, Normal(level, SD), at=row, transform="log") for k in SERIES]
        return level + p["slope"], (level, sum(terms))

    level, terms = jax.lax.scan(year, p["first"], jnp.arange(data["year"].size))[1]
    return js.Objective(terms.sum(), {"stock": jnp.exp(level)})


def model_of(objective):
    parameters = {"first": js.Parameter(0.5), "slope": js.Parameter(0.0)}
    labels = {"labels": lambda data: {"stock": data["year"]}, "key_quantities": ["stock"]}
    return js.Model(objective, parameters, **labels)


def least_squares(last):
    """The stock in each year, from each series up to its own last year."""
    x = np.concatenate([TIME[year >= YEAR] for year in last.values()])
    y = np.concatenate([np.log(DATA[name])[year >= YEAR] for name, year in last.items()])
    return np.exp(np.polyval(np.polyfit(x, y, 1), TIME))


@pytest.fixture(scope="module")
def fit():
    return js.fit(model_of(objective), DATA)


@pytest.mark.slow
def test_peels_are_fits_to_shorter_data_and_need_no_new_minimiser(fit, monkeypatch):
    prepared = []
    load = Program._load_or_compile
    monkeypatch.setattr(
        Program, "_load_or_compile", lambda *a: prepared.append(a[0]._function.__name__) or load(*a)
    )
    result, whole = js.retrospective(fit, 3), least_squares(dict.fromkeys(SERIES, 2013))
    errors = [
        (least_squares(dict.fromkeys(SERIES, year)) / whole - 1)[year - 2000]
        for year in (2012, 2011, 2010)
    ]
    assert result.table.rho[0] == pytest.approx(np.mean(errors), abs=1e-7)
    assert "run" not in prepared


def test_a_hindcast_knows_the_years_catch_and_no_other_later_value(fit):
    result = js.hindcast(fit, 3)
    table = result.tables["hindcast"]
    assert (
        set(table.series) == {"trawl", "acoustic"} and check(result, "Hidden data").status == "pass"
    )
    for row in table.itertuples():
        known = {"trawl": row.year - 1, "acoustic": row.year - 1, "catch": row.year}
        assert row.forecast == pytest.approx(least_squares(known)[row.year - 2000], rel=1e-6)


def test_each_series_but_the_catch_is_left_out_in_turn(fit):
    table = js.leave_one_out(fit).tables["leave_one_out"]
    for name in ("trawl", "acoustic"):
        others = {other: 2013 for other in SERIES if other != name}
        assert_allclose(table[table.without == name].estimate, least_squares(others), 1e-6)
    assert "catch" not in set(table.without)


def test_the_fit_is_drawn_against_each_mark(fit):
    charts = {chart.title: chart for chart in fit.charts}
    for name in SERIES:
        line, points = charts[f"Fit to {name}"].layers
        assert_allclose(line.y, least_squares(dict.fromkeys(SERIES, 2013)), 1e-6)
        assert_allclose(points.y, DATA[name])


def concentrating(p, data, phase):
    level = p["first"] + p["slope"] * data["time"]
    log_q = jnp.mean(jnp.log(data["trawl"]) - level)
    terms = observe(data, "trawl", Normal(level + log_q, SD), transform="log")
    terms += observe(data, "acoustic", Normal(level, SD), transform="log")
    return js.Objective(terms, {"stock": jnp.exp(level)})


@pytest.mark.slow
def test_values_that_reach_the_objective_outside_their_mark_are_never_taken_as_hidden():
    fit = js.fit(model_of(concentrating), DATA)
    with pytest.raises(js.InputError, match="also uses 'trawl' outside its mark"):
        js.hindcast(fit, 2)
    shorter = js.refit(fit, {name: values[:-1] for name, values in DATA.items()})
    expected = shorter.estimates["stock"][-1] / fit.estimates["stock"][-2] - 1
    assert js.retrospective(fit, 1).table.rho[0] == pytest.approx(expected, abs=1e-7)


@pytest.mark.slow
def test_a_later_year_that_shapes_an_earlier_value_is_cut_and_not_masked():
    def centred(p, data, phase):
        level = p["first"] + p["slope"] * (data["time"] - data["time"].mean())
        terms = observe(data, "trawl", Normal(level, SD), transform="log")
        return js.Objective(terms + 50 * (p["first"] - 1) ** 2, {"stock": jnp.exp(level)})

    fit = js.fit(model_of(centred), DATA)
    shorter = js.refit(fit, {name: values[:-1] for name, values in DATA.items()})
    expected = shorter.estimates["stock"][-1] / fit.estimates["stock"][-2] - 1
    assert js.retrospective(fit, 1).table.rho[0] == pytest.approx(expected, abs=1e-7)
    assert check(js.hindcast(fit, 2), "Marks").status == "warn"


@pytest.mark.slow
def test_the_fleets_of_a_long_table_are_left_out_one_by_one():
    def long(p, data, phase):
        table, level = data["cpue"], p["first"] + p["slope"] * data["time"]
        errors = Normal(level[table["year"] - 2000], SD)
        term = observe(table, "index", errors, transform="log", group=table["fleet"])
        return js.Objective(term, {"stock": jnp.exp(level)})

    index = np.append(DATA["trawl"], DATA["acoustic"])
    cpue = {"year": np.tile(YEAR, 2), "fleet": np.repeat([1, 2], YEAR.size), "index": index}
    fit = js.fit(model_of(long), {"year": YEAR, "time": TIME, "cpue": cpue})
    table = js.leave_one_out(fit).tables["leave_one_out"]
    for name, left in (("cpue.index[1]", "acoustic"), ("cpue.index[2]", "trawl")):
        assert_allclose(table[table.without == name].estimate, least_squares({left: 2013}), 1e-6)


@pytest.mark.slow
def test_a_later_years_penalty_that_binds_only_in_a_peel_does_not_shape_it():
    def guarded(p, data, phase):
        level = p["first"] + p["slope"] * data["time"]
        term = observe(data, "trawl", Normal(level, SD), transform="log")
        shortfall = (jnp.maximum(data["least"] - level, 0) ** 2).sum()
        return js.Objective({"trawl": term, "penalty": 1e3 * shortfall}, {"stock": jnp.exp(level)})

    # The last point lifts the full fit clear of the last year's floor.
    last = YEAR == 2013
    data = DATA | {"trawl": DATA["trawl"] * np.exp(4 * last), "least": np.where(last, 2.8, -9)}
    fit = js.fit(model_of(guarded), data)
    expected = least_squares({"trawl": 2012})[-2] / fit.estimates["stock"][-2] - 1
    assert fit.components["penalty"] == 0
    assert js.retrospective(fit, 1).table.rho[0] == pytest.approx(expected, abs=1e-7)
    assert "'penalty'" in check(js.hindcast(fit, 1), "Marks").message
