"""Response curves, from ADMB's ecolib and statsLib."""

import functools
from collections.abc import Callable
from typing import Any

from jaxstock.admb.template.library.elementary import mfexp
from jaxstock.admb.template.library.registry import define, real
from jaxstock.admb.template.values.arrays import Array, broadcast, each
from jaxstock.admb.template.values.scalars import Number, divide, exp, power

_CURVES: dict[str, Callable[..., Number]] = {
    "Gompertz": lambda x, a, b: exp(-a * exp(-b * x)),
    "Hassell": lambda x, a, b, c: divide(a * x, power(b + x, c)),
    "Hill": lambda x, a, b, c: divide(a * power(x, c), 1 + b * power(x, c)),
    "HollingII": lambda x, attack, handling: divide(attack * x, 1 + attack * handling * x),
    "HollingIII": lambda x, a, b: divide(a * x * x, b * b + x * x),
    "HollingIV": lambda x, a, b, c: divide(a * x * x, b + c * x + x * x),
    "Michaelis_Menten1": lambda x, a, b: divide(a * x, b + x),
    "Michaelis_Menten2": lambda x, a, b: divide(a * x, divide(a, b) + x),
    "Ricker": lambda x, a, b: a * x * exp(-b * x),
    "Shepherd": lambda x, a, b, c: divide(a * x, b + power(x, c)),
    "generalized_Ricker1": lambda x, peak, height, shape: (
        height * power(divide(x, peak) * exp(1 - divide(x, peak)), shape)
    ),
    "generalized_Ricker2": lambda x, r, a, shape: x * exp(r * (1 - power(divide(a, x), shape))),
    "logistic": lambda x, a, b: divide(1.0, 1 + exp(-a - b * x)),
    "logistic3": lambda x, a, b, c: divide(c, 1 + exp(-a - b * x)),
    "logisticK": lambda t, top, r, first: divide(top, 1 + (divide(top, first) - 1) * exp(-r * t)),
    "monomolecular": lambda x, a, b: a * (1 - exp(-b * x)),
}
for _name, _curve in _CURVES.items():
    _pattern = "[01]" * _curve.__code__.co_argcount
    define(_name, _pattern, real())(functools.partial(broadcast, _curve))


@define("plogis", "[01]00", real())
def _plogis(x: Any, centre: Number, scale: Number) -> Any:
    powers = mfexp(each(lambda x: divide(centre - x, scale), x))
    return each(lambda odds: divide(1.0, 1 + odds), powers)


@define("eplogis", "1000", real())
def _domed(x: Array, slope: Number, centre: Number, dome: Number) -> Array:
    height = divide(power(divide(1 - dome, dome), dome), 1 - dome)
    gaps = each(lambda x: slope * (centre - x), x)
    return each(lambda gap: height * divide(exp(dome * gap), 1 + exp(gap)), gaps)
