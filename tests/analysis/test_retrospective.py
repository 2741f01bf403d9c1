from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import LINE, check, line_data
from simulators.linear_stock import MODEL, YEARS, least_squares, log_stock, simulated

import jaxstock as js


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


def test_a_matrix_is_peeled_along_its_year_axis():
    def objective(p, data, phase):
        return js.Objective(
            ((data["y"] - p["level"]) ** 2).sum(), {"stock": p["level"] + 0 * data["year"]}
        )

    model = js.Model(objective, {"level": js.Parameter(1.0)}, labels=lambda d: {"stock": d["year"]})
    fit = js.fit(model, {"year": np.arange(2001, 2006), "y": np.tile([2.0, 3, 4, 7, 14], (2, 1))})
    assert js.retrospective(fit, 2).table.rho[0] == pytest.approx(-5 / 12)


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


def test_a_tied_coordinate_is_held_only_once_all_its_years_are_peeled():
    def objective(p, data, phase):
        return js.Objective((data["seen"] * (data["y"] - p["level"]) ** 2).sum())

    data = line_data()
    level = js.Parameter(np.ones(12), labels=data["year"], shared=[0] * 7 + [1] * 4 + [2])
    fit = js.fit(js.Model(objective, {"level": level}, peel=LINE.peel), data)
    table = js.retrospective(fit, 2, names="level").tables["retrospective"]
    assert table.converged.all()
    assert table.estimate.iloc[-1] == pytest.approx(data["y"][7:10].mean())
