"""Random numbers that match ADMB's for the same seed."""

import bisect
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxstock.admb.template.faults import Fault
from jaxstock.admb.template.library.densities import shares
from jaxstock.admb.template.library.registry import Call, define
from jaxstock.admb.template.library.shapes import fill
from jaxstock.admb.template.values import arrays, scalars
from jaxstock.admb.template.values.arrays import Array
from jaxstock.admb.template.values.scalars import Number
from jaxstock.admb.template.values.types import DOUBLE, VOID, Type


class Generator:
    """The Mersenne twister, less its first number. `drawn` counts those since it was seeded."""

    def __init__(self, seed: Number) -> None:
        self.seed(seed)

    def seed(self, seed: Number) -> None:
        self._source = np.random.RandomState(scalars.whole(seed, "a seed") % 2**32)
        self.drawn = 0
        self.uniform()

    def uniform(self) -> float:
        self.drawn += 1
        return (int.from_bytes(self._source.bytes(4), "little") + 0.5) / 2**32

    def normal(self) -> float:
        return math.sqrt(-2 * math.log(self.uniform())) * math.cos(2 * math.pi * self.uniform())

    def poisson(self, mean: float) -> float:
        """By waiting times for a small mean, and else by rejection from a Cauchy envelope."""
        if mean < 12:
            count, product = 0.0, self.uniform()
            while product > math.exp(-mean):
                count, product = count + 1, product * self.uniform()
            return count
        peak = mean * math.log(mean) - math.lgamma(mean + 1)
        while True:
            slope = math.tan(math.pi * self.uniform())
            count = math.floor(math.sqrt(2 * mean) * slope + mean)
            if count >= 0:
                height = math.exp(count * math.log(mean) - math.lgamma(count + 1) - peak)
                if not self.uniform() > 0.9 * (1 + slope * slope) * height:
                    return float(count)


def _generator(call: Call, at: int, source: Any) -> Generator:
    if not isinstance(source, Generator):
        if call.named[at]:
            raise Fault("a seed in a variable is not supported. Use a random_number_generator.")
        return Generator(source)
    if call.machine.paths.condition is not None:
        raise Fault("drawing random numbers on a branch by a parameter is not supported.")
    return source


def _define_draws(suffix: str, draw: Callable[[Generator], float]) -> None:
    @define(f"rand{suffix}", "[g0]", DOUBLE, call=True)
    def one(call: Call, source: Any) -> float:
        return draw(_generator(call, 0, source))

    @define(f".fill_rand{suffix}", "[1-3][g0]", VOID, call=True)
    def many(call: Call, a: Array, source: Any) -> None:
        generator = _generator(call, 1, source)
        fill(call, a, [draw(generator) for _ in arrays.flat(a)])


_define_draws("u", Generator.uniform)
_define_draws("n", Generator.normal)
define(".reinitialize", "g0", VOID)(Generator.seed)
define(".better_rand", "g", DOUBLE, call=True)(lambda call, g: _generator(call, 0, g).uniform())


@define("runif", "00g", DOUBLE, call=True)
def _between(call: Call, low: Number, high: Number, source: Generator) -> Number:
    return low + (high - low) * _generator(call, 2, source).uniform()


@define("rnorm", "00g", DOUBLE, call=True)
def _about(call: Call, centre: Number, sd: Number, source: Generator) -> Number:
    return centre + sd * _generator(call, 2, source).normal()


define("rlnorm", "00g", DOUBLE, call=True)(lambda *given: scalars.mfexp(_about(*given)))


@define("randpoisson", "0g", DOUBLE, call=True)
def _poisson(call: Call, mean: float, source: Generator) -> float:
    return _generator(call, 1, source).poisson(float(mean))


@define(".fill_randpoisson", "10g", VOID, call=True)
def _fill_poisson(call: Call, v: Array, mean: float, source: Generator) -> None:
    fill(call, v, [_generator(call, 2, source).poisson(float(mean)) for _ in v.indices()])


@define(".fill_randbi", "10g", VOID, call=True)
def _fill_bernoulli(call: Call, v: Array, chance: float, source: Generator) -> None:
    fill(call, v, [float(_generator(call, 2, source).uniform() <= chance) for _ in v.indices()])


@define(".fill_multinomial", "1g1", VOID, call=True)
def _fill_categories(call: Call, v: Array, source: Generator, weights: Array) -> None:
    edges = list(itertools.accumulate(map(float, shares(weights).values())))[:-1]
    draws = [_generator(call, 1, source).uniform() for _ in v.indices()]
    fill(call, v, [float(weights.low + bisect.bisect_left(edges, draw)) for draw in draws])


@define("rmvlogistic", "100", Type("double", 1))
def _logistic_normal(expected: Array, spread: Number, seed: Number) -> Array:
    generator = Generator(seed)
    return shares(arrays.each(lambda p: p * scalars.exp(spread * generator.normal()), expected))
