"""Simulated stocks for the VPA, synthesis and delay-difference models, in plain NumPy."""

import numpy as np
import pandas as pd

VULNERABILITY = np.array([0.3, 1, 1, 1, 1, 1])
SHRIMP_VULNERABILITY, SHRIMP_FECUNDITY = np.array([0.27, 1, 1]), np.array([10, 875, 3800])
COD_GROWTH = (89.48, 0.307, -0.116, 7.38e-6, 3.0963)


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


def plain_synthesis(unfished, k, initial, anomalies, catch):
    """Numbers at age and catches, forward from the anomalies as the paper writes it."""
    survivorship = np.exp(-0.96 * np.arange(3))
    r0 = unfished / survivorship.sum()
    e0 = r0 * survivorship @ SHRIMP_FECUNDITY
    n, numbers, catches = r0 * survivorship * np.exp(initial - 1), [], []
    for t, w in enumerate([*anomalies, 1]):
        numbers.append(n)
        catches.append(catch(t, n @ SHRIMP_VULNERABILITY))
        left = n * (1 - catches[-1] / (n @ SHRIMP_VULNERABILITY)) ** SHRIMP_VULNERABILITY
        eggs = left @ SHRIMP_FECUNDITY
        recruits = k * r0 / e0 * eggs * np.exp(-(np.log(k) / e0 * eggs + 1 - w))
        n = np.array([recruits, *left[:2] * np.exp(-0.96)])
    return np.array(numbers), np.array(catches)


def harvest_history(rng, years, peak):
    """One to three waves of fishing, with yearly noise."""
    waves = np.cos(np.arange(years) / years * rng.uniform(3, 15) + rng.uniform(-1, 1))
    return peak * (0.52 - 0.48 * waves) * rng.uniform(0.8, 1, years)


def shrimp_tables(rng):
    """25 years of a stock of random size, productivity and history, seen by two vessels."""
    years, rates = np.arange(1975, 2000), harvest_history(rng, 25, rng.uniform(0.3, 0.8))
    numbers, catch = plain_synthesis(
        rng.uniform(1000, 4000),
        rng.uniform(2, 8),
        rng.normal(1, 0.4, 3),
        rng.normal(1, rng.uniform(0.2, 0.8), 24),
        lambda t, stock: rates[t] * stock,
    )
    index = np.where(years < 1987, 1.6, 0.33) * numbers.sum(axis=1) * rng.lognormal(0, 0.25, 25)
    vessels = np.where(years < 1987, "Reed", "Ricker")
    return {
        "catch": {"year": years, "catch": 4 * catch, "shrimp_per_kg": np.full(25, 250)},
        "survey": {"year": years, "series": vessels, "index": index},
    }


def plain_delay_difference(r0, ratio, delta, natural, fishing, deviations, growth=COD_GROWTH):
    """Biomass, mean weight and catch."""
    linf, k, t0, a, b = growth
    rho, s = np.exp(-k), np.exp(-natural)
    alpha, wk = a * linf**b * (1 - rho), a * (linf * (1 - np.exp(-k * (2 - t0)))) ** b
    n0 = r0 / (1 - s)
    b0 = n0 * (s * alpha + wk * (1 - s)) / (1 - rho * s)
    n, biomass = [ratio * n0], [ratio * b0]
    for t, deviation in enumerate(deviations):
        parents, survival = biomass[max(t - 2, 0)], np.exp(-natural - fishing[t])
        recruits = delta * r0 / b0 * parents * np.exp(-np.log(delta) / b0 * parents + deviation)
        biomass.append(survival * (alpha * n[t] + rho * biomass[t]) + wk * recruits)
        n.append(survival * n[t] + recruits)
    biomass = np.array(biomass)
    return (
        biomass,
        biomass / n,
        fishing / (fishing + natural) * (1 - np.exp(-fishing - natural)) * biomass,
    )


def cod_tables(rng, effort):
    """60 years of a stock of random productivity and history, with or without its effort."""
    years, fishing = np.arange(1940, 2000), harvest_history(rng, 60, rng.uniform(0.2, 0.9))
    biology = rng.uniform([0.4, 2, 0.3], [1.1, 5, 0.8])
    deviations = rng.normal(0, rng.uniform(0.3, 0.7), 59)
    biomass, weights, catches = plain_delay_difference(5000, *biology, fishing, deviations)
    noise = rng.lognormal(0, [[0.2], [0.1], [0.25]], (3, 60))
    fishery = {"catch": catches * noise[0], "effort": fishing} if effort else {"catch": catches}
    return {
        "catch": {"year": years, **fishery},
        "mean_weight": {"year": years, "mean_weight": weights * noise[1]},
        "survey": {"year": years, "index": 0.1 * biomass * noise[2]},
    }


def timed_surveys(rng, years, stock_at):
    """Two surveys of stock_at(a year's position, the share of it gone by), with a cv a point.

    Spring's is in March, with a q of 0.5 and an extra error of 0.1, and goes on a year after the
    catches. Autumn's is in October, with a q of 2 and an extra error of 0.2.
    """
    rows = []
    for name, month, q, extra, count in [
        ("spring", 3, 0.5, 0.1, years.size + 1),
        ("autumn", 10, 2, 0.2, years.size),
    ]:
        for at in range(count):
            cv = rng.uniform(0.03, 0.15)
            error = rng.normal(0, np.log(1 + cv**2) ** 0.5) + rng.normal(0, extra)
            index = q * stock_at(at, (month - 0.5) / 12) * np.exp(error)
            rows.append((years[0] + at, month, name, index, cv))
    return pd.DataFrame(rows, columns=["year", "month", "series", "index", "cv"])


def numbers_at(numbers, mortality):
    return lambda at, time: numbers[at] @ np.exp(-mortality[at] * time)


def biomass_at(biomass, weights, mortality):
    """Fish die at a steady rate, and their weights close on the largest at the rate k."""
    linf, k, _, a, b = COD_GROWTH

    def stock_at(at, time):
        weight = a * linf**b + (weights[at] - a * linf**b) * np.exp(-k * time)
        return biomass[at] / weights[at] * np.exp(-mortality[at] * time) * weight

    return stock_at


def surveyed_ages(rng):
    """Tables with timed surveys, and the truth."""
    fishing = np.append(0.45 + 0.35 * np.sin(np.arange(24) / 2.5), 0)
    numbers, rates, catch = aged_stock(rng, fishing)
    wide = vpa_tables(catch, None)["catch_at_age"][:-1]
    survey = timed_surveys(rng, wide.year.to_numpy(), numbers_at(numbers, rates + 0.5))
    truth = {"natural_mortality": 0.5, "terminal_f": fishing[-2]}
    return {"catch_at_age": wide, "survey": survey}, truth


def surveyed_shrimp(rng):
    years, rates = np.arange(1960, 2000), np.append(0.35 - 0.33 * np.cos(np.arange(40) / 2), 0)
    anomalies = rng.normal(1, 0.3, 40)
    numbers, catch = plain_synthesis(2500, 4, np.ones(3), anomalies, lambda t, n: rates[t] * n)
    mortality = 0.96 - np.outer(np.log(1 - rates), SHRIMP_VULNERABILITY)
    return {
        "catch": {"year": years, "catch": 4 * catch[:-1], "shrimp_per_kg": np.full(40, 250)},
        "survey": timed_surveys(rng, years, numbers_at(numbers, mortality)),
    }, {"unfished_numbers": 2500, "compensation": 4}


def surveyed_cod(rng):
    """A stock with no effort series."""
    years, fishing = np.arange(1960, 2000), np.append(0.35 - 0.33 * np.cos(np.arange(40) / 3), 0)
    stock = plain_delay_difference(5000, 0.9, 3, 0.5, fishing, rng.normal(0, 0.4, 40))
    biomass, weights, catch = stock
    noise = rng.lognormal(0, 0.05, 40)
    return {
        "catch": {"year": years, "catch": catch[:-1]},
        "mean_weight": {"year": years, "mean_weight": weights[:-1] * noise},
        "survey": timed_surveys(rng, years, biomass_at(biomass, weights, fishing + 0.5)),
    }, {"log_unfished_recruits": np.log(5000), "natural_mortality": 0.5, "initial_ratio": 0.9}
