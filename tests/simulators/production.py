"""Simulated surplus production stocks, written apart from the model."""

import numpy as np


def declining(seed, years=23):
    """A stock fished down from K and then eased, with its own r, K and errors."""
    rng = np.random.default_rng([12, seed])
    r, capacity = rng.uniform(0.2, 0.6), rng.uniform(1000, 5000)
    process, observation = rng.uniform(0.04, 0.16), rng.uniform(0.03, 0.12)
    peak, last = r * rng.uniform(0.7, 1.1), r * rng.uniform(0.2, 0.6)
    rates = np.interp(np.arange(years), [0, 8, 12, 16], [0.03, peak, peak, last])
    rates *= rng.lognormal(0, 0.15, years)
    biomass = [capacity * rng.lognormal(0, process)]
    for rate in rates[:-1]:
        b = biomass[-1]
        biomass.append(b * (1 + r * (1 - b / capacity) - rate) * rng.lognormal(0, process))
    year = np.arange(1991, 1991 + years)
    index = np.array(biomass) / capacity * rng.lognormal(0, observation, years)
    return {
        "catch": {"year": year, "catch": rates * biomass},
        "survey": {"year": year, "index": index},
    }


def pella_tomlinson(seed, years=120):
    """r = 0.6, K = 10,000 t, a shape of 3, a first depletion of 0.5 and process error of 0.04.

    The spring survey, in April, has an extra error of 0.1 and goes on a year after the catches.
    The autumn survey, in October, has an extra error of 0.2. Their q are 0.01 and 2.
    """
    rng = np.random.default_rng(seed)
    rates = np.interp(np.arange(years) % 40, [0, 12, 13, 25, 26, 39], [0, 0, 0.4, 0.3, 0, 0.1])
    biomass = [5000 * rng.lognormal(0, 0.04)]
    for rate in [*rates, 0]:
        b = biomass[-1]
        biomass.append((b + 0.3 * b * (1 - (b / 10000) ** 2) - rate * b) * rng.lognormal(0, 0.04))
    rows = []
    for name, month, q, extra, count in [
        ("spring", 4, 0.01, 0.1, years + 1),
        ("autumn", 10, 2, 0.2, years),
    ]:
        for at in range(count):
            seen = biomass[at] * (biomass[at + 1] / biomass[at]) ** ((month - 0.5) / 12)
            cv = rng.uniform(0.03, 0.2)
            error = rng.normal(0, np.log(1 + cv**2) ** 0.5) + rng.normal(0, extra)
            rows.append((1901 + at, month, name, q * seen * np.exp(error), cv))
    columns = ("year", "month", "series", "index", "cv")
    return {
        "catch": {"year": np.arange(1901, 1901 + years), "catch": rates * biomass[:years]},
        "survey": dict(zip(columns, map(np.array, zip(*rows, strict=True)), strict=True)),
    }
