from itertools import combinations

import numpy as np
import pytest

from jaxstock.analysis.hooks import Index
from jaxstock.analysis.runs_test import runs_test
from jaxstock.fisheries.sign_runs import chance_of_so_few


@pytest.mark.parametrize(("above", "below"), [(1, 5), (4, 4), (7, 3)])
def test_the_p_value_matches_a_count_of_every_order(above, below):
    places = range(above + below)
    runs = np.array([1 + np.diff(np.isin(places, at)).sum() for at in combinations(places, above)])
    for most in np.unique(runs):
        assert chance_of_so_few(int(most), above, below) == pytest.approx(np.mean(runs <= most))


@pytest.mark.parametrize(
    ("signs", "runs", "status"),
    [
        ("+-++.--+-+-", 8, "pass"),
        ("+++++..-----", 2, "warn"),
        ("++++++++", 1, "warn"),
        ("+-+-", 4, "warn"),
    ],
)
def test_only_enough_well_mixed_signs_pass(signs, runs, status):
    observed = np.array([{"+": 2, "-": 0.5, ".": np.nan}[sign] for sign in signs])
    table, verdict = runs_test({"a": Index(np.arange(len(signs)), observed, np.ones(len(signs)))})
    assert (table["runs"], verdict.status) == ([runs], status)
