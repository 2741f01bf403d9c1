import numpy as np
import pytest

from jaxstock.analysis.residuals import verdict

YEARS, AGES = 60, 5


def statuses(residuals):
    time, group = np.indices(residuals.shape).reshape(2, -1)
    table = {"series": np.full(time.size, "catch"), "time": time, "group": group}
    tests = verdict.statistics(table | {"residual": residuals.ravel()})
    return {check.name: check.status for check in verdict.checks(tests)}


def standardised(values):
    return (values - values.mean()) / values.std()


FAULTS = {
    "shifted": ("Bias", lambda z: z + 0.4),
    "wide": ("Spread", lambda z: 1.4 * z),
    "narrow": ("Spread", lambda z: 0.7 * z),
    "skewed": ("Normality", lambda z: standardised(np.exp(z))),
    "through time": ("Autocorrelation", lambda z: standardised(z + np.roll(z, 1, axis=0))),
    "across ages": ("Autocorrelation", lambda z: standardised(z + np.roll(z, 1, axis=1))),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_each_check_fails_on_its_own_fault(fault):
    name, spoil = FAULTS[fault]
    sound = standardised(np.random.default_rng(0).normal(size=(YEARS, AGES)))
    assert set(statuses(sound).values()) == {"pass"}
    assert [k for k, status in statuses(spoil(sound)).items() if status == "fail"] == [name]


@pytest.mark.slow
def test_sound_residuals_are_warned_of_one_time_in_twenty():
    rng = np.random.default_rng(1)
    found = [statuses(rng.normal(size=(30, 3))) for _ in range(400)]
    for name in ("Bias", "Spread", "Normality", "Autocorrelation"):
        assert 0.02 < np.mean([row[name] != "pass" for row in found]) < 0.08


def test_too_few_residuals_earn_no_pass():
    assert statuses(np.array([[0.1], [-1.0], [0.7]])) == {"Sample size": "warn"}
