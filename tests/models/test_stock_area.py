import numpy as np
import pandas as pd
import pyproj
import pytest
from conftest import ROOT
from helpers import check
from numpy.testing import assert_allclose
from scipy import optimize

import jaxstock as js
from jaxstock.models.stock_area import stock_area

CASES = ROOT / "tests" / "cases" / "tow-codes"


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
@pytest.mark.parametrize("centre", [(-126.3, 48.7), (180.0, -17.0), (-179.9, 71.5)])
def test_a_ground_of_known_size(centre):
    result = stock_area(ground(*centre, 120_000), block_area=100, aspect=1.5)
    # Blocks on the rim count in full, which adds about half a block's width to the radius.
    assert 1 < result.table.stock_area[0] / (np.pi * 40**2 * 100) < 1.035
    assert result.tables["fishing_rate"].rate[0] == pytest.approx(
        0.0365 * 120_000 / (np.pi * (40 / 1.852) ** 2), rel=0.07
    )


@pytest.mark.slow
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
        and "far from" not in output
        and "Codes" not in output
        and list(rates["year"]) == list(range(1996, 2008))
    )


def warnings(result, name):
    return " ".join(c.message for c in result.checks if (c.name, c.status) == (name, "warn"))


@pytest.mark.parametrize("case", ["coded", "year-month-day"])
def test_coded_positions_and_split_dates_read_as_the_plain_logbook(case):
    result, blank = stock_area(CASES / f"{case}.csv"), stock_area(CASES / "blank.csv")
    assert (result.table.tows[0], result.table.stock_area[0]) == (252, 24_640)
    assert result.tables["fishing_rate"].rate[0] == pytest.approx(0.130, abs=5e-4)
    assert "252 of 300" in warnings(result, "Screening")
    for name, table in blank.tables.items():
        pd.testing.assert_frame_equal(result.tables[name], table)


@pytest.mark.slow
@pytest.mark.parametrize("centre", [(-124.5, 45), (-10.2, 52), (-79.5, -9)])
@pytest.mark.parametrize("code", [-9, -99, -999, -9999, 99, 999, 0, -1, -99.99, 999.9])
def test_a_code_in_either_coordinate_is_missing(centre, code):
    tows = ground(*centre, 300)
    tows.longitude = centre[0] + (tows.longitude - centre[0]) / 2
    tows.loc[:9, "longitude"] = code
    # At 9 S a latitude of -9 is no sign of a code.
    last = 9 if code == centre[1] else 19
    tows.loc[5:last, "latitude"] = code
    dropped = stock_area(tows, subsamples=1).tables["dropped_tows"]
    assert list(dropped.line) == list(range(2, last + 3)) and set(dropped.reason) == {"no position"}


@pytest.mark.parametrize("centre", [(-9, 43), (-79.5, -9), (-9, -9), (0, 56), (99, 9)])
@pytest.mark.parametrize("decimals", [1, 2, 6])
def test_a_real_fishery_at_a_code_is_kept(centre, decimals):
    tows = ground(*centre, 600).round(decimals)
    tows.loc[0, ["longitude", "latitude"]] = centre
    result = stock_area(tows, subsamples=1)
    assert result.table.tows[0] == 600
    assert not warnings(result, "Codes") + warnings(result, "Positions")


def test_a_pile_at_a_code_within_the_ground():
    tows = ground(-9, -9, 300)
    tows.loc[:19, "longitude"] = -9
    result = stock_area(tows)
    assert result.table.tows[0] == 300
    assert "20 tows have a longitude of exactly -9" in warnings(result, "Codes")
    tows.loc[:19, "latitude"] = -9
    result = stock_area(tows)
    assert result.table.tows[0] == 280 and "20 of position" in warnings(result, "Codes")


def test_codes_in_the_other_columns():
    tows = ground(-126, 48, 300).assign(depth=np.linspace(80, 120, 300))
    tows.loc[:2, "catch"] = -9, -999, 9999
    tows.loc[3:6, "date"] = "-9", "9999-12-31", "1900-01-01", "0"
    tows.loc[7:10, "depth"] = -99, -9999, 999, 99
    years = {"year": [2001], "sampling_rate": [0.5], "age1_share": [-9]}
    result = stock_area(tows, years, max_depth=2000)
    reasons = ["no catch recorded"] * 3 + ["no date"] * 4 + ["no depth"] * 3
    assert list(result.tables["dropped_tows"].reason) == reasons
    assert list(result.table.method) == ["adjusted"]
    tows = ground(-126, 48, 300).assign(year=2001, month=9, day=9).drop(columns="date")
    tows.loc[0, "year"], tows.loc[1, "month"], tows.loc[2, "day"] = -9, 99, -99
    assert list(stock_area(tows).tables["dropped_tows"].line) == [2, 3, 4]


@pytest.mark.parametrize(
    ("rows", "column", "value"),
    [(1, "longitude", 126.2), (1, "latitude", 50.5), (3, "latitude", 4.8), (60, "latitude", 55)],
)
def test_tows_far_from_the_rest_are_named(rows, column, value):
    tows = ground(-126, 48, 300)
    tows.loc[: rows - 1, column] = value
    result = stock_area(tows)
    far = result.tables["far_tows"]
    assert list(far.line) == list(range(2, rows + 2)) and "far from" in warnings(
        result, "Positions"
    )
    metres = pyproj.Geod(ellps="WGS84").inv(far.longitude[0], far.latitude[0], -126, 48)[2]
    assert far.kilometres[0] == pytest.approx(metres / 1000 - 60, rel=0.01, abs=25)


def test_the_units_of_catch_and_effort_do_not_matter():
    tows, years = ground(-126, 48, 300), {"year": [2001], "total_effort": [900]}
    other = tows.assign(catch=tows.catch * 1e-6, effort=60.0)
    scaled = stock_area(other, {**years, "total_effort": [900 * 60]})
    pd.testing.assert_frame_equal(scaled.table, stock_area(tows, years).table)


def test_two_grounds_are_no_strays():
    result = stock_area(pd.concat([ground(179.8, 52, 300), ground(-170, 54, 100)]))
    assert "far_tows" not in result.tables


def test_doubtful_years_and_unused_columns_warn():
    tows = pd.concat([ground(-126, 48, n, 2000 + k) for k, n in enumerate([200, 300, 400, 9, 9])])
    years = {
        "year": range(2000, 2005),
        "virtual_population": [1, 2, 3, 2, None],
        "remark": ["a"] * 5,
    }
    result = stock_area(tows.assign(weight=2.0), years, sampling_rate=0.1)
    for doubt in ("2004: no area", "2003: not mapped", "2000, 2001, 2002: adjusted to more"):
        assert doubt in warnings(result, "Years")
    assert all(name in result.summary() for name in ("weight", "remark"))
    assert check(stock_area(tows), "Sampling rate").status == "warn"
