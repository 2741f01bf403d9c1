import numpy as np
import pytest
from helpers import check, minimise
from numpy.testing import assert_allclose

import jaxstock as js


@pytest.mark.slow
def test_a_better_optimum_is_reported_loudly_and_listed():
    fit = minimise(lambda x: (x**2 - 1) ** 2 + 0.3 * x, x=js.Parameter(1.0, -2, 2))
    jitter = js.jitter(fit, 30, spread=0.4)
    for result in (js.profile(fit, "x"), jitter):
        assert not result.trusted and "NOT THE BEST" in check(result, "Minimum").message
    assert_allclose(jitter.table.x, np.sort(np.roots([4, 0, -4, 0.3]).real)[[0, 2]], atol=1e-7)
    assert jitter.table.starts.sum() == 30
