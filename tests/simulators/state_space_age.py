"""Age-structured stocks in Lowestoft files, drawn by plain loops that share no code with the model.

Run this file to write the bundled example again.
"""

import math
from pathlib import Path

import numpy as np

FIRST_YEAR = 1985


def write_by_age(path, title, years, ages, rows, code=1):
    lines = [f"{title} (simulated)", "1 1", f"{years[0]} {years[-1]}", f"{ages[0]} {ages[-1]}"]
    lines += [str(code), *(" ".join(f"{value:.5g}" for value in row) for row in rows)]
    path.write_text("\n".join(lines) + "\n")


def write_surveys(path, surveys):
    """Each survey is (first year, first age, start, end, rows), by name."""
    lines = ["Surveys (simulated)", str(100 + len(surveys))]
    for name, (year, age, start, end, rows) in surveys.items():
        lines += [name, f"{year} {year + len(rows) - 1}", f"1 1 {start} {end}"]
        lines.append(f"{age} {age + len(rows[0]) - 1}")
        for at, row in enumerate(rows):
            effort = 1 + at % 3
            lines.append(" ".join(f"{v:.5g}" for v in [effort, *(effort * np.array(row))]))
    path.write_text("\n".join(lines) + "\n")


def correlated(rng, sd, correlation, size):
    matrix = [[1.0 if i == j else correlation(i, j) for j in range(size)] for i in range(size)]
    return sd * (np.linalg.cholesky(matrix) @ rng.standard_normal(size))


class Stock:
    """Numbers and F by year and age. The last two ages share an F."""

    def __init__(self, seed, years, ages, recruits, f_correlation, plus_group=True, f_sd=0.12):
        self.rng = rng = np.random.default_rng(seed)
        self.years, self.ages = FIRST_YEAR + np.arange(years), np.array(ages)
        count = len(ages)
        self.natural = np.maximum(0.5 - 0.15 * np.arange(count), 0.2)
        self.weight = np.round(6 * (1 - np.exp(-0.3 * (np.arange(count) + 1))) ** 3, 2)
        self.mature = np.minimum(np.maximum(np.arange(count) - 0.5, 0) / 2.5, 1)
        self.numbers, self.fishing = np.zeros((2, years, count))
        self.spawners = np.zeros(years)
        log_f = np.log(0.45 * np.minimum((np.arange(count - 1) + 0.5) / 2.5, 1))
        for year in range(years):
            self.fishing[year] = np.exp([*log_f, log_f[-1]])
            log_f = log_f + correlated(rng, f_sd, f_correlation, count - 1)
            for age in range(1, count):
                alive = 1e5 * math.exp(-0.7 * age)
                if year:
                    alive = self.alive(year - 1, age - 1, 1)
                    if plus_group and age == count - 1:
                        alive += self.alive(year - 1, age, 1)
                self.numbers[year, age] = alive * rng.lognormal(0, 0.15)
            # A fifth of F and a quarter of M come before spawning.
            for age in range(1, count):
                died = 0.2 * self.fishing[year, age] + 0.25 * self.natural[age]
                mature = self.numbers[year, age] * math.exp(-died) * self.mature[age]
                self.spawners[year] += mature * self.weight[age]
            parents, last = self.spawners[max(year - ages[0], 0)], self.numbers[year - 1, 0]
            self.numbers[year, 0] = (recruits(parents, last) if year else 1e5) * rng.lognormal(
                0, 0.25
            )

    def alive(self, year, age, time):
        rate = self.natural[age] + self.fishing[year, age]
        return self.numbers[year, age] * math.exp(-time * rate)

    def caught(self, year, age):
        share = self.fishing[year, age] / (self.natural[age] + self.fishing[year, age])
        return share * (self.numbers[year, age] - self.alive(year, age, 1))

    def table(self, value, years, ages, sd, correlation=lambda i, j: 0.0):
        return [
            np.array([value(year, age) for age in ages])
            * np.exp(correlated(self.rng, sd, correlation, len(ages)))
            for year in years
        ]

    def write(self, folder, catches, surveys):
        folder.mkdir(exist_ok=True)
        caught = self.years[: len(catches)]
        write_by_age(folder / "cn.dat", "Catch in thousands", caught, self.ages, catches)
        write_surveys(folder / "survey.dat", surveys)
        landed = np.minimum(0.4 + 0.3 * np.arange(self.ages.size), 1)
        for name, title, years, row in (
            ("cw", "Catch weight in kg", caught, 1.1 * self.weight),
            ("lw", "Landing weight in kg", caught, 1.1 * self.weight),
            ("dw", "Discard weight in kg", caught, 1.1 * self.weight),
            ("lf", "Share landed", caught, landed),
            ("sw", "Stock weight in kg", self.years, self.weight),
            ("mo", "Share mature", self.years, self.mature),
            ("nm", "Natural mortality", self.years, self.natural),
            ("pf", "Share of F before spawning", self.years, [0.2]),
            ("pm", "Share of M before spawning", self.years, [0.25]),
        ):
            code = 2 if len(row) > 1 else 3
            write_by_age(folder / f"{name}.dat", title, years, self.ages, [row], code)
        return self


def example(folder):
    """Ages 1 to 6+ over 40 years, with SAM's default structure. Catches end a year early."""
    stock = Stock(8, 40, range(1, 7), lambda _, last: last, lambda i, j: 0.8 ** abs(i - j))
    catches = stock.table(stock.caught, range(39), range(6), 0.15)
    q = [0.002, 0.006, 0.01, 0.012, 0.012]
    spring = stock.table(lambda y, a: q[a] * stock.alive(y, a, 0.15), range(5, 40), range(5), 0.25)
    q = [0.02, 0.03, 0.025, 0.025]
    autumn = stock.table(lambda y, a: q[a] * stock.alive(y, a, 0.75), range(15, 39), range(4), 0.3)
    autumn[9][:] = -1
    surveys = {"Spring": (1990, 1, 0.1, 0.2, spring), "Autumn": (2000, 1, 0.7, 0.8, autumn)}
    return stock.write(folder, catches, surveys)


def ricker(folder):
    """Ages 0 to 4 with no plus group, compound-symmetric F, and indices without ages."""
    stock = Stock(
        1,
        80,
        range(5),
        lambda spawners, _: 6 * spawners * math.exp(-spawners / 40_000),
        lambda i, j: 0.6,
        plus_group=False,
    )
    years, ages = range(80), range(5)
    catches = stock.table(stock.caught, years, ages, 0.1)
    for year in range(30, 50):
        catches[year] /= 1.5

    def fishable(year, _):
        shares = stock.fishing[year] / stock.fishing[year].sum()
        return sum(shares[a] * stock.alive(year, a, 0.5) * 1.1 * stock.weight[a] for a in ages)

    indices = {
        "eggs": lambda y, _: 3 * stock.spawners[y] ** 0.7,
        "trawl": lambda y, _: 0.5 * sum(stock.alive(y, a, 0.6) * stock.weight[a] for a in ages),
        "counts": lambda y, _: 0.1 * sum(stock.alive(y, a, 0.6) for a in ages),
        "cpue": lambda y, _: 0.02 * fishable(y, _),
        "sales": lambda y, _: 0.8 * sum(stock.caught(y, a) * 1.1 * stock.weight[a] for a in ages),
        "effort": lambda y, _: 40 * stock.fishing[y, 2:4].mean(),
    }
    surveys = {
        name: (FIRST_YEAR, -1, 0.5, 0.7, stock.table(value, years, [0], 0.1))
        for name, value in indices.items()
    }
    return stock.write(folder, catches, surveys)


def beverton_holt(folder):
    """Ages 2 to 7+, independent F, correlated catches, and a survey whose age 4 is a plus group."""
    stock = Stock(
        1,
        80,
        range(2, 8),
        lambda spawners, _: 4 * spawners / (1 + spawners / 40_000),
        lambda i, j: 0.0,
    )
    catches = stock.table(stock.caught, range(80), range(6), 0.15, lambda i, j: 0.6 ** abs(i - j))
    catches[7][2] = 0

    def seen(year, age):
        if age == 0:
            return 0.05 * stock.alive(year, 0, 0.4) ** 1.3
        return 0.01 * sum(stock.alive(year, a, 0.4) for a in ([1] if age == 1 else range(2, 6)))

    rows = stock.table(seen, range(80), range(3), 0.15)
    return stock.write(folder, catches, {"trawl": (FIRST_YEAR, 2, 0.3, 0.5, rows)})


if __name__ == "__main__":
    example(Path(__file__).parents[2] / "data" / "state-space-age-simulated")
