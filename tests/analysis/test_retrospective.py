from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import LINE, check, line_data
from simulators.linear_stock import MODEL, YEARS, least_squares, log_stock, simulated

import jaxstock as js


@pytest.mark.slow
@pytest.mark.parametrize("masks", [True, False])
def test_mohns_rho_by_hand(masks):
    # The level is the mean of the years kept: 6 for all, then 4 and 3. Rho = (-2/6 - 3/6) / 2.
    def objective(p, data, phase):
        return js.Objective(
            jnp.sum(data["seen"] * (data["y"] - p["level"]) ** 2),
            {"stock": p["level"] + 0 * data["y"]},
        )

    years = np.arange(2001, 2006)
    model = js.Model(
        objective,
        {"level": js.Parameter(1.0)},
        labels={"stock": years},
        peel=LINE.peel if masks else None,
    )
    fit = js.fit(model, {"year": years, "y": np.array([2.0, 3, 4, 7, 14]), "seen": np.ones(5)})
    assert js.retrospective(fit, 2).table.rho[0] == pytest.approx(-5 / 12)
    with pytest.raises(js.InputError, match="too few"):
        js.retrospective(fit, 4)


@pytest.mark.slow
def test_a_matrix_is_peeled_along_its_year_axis():
    def objective(p, data, phase):
        return js.Objective(
            ((data["y"] - p["level"]) ** 2).sum(), {"stock": p["level"] + 0 * data["year"]}
        )

    model = js.Model(objective, {"level": js.Parameter(1.0)}, labels=lambda d: {"stock": d["year"]})
    fit = js.fit(model, {"year": np.arange(2001, 2006), "y": np.tile([2.0, 3, 4, 7, 14], (2, 1))})
    assert js.retrospective(fit, 2).table.rho[0] == pytest.approx(-5 / 12)


@pytest.mark.slow
def test_a_peel_keeps_a_survey_from_the_middle_of_its_last_year():
    def objective(p, data, phase):
        misfit = ((data["survey"]["y"] - p["level"]) ** 2).sum()
        return js.Objective(misfit, {"stock": p["level"] + 0 * data["year"]})

    model = js.Model(objective, {"level": js.Parameter(1.0)}, labels=lambda d: {"stock": d["year"]})
    years = np.arange(2001, 2006)
    survey = {"year": years + 0.5, "y": np.array([2.0, 3, 4, 7, 14])}
    fit = js.fit(model, {"year": years, "survey": survey})
    assert js.retrospective(fit, 2).table.rho[0] == pytest.approx(-5 / 12)


@pytest.mark.parametrize(
    ("declared", "given", "status", "words"),
    [
        (None, None, "pass", "-0.22 to 0.30, the limits for a short-lived stock, as no lifespan"),
        (5, None, "pass", "-0.22 to 0.30, the limits for a short-lived stock (lifespan 5 years)"),
        (23, None, "warn", "-0.15 to 0.20, the limits for a long-lived stock (lifespan 23 years)"),
        (5, 40, "warn", "(lifespan 40 years): mean 0.25"),
    ],
)
def test_the_limits_of_rho_suit_the_lifespan(declared, given, status, words):
    # The line is level at 1 until the last point, which pulls the year before it down to 0.8.
    data = line_data()
    design = np.column_stack([np.ones(12), data["x"]])
    data["y"] = 1 - 0.2 * np.eye(12)[-1] / (design @ np.linalg.pinv(design))[-2, -1]
    fit = js.fit(replace(LINE, lifespan=declared and (lambda values, data: declared)), data)
    rho = check(js.retrospective(fit, 1, lifespan=given), "Mohn's rho")
    assert rho.status == status and words in rho.message
    with pytest.raises(js.InputError, match="lifespan must be"):
        js.retrospective(fit, lifespan=0)


def test_peels_that_cannot_be_fitted_fail_and_leave_rho_unknown():
    data = simulated()
    data["seen"][0, YEARS < 2020] = data["eggs_seen"][YEARS < 2020] = 0
    result = js.retrospective(js.fit(MODEL, data), 2)
    assert check(result, "Convergence").status == "fail"
    assert check(result, "Mohn's rho").status == "warn" and np.isnan(result.table.rho[0])


def test_a_peel_before_a_survey_began_holds_its_q():
    data = simulated()
    data["seen"][1, YEARS < 2020] = 0
    table = js.retrospective(js.fit(MODEL, data), 1).tables["retrospective"]
    level, growth, _ = least_squares(data, data["seen"] * (YEARS < 2020), YEARS < 2020)[0]
    assert table.converged.all()
    assert table.estimate.iloc[-1] == pytest.approx(np.exp(log_stock(data, level, growth)[-2]))


@pytest.mark.slow
def test_a_tied_coordinate_is_held_only_once_all_its_years_are_peeled():
    def objective(p, data, phase):
        return js.Objective((data["seen"] * (data["y"] - p["level"]) ** 2).sum())

    data = line_data()
    level = js.Parameter(np.ones(12), labels=data["year"], shared=[0] * 7 + [1] * 4 + [2])
    fit = js.fit(js.Model(objective, {"level": level}, peel=LINE.peel), data)
    table = js.retrospective(fit, 2, names="level").tables["retrospective"]
    assert table.converged.all()
    assert table.estimate.iloc[-1] == pytest.approx(data["y"][7:10].mean())


SHORT_YEARS = np.arange(2001, 2009)
SHORT_Y = np.array([2.0, 3, 4, 7, 5, 9, 8, 14])


def level_and_bias(p, data, phase):
    """Each year's level has a prior, so the stock rests on how the biases are tied."""
    level, bias = p["level"], p["bias"].reshape(-1, data["year"].size).sum(axis=0)
    misfit = ((data["y"] - level - bias) ** 2).sum() + ((level - 3) ** 2).sum()
    return js.Objective(misfit, {"stock": level})


BLOCKS = [None] * 3 + ["old"] * 4 + ["new"]


@pytest.mark.slow
@pytest.mark.parametrize("form", ["declared", "changed", "matrix", "model labels"])
def test_parameters_shared_in_blocks_are_peeled(form):
    bias = js.Parameter(np.zeros(8), labels=SHORT_YEARS, shared=BLOCKS)
    level, labels, changes = js.Parameter(np.ones(8), labels=SHORT_YEARS), {}, {}
    if form == "matrix":
        shared = [np.nan, "fixed"] * 4 + BLOCKS
        bias = js.Parameter(np.zeros((2, 8)), -50, labels=(["a", "b"], SHORT_YEARS), shared=shared)
    if form == "model labels":
        bias, labels = replace(bias, labels=None), {"bias": SHORT_YEARS}
    parameters = {"level": level, "bias": bias}
    if form == "changed":
        changes = {"bias": {"shared": BLOCKS}}

        def parameters(data):
            yearly = js.Parameter(np.zeros(data["year"].size), labels=data["year"])
            return {"level": yearly, "bias": yearly}

    model = js.Model(level_and_bias, parameters, labels={"stock": SHORT_YEARS, **labels})
    fit = js.fit(model, {"year": SHORT_YEARS, "y": SHORT_Y}, parameters=changes)

    def stock(year, last):
        """A block's bias is its mean less 3, and a level lies halfway from 3 to what is left."""
        return 3 + (SHORT_Y[year] - SHORT_Y[3 : min(last + 1, 7)].mean()) / 2

    result = js.retrospective(fit, 2, names="stock")
    expected = np.mean([stock(year, year) / stock(year, 7) - 1 for year in (6, 5)])
    assert result.trusted and result.table.rho[0] == pytest.approx(expected, abs=1e-7)


def reference_model(reference, **functions):
    def objective(p, data, phase):
        stock = p["level"] * data["y"]
        misfit = ((data["y"] - p["level"]) ** 2).sum()
        return js.Objective(misfit, {"stock": stock / reference(stock, data).sum()})

    def labels(data):
        return {"stock": data["year"]}

    return js.Model(objective, {"level": js.Parameter(1.0)}, labels=labels, **functions)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("reference", "more", "words"),
    [
        (lambda x, d: x[d["recent"]], {"recent": np.arange(4, 8)}, "after 2007.* data's 'recent'"),
        (
            lambda x, d: x[d["a"]] + x[d["b"]] + x[d["tows"]["row"].astype(int)],
            {"a": np.array([6]), "b": np.array([1]), "tows": {"row": np.array([6.0])}},
            "after 2006.* data's 'a' and 'tows.row'\\.",
        ),
        (lambda x, d: x[d["base"] - d["year"][0]], {"base": np.array(2008)}, "data's 'base'\\."),
        (lambda x, d: x.at[d["to"]].add(1.0), {"to": np.array([0, 7])}, "data's 'to'"),
        (lambda x, d: x[7], {}, "a fixed row number"),
    ],
    ids=["rows", "two in a later peel", "a year", "written to", "in the code"],
)
def test_a_row_number_past_the_end_of_a_peel_is_refused_by_name(reference, more, words):
    fit = js.fit(reference_model(reference), {"year": SHORT_YEARS, "y": SHORT_Y, **more})
    with pytest.raises(js.InputError, match=words):
        js.retrospective(fit, 2)


@pytest.mark.slow
def test_row_numbers_that_stay_in_range_are_peeled_and_a_peel_function_is_checked_too():
    data = {"year": SHORT_YEARS, "y": SHORT_Y, "rows": np.arange(4)}
    model = reference_model(lambda x, d: x[d["rows"]])
    result = js.retrospective(js.fit(model, data), 1)
    assert result.table.rho[0] == pytest.approx(0, abs=1e-12)
    assert all(line.status == "pass" for line in result.checks)
    moved = replace(model, peel=lambda data, last_year: {"rows": data["rows"] + 5})
    with pytest.raises(js.InputError, match="data's 'rows'"):
        js.retrospective(js.fit(moved, data), 1)
    # The full fit's own stray index hides any that a peel adds.
    hidden = js.retrospective(js.fit(model, data | {"rows": np.arange(5, 9)}), 1)
    assert check(hidden, "Row numbers").status == "warn"
