"""Stocks measured by length, in plain NumPy and written apart from the model.

Samples are made animal by animal: each has an age and a length, and the gear keeps it or not.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass
class Species:
    ages: int
    plus_group: bool
    natural: float
    linf: float
    k: float
    t0: float
    sd_first: float
    sd_last: float
    weight_a: float
    weight_b: float
    female_50: float
    female_slope: float
    recruits: float
    edges: np.ndarray

    def mean(self, age):
        return self.linf * (1 - np.exp(-self.k * (age - self.t0)))

    def sd(self, age):
        grown = (self.mean(age) - self.mean(1)) / (self.mean(self.ages) - self.mean(1))
        return self.sd_first * (self.sd_last / self.sd_first) ** grown

    def weight(self, length):
        return self.weight_a * length**self.weight_b

    def female_weight(self):
        ages, z = np.arange(1, self.ages + 1)[:, None], np.linspace(-5, 5, 201)
        length = np.maximum(self.mean(ages) + self.sd(ages) * z, 0)
        each = self.weight(length) * logistic(self.female_50, self.female_slope)(length)
        return np.average(each, axis=1, weights=np.exp(-(z**2) / 2))

    def settings(self):
        names = ("ages", "plus_group", "weight_a", "weight_b", "female_50", "female_slope")
        return {"mean_mortality": self.natural, **{name: getattr(self, name) for name in names}}

    def truth(self):
        return {
            "log_recruitment": np.log(self.recruits),
            "length_first": self.mean(1),
            "length_last": self.mean(self.ages),
            "rho": np.exp(-self.k),
            "length_sd": np.sqrt(self.sd_first * self.sd_last),
        }


SHRIMP = Species(
    4, False, 0.6, 29, 0.3, -0.55, 1.1, 1.4, 0.002257082, 2.609395004, 19.71, 0.89, 600,
    np.arange(7, 27.1, 0.5),
)  # fmt: skip
FISH = Species(12, True, 0.25, 95, 0.18, -0.2, 2.5, 7, 0.01, 3, 50, 0.2, 5, np.arange(14, 111, 3.0))


def logistic(midpoint, slope):
    return lambda length, year=0: 1 / (1 + np.exp(-slope * (length - midpoint)))


def double_normal(peak, left, right):
    return lambda x, year=0: np.exp(-0.5 * ((x - peak) / np.where(x < peak, left, right)) ** 2)


def changing(year, before, after):
    return lambda length, now: before(length) if now < year else after(length)


def beverton_holt(h):
    return lambda s: 4 * h * s / (1 - h + (5 * h - 1) * s)


def ricker(h):
    return lambda s: s * (5 * h) ** (1.25 * (1 - s))


def population(rng, species, fleets, curve=None, recruitment_sd=0.5, mortality_sd=0.0):
    """From an unfished start. `fleets` has each one's (selectivity, yearly harvest rates).

    Gives a list of years, one more than the rates have. Any `curve` has spawning on 1 January.
    """
    count = len(next(iter(fleets.values()))[1])
    length = species.mean(np.arange(1, species.ages + 1))
    weight, females = species.weight(length), species.female_weight()
    strength, shocks = rng.normal(0, [[recruitment_sd], [mortality_sd]], (2, count + 1))
    strength = np.exp(strength - strength[:-1].mean())
    strength /= strength[:-1].mean() if curve else 1
    natural = np.append(np.exp(shocks[:-1] - shocks[:-1].mean()), 1) * species.natural
    numbers = species.recruits * np.exp(-species.natural * np.arange(species.ages))
    numbers[-1] /= 1 - species.plus_group * np.exp(-species.natural)
    unfished = spawners = numbers @ females
    years = []
    for t in range(count + 1):
        numbers[0] = species.recruits * strength[t] * (curve(spawners / unfished) if curve else 1)
        rates = {name: [*fleet[1], 0][t] for name, fleet in fleets.items()}
        taken = {name: rates[name] * fleet[0](length, 1990 + t) for name, fleet in fleets.items()}
        whole, spawners = sum(rates.values()), numbers @ females
        total = natural[t] - (np.log(1 - whole) * sum(taken.values()) / whole if whole else 0)
        years.append(
            {
                "year": 1990 + t,
                "numbers": numbers,
                "total_mortality": total,
                "catch": {name: numbers @ (share * weight) for name, share in taken.items()},
                "fishing_mortality": -np.log(1 - whole),
                "total_biomass": numbers @ weight,
                "spawning_biomass": spawners,
            }
        )
        left = numbers * np.exp(-total)
        numbers = np.append(0, left[:-1])
        numbers[-1] += species.plus_group * left[-1]
    return years


def catches(years):
    rows = [(y["year"], *pair) for y in years[:-1] for pair in y["catch"].items()]
    return pd.DataFrame(rows, columns=["year", "fleet", "catch"])


def index(rng, species, years, gear, sigma, month=None):
    """With a q of 0.5. In a `month`, the animals have grown and some have died."""
    time = 0 if month is None else (month - 0.5) / 12
    length = species.mean(np.arange(1, species.ages + 1) + time)
    rows = []
    for y in years:
        alive = y["numbers"] * np.exp(-time * y["total_mortality"])
        seen = alive @ (gear(length, y["year"]) * species.weight(length))
        rows.append((y["year"], 0.5 * seen * rng.lognormal(0, sigma)))
    table = pd.DataFrame(rows, columns=["year", "index"])
    return table if month is None else table.assign(month=month)


def lengths(rng, species, years, gear, size, month=5, concentration=None, copies=1):
    """Samples are overdispersed by a Dirichlet `concentration`, or by counting `copies` of each."""
    tables, edges = [], species.edges
    for y in years:
        kept, wanted = np.zeros(0), 40 * size if concentration else size // copies
        while kept.size < wanted:
            ages = rng.choice(species.ages, 5 * wanted, p=y["numbers"] / y["numbers"].sum())
            ages = ages + 1 + (month - 0.5) / 12
            met = rng.normal(species.mean(ages), species.sd(ages))
            met = met[(met > edges[0]) & (met < edges[-1])]
            kept = np.append(kept, met[rng.random(met.size) < gear(met, y["year"])])
        counts = copies * np.histogram(kept[:wanted], edges)[0]
        if concentration:
            counts = rng.multinomial(size, rng.dirichlet(concentration * (counts + 1e-9) / wanted))
        columns = {"year": y["year"], "month": month, "length": (edges[1:] + edges[:-1]) / 2}
        tables.append(pd.DataFrame({**columns, "count": counts}))
    return pd.concat(tables, ignore_index=True)


def rates(peak, count=25):
    """Harvest rates that rise to a peak and then ease."""
    return peak * np.interp(np.linspace(0, 1, count), [0, 0.45, 0.65, 1], [0.1, 1, 1, 0.3])


def one_gear(rng, species, gear, peak, size=400, curve=None, mortality_sd=0.0, **sampling):
    """The tables of a stock with one fleet, whose gear the survey shares, and its years."""
    years = population(rng, species, {"all": (gear, rates(peak))}, curve, 0.5, mortality_sd)
    tables = {
        "catch": catches(years).drop(columns="fleet"),
        "survey": index(rng, species, years[:-1], gear, 0.2),
        "lengths": lengths(rng, species, years[:-1], gear, size, **sampling),
    }
    return tables, years
