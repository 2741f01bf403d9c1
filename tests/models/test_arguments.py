import numpy as np
import pandas as pd
import pyproj
import pytest
from conftest import ROOT

import jaxstock as js
from jaxstock.models.harvest import harvest
from jaxstock.models.stock_area import stock_area
from jaxstock.models.survey_tac import tac

GREENLAND = pd.read_csv(ROOT / "data" / "greenland-shrimp" / "survey.csv")


@pytest.fixture(scope="module")
def fit():
    return js.fit("wcvi-synthesis-vpa")


def ground(longitude, latitude, count, year=2001, seed=0):
    """Tows over a disc of 60 km, with shrimp only within 40 km of its centre."""
    rng = np.random.default_rng(seed)
    distance = 60_000 * np.sqrt(rng.random(count))
    x, y, _ = pyproj.Geod(ellps="WGS84").fwd(
        np.full(count, longitude), np.full(count, latitude), 360 * rng.random(count), distance
    )
    return pd.DataFrame(
        {
            "longitude": x,
            "latitude": y,
            "date": f"{year}-07-01",
            "catch": 5.0 * (distance < 40_000),
            "effort": 1.0,
        }
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda fit: stock_area(ground(0, 50, 30).assign(latitude=128)),
            "line 2: latitude '128' cannot be above 90",
        ),
        (lambda fit: stock_area(ground(0, 50, 30), sampling_rate=30), "at most 1"),
        (
            lambda fit: harvest(fit, rate=1.2),
            "harvest rate must be at least 0 and at most 1, not 1.2",
        ),
        (lambda fit: harvest(js.fit("hake-share")), "synthesis"),
        (lambda fit: tac(GREENLAND[:4]), "too few for an averaging window of 5"),
        (
            lambda fit: tac(GREENLAND.assign(catch_kt=GREENLAND.catch_kt * 1000)),
            "harvest rate above 1",
        ),
    ],
)
def test_impossible_input(fit, call, message):
    with pytest.raises(js.InputError, match=message):
        call(fit)
