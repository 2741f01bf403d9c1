from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import LINE, check, line_data, line_solution, minimise
from numpy.testing import assert_allclose
from scipy import optimize

import jaxstock as js


@pytest.fixture(scope="module")
def line():
    return js.fit(LINE, line_data())


def test_area_124_intervals_match_tmb(shrimp):
    result = js.profile(shrimp, ["log_recruitment", "selectivity_50"])
    assert_allclose(
        result.table[["lower", "upper"]], [[6.0102, 7.2205], [17.8210, 19.0014]], atol=0.005
    )
    points = result.tables["profile"]
    assert_allclose(points.filter(like="objective.").sum(axis=1), points.objective)


def test_log_recruitment_has_no_upper_end_at_99_9_percent(shrimp):
    result = js.profile(shrimp, "log_recruitment", level=0.999)
    row = result.table.iloc[0]
    assert (row.upper, row.upper_end, row.lower_end) == (np.inf, "open", "found")
    assert result.tables["profile"].delta.iloc[-1] == pytest.approx(4.24, abs=0.01)


def test_a_derived_profile_is_the_transformed_profile_of_its_parameter(shrimp):
    names = ["mortality_dev[1990]", "natural_mortality[1990]", "rho", "growth_k"]
    ends = js.profile(shrimp, names).table[["lower", "upper"]].to_numpy()
    assert_allclose(ends[1], 0.6 * np.exp(ends[0]), rtol=1e-4)
    assert_allclose(ends[3], -np.log(ends[2][::-1]), rtol=1e-4)


def test_linear_profiles_and_surfaces_are_exact(line):
    beta, covariance, _ = line_solution(line_data())
    table = js.profile(line, ["slope", "mean"], level=0.9).table
    errors = np.append(line.std_errors["slope"], line.std_errors["mean"])
    assert_allclose(table.upper - table.estimate, 1.6448536 * errors, rtol=1e-5)
    rows = np.array([[0, 1], [1, 3]])
    grid = js.surface(line, "slope", "mean[2003]", points=5).table
    off = grid.iloc[:, :2].to_numpy() - rows @ beta
    expected = 0.5 * np.einsum("ij,jk,ik->i", off, np.linalg.inv(rows @ covariance @ rows.T), off)
    assert_allclose(grid.delta, expected, atol=2e-3)


def test_a_skewed_profile_and_one_that_meets_a_bound():
    fit = minimise(
        lambda rate, x: rate - 3 * jnp.log(rate) + 0.5 * (x - 1) ** 2,
        rate=js.Parameter(1.0, lower=0),
        x=js.Parameter(2.0, lower=0),
    )
    table = js.profile(fit, ["rate", "x"]).table
    ends = [
        optimize.brentq(lambda r: r - 3 - 3 * np.log(r / 3) - 1.920729, *span)
        for span in ((0.1, 3), (3, 20))
    ]
    assert_allclose(table.loc[0, ["lower", "upper"]].astype(float), ends, rtol=1e-4)
    assert (table.lower[1], table.lower_end[1]) == (0, "bound")


def test_a_failed_point_is_marked_and_the_rest_go_on():
    fit = minimise(lambda x: 0.5 * x**2 + jnp.where((x > 0.5) & (x < 0.9), jnp.nan, 0.0), x=-1.0)
    result = js.profile(fit, "x")
    assert not result.tables["profile"].converged.all() and check(result, "Points").status == "warn"
    assert result.table.upper[0] == pytest.approx(1.959964, abs=1e-4)


def test_a_better_optimum_is_reported_loudly_and_listed():
    fit = minimise(lambda x: (x**2 - 1) ** 2 + 0.3 * x, x=js.Parameter(1.0, -2, 2))
    jitter = js.jitter(fit, 30, spread=0.4)
    for result in (js.profile(fit, "x"), jitter):
        assert not result.trusted and "NOT THE BEST" in check(result, "Minimum").message
    assert_allclose(jitter.table.x, np.sort(np.roots([4, 0, -4, 0.3]).real)[[0, 2]], atol=1e-7)
    assert jitter.table.starts.sum() == 30


def test_the_thesis_sweep_converges_and_equals_separate_fits(shrimp):
    grid = {
        "recruitment_variance": np.linspace(0.8, 8, 10),
        "mortality_variance": np.linspace(0.1, 1, 10),
    }
    table = js.sweep(shrimp, grid).table
    assert len(table) == 100 and table.converged.all()
    for row in (table.iloc[0], table.iloc[9], table.iloc[99]):
        alone = js.fit("wcvi-124", settings={name: row[name] for name in grid})
        assert row.objective == pytest.approx(alone.objective, abs=1e-8)
        assert row.log_recruitment == pytest.approx(alone.estimates["log_recruitment"], abs=1e-6)


def test_a_sweep_fixes_parameters_and_marks_failures(line):
    data = line_data()
    table = js.sweep(line, {"slope": [0.0, 1.0], "sigma": [1.0, 0.0]}).table
    assert list(table.converged) == [True, False, True, False] and "misfit" in table.failure[1]
    assert_allclose(table.intercept[::2], [data["y"].mean(), (data["y"] - data["x"]).mean()])


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"roh": [0.5]}, "Did you mean 'rho'"),
        ({"rho": [0.5, 2]}, "outside its bounds"),
        ({"mortality_variance": [0, 1]}, "above zero"),
        ({"ages": [4, 4.5, 5]}, "whole number"),
    ],
)
def test_bad_grids_are_refused_at_once(shrimp, grid, message):
    with pytest.raises(js.InputError, match=message):
        js.sweep(shrimp, grid)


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


def test_a_correct_model_has_no_bias_and_nominal_coverage(line):
    result = js.simulation_test(line, 1000)
    row = result.table.set_index("name").loc["slope"]
    assert abs(row.bias) < 3 * row.bias_std_error and row.coverage == pytest.approx(0.95, abs=0.02)
    assert row.rmse == pytest.approx(line.std_errors["slope"], rel=0.07)


def test_a_wrong_model_is_caught():
    noisy = replace(
        LINE, simulate=lambda values, data, rng: {"y": rng.normal(values["mean"] + 3, 3)}
    )
    result = js.simulation_test(js.fit(noisy, line_data()), 200)
    assert check(result, "Bias").status == check(result, "Coverage").status == "warn"


def test_appendix_a_with_and_without_the_fishing_rate_index(shrimp):
    both = [js.simulation_test(shrimp, 250, without=names) for names in ((), "fishing_rate")]
    assert all(result.trusted for result in both)
    with_index, without = (result.table.set_index("name").loc["log_recruitment"] for result in both)
    assert abs(with_index.bias) < 0.05 and with_index.coverage > 0.9
    assert with_index.rmse < without.rmse


def test_asymptotic_projection_has_the_delta_method_spread():
    def ahead(values, data, scenario, years, key):
        path = values["intercept"] + values["slope"] * (12 + jnp.arange(years)) - scenario["cut"]
        return {"mean": path, "risk": path[0] < values["growth"] * 0 + 9}

    fit = js.fit(replace(LINE, project=ahead, scenario={"cut": 0.0}), line_data())
    beta, covariance, _ = line_solution(line_data())
    result = js.project(fit, [{}, {"cut": 100}], years=2, draws=20_000)
    row, point = result.tables["projection"].iloc[0], np.array([1, 12])
    assert row.year == 2012 and row.q50 == pytest.approx(point @ beta, abs=0.02)
    assert row.q95 - row.q5 == pytest.approx(
        2 * 1.645 * np.sqrt(point @ covariance @ point), rel=0.02
    )
    assert result.table["mean"][1] == 1


def test_what_cannot_be_profiled_says_why(shrimp):
    with pytest.raises(js.InputError, match="1975 to 2000"):
        js.profile(shrimp, "recruits[1960]")
    with pytest.raises(js.InputError, match="is fixed"):
        js.profile(js.fit("wcvi-124", parameters={"rho": {"fixed": True}}), "rho")
