import nist
import numpy as np


def test_certified_values_and_errors(reference):
    reached = np.zeros(2, dtype=int)
    for name in nist.CURVES:
        fits, certified, sd = nist.fit_both_starts(reference / "nist", name)
        for start, fit in enumerate(fits):
            right = np.allclose(fit.estimates["b"], certified, rtol=1e-4, atol=0)
            reached[start] += right
            # NIST's errors leave out the residuals' curvature and divide by n - p.
            if fit.converged and right:
                assert np.all(np.abs(np.log(fit.std_errors["b"] / sd)) < 0.5), name
    assert len(nist.CURVES) == 27
    assert reached[0] >= 22 and reached[1] >= 25, reached
