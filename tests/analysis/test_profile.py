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


@pytest.mark.slow
def test_area_124_intervals_match_tmb(shrimp):
    result = js.profile(shrimp, ["log_recruitment", "selectivity_50"])
    assert_allclose(
        result.table[["lower", "upper"]], [[6.0102, 7.2205], [17.8210, 19.0014]], atol=0.005
    )
    points = result.tables["profile"]
    assert_allclose(points.filter(like="objective.").sum(axis=1), points.objective)


@pytest.mark.slow
def test_log_recruitment_has_no_upper_end_at_99_9_percent(shrimp):
    result = js.profile(shrimp, "log_recruitment", level=0.999)
    row = result.table.iloc[0]
    assert (row.upper, row.upper_end, row.lower_end) == (np.inf, "open", "found")
    assert result.tables["profile"].delta.iloc[-1] == pytest.approx(4.24, abs=0.01)


@pytest.mark.slow
def test_a_derived_profile_is_the_transformed_profile_of_its_parameter(shrimp):
    names = ["mortality_dev[1990]", "natural_mortality[1990]", "rho", "growth_k"]
    ends = js.profile(shrimp, names).table[["lower", "upper"]].to_numpy()
    assert_allclose(ends[1], 0.6 * np.exp(ends[0]), rtol=1e-4)
    assert_allclose(ends[3], -np.log(ends[2][::-1]), rtol=1e-4)


@pytest.mark.slow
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


@pytest.mark.slow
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


def test_what_cannot_be_profiled_says_why(shrimp):
    with pytest.raises(js.InputError, match="1975 to 2000"):
        js.profile(shrimp, "recruits[1960]")
    with pytest.raises(js.InputError, match="is fixed"):
        js.profile(js.fit("wcvi-124", parameters={"rho": {"fixed": True}}), "rho")


@pytest.mark.slow
def test_a_profile_leaves_a_variance_that_sits_at_zero():
    y = np.array([-0.25, 0.25, -0.28, 0.28, 0.1])

    def objective(mean, extra):
        return 0.5 * jnp.sum(jnp.log(0.09 + extra**2) + (y - mean) ** 2 / (0.09 + extra**2))

    fit = minimise(objective, mean=0.0, extra=js.Parameter(0.2, lower=0))

    def rise(mean):
        return objective(mean, max(np.mean((y - mean) ** 2) - 0.09, 0) ** 0.5) - fit.objective

    upper = optimize.brentq(lambda mean: rise(mean) - 3.317448, 0.1, 2)
    assert js.profile(fit, "mean", level=0.99).table.upper[0] == pytest.approx(upper, abs=1e-3)


def walled(p, data, phase):
    """A penalty holds x above zero. The data only begin to tell past `slack`."""
    misfit = 0.5 * ((jnp.maximum(p["x"] - data["slack"], 0) - data["centre"]) / data["sd"]) ** 2
    misfit -= jnp.minimum(p["x"], 0) * data["centre"] / data["sd"] ** 2
    wall = data["weight"] * jnp.minimum(p["x"], 0) ** 2
    return js.Objective({"fit": misfit, "wall": wall}, {"mirrored": -2 * p["x"]})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("centre", "weight", "sd", "slack"),
    [(-0.2, 1e6, 1, 0), (-1, 2e7, 1, 0), (0, 1e8, 1, 0), (-200, 1e6, 1000, 0), (-0.2, 1e6, 1, 3)],
)
def test_a_steep_penalty_does_not_make_the_free_side_look_open(centre, weight, sd, slack):
    data = {"centre": centre, "weight": weight, "sd": sd, "slack": slack}
    fit = js.fit(js.Model(walled, {"x": js.Parameter(-0.7)}), {k: 1.0 * v for k, v in data.items()})
    table = js.profile(fit, ["x", "mirrored"]).table
    upper = slack + centre + sd * np.sqrt(3.841459 + 2 * fit.objective)
    assert (table.upper_end[0], table.lower_end[1]) == ("found", "found")
    assert_allclose([table.upper[0], table.lower[1]], [upper, -2 * upper], rtol=1e-4)
