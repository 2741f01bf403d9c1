"""The equal-area projection, beside PROJ's."""

import numpy as np
import pandas as pd
import pyproj
import pytest
from numpy.testing import assert_allclose

import jaxstock as js
from jaxstock.models.stock_area import stock_area
from jaxstock.models.stock_area.projection import equal_area

CENTRES = [(-126, 48), (179.5, -52), (234, 10), (20, 0), (0, 90), (-100, -90), (30, 89)]


@pytest.mark.parametrize("centre", CENTRES)
def test_positions_match_proj_to_a_millimetre(centre):
    rng = np.random.default_rng(0)
    bearings, metres = rng.uniform(0, 360, 2000), np.geomspace(1e4, 1.9e7, 2000)
    longitude, latitude, _ = pyproj.Geod(ellps="WGS84").fwd(
        np.full(2000, centre[0]), np.full(2000, centre[1]), bearings, metres
    )
    peer = pyproj.Proj(proj="laea", lon_0=centre[0], lat_0=centre[1], ellps="WGS84", units="km")
    for turn in (0, 360):
        ours = equal_area(longitude + turn, latitude, centre)
        assert_allclose(ours, peer(longitude, latitude), rtol=0, atol=1e-6)
    assert_allclose(equal_area(*centre, centre), 0, atol=1e-9)


@pytest.mark.parametrize("centre", CENTRES)
def test_a_tow_at_the_antipode_is_refused(centre):
    tows = pd.DataFrame(
        {"longitude": [centre[0] % 360 - 180], "latitude": -centre[1], "catch": 1.0}
    ).assign(date="2000-06-01", effort=1.0)
    with pytest.raises(js.InputError, match="line 2: this tow is on the far side of the Earth"):
        stock_area(tows, centre=centre)
