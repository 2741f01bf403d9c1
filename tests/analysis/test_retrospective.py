import jax.numpy as jnp
import numpy as np
import pytest
from helpers import LINE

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
