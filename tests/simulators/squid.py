"""A simulated squid stock with timed surveys, written apart from the model."""

import numpy as np
import pandas as pd
from simulated_stocks import squid_year

FISHERIES = ("jig_jan_mar", "trawl_jan_mar", "jig_apr_dec", "trawl_apr_dec")
RATES = ("trawl_jan_mar", "jig_apr_dec", "trawl_apr_dec")


def surveyed(seed, years=40):
    """R0 = 24,000 t and a steepness of 0.6. Returns the tables, and each year's residual.

    Surveys in mid-February (q = 0.7) and mid-May (q = 0.9) go on a year after the catches. Every
    point has its own error, and the catch rates have an extra one of 0.2.
    """
    rng = np.random.default_rng(seed)
    pressures = np.outer([*np.sin(np.arange(years) / 4) ** 2, 0], [0.3, 0.05, 0.6, 0.1])
    residuals = rng.normal(0, 0.3, years + 1)
    january, catches, rows = 24000 / (1 - np.exp(-1.2)), [], []
    for year, pressure, residual in zip(
        range(1961, 1962 + years), pressures, residuals, strict=True
    ):
        april, recruits, catch, following = squid_year(january, residual, pressure)
        path = ([0, 3, 3, 12], [january, april, april + recruits, following])
        for name, month, q in (("autumn_survey", 2, 0.7), ("spring_survey", 5, 0.9)):
            se = rng.uniform(0.03, 0.08)
            index = q * np.interp(month - 0.5, *path) * rng.lognormal(0, se)
            rows.append((year, name, index, se, month))
        if year <= 1960 + years:
            late = (april + recruits + following) / 2
            for name, mean in zip(RATES, [(january + april) / 2, late, late], strict=True):
                se = rng.uniform(0.05, 0.2)
                rows.append(
                    (year, name, 1e-4 * mean * rng.lognormal(0, np.hypot(se, 0.2)), se, None)
                )
            catches.append([year, *catch])
        january = following
    return {
        "catch": pd.DataFrame(catches, columns=["year", *FISHERIES]),
        "indices": pd.DataFrame(rows, columns=["year", "series", "index", "se", "month"]),
    }, residuals


def at_rates(january, rates, g, eta, recruits):
    """The catches and next January's biomass, if each fishery takes a share of what it finds."""
    early = rates[:2] * january * np.exp(-g / 4)
    available = (january * np.exp(-g / 4) - early.sum()) * np.exp(-0.75 * g)
    available += recruits * (1 - eta * rates[2])
    return np.append(early, rates[2:] * available), available * (1 - rates[2:].sum())
