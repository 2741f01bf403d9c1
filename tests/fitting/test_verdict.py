"""Each way in which a fit's own checks fail or warn."""

import jax.numpy as jnp
import pytest
from helpers import check, minimise

import jaxstock as js

CASES = {
    "too few evaluations": (
        lambda x, y: 100 * (y - x**2) ** 2 + (1 - x) ** 2,
        {"most_evaluations": 4},
        [("Gradient", "fail", "most_evaluations"), ("Distance to minimum", "fail", "")],
    ),
    "an endless slope": (
        lambda x, y: jnp.exp(-x) + y**2,
        {},
        [("Distance to minimum", "fail", "x had not settled")],
    ),
    "a cliff beside the estimate": (
        lambda x, y: jnp.where(x > 1, jnp.nan, -x) + y**2,
        {},
        [("Hessian", "fail", "not finite"), ("Distance to minimum", "fail", "unknown")],
    ),
    "a ridge": (lambda x, y: (x + y) ** 2, {}, [("Hessian", "fail", "singular")]),
    "a kink": (lambda x, y: jnp.abs(x - 0.3) + y**2, {}, [("Hessian", "fail", "")]),
    "nearly a ridge": (
        lambda x, y: (x + y) ** 2 + 1e-7 * (x - y) ** 2,
        {},
        [("Hessian", "warn", "nearly confounded")],
    ),
    "a penalty that stays": (
        lambda x, y: js.Objective({"fit": (x - 2) ** 2 + y**2, "size_penalty": x**2}),
        {},
        [("Penalty", "warn", "size_penalty is 1")],
    ),
    "a bound": (
        lambda x, y: (x - 2) ** 2 + y**2,
        {"parameters": {"x": {"upper": 0.5}}},
        [("Bounds", "warn", "x is on its upper bound")],
    ),
    "a maximum": (
        lambda x, y: -((x + 1) ** 2) + (y - 0.5) ** 2,
        {"most_evaluations": 1},
        [("Hessian", "fail", "not positive definite along x")],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_check_objects(case):
    function, options, expected = CASES[case]
    fit = minimise(function, options, x=-1.0, y=0.5)
    for name, status, words in expected:
        assert check(fit, name).status == status and words in check(fit, name).message
    assert fit.converged == all(status == "warn" for _, status, _ in expected)


@pytest.mark.slow
def test_a_profile_that_finds_a_lower_well_fails():
    fit = minimise(lambda x: 0.4 * (x**2 - 1) ** 2 - 0.2 * x, x=js.Parameter(-1.0))
    assert fit.estimates["x"] < 0
    assert check(js.profile(fit, "x"), "Minimum").status == "fail"


@pytest.mark.slow
def test_a_profile_that_cannot_reach_an_end_fails():
    fit = minimise(lambda x: 0.5 * x**2 + jnp.where(x > 0.5, jnp.nan, 0.0), x=-1.0)
    assert check(js.profile(fit, "x"), "Intervals").status == "fail"
