"""Where a stock stands: its last biomass and fishing against their references, and a Kobe plot.

Without draws, the logs of the two ratios are taken to be jointly normal.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxstock.core.chart import Chart, Layer

Z_95 = 1.959964
_MOST_DRAWN = 300
# Each series that a model may give, in order of preference: its axis label, and its reference.
BIOMASS = {
    "biomass_over_msy": ("Biomass / biomass at MSY", "its level at MSY"),
    "biomass_over_spr": ("Biomass / biomass at the SPR target", "its level at the SPR target"),
    "biomass_over_unfished": ("Biomass / unfished biomass", "its unfished level"),
    "biomass_over_mean": ("Biomass / its mean", "its mean over the years"),
}
FISHING = {
    "fishing_over_msy": ("F / F at MSY", "F at MSY"),
    "fishing_over_spr": ("F / F at the SPR target", "F at the SPR target"),
    "fishing_over_01": ("F / F0.1", "F0.1"),
}


class Ratio(NamedTuple):
    """A yearly series over its reference, up to the last year. It is judged against `threshold`."""

    name: str
    values: np.ndarray
    # Of the log of the last value.
    log_sd: float
    threshold: float = 1.0
    # Of the last value. They are NaN where it is not defined.
    draws: np.ndarray | None = None

    @classmethod
    def of_draws(
        cls, name: str, values: np.ndarray, draws: np.ndarray, threshold: float
    ) -> "Ratio":
        return cls(name, values, math.nan, threshold, draws)

    def chance(self, side: int) -> float:
        """That the last value is above the threshold, or below it for a `side` of -1."""
        if self.draws is None:
            return _normal_below(side * self.score)
        return float(np.mean(side * (self.draws[~np.isnan(self.draws)] - self.threshold) > 0))

    def interval(self) -> np.ndarray:
        if self.draws is not None:
            return np.nanquantile(self.draws, (0.025, 0.975))
        with np.errstate(over="ignore"):
            return self.values[-1] * np.exp(Z_95 * self.log_sd * np.array([-1, 1]))

    @property
    def score(self) -> float:
        """How many standard errors the last value is above the threshold."""
        if self.values[-1] == 0:
            return -math.inf
        # A ratio with no error rests on fixed values alone, which says nothing of its certainty.
        if not (self.log_sd > 0 and self.values[-1] > 0):
            return math.nan
        return math.log(self.values[-1] / self.threshold) / self.log_sd


class Status(NamedTuple):
    """A ratio is None where the model does not define it."""

    years: np.ndarray
    biomass: Ratio | None
    fishing: Ratio | None
    correlation: float

    @property
    def biomass_below(self) -> float:
        return self.biomass.chance(-1) if self.biomass else math.nan

    @property
    def fishing_above(self) -> float:
        return self.fishing.chance(1) if self.fishing else math.nan

    def quadrants(self) -> dict[str, Any]:
        """The probability of each quadrant of the Kobe plot, as a table."""
        assert self.biomass and self.fishing
        if (draws := self._draws()) is not None:
            low, high = draws[0] < self.biomass.threshold, draws[1] > self.fishing.threshold
            red, yellow, orange = (low & high).mean(), (low & ~high).mean(), (~low & high).mean()
        else:
            red = _both_below(-self.biomass.score, self.fishing.score, -self.correlation)
            yellow, orange = self.biomass_below - red, self.fishing_above - red
        return {
            "quadrant": ["green", "yellow", "orange", "red"],
            "biomass": ["above", "below", "above", "below"],
            "fishing": ["below", "below", "above", "above"],
            "probability": np.clip([1 - red - yellow - orange, yellow, orange, red], 0, 1),
        }

    def _draws(self) -> np.ndarray | None:
        """Those that define both ratios."""
        assert self.biomass and self.fishing
        if self.biomass.draws is None:
            return None
        both = np.array([self.biomass.draws, self.fishing.draws])
        return both[:, ~np.isnan(both).any(axis=0)]

    def statement(self) -> list[str]:
        """A line on biomass, and a line on fishing."""
        lines = ["Biomass has no reference here.", "Fishing has no reference here."]
        if self.biomass:
            least = self.biomass.threshold
            side = "below that level" if least == 1 else f"below the limit of {least:.2g}"
            lines[0] = self._line("Biomass", self.biomass, side, self.biomass_below)
        if self.fishing:
            lines[1] = self._line(
                "Fishing mortality", self.fishing, "above that level", self.fishing_above
            )
        return lines

    def _line(self, subject: str, ratio: Ratio, side: str, probability: float) -> str:
        value, reference = ratio.values[-1], (BIOMASS | FISHING)[ratio.name][1]
        if value == 0:
            return f"{subject} in {self.years[-1]} is zero, and so below {reference}."
        opening = f"{subject} in {self.years[-1]} is {_ratio(value)} times {reference}"
        if math.isnan(probability):
            return f"{opening}. Its uncertainty is unknown."
        lower, upper = ratio.interval()
        return (
            f"{opening} (95% interval {_ratio(lower)} to {_ratio(upper)}). The chance of its being "
            f"{side} is {percentage(probability)}."
        )

    def kobe_chart(self) -> Chart:
        assert self.biomass and self.fishing
        x, y, last = self.biomass.values, self.fishing.values, str(self.years[-1])
        years = self.years.astype(str)
        layers = [Layer(kind, x, y, z=years, label="Earlier years") for kind in ("line", "points")]
        caption = "Green is where biomass is above its reference and fishing is below its own."
        if (draws := self._draws()) is not None:
            some = draws[:, :: -(-draws.shape[1] // _MOST_DRAWN) or 1]
            # A few far draws would dwarf the path.
            near = (some <= 3 * np.array([[np.nanmax([*x, 1])], [np.nanmax([*y, 1])]])).all(axis=0)
            layers.insert(0, Layer("points", *some[:, near], label=f"Draws of {last}"))
        elif not math.isnan(self.biomass.score + self.fishing.score):
            layers.append(Layer("region", *self._outline(), label=f"{last}, with its 95% region"))
            last = layers[-1].label
        layers += [
            Layer("points", x[-1:], y[-1:], z=years[-1:], label=last),
            Layer("text", x[[0, -1]], y[[0, -1]], z=years[[0, -1]]),
            Layer("quadrants", [self.biomass.threshold], [1.0]),
        ]
        labels = BIOMASS[self.biomass.name][0], FISHING[self.fishing.name][0]
        return Chart("Kobe plot", *labels, layers, caption=caption)

    def _outline(self) -> list[np.ndarray]:
        """The last year's 95% ellipse on the log scale. It is cut before it dwarfs the path."""
        angle, radius = np.linspace(0, 2 * np.pi, 121), math.sqrt(-2 * math.log(0.05))
        sides = []
        for ratio, lag in ((self.biomass, 0), (self.fishing, math.acos(self.correlation))):
            assert ratio
            logs = np.minimum(radius * ratio.log_sd * np.cos(angle - lag), 50)
            sides.append(
                np.minimum(ratio.values[-1] * np.exp(logs), 3 * np.nanmax([*ratio.values, 1]))
            )
        return sides


def percentage(probability: float) -> str:
    """An approximation earns no claim of certainty."""
    if math.isnan(probability):
        return "unknown"
    if not 0.01 <= probability <= 0.99:
        return "under 1%" if probability < 0.5 else "over 99%"
    return f"{probability:.0%}"


def _ratio(value: float) -> str:
    return f"{value:.2f}" if 0.1 <= value < 100 else f"{value:.2g}"


def _normal_below(score: float) -> float:
    return 0.5 * math.erfc(-score / math.sqrt(2))


def _both_below(first: float, second: float, correlation: float) -> float:
    """The bivariate normal distribution function, by Sheppard's integral over the correlation."""
    independent = _normal_below(first) * _normal_below(second)
    if not math.isfinite(first + second):
        return independent
    nodes, weights = np.polynomial.legendre.leggauss(100)
    half = math.asin(correlation) / 2
    angle = half * (nodes + 1)
    exponent = (first**2 + second**2 - 2 * first * second * np.sin(angle)) / np.cos(angle) ** 2
    return independent + half * float(weights @ np.exp(-exponent / 2)) / (2 * math.pi)
