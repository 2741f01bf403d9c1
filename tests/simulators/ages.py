"""Simulated stocks for the VPA, synthesis and delay-difference models, in plain NumPy."""

import numpy as np
import pandas as pd

VULNERABILITY = np.array([0.3, 1, 1, 1, 1, 1])


def aged_stock(rng, fishing=None, plus_group=True, natural=0.5):
    """Numbers, F and catch at ages 1 to 6 for 25 years. A plus group is summed from 80 ages."""
    if fishing is None:
        fishing = np.append(0.45 + 0.35 * np.sin(np.arange(24) / 2.5 + rng.uniform(0, 6)), 0.3)
    ages = np.arange(80 if plus_group else 6)
    rates = np.outer(fishing, VULNERABILITY[np.minimum(ages, 5)])
    numbers = np.zeros(rates.shape)
    numbers[0] = 1000 * np.exp(-0.8 * ages)
    numbers[:, 0] = rng.lognormal(np.log(1000), 0.6, 25)
    for t in range(24):
        numbers[t + 1, 1:] = (numbers[t] * np.exp(-rates[t] - natural))[:-1]
    catch = numbers * rates / (rates + natural) * (1 - np.exp(-rates - natural))
    numbers, catch = (np.add.reduceat(x, np.arange(6), axis=1) for x in (numbers, catch))
    return numbers, rates[:, :6], catch


def vpa_tables(catch, index, last_age="6+"):
    years = np.arange(1991, 2016)
    wide = pd.DataFrame(catch, columns=[*"12345", last_age])
    return {"catch_at_age": wide.assign(year=years), "survey": {"year": years, "index": index}}
