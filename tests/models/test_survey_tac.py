import pandas as pd
import pytest
from conftest import ROOT
from helpers import check
from numpy.testing import assert_allclose

from jaxstock.models.survey_tac import tac

GREENLAND = pd.read_csv(ROOT / "data" / "greenland-shrimp" / "survey.csv")


def test_greenland_tacs_match_the_paper(command, tmp_path):
    assert command("tac", "greenland-shrimp", "--out", tmp_path)[0] == 0
    table = pd.read_csv(tmp_path / "tac.csv")
    assert list(table.year) == list(range(1998, 2005))
    assert list(table.tac_point.round()) == [95, 90, 100, 97, 119, 163, 113]
    assert_allclose(table.tac_lower, [59, 65, 79, 73, 87, 126, 87], atol=1)
    assert_allclose(table.recruit_term_kt, GREENLAND.published_recruit_term_kt[10:], atol=0.1)


def test_the_forecast_year_is_built_as_in_the_paper():
    last = tac(GREENLAND[:-1]).table.iloc[-1]
    assert last.year == 2004 and last.forecast
    assert last.fishable_biomass_kt == pytest.approx(
        358.3, abs=2
    ) and last.tac_point == pytest.approx(113, abs=1)
    rates = GREENLAND.catch_kt / GREENLAND.fishable_biomass_kt
    assert tac(GREENLAND, window=3).table.exploitation_rate[0] == pytest.approx(rates[8:11].mean())


def test_the_unit_of_the_amounts_only_scales_the_tac():
    amounts = ["catch_kt", "total_biomass_kt", "fishable_biomass_kt", "age2_index"]
    usual, scaled = tac(GREENLAND).table, tac(GREENLAND.assign(**1e6 * GREENLAND[amounts])).table
    assert_allclose(scaled.exploitation_rate, usual.exploitation_rate)
    assert_allclose(scaled[["tac_lower", "tac_point"]], 1e6 * usual[["tac_lower", "tac_point"]])


def test_gaps_and_unused_columns_reach_the_verdict():
    survey = GREENLAND.assign(vessel=1)
    survey.loc[survey.year == 2000, "cv_percent"] = None
    result = tac(survey)
    assert check(result, "Years").status == "warn" and "2000" in check(result, "Years").message
    assert any("vessel" in line.message for line in result.checks)
