"""A catch-at-age stock and its likelihood, in NumPy and SciPy alone."""

import numpy as np
from scipy import special, stats

AGE = np.arange(1, 9)
WEIGHT = 5 * (1 - np.exp(-0.3 * AGE)) ** 3
MATURITY = special.expit(2 * (AGE - 3))
M, STEEPNESS, CATCH_SD = 0.25, 0.75, 0.05
TRUTH = {
    "R0": 1000.0,
    "log_q": np.log(0.3),
    "age_50": np.array([3.5, 2.0]),
    "slope": np.array([1.5, 2.0]),
    "sd": np.array([0.6, 0.2]),
}


def history(p, dome=1.0):
    """Spawning biomass, and the numbers caught and surveyed, by year."""
    fleet, survey = (special.expit(p["slope"][at] * (AGE - p["age_50"][at])) for at in (0, 1))
    numbers = p["R0"] * np.exp(-M * (AGE - 1))
    numbers[-1] /= 1 - np.exp(-M)
    unfished = spawners = numbers @ (WEIGHT * MATURITY)
    rows, h = [], STEEPNESS
    for fishing, deviation in zip(np.exp(p["log_F"]), p["deviation"], strict=True):
        mean = 4 * h * p["R0"] * spawners / (unfished * (1 - h) + spawners * (5 * h - 1))
        numbers[0] = mean * np.exp(deviation - p["sd"][0] ** 2 / 2)
        spawners, total = numbers @ (WEIGHT * MATURITY), M + fishing * fleet * dome
        left = numbers * np.exp(-total)
        caught = (numbers - left) * (total - M) / total
        rows.append((spawners, caught, numbers * survey * np.exp(-total / 2)))
        numbers = np.r_[0, left[:-2], left[-2:].sum()]
    return tuple(map(np.array, zip(*rows, strict=True)))


def simulate(seed, years=25, *, dome=1.0, drift=0.0):
    """The data and the truth. `dome` scales selectivity at age, and `drift` is q's yearly trend."""
    rng, time = np.random.default_rng(seed), np.arange(years)
    truth = TRUTH | {
        "log_F": np.log(np.interp(time, [0, 14, 24], [0.05, 0.55, 0.25]))
        + rng.normal(0, 0.1, years),
        "deviation": rng.normal(0, TRUTH["sd"][0], years),
    }
    truth["ssb"], caught, seen = history(truth, dome)
    log_q = truth["log_q"] + drift * (time - time.mean())
    data = {
        "year": 2000 + time,
        "catch": caught @ WEIGHT * rng.lognormal(0, CATCH_SD, years),
        "index": seen @ WEIGHT * rng.lognormal(log_q, truth["sd"][1]),
        "catch_ages": rng.multinomial(100, caught / caught.sum(1, keepdims=True)) * 1.0,
        "survey_ages": rng.multinomial(60, seen / seen.sum(1, keepdims=True)) * 1.0,
    }
    return data, truth


def as_table(data):
    ages = {f"{k}_{age}": data[k][:, age - 1] for k in ("catch_ages", "survey_ages") for age in AGE}
    return {name: data[name] for name in ("year", "catch", "index")} | ages


def joint_objective(p, data):
    _, caught, seen = history(p)
    total = stats.norm.logpdf(p["deviation"], 0, p["sd"][0]).sum()
    total += stats.norm.logpdf(np.log(data["catch"] / (caught @ WEIGHT)), 0, CATCH_SD).sum()
    total += stats.norm.logpdf(
        np.log(data["index"] / (seen @ WEIGHT)), p["log_q"], p["sd"][1]
    ).sum()
    for counts, numbers in ((data["catch_ages"], caught), (data["survey_ages"], seen)):
        shares = numbers / numbers.sum(1, keepdims=True)
        total += stats.multinomial.logpmf(counts, counts.sum(1), shares).sum()
    return -total
