import numpy as np
import pytest
from helpers import check

import jaxstock as js


@pytest.mark.parametrize(
    "run", ["vpa", "wcvi-synthesis-vpa", "wcvi-lingcod", "stock-recruitment", "hake-share", "squid"]
)
def test_diagnostics_need_no_special_code(run):
    fit = js.fit(run)
    assert js.profile(fit).trusted
    assert js.simulation_test(fit, 10).tables["replicates"].converged.sum() >= 8
    assert np.isfinite(js.retrospective(fit, 2).table.rho).all()
    assert check(js.jitter(fit, 5), "Minimum").status != "fail"
    assert js.sample(fit, draws=2000, target_accept=0.99).trusted
