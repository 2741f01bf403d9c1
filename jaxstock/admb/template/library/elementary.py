"""Functions of each element."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

from jaxstock.admb.template.interpreter.machine import Location
from jaxstock.admb.template.library.registry import Call, alike, define, mixed, real
from jaxstock.admb.template.values import arrays, scalars
from jaxstock.admb.template.values.arrays import Array, broadcast, each, pairwise
from jaxstock.admb.template.values.scalars import (
    Number,
    absolute,
    at_most,
    divide,
    exp,
    less,
    log,
    log_gamma,
    select,
    sqrt,
)
from jaxstock.admb.template.values.types import BOOL, Type

_SMOOTHED_BELOW = 0.001


def _smooth_absolute(x: Number) -> Number:
    size = absolute(x)
    share = size / _SMOOTHED_BELOW
    return select(less(_SMOOTHED_BELOW, size), size, size * share * (2 - share))


def _rounded(x: Number) -> Number:
    return select(less(x, 0), -scalars.floor(0.5 - x), scalars.floor(x + 0.5))


def _normal_quantile(p: Number) -> Number:
    """Abramowitz and Stegun's 26.2.23, then one Newton step, as in ADMB."""
    lower = less(p, 0.5)
    t = sqrt(-2 * log(select(lower, p, 1 - p)))
    above = (0.010328 * t + 0.802853) * t + 2.515517
    size = t - divide(above, ((0.001308 * t + 0.189269) * t + 1.432788) * t + 1)
    guess = select(lower, -size, size)
    return guess + 2.50662827 * exp(0.5 * guess * guess) * (p - scalars.normal(guess))


def _logistic(x: Number) -> Number:
    small = exp(-absolute(x))
    return select(less(x, 0), small, 1.0) / (1 + small)


def _beta_fraction(a: Number, b: Number, x: Number, depth: int) -> Number:
    """Abramowitz and Stegun's 26.5.8."""
    tail = 1.0
    for m in range(depth, -1, -1):
        tail = 1 - divide((a + m) * (a + b + m) * x, (a + 2 * m) * (a + 2 * m + 1) * tail)
        if m:
            tail = 1 + divide(m * (b - m) * x, (a + 2 * m - 1) * (a + 2 * m) * tail)
    return tail


@define("betai", "0000?", real(0))
def _beta_integral(a: Number, b: Number, x: Number, most_terms: Number = None) -> Number:
    """NaN where the shapes are so large that the fraction has not converged."""
    # The fraction converges quickly only below the mean, so the upper tail is mirrored.
    lower = less(x * (a + b + 2), a + 1)
    a, b, x = select(lower, a, b), select(lower, b, a), select(lower, x, 1 - x)
    scale = exp(log_gamma(a + b) - log_gamma(a + 1) - log_gamma(b) + a * log(x) + b * log(1 - x))
    rough, tail = (divide(scale, _beta_fraction(a, b, x, depth)) for depth in (30, 45))
    tail = select(at_most(absolute(rough - tail), 1e-7 * tail), tail, math.nan)
    return select(lower, tail, 1 - tail)


define("pbeta", "0000?", real(0))(lambda x, a, b, most_terms=None: _beta_integral(a, b, x))


def log_choose(n: Number, k: Number) -> Number:
    return log_gamma(n + 1) - log_gamma(k + 1) - log_gamma(n - k + 1)


_OF_ONE: dict[str, Callable[[Number], Number]] = {
    "exp": exp,
    "log": log,
    "log10": lambda x: (
        log(x) / math.log(10) if type(x) is scalars.Node or x <= 0 else math.log10(x)
    ),
    "log2": lambda x: log(x) / math.log(2),
    "log1p": lambda x: log(1 + x),
    "expm1": lambda x: exp(x) - 1,
    "sqrt": sqrt,
    "square sqr": lambda x: x * x * 1.0,
    "cube": lambda x: x * x * x * 1.0,
    "fourth": lambda x: (x * x) * (x * x) * 1.0,
    "fabs": lambda x: absolute(x * 1.0),
    "sfabs": _smooth_absolute,
    "floor": scalars.floor,
    "ceil": lambda x: 0.0 - scalars.floor(-x),
    "round": _rounded,
    "trunc": lambda x: scalars.truncated(x) * 1.0,
    "sin": scalars.sin,
    "cos": scalars.cos,
    "tan": lambda x: divide(scalars.sin(x), scalars.cos(x)),
    "asin": scalars.asin,
    "acos": lambda x: math.pi / 2 - scalars.asin(x),
    "atan": scalars.atan,
    "sinh": lambda x: (exp(x) - exp(-x)) / 2,
    "cosh": lambda x: (exp(x) + exp(-x)) / 2,
    "tanh": scalars.tanh,
    "gammln lgamma": log_gamma,
    "factln": lambda x: log_gamma(x + 1),
    "cumd_norm": scalars.normal,
    "inv_cumd_norm": _normal_quantile,
    "cumd_logistic invlogit": _logistic,
    "inv_cumd_logistic logit": lambda p: log(divide(p, 1 - p)),
    "cumd_exponential": lambda x: select(less(x, 0), 0.5 * exp(x), 1 - 0.5 * exp(-x)),
    "cumd_cauchy": lambda x: 0.5 + scalars.atan(x / math.sqrt(2)) / math.pi,
}
for _names, _function in _OF_ONE.items():
    define(_names, r"\d", real())(functools.partial(each, _function))

_OF_TWO: dict[str, Callable[[Number, Number], Number]] = {
    "pow": scalars.power,
    "log_comb": log_choose,
    "elem_div": divide,
    "cumd_gamma": scalars.gamma_integral,
    "gammp": lambda shape, x: scalars.gamma_integral(x, shape),
    "fmax dmax": scalars.maximum,
    "fmin dmin": scalars.minimum,
    "hypot": lambda a, b: sqrt(a * a + b * b),
    "fmod": lambda a, b: a - b * scalars.truncated(divide(a, b)) * 1.0,
    "atan2": lambda y, x: 2 * scalars.atan(divide(y, sqrt(x * x + y * y) + x)),
    "bounded_cumd_norm": lambda x, share: share * (scalars.normal(x) - 0.5) + 0.5,
    "cumd_norm_logistic": lambda x, p: (1 - p) * scalars.normal(x) + p * _logistic(x),
}
for _names, _operation in _OF_TWO.items():
    define(_names, r"\d\d", real())(functools.partial(pairwise, _operation))

define("elem_prod", r"([1-7])\1", mixed())(functools.partial(pairwise, operator.mul))
define("abs labs", r"\d", alike())(functools.partial(each, absolute))
define("sgn", "1", Type("int", 1))(functools.partial(each, lambda x: 2 * less(0, x) - 1))
define("isnan", "0", BOOL)(lambda x: scalars.negation(scalars.equal(x, x)))
define("isinf", "0", BOOL)(lambda x: scalars.equal(absolute(x), math.inf))
define("isfinite finite", "0", BOOL)(lambda x: less(absolute(x), math.inf))


@define("value", r"\d", lambda types: Type("double", types[0].rank))
def _value(x: Any) -> Any:
    return each(scalars.value, x)


@define("mfexp", r"\d|00", real())
def mfexp(x: Any, limit: Number = None) -> Any:
    if limit is None:
        return each(scalars.mfexp_above, x) if x.__class__ is Array else scalars.mfexp(x)
    over = absolute(x) - limit
    large = exp(limit) * divide(1 + 2 * over, 1 + over)
    return select(less(0, over), select(less(x, 0), divide(1.0, large), large), exp(x))


def _kept_positive(
    call: Call, x: Any, floor: Any, penalty: Location, below: Callable[[Number, Number], Any]
) -> Any:
    def one(x: Number, floor: Number) -> Number:
        enough, (raised, cost) = at_most(floor, x), below(x, floor)
        store, key = penalty
        call.machine.paths.write(store, key, store[key] + select(enough, 0.0, cost))
        return select(enough, x, raised)

    return broadcast(one, x, floor)


@define("posfun", "[01]00", real(), located=(2,), call=True)
def _posfun(call: Call, x: Any, floor: Number, penalty: Location) -> Any:
    def below(x: Number, floor: Number) -> tuple[Number, Number]:
        return divide(floor, 2 - divide(x, floor)), 0.01 * (x - floor) * (x - floor)

    return _kept_positive(call, x, floor, penalty, below)


@define("posfun2", "000", real(), located=(2,), call=True)
def _posfun2(call: Call, x: Number, floor: Number, penalty: Location) -> Any:
    def below(x: Number, floor: Number) -> tuple[Number, Number]:
        gap = divide(floor - x, floor)
        cube = gap * gap * gap
        return divide(floor, 1 + gap + gap * gap + cube), 0.01 * cube * cube * cube

    return _kept_positive(call, x, floor, penalty, below)


@define("dfatan1", "0000", real(), located=(3,), call=True)
def _bounded_by_tangent(call: Call, x: Number, low: Number, high: Number, penalty: Location) -> Any:
    store, key = penalty
    beyond = scalars.maximum(absolute(x) - 12, 0.0)
    call.machine.paths.write(store, key, store[key] + 0.1 * beyond * beyond)
    return low + (high - low) * (scalars.atan(x) / math.pi + 0.5)


@define("adromb", "o000", Type("variable"))
def _romberg(function: Callable[[Number], Number], low: Number, high: Number, steps: int) -> Number:
    steps, width = scalars.whole(steps, "the number of steps"), high - low
    arrays.require_room(2 ** min(steps, 40))
    sums = [0.5 * width * (function(low) + function(high))]
    for level in range(steps):
        count = 2**level
        inner = sum(function(low + width * ((at + 0.5) / count)) for at in range(count))
        sums.append(0.5 * (sums[-1] + width * inner / count))
    for level in range(1, steps + 1):
        pairs = zip(sums, sums[1:], strict=False)
        sums = [(4.0**level * fine - coarse) / (4.0**level - 1) for coarse, fine in pairs]
    return sums[0]
