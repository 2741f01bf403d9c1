"""A mistake in a model names its line or its year, and the remedy."""

import runpy

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import check

import jaxstock as js
from jaxstock.distributions import Multinomial, observe
from jaxstock.fisheries.roots import find_root

SOURCE = """import math
import jax, jax.numpy as jnp, numpy as np, jaxstock as js
from jaxstock.distributions import Normal, observe
def objective(p, data, phase):
    def year(stock, _):
        stock = stock.at[0].set(p["level"])
        return 0 * stock, stock[0]
    level = jax.lax.scan(year, jnp.zeros(2), data["year"])[1]
    scale = 1.0
    term = observe(data, "index", Normal(jnp.log(scale * level), 0.2), transform="log")
    return js.Objective({"index": term}, {"last": level[-1]}, {"twice": 2 * level})
model = js.Model(objective, {"level": js.Parameter(2.0, lower=0.1)})
"""
DATA = {"year": 2000 + np.arange(5), "index": np.array([1.0, 2, 3, 2, 1])}


@pytest.fixture
def edited(tmp_path):
    def model(old="", new=""):
        (tmp_path / "model.py").write_text(SOURCE.replace(old, new))
        return runpy.run_path(str(tmp_path / "model.py"))["model"]

    return model


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "kind", "remedy"),
    [
        ("level[0] = 1.0", TypeError, r"x\.at\[i\]\.set"),
        ('scale = np.ones(5); scale[0] = p["level"]', ValueError, "A NumPy array cannot hold"),
        ("scale = level * jnp.ones(3)", TypeError, r"by_year\[:, None\]"),
        ('scale = p["Level"]', KeyError, "Did you mean 'level'"),
        ('scale = data["indx"]', KeyError, "Did you mean 'index'"),
        ('scale = max(p["level"], 0.1)', ValueError, "jnp.maximum"),
        ('scale = math.exp(p["level"])', ValueError, "jax.numpy in place of math"),
        ('scale = 1 if p["level"] > 0 else 2', ValueError, "jnp.where in place of `if`"),
        ('scale = jnp.log(p["level"] - 2)', ValueError, "the log of 0 gives -inf"),
        ('scale = 1 + jnp.sqrt(p["level"] - 2)', ValueError, "where 0.5 / 0 gives inf"),
        (
            'scale = jax.lax.while_loop(lambda x: x > 1, lambda x: x / 3, p["level"])',
            ValueError,
            "find_root",
        ),
    ],
)
def test_a_mistake_names_its_line_and_remedy(edited, line, kind, remedy):
    with pytest.raises(js.InputError, match=rf"model\.py, line 9\b.*{remedy}") as caught:
        js.fit(edited("scale = 1.0", line), DATA)
    assert isinstance(caught.value, kind)


@pytest.mark.slow
def test_a_dropped_update_in_a_loop_is_named_and_the_sound_data_are_not_blamed(edited):
    model = edited("stock = stock.at", "stock.at")
    with pytest.raises(js.InputError, match=r"not used at \S+model\.py, line 6") as caught:
        js.fit(model, DATA)
    assert "missing or zero" not in str(caught.value)
    at_start = js.evaluate(model, DATA)
    assert at_start.components["index"] == np.inf and not at_start.reported["twice"].any()


def test_a_model_is_evaluated_without_a_fit(edited):
    found = js.evaluate(edited(), DATA, parameters={"level": 3.0})
    squares = (np.log(DATA["index"] / 3) ** 2).sum() / 0.08
    assert found.components["index"] == pytest.approx(squares + 2.5 * np.log(0.08 * np.pi))
    assert found.derived == {"last": 3.0} and found.reported["twice"].tolist() == [6.0] * 5


@pytest.mark.slow
@pytest.mark.parametrize("value", [0, -99, np.inf])
def test_an_impossible_observation_names_its_year(edited, value):
    with pytest.raises(js.InputError, match=f"'index' is {value} in 2003"):
        js.fit(edited(), DATA | {"index": np.array([1, 2, 3, value, 1.0])})


@pytest.mark.slow
def test_an_index_past_the_end_names_its_line(edited):
    message = check(js.fit(edited("level[-1]", "level[5]"), DATA), "Indexing").message
    assert "model.py, line 11" in message and "shape (5,)" in message


@pytest.mark.slow
def test_proportions_taken_for_counts_are_flagged():
    def objective(p, data, phase):
        return observe(data, "ages", Multinomial(jnp.array([p["share"], 1 - p["share"]])))

    counts = np.array([[30.0, 70], [25, 75]])
    fit = js.fit(js.Model(objective, {"share": js.Parameter(0.5, 0.01, 0.99)}), {"ages": counts})
    assert all(line.status == "pass" for line in fit.checks)
    for scale, words in ((100, "a single fish"), (7, "holds fractions")):
        assert words in check(js.refit(fit, {"ages": counts / scale}), "Sample size").message


def cube_root(value, method):
    if method == "exact":
        return find_root(lambda x: x**3 - value, 0.1, 10.0)
    if method == "grid":
        grid = jnp.linspace(0.1, 10, 5000)
        return grid[jnp.argmin(jnp.abs(grid**3 - value))]

    def halved(_, ends):
        middle = ends.mean()
        return jnp.where(middle**3 < value, ends.at[0].set(middle), ends.at[1].set(middle))

    return jax.lax.fori_loop(0, 55, halved, jnp.array([0.1, 10.0]))[0]


def rooted(method, *, derived=False, random=False):
    """x is 8 with an error of 0.6, so its cube root is 2 with an error of 0.05."""

    def objective(p, data, phase):
        misfit = ((p["x"] - 8) / 0.6) ** 2 / 2 + p["other"] ** 2
        return js.Objective(misfit, {"root": cube_root(p["x"], method)} if derived else {})

    def points(values, data):
        root = cube_root(values["x"], method)
        return {"f_msy": root, "fishing_over_msy": jnp.full(2, 1.9) / root}

    parameters = {"x": js.Parameter(5.0, random=random), "other": js.Parameter(1.0)}
    return js.fit(js.Model(objective, parameters, reference_points=points), {"year": [2000, 2001]})


@pytest.mark.slow
@pytest.mark.parametrize("random", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("method", ["exact", "bisection", "grid"])
def test_a_reference_point_has_its_error_however_it_is_solved(method, random):
    result = js.reference_points(rooted(method, random=random))
    assert result.table.std_error[0] == pytest.approx(0.05, rel=0.08 if method == "grid" else 1e-3)
    assert result.details["probability_fishing_above"] == pytest.approx(0.02, abs=0.01)
    assert ("Derivatives" in [line.name for line in result.checks]) == (method != "exact")


@pytest.mark.slow
@pytest.mark.parametrize(("method", "random"), [("grid", False), ("bisection", True)])
def test_a_derived_quantity_never_gets_a_false_error_of_zero(method, random):
    fit = rooted(method, derived=True, random=random)
    assert np.isnan(fit.std_errors["root"]) and "root" in check(fit, "Derivatives").message


@pytest.mark.slow
def test_bisection_has_an_error_by_differences_but_no_profile():
    fit = rooted("bisection", derived=True)
    assert fit.std_errors["root"] == pytest.approx(0.05) and len(fit.checks) == 5
    assert check(js.profile(fit, "root"), "Derivatives").status == "fail"


@pytest.mark.slow
def test_a_steep_smooth_quantity_is_not_taken_for_a_jump():
    def objective(p, data, phase):
        steep = jax.nn.sigmoid(12 * (p["x"] - jnp.linspace(-1, 1, 9)))
        return js.Objective(p["x"] ** 2 / 2, {"steep": steep, "kink": jnp.abs(p["x"] - 0.2)})

    fit = js.fit(js.Model(objective, {"x": js.Parameter(1.0)}))
    assert all(line.status == "pass" for line in fit.checks)


@pytest.mark.slow
def test_a_gradient_that_misses_a_solve_is_named_as_the_cause():
    def objective(p, data, phase):
        return 50 * (cube_root(p["x"], "bisection") - 2) ** 2 + (p["x"] - 5) ** 2

    fit = js.fit(js.Model(objective, {"x": js.Parameter(4.0)}))
    assert "gradient for x" in check(fit, "Derivatives").message
    assert not any("other starts" in line.message for line in fit.checks)
