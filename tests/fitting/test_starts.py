from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import check

import jaxstock as js


def two_wells(p, data, phase):
    return 10 * (p["x"] ** 2 - 1) ** 2 + data["tilt"] * p["x"] + (p["y"] - 2) ** 2


WELLS = js.Model(two_wells, {"x": js.Parameter(0.8, -2, 2), "y": js.Parameter(1.0)})
DECLARED = replace(WELLS, starts=lambda data: [{"x": -5.0}, {"x": 0.9}])


def lowest(tilt):
    roots = np.roots([40, 0, -40, tilt]).real
    return roots[np.argmin(10 * (roots**2 - 1) ** 2 + tilt * roots)]


def test_declared_starts_find_the_lower_well_and_are_counted():
    alone, fit = js.fit(WELLS, {"tilt": 3.0}), js.fit(DECLARED, {"tilt": 3.0})
    assert alone.estimates["x"] > 0 and "1 tried" in check(alone, "Starts").message
    assert fit.estimates["x"] == pytest.approx(lowest(3.0), abs=1e-8)
    assert check(fit, "Starts") == js.Check(
        "Starts", "pass", "3 tried, and 1 agreed on this objective"
    )


def test_any_fit_can_ask_for_more_starts():
    fit = js.fit(WELLS, {"tilt": 3.0}, starts=12)
    assert fit.estimates["x"] == pytest.approx(lowest(3.0), abs=1e-8)
    assert fit.details["starts"]["tried"] == 13
    with pytest.raises(js.InputError, match="starts"):
        js.fit(WELLS, {"tilt": 3.0}, starts=-1)


def test_a_fixed_parameter_ignores_declared_starts():
    fit = js.fit(DECLARED, {"tilt": 3.0}, parameters={"x": {"fixed": True}})
    assert fit.estimates["x"] == 0.8 and fit.details["starts"]["tried"] == 1


def test_a_sweep_changes_wells_when_the_best_one_does():
    table = js.sweep(js.fit(DECLARED, {"tilt": 3.0}), {"tilt": [-3.0, 3.0]}).table
    assert table.x.tolist() == pytest.approx([lowest(-3.0), lowest(3.0)], abs=1e-8)


def test_a_close_rival_warns():
    assert check(js.fit(DECLARED, {"tilt": 0.5}), "Starts").status == "warn"


@pytest.mark.slow
def test_a_minimum_that_only_one_of_many_starts_reached_warns():
    model = js.Model(
        lambda p, data, phase: 5 * jnp.sum(p["x"] ** 2 - 10 * jnp.cos(6 * p["x"])),
        {"x": js.Parameter(np.full(6, 0.1), -9, 9)},
    )
    found = check(js.fit(model, starts=6), "Starts")
    assert found.status == "warn" and "a lower one may remain" in found.message


@pytest.mark.slow
def test_a_lower_slope_with_no_minimum_fails():
    model = js.Model(
        lambda p, data, phase: -jnp.exp(-(p["x"] ** 2)) - 3 * jnp.tanh(p["x"] - 6),
        {"x": js.Parameter(0.1)},
        starts=lambda data: [{"x": 6.0}],
    )
    fit = js.fit(model)
    assert check(fit, "Starts").status == "fail" and not fit.trusted


@pytest.mark.slow
def test_a_further_start_rescues_one_that_is_not_finite():
    model = js.Model(lambda p, data, phase: jnp.log(p["x"]) ** 2, {"x": js.Parameter(-1.0)})
    fit = js.fit(replace(model, starts=lambda data: [{"x": -2.0}, {"x": 3.0}]))
    assert fit.converged and fit.estimates["x"] == pytest.approx(1)
    with pytest.raises(js.InputError, match="not finite"):
        js.fit(replace(model, starts=lambda data: [{"x": -2.0}]))


@pytest.mark.parametrize(
    ("starts", "message"),
    [({"x": 1}, "list of dicts"), ([{"z": 1}], "unknown parameter"), ([{"x": [1, 2]}], "shape")],
)
def test_faulty_starts_are_named(starts, message):
    with pytest.raises(js.InputError, match=message):
        js.fit(replace(WELLS, starts=lambda data: starts), {"tilt": 3.0})


@pytest.mark.slow
def test_jitter_reports_the_starts_that_lead_to_each_end():
    result = js.jitter(js.fit(WELLS, {"tilt": 3.0}), 12, spread=0.4)
    runs, ranges = result.tables["jitter"], result.tables["start_ranges"].set_index("name")
    assert ranges.lowest_start["x"] == runs["start.x"].min() < 0 < ranges.highest_start["x"]
    for _, run in runs.iterrows():
        again = js.fit(WELLS, {"tilt": 3.0}, parameters={"x": run["start.x"], "y": run["start.y"]})
        assert again.objective == pytest.approx(run.objective, abs=1e-8)
    assert check(result, "Minimum").status == "fail"


@pytest.mark.slow
def test_jitter_warns_of_a_rival_and_fails_when_no_start_converges():
    fit = js.fit(DECLARED, {"tilt": 0.5})
    assert check(js.jitter(fit, 12, spread=0.4), "Minimum").status == "warn"
    narrow = js.Model(
        lambda p, data, phase: -jnp.log(1e-8 - (p["x"] - 1) ** 2), {"x": js.Parameter(1.0)}
    )
    result = js.jitter(js.fit(narrow), 5)
    assert check(result, "Convergence").status == "fail"
    assert check(result, "Minimum").status == "warn"


@pytest.mark.slow
def test_a_shorter_fit_gives_starts_by_label():
    def parameters(data):
        return {"x": js.Parameter(np.full(data["year"].size, 9.0), labels=data["year"])}

    def until(count, first=0):
        return {"year": 2000 + np.arange(first, count), "y": np.arange(first, count) * 1.0}

    model = js.Model(lambda p, data, phase: ((p["x"] - data["y"]) ** 2).sum(), parameters)
    fit = js.fit(model, until(3))
    fit = js.refit(fit, until(4), start=fit)
    start = js.refit(fit, until(6, 1), start=fit, most_evaluations=1).estimates["x"]
    np.testing.assert_allclose(start, [1, 2, 3, 9, 9])
