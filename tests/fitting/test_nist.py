"""With default options, 24 of 27 from the first start and all 27 from the second."""

import nist
import numpy as np
import pytest
from numpy.testing import assert_allclose

# From its first start, MGH09 slides down a valley that has no end.
RUNS_AWAY = ("MGH09", 0)
# The certified minimum, but with the three exponential terms in another order.
MAY_SWAP_TERMS = [("Lanczos1", 0), ("Lanczos2", 0), ("Lanczos3", 0)]
# Right, but too near singular for differences of gradients to verify.
UNVERIFIED = ["Bennett5", "Lanczos1", "Lanczos2", "Lanczos3"]


def test_all_27_are_here(reference):
    assert set(nist.CURVES) == {path.stem for path in (reference / "nist").glob("*.dat")}
    assert len(nist.CURVES) == 27


@pytest.mark.slow
@pytest.mark.parametrize("name", nist.CURVES)
def test_certified_values_and_errors(reference, name):
    problem = nist.Regression(reference / "nist", name)
    for start in (0, 1):
        fit = problem.fit(start)
        found = fit.estimates["b"]
        if (name, start) == RUNS_AWAY:
            assert not fit.converged
            continue
        if (name, start) in MAY_SWAP_TERMS:
            found = found.reshape(3, 2)[np.argsort(found[1::2])].ravel()
        assert_allclose(found, problem.certified, rtol=1e-4)
        assert fit.converged or name in UNVERIFIED
    if fit.converged:
        by_formula, exact = problem.errors()
        assert_allclose(by_formula, problem.sd, rtol=1e-4)
        assert_allclose(fit.std_errors["b"], exact, rtol=2e-3)


def test_further_starts_reach_the_one_that_runs_away(reference):
    problem = nist.Regression(reference / "nist", "MGH09")
    fit = problem.fit(0, starts=6)
    assert fit.converged
    assert_allclose(fit.estimates["b"], problem.certified, rtol=1e-4)


@pytest.mark.slow
def test_the_exact_hessian_verifies_one_that_differences_cannot(reference):
    problem = nist.Regression(reference / "nist", "Lanczos3")
    fit = problem.fit(1, hessian="exact")
    assert fit.converged
    assert_allclose(fit.std_errors["b"], problem.errors()[1], rtol=2e-3)
