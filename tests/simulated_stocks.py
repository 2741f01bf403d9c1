"""Plain NumPy populations, written apart from the models.

The tests recover them. `python tests/simulated_stocks.py` rewrites the simulated data sets in
data/ from them, all but area 124.
"""

from pathlib import Path

import numpy as np
import pandas as pd


def vpa(rng, sigma, vulnerability=(0.27, 1, 1), oldest_survivors=None):
    """25 years with M = 0.96, a last F of 0.3, and two survey vessels with q of 1.6 and 0.33."""
    years, ages = np.arange(1975, 2000), len(vulnerability)
    full = np.append(0.5 + 0.4 * np.sin(np.arange(24) / 2.5), 0.3)
    recruits = 1200 * np.exp(0.7 * np.cos(np.arange(25) / 2.9) + 0.3 * rng.standard_normal(25))
    fishing = np.outer(full, vulnerability)
    numbers = np.zeros((25, ages))
    numbers[0] = recruits[0] * np.exp(-1.2 * np.arange(ages))
    for t in range(24):
        if oldest_survivors:
            fishing[t, -1] = np.log(numbers[t, -1] / oldest_survivors) - 0.96
        numbers[t + 1] = [recruits[t + 1], *(numbers[t] * np.exp(-fishing[t] - 0.96))[:-1]]
    catch = numbers * fishing / (fishing + 0.96) * (1 - np.exp(-fishing - 0.96))
    total, early = numbers.sum(axis=1), years < 1987
    noise = rng.lognormal(0, sigma, (2, 25))
    tables = {
        "catch_at_age": {
            "year": np.repeat(years, ages),
            "age": np.tile(np.arange(1, ages + 1), 25),
            "catch": catch.ravel(),
        },
        "survey": {
            "year": years,
            "series": np.where(early, "first vessel", "second vessel"),
            "index": np.where(early, 1.6, 0.33) * total * noise[0],
        },
        "effort": {"year": years, "effort": full * total / 0.15 * noise[1]},
    }
    return tables, numbers


def stock_recruitment(rng, sigma, years=30, curve="ricker"):
    """a = 3, and an effect of -0.4 from `temperature`. The other covariates have none."""
    covariates = rng.standard_normal((3, years))
    used = covariates[0, 2:]
    effect = -0.4 * (covariates[0] - used.mean()) / used.std(ddof=1)
    spawners = rng.uniform(40, 1200, years)
    parents = np.roll(spawners, 2)
    mean = 3 * parents * np.exp(-0.002 * parents)
    if curve != "ricker":
        mean = 3 * parents / (1 + 3 * parents / 700)
    year = np.arange(1975, 1975 + years)
    recruits = mean * np.exp(effect + sigma * rng.standard_normal(years))
    names = ("temperature", "upwelling", "sea_level")
    return {
        "stock_recruitment": {"year": year, "spawners": spawners, "recruits": recruits},
        "covariates": {"year": year, **dict(zip(names, covariates, strict=True))},
    }


def hake(rng, sigma):
    """A slope of 0.08 and a midpoint of 12 cm, with the share seen every other year."""
    sea_level = rng.normal(0, 10, 24)
    share = 1 / (1 + np.exp(-0.08 * (sea_level - 12))) + sigma * rng.standard_normal(24)
    return {
        "hake": {
            "year": np.arange(1976, 2000),
            "sea_level": sea_level,
            "share": np.where(np.arange(24) % 2, np.nan, share),
            "biomass": 2000 + 900 * np.sin(np.arange(24) / 7),
        }
    }


def squid_year(january, residual, effort_q, r0=24000, g=1.2, eta=0.3, h=0.6):
    """One year fished by effort, with the circular recruitment found by plain iteration."""
    k = r0 / (1 - np.exp(-g))
    u = np.asarray(effort_q)
    first = u[:2] * january * (1 + np.exp(-g / 4)) / (2 + u[:2].sum())
    if first.sum() > 0.95 * january * np.exp(-g / 4):
        first *= 0.95 * january * np.exp(-g / 4) / first.sum()
    april = january * np.exp(-g / 4) - first.sum()
    full = 4 * h * r0 * january / (k * (1 - h) + (5 * h - 1) * january) * np.exp(residual - 0.045)
    recruits = full
    for _ in range(300):
        available = april * np.exp(-0.75 * g) + recruits
        second = u[2:] * (april * (1 + np.exp(-0.75 * g)) + 2 * recruits) / (2 + u[2:].sum())
        if second.sum() > 0.95 * available:
            second *= 0.95 * available / second.sum()
        recruits = full * (1 - eta * second[0] / available)
    return april, recruits, np.append(first, second), available - second.sum()


def squid(rng, sigma, recruitment_sd=0.3):
    """1971 to 2002, with each index in the years that the paper lists."""
    years = np.arange(1971, 2003)
    jig = np.interp(years, [1982, 1988, 2002], [0, 2600, 3700])
    trawl = np.interp(years, [1971, 1979, 1990, 2002], [400, 900, 400, 250])
    effort = np.stack([0.3 * jig, 0.3 * trawl, 0.7 * jig, 0.7 * trawl], axis=1)
    january, catches, indices = 24000 / (1 - np.exp(-1.2)), [], []
    spans = {
        "trawl_jan_mar": range(1978, 2000),
        "jig_apr_dec": range(1985, 2003),
        "trawl_apr_dec": range(1978, 2000),
        "autumn_survey": [*range(1988, 1998), 1999],
        "spring_survey": [1987, *range(1990, 1996), 2001],
    }
    for year, row in zip(years, effort, strict=True):
        residual = recruitment_sd * rng.standard_normal()
        april, recruits, catch, following = squid_year(january, residual, 1.5e-4 * row)
        late = (april + recruits + following) / 2
        exposed = [(january + april) / 2, late, late, april + recruits / 2, april + recruits]
        for (name, span), q, biomass in zip(
            spans.items(), [1.5e-4] * 3 + [0.7, 0.9], exposed, strict=True
        ):
            if year in span:
                indices.append((year, name, q * biomass * rng.lognormal(0, sigma)))
        january = following
        catches.append(catch)
    names = ("jig_jan_mar", "trawl_jan_mar", "jig_apr_dec", "trawl_apr_dec")
    return {
        "catch": {"year": years, **dict(zip(names, np.transpose(catches), strict=True))},
        "effort": {"year": years, **dict(zip(names, effort.T, strict=True))},
        "indices": pd.DataFrame(indices, columns=["year", "series", "index"]),
    }


def surplus_production(rng, years=50):
    """r = 0.5, K = 10,000 t, q = 0.01, process error 0.12 and observation error 0.1."""
    rates = np.interp(np.arange(years) % 50, [0, 16, 22, 30, 49], [0.02, 0.4, 0.4, 0.08, 0.15])
    biomass = [10000 * rng.lognormal(0, 0.12)]
    for rate in rates[:-1]:
        b = biomass[-1]
        biomass.append((b + 0.5 * b * (1 - b / 10000) - rate * b) * rng.lognormal(0, 0.12))
    year = np.arange(1971, 1971 + years)
    return {
        "catch": {"year": year, "catch": rates * biomass},
        "survey": {"year": year, "index": 0.01 * np.array(biomass) * rng.lognormal(0, 0.1, years)},
    }


BUNDLED = {
    "vpa-simulated": lambda rng: vpa(rng, 0.2)[0],
    "stock-recruitment-simulated": lambda rng: stock_recruitment(rng, 0.4),
    "hake-share-simulated": lambda rng: hake(rng, 0.04),
    "squid-simulated": lambda rng: squid(rng, 0.2),
    "surplus-production-simulated": surplus_production,
}

if __name__ == "__main__":
    for name, make in BUNDLED.items():
        folder = Path(__file__).parents[1] / "data" / name
        folder.mkdir(exist_ok=True)
        for table, columns in make(np.random.default_rng(1)).items():
            pd.DataFrame(columns).to_csv(folder / f"{table}.csv", index=False, float_format="%.6g")
