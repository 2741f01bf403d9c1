"""ADMB's qfclib, whose negative log densities add a tiny amount inside each log and divisor."""

import math
from collections.abc import Callable

from jaxstock.admb.template.library.elementary import log_choose, mfexp
from jaxstock.admb.template.library.registry import define, real
from jaxstock.admb.template.values.arrays import Array, broadcast, each, pairwise, total
from jaxstock.admb.template.values.scalars import Number, divide, log, log_gamma

_TINY = 1e-20
_ROOT_TWO_PI = math.sqrt(2 * math.pi)


def _log(x: Number) -> Number:
    return log(x + _TINY)


def _normal(x: Number, centre: Number, sd: Number) -> Number:
    z = divide(x - centre, sd + _TINY)
    return _log(sd * _ROOT_TWO_PI) + 0.5 * (z * z)


def _by_precision(x: Number, centre: Number, precision: Number) -> Number:
    gap = x - centre
    return math.log(_ROOT_TWO_PI) + 0.5 * (precision * (gap * gap) - _log(precision))


def _negative_binomial(x: Number, mean: Number, size: Number) -> Number:
    ways = log_gamma(x + size) - log_gamma(size) - log_gamma(x + 1)
    return -ways - size * _log(divide(size, mean + size)) - x * _log(divide(mean, mean + size))


def _beta(x: Number, a: Number, b: Number) -> Number:
    constant = log_gamma(a) + log_gamma(b) - log_gamma(a + b)
    return constant - (a - 1) * _log(x) - (b - 1) * _log(1 - x)


def _binomial(x: Number, n: Number, p: Number) -> Number:
    return -log_choose(n, x) - x * _log(p) - (n - x) * _log(1 - p)


def _inverse_gamma(x: Number, shape: Number, scale: Number) -> Number:
    return log_gamma(shape) - shape * log(scale) + (shape + 1) * _log(x) + divide(scale, x + _TINY)


_ABOUT_A_CENTRE = "[01]00|110"
_SUMMED: dict[str, tuple[str, Callable[..., Number]]] = {
    "nllNormal": (_ABOUT_A_CENTRE, _normal),
    "nllNormal2": (_ABOUT_A_CENTRE, _by_precision),
    "nllLognormal": (_ABOUT_A_CENTRE, lambda x, *rest: _log(x) + _normal(_log(x), *rest)),
    "nllLognormal2": (_ABOUT_A_CENTRE, lambda x, *rest: _log(x) + _by_precision(_log(x), *rest)),
    "nllGamma": ("[01]00", lambda x, a, b: log_gamma(a) - a * log(b) - (a - 1) * _log(x) + b * x),
    # With a vector, qfclib's divides by the sum where it should sum the quotients.
    "nllInverseGamma": ("000", _inverse_gamma),
    "nllBeta": ("[01]00", _beta),
    "nllPoisson": ("[01]0", lambda x, mean: mean - x * _log(mean) + log_gamma(x + 1)),
    "nllBinomial": ("000|110", _binomial),
    "nllNegativeBinomial": ("[01]00", _negative_binomial),
    "nllNegativeBinomial2": (
        "000",
        lambda x, mean, ratio: _negative_binomial(x, mean, divide(mean, ratio - 1 + _TINY)),
    ),
}
for _name, (_pattern, _density) in _SUMMED.items():
    define(_name, _pattern, real(0))(lambda *given, f=_density: total(broadcast(f, *given)))


@define("nllMultiNomial", "11", real(0))
def _multinomial(counts: Array, chances: Array) -> Number:
    terms = pairwise(lambda n, p: log_gamma(n + 1) - n * _log(p), counts, chances)
    return total(terms) - log_gamma(total(counts) + 1)


@define("nllDirichlet", "11", real(0))
def _dirichlet(shares: Array, shapes: Array) -> Number:
    terms = pairwise(lambda p, a: log_gamma(a) - (a - 1) * _log(p), shares, shapes)
    return total(terms) - log_gamma(total(shapes))


@define("logitProp", "1", real())
def _from_log_odds(log_odds: Array) -> Array:
    odds = Array([*mfexp(log_odds).values(), 1.0])
    return pairwise(divide, odds, total(odds))


@define("invLogitProp", "1", real())
def _log_odds(shares: Array) -> Array:
    *logs, last = each(_log, shares).values()
    return Array([x - last for x in logs])
