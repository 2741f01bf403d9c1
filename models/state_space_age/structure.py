"""What a configuration decides, and SAM's defaults for it.

A key is a number for each age. Ages with equal keys share a parameter or a state, and those with
NONE have none.
"""

from dataclasses import dataclass

import numpy as np

from jaxstock.models.state_space_age.tables import Stock

NONE = -1
CORRELATIONS = ("independent", "compound-symmetric", "ar1")
RECRUITMENTS = ("random-walk", "ricker", "beverton-holt")
# What an index without ages may measure, by SAM's code.
MEASURES = {
    0: "spawning-biomass",
    1: "catch",
    2: "fishable-biomass",
    5: "total-biomass",
    6: "total-numbers",
    10: "fishing-mortality",
}


@dataclass
class Structure:
    # Keys by age.
    fishing: np.ndarray
    fishing_sd: np.ndarray
    numbers_sd: np.ndarray
    # Keys by fleet and age.
    catchability: np.ndarray
    power: np.ndarray
    sd: np.ndarray
    # Keys by fleet and pair of neighbouring ages, for errors that are correlated.
    distance: np.ndarray
    # Keys by year and age.
    scale: np.ndarray
    # By fleet. The catch's plus group is the stock's.
    plus_group: list[bool]
    measures: list[str]
    mean_ages: tuple[int, int]
    correlation: str = "ar1"
    recruitment: str = "random-walk"


def defaults(stock: Stock) -> Structure:
    """Each fleet has one sd, and an F or q for each age, which its last two ages share."""
    count, catch = stock.ages.size, stock.fleets[0]
    catchability, power, sd = np.full((3, len(stock.fleets), count), NONE)
    for row, fleet in enumerate(stock.fleets):
        sd[row, stock.columns(fleet)] = row
        if row:
            own = _last_two_shared(fleet.ages.size)
            catchability[row, stock.columns(fleet)] = catchability.max() + 1 + own
    fishing = np.full(count, NONE)
    caught = stock.columns(catch)[~np.isnan(catch.observed).all(axis=0)]
    fishing[caught] = _last_two_shared(caught.size)
    return Structure(
        fishing=fishing,
        fishing_sd=np.zeros(count, dtype=int),
        numbers_sd=np.minimum(np.arange(count), 1),
        catchability=catchability,
        power=power,
        sd=sd,
        distance=np.full((len(stock.fleets), count - 1), NONE),
        scale=np.full((stock.years.size, count), NONE),
        plus_group=[bool(fleet.ages[-1] == stock.ages[-1]) for fleet in stock.fleets],
        measures=["" if fleet.has_ages else MEASURES[0] for fleet in stock.fleets],
        mean_ages=_middle_ages(stock),
    )


def _last_two_shared(count: int) -> np.ndarray:
    return np.minimum(np.arange(count), max(count - 2, 0))


def _middle_ages(stock: Stock) -> tuple[int, int]:
    """The middle half of the ages, each counted by its sums of log catches and of weights."""
    catch = stock.fleets[0]
    weights = stock.arrays["catch_weight"][
        np.ix_(catch.years - stock.years[0], stock.columns(catch))
    ]
    sizes = np.nansum(np.log(catch.observed), axis=0) * np.nansum(weights, axis=0)
    if sizes.sum():
        shares = sizes / sizes.sum()
        first, last = (np.argmax(np.cumsum(part) >= 0.25) for part in (shares, shares[::-1]))
        if first + last < shares.size:
            # SAM counts from the model's first age, even if only a survey has it.
            return int(stock.ages[first]), int(stock.ages[shares.size - 1 - last])
    return int(catch.ages[0]), int(catch.ages[-1])
