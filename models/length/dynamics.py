"""The stock of Martell (2002), chapter 2: its growth, selectivity, and numbers year by year.

Each option is a static branch on the data, so a model without it compiles none of its code.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxstock.fisheries import growth, recruitment
from jaxstock.fisheries.likelihoods import weighted_mean
from jaxstock.fisheries.mortality import harvest_mortality
from jaxstock.fisheries.reference_points import survivorship
from jaxstock.fisheries.selectivity import dome, logistic

Values = Mapping[str, Any]


def length_at_age(p: Values, ages: int, time: Any = 0.0) -> tuple[Array, Array]:
    """The mean and standard deviation of length, at a `time` of year."""
    fraction = growth.schnute_fraction(np.arange(1, ages + 1) + time, p["rho"], ages)
    mean = p["length_first"] + (p["length_last"] - p["length_first"]) * fraction
    return mean, p["length_sd"] * jnp.exp(p["length_sd_slope"] * (2 * fraction - 1))


def weight_at(data: Values, length: Any) -> Array:
    return growth.weight_at_length(length, data["weight_a"], data["weight_b"])


def selectivity(p: Values, data: Values, length: Any, curve: Any = None) -> Array:
    """The share selected at each length. With several curves, `curve` gives the leading axes."""

    def chosen(values: Any) -> Array:
        return values if curve is None else jnp.asarray(values)[curve][..., None]

    rising = (length, chosen(p["selectivity_50"]), chosen(p["selectivity_slope"]))
    if "domes" not in data:
        return logistic(*rising)
    if curve is None:
        return dome(*rising, p["selectivity_fall"])
    domed = np.isin(data["curves"], data["domes"])
    fall = jnp.ones(domed.size).at[np.flatnonzero(domed)].set(p["selectivity_fall"])
    return jnp.where(chosen(domed), dome(*rising, chosen(fall)), logistic(*rising))


def female_weight(p: Values, data: Values) -> Array:
    """The weight of females (g) for each animal at age, averaged over its lengths."""
    mean, sd = length_at_age(p, data["ages"])
    # Quadrature, because the sampled bins may not span every age's lengths.
    nodes, weights = np.polynomial.hermite_e.hermegauss(15)
    length = jnp.maximum(mean[:, None] + sd[:, None] * nodes, 1e-3)
    share = logistic(length, data["female_50"], data["female_slope"])
    return (share * weight_at(data, length) * weights / weights.sum()).sum(axis=1)


class Year(NamedTuple):
    """One year of the stock, or with a first axis, every year."""

    numbers: Array
    natural: Array
    fishing: Array
    # At age, to the whole fishery.
    vulnerability: Array

    def survivors(self) -> Array:
        return self.numbers * jnp.exp(-self.natural - self.fishing * self.vulnerability)


class Life:
    """What takes the stock from one year to the next, in the fit and in projections."""

    def __init__(self, p: Values, data: Values) -> None:
        self.p, self.data = p, data
        self.length = length_at_age(p, data["ages"])[0]
        self.weight = weight_at(data, self.length)
        self.females = female_weight(p, data)
        self.has_curve = data["recruitment"] != "mean"
        if self.has_curve:
            # The year before the first is unfished, and is the origin of the curve.
            self.unfished_spawners = jnp.exp(p["log_recruitment"]) * self.spawners_of(self.unfished)

    @property
    def unfished(self) -> Year:
        return self.equilibrium(jnp.zeros(()), jnp.zeros(self.data["ages"]))

    def equilibrium(self, fishing: Array, vulnerability: Array) -> Year:
        """The stock for each recruit, after many years at one F."""
        natural = self.data["mean_mortality"]
        numbers = survivorship(natural + fishing * vulnerability, self.data["plus_group"])
        return Year(numbers, natural, fishing, vulnerability)

    def spawners(self, last: Year, numbers: Array, natural: Array) -> Array:
        """The spawning biomass of the year after `last`, which has these numbers and this M."""
        if self.data["spawning"] == "january":
            return (numbers * self.females).sum(axis=-1)
        # Females of one year release their larvae in March, 1.4 years of mortality later.
        females = last.numbers * self.females
        if len(self.data["curves"]) == 1 and "domes" not in self.data:
            return females.sum(axis=-1) * jnp.exp(-last.fishing - last.natural - 0.4 * natural)
        escaped = females * jnp.exp(-last.fishing[..., None] * last.vulnerability)
        return escaped.sum(axis=-1) * jnp.exp(-last.natural - 0.4 * natural)

    def spawners_of(self, steady: Year) -> Array:
        return self.spawners(steady, steady.numbers, steady.natural)

    def compensation(self) -> Array:
        return recruitment.compensation_from_steepness(
            self.p["steepness"], self.data["recruitment"]
        )

    def year_classes(self, deviations: Array) -> Array:
        """Recruits, or with a curve, those that the unfished spawners would give."""
        recruits = jnp.exp(self.p["log_recruitment"] + deviations)
        if not self.has_curve:
            return recruits
        # The curve gives the mean, which is what sets the yield, and not the median.
        return recruits / weighted_mean(jnp.exp(self.p["recruitment_dev"]), self.data["in_use"])

    def next_numbers(self, last: Year, spawners: Array | None, year_class: Array) -> Array:
        """Numbers on 1 January, from the year before and its spawning biomass."""
        if self.has_curve:
            assert spawners is not None
            year_class *= recruitment.relative_recruits(
                spawners / self.unfished_spawners, self.compensation(), self.data["recruitment"]
            )
        left = last.survivors()
        oldest = left[-2:].sum(keepdims=True) if self.data["plus_group"] else left[-2:-1]
        return jnp.concatenate([year_class[None], left[:-2], oldest])

    def first_spawners(self, numbers: Array, natural: Array) -> Array:
        each = self.unfished
        before = each._replace(numbers=each.numbers * jnp.exp(self.p["log_recruitment"]))
        return self.spawners(before, numbers, natural)


class Fleets(NamedTuple):
    """Vulnerability at age, and that times weight. Several curves add axes of year and fleet."""

    vulnerability: Array
    vulnerable_weight: Array
    catch_share: Array | None

    def exploit(self, numbers: Array) -> tuple[Array, Array, Array | None]:
        """The whole fishery's vulnerable biomass and vulnerability, and each fleet's share of F.

        The fleets' harvest rates add up, so splitting a fleet in two changes nothing.
        """
        if self.catch_share is None:
            return (numbers * self.vulnerable_weight).sum(axis=-1), self.vulnerability, None
        rates = self.catch_share / (numbers[..., None, :] * self.vulnerable_weight).sum(axis=-1)
        biomass = 1 / rates.sum(axis=-1)
        shares = rates * biomass[..., None]
        return biomass, (shares[..., None] * self.vulnerability).sum(axis=-2), shares


def fleets_of(life: Life) -> Fleets:
    data, curve = life.data, life.data.get("fleet_curve")
    vulnerability = selectivity(life.p, data, life.length, curve)
    share = None if curve is None else data.get("fleet_share", jnp.ones(curve.shape))
    return Fleets(vulnerability, vulnerability * life.weight, share)


class Stock(NamedTuple):
    """The stock in each of the model's years."""

    life: Life
    years: Year
    recruits: Array
    biomass: Array
    # Each fleet's share of F, if there are several curves.
    shares: Array | None
    shortfall: Array

    def at(self, rows: Any) -> Year:
        numbers, natural, fishing, vulnerability = self.years
        vulnerability = vulnerability if self.shares is None else vulnerability[rows]
        return Year(numbers[rows], natural[rows], fishing[rows], vulnerability)

    def spawners(self) -> Array:
        """The spawning biomass of each year but the first."""
        years = self.years
        return self.life.spawners(self.at(slice(-1)), years.numbers[1:], years.natural[1:])

    def all_spawners(self) -> Array:
        first = self.life.first_spawners(self.years.numbers[0], self.years.natural[0])
        return jnp.append(first, self.spawners())

    def numbers_after(self) -> Array:
        """Numbers as the year after the last catch opens."""
        year_class = self.life.year_classes(self.life.p["next_recruitment_dev"])
        return self.life.next_numbers(self.at(-1), self.all_spawners()[-1], year_class)


def run(p: Values, data: Values, fishing: Any = None) -> Stock:
    """Take each year's catch from the stock, or else fish it at the given F."""
    life = Life(p, data)
    fleets = fleets_of(life)
    year_classes = life.year_classes(p["recruitment_dev"])
    natural = data["mean_mortality"] * jnp.exp(p["mortality_dev"])

    def year(state: tuple[Any, Any], inputs: tuple[Any, ...]) -> tuple[Any, Any]:
        numbers, spawners = state
        catch, rate, mortality, gear, year_class, next_mortality = inputs
        biomass, vulnerability, _ = (gear or fleets).exploit(numbers)
        rate = harvest_mortality(catch / biomass)[0] if rate is None else rate
        this = Year(numbers, mortality, rate, vulnerability)
        following = life.next_numbers(this, spawners, year_class)
        spawners = life.spawners(this, following, next_mortality) if life.has_curve else None
        return (following, spawners), (numbers, rate, biomass)

    first = _first_numbers(p, data, year_classes)
    state = (first, life.first_spawners(first, natural[0]) if life.has_curve else None)
    yearly = (data["catch"], fishing, natural, None if fleets.catch_share is None else fleets)
    ahead = (jnp.roll(year_classes, -1), jnp.roll(natural, -1) if life.has_curve else None)
    numbers, fishing, biomass = jax.lax.scan(year, state, yearly + ahead)[1]
    _, vulnerability, shares = fleets.exploit(numbers)
    shortfall = harvest_mortality(data["catch"] / biomass)[1]
    years = Year(numbers, natural, fishing, vulnerability)
    recruits = numbers[:, 0] if life.has_curve else year_classes
    return Stock(life, years, recruits, biomass, shares, shortfall)


def _first_numbers(p: Values, data: Values, year_classes: Array) -> Array:
    ages, natural = np.arange(1, data["ages"]), data["mean_mortality"]
    older = jnp.exp(p["log_recruitment"] - natural * ages)
    if data["plus_group"]:
        older /= 1 - (ages == ages[-1]) * jnp.exp(-natural)
    return jnp.concatenate([year_classes[:1], older])
