"""Priors as a user declares them."""

import math
from dataclasses import dataclass

from jaxstock.core.errors import InputError, unknown

SUPPORT = {
    "normal": (-math.inf, math.inf),
    "lognormal": (0.0, math.inf),
    "gamma": (0.0, math.inf),
    "beta": (0.0, 1.0),
}


@dataclass(frozen=True)
class Prior:
    """normal (mean, sd), lognormal (mean and sd of the log), gamma (shape, rate) or beta (a, b)."""

    family: str
    first: float
    second: float

    def __post_init__(self) -> None:
        if self.family not in SUPPORT:
            raise unknown("prior", self.family, SUPPORT)
        least = 0 if self.family in ("gamma", "beta") else -math.inf
        if not (least < self.first < math.inf and 0 < self.second < math.inf):
            which = "both values" if least == 0 else "its standard deviation"
            raise InputError(
                f"a {self.family} prior needs finite values with {which} above zero, "
                f"not ({self.first}, {self.second})."
            )
