"""Checking the numbers given to the advice tools."""

import math
from numbers import Integral, Real
from typing import Any

import jaxstock as js


def require(
    name: str,
    value: Any,
    least: float,
    most: float = math.inf,
    *,
    strict: bool = False,
    whole: bool = False,
) -> None:
    """Refuse a value outside a range, whose ends are excluded if `strict`. None passes."""
    if value is None:
        return
    if isinstance(value, Integral if whole else Real) and math.isfinite(value):
        number = float(value)
        if least < number < most if strict else least <= number <= most:
            return
    ends = f"{'above' if strict else 'at least'} {least:,g}"
    if most < math.inf:
        ends += f" and {'below' if strict else 'at most'} {most:,.10g}"
    raise js.InputError(f"{name} must be {'a whole number, ' * whole}{ends}, not {value}.")
