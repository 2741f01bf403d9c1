import numpy as np
import pandas as pd
import pyproj
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import jaxstock as js
from jaxstock.models.stock_area import stock_area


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


@pytest.mark.parametrize("centre", [(-126.3, 48.7), (180.0, -17.0), (-179.9, 71.5)])
def test_a_ground_of_known_size(centre):
    result = stock_area(ground(*centre, 120_000), block_area=100, aspect=1.5)
    # Blocks on the rim count in full, which adds about half a block's width to the radius.
    assert 1 < result.table.stock_area[0] / (np.pi * 40**2 * 100) < 1.035
    assert result.tables["fishing_rate"].rate[0] == pytest.approx(
        0.0365 * 120_000 / (np.pi * (40 / 1.852) ** 2), rel=0.07
    )


def test_subsampling_follows_the_occupancy_formula_and_adjusts_the_sampling_rate():
    tows = ground(-126, 48, 6000)
    result = stock_area(tows, sampling_rate=0.3, standard_rate=0.15, subsamples=40)
    row, samples = result.table.iloc[0], result.tables["subsamples"]
    blocks, caught = np.pi * 40**2 / 3.2, (tows.catch > 0).sum()
    assert_allclose(
        samples.mean_area,
        320 * blocks * -np.expm1(-caught * samples.share_of_tows / blocks),
        rtol=0.04,
    )
    peer = optimize.curve_fit(
        lambda r, a, b: 1 / (1 / a + b / r),
        0.3 * samples.share_of_tows,
        samples.mean_area,
        [8e5, 3e-7],
    )[0]
    assert (row.a, row.b) == pytest.approx(tuple(peer), rel=1e-4)
    assert row.stock_area == pytest.approx(stock_area(tows[:3000]).table.stock_area[0], rel=0.03)
    assert row.marginal_slope == pytest.approx(
        320 * caught / 6000 * np.exp(-0.975 * caught / blocks), rel=0.15
    )


def test_screening_recruit_years_and_the_regression():
    tows = pd.concat(
        [ground(-126, 48, 300 * k, 2000 + k, k) for k in range(1, 6)], ignore_index=True
    ).assign(depth=100.0)
    (
        tows.loc[0, "depth"],
        tows.loc[1, "latitude"],
        tows.loc[2, "longitude"],
        tows.loc[299, "date"],
    ) = 20, np.nan, 126, "2002-05-31"
    years = {
        "year": range(2001, 2006),
        "total_effort": [3000] * 5,
        "age1_share": [0.8, 0.8, 0.3, 0.9, 0.7],
        "virtual_population": [1, 2, 3, 4, 6],
    }
    result = stock_area(tows, years, min_depth=73, box=(-130, -120, 45, 50))
    assert result.tables["dropped_tows"].to_numpy().tolist() == [
        [2, "too shallow"],
        [3, "no position"],
        [4, "outside the box"],
    ]
    table = result.table
    assert list(table.tows) == [297, 600, 900, 1200, 1500] and table.sampling_rate[1] == 0.2
    assert list(table.method) == ["adjusted", "adjusted", "regression", "adjusted", "adjusted"]
    assert table.stock_area[2] == pytest.approx(
        np.polyval(np.polyfit([1, 2, 4, 6], table.stock_area.drop(2), 1), 3)
    )


def test_real_tows_give_a_table_that_the_length_model_reads(reference, command, tmp_path):
    from jaxstock.models.length import model

    status, output = command(
        "stock-area",
        reference / "tows" / "bc-trawl-tows.csv",
        "--column",
        "catch=POP",
        "--out",
        tmp_path,
    )
    rates = js.read_table(tmp_path / "fishing_rate.csv", model.tables["fishing_rate"])
    assert (
        status == 0
        and "9,565 of 9,565" in output
        and list(rates["year"]) == list(range(1996, 2008))
    )
