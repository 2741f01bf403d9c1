"""Turning a model's `advice` function into its `reference_points` and `project` functions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxstock.core.errors import InputError

if TYPE_CHECKING:
    from jaxstock.fisheries.advice import Dynamics

Values = Mapping[str, Any]


@dataclass(frozen=True)
class FromAdvice:
    """The shared function called `name`, run on the dynamics that `advice` gives."""

    name: str
    advice: Callable[[Values, Values], "Dynamics"]

    def __call__(self, values: Values, data: Values, *arguments: Any, **named: Any) -> Values:
        from jaxstock.fisheries import advice

        stock = self.advice(values, data)
        if not isinstance(stock, advice.Dynamics):
            raise InputError(
                "The model's advice function must return a jaxstock.fisheries.advice.Dynamics, "
                f"not a {type(stock).__name__}."
            )
        _require_complete(stock)
        if not stock.biomass_name:
            names = (name for name, value in values.items() if value is stock.past_biomass)
            stock = replace(stock, biomass_name=next(names, ""))
        return getattr(advice, self.name)(_with_checked_amounts(stock), *arguments, **named)


def written_code(function: Any) -> Any:
    """The model's own function behind one of its hooks."""
    return function.advice if isinstance(function, FromAdvice) else function


def _require_complete(stock: "Dynamics") -> None:
    if (stock.state is None) == (stock.first_state is None):
        raise InputError(
            "Give Dynamics either state, for the last fitted year, or first_state, and not both."
        )
    if (stock.per_recruit is None) != (stock.equilibrium_recruits is None):
        raise InputError("Give Dynamics both per_recruit and equilibrium_recruits, or neither.")
    for name in ("past_biomass", "past_fishing", "past_catch"):
        if len(shape := np.shape(getattr(stock, name))) != 1:
            raise InputError(f"Dynamics needs one number a year as {name}, not the shape {shape}.")
    for name in ("spr", "limit"):
        if isinstance(share := getattr(stock, name), int | float) and not 0 <= share <= 1:
            raise InputError(f"Dynamics needs a share from 0 to 1 as {name}, not {share}.")


def _with_checked_amounts(stock: "Dynamics") -> "Dynamics":
    def checked(name: str) -> Callable[[Any, Any], Any]:
        def amount(state: Any, fishing: Any) -> Any:
            value = getattr(stock, name)(state, fishing)
            if np.shape(value):
                raise InputError(
                    f"The {name} function of Dynamics must return one number, not the shape "
                    f"{np.shape(value)}. Sum it over ages and fleets."
                )
            return value

        return amount

    return replace(stock, catch=checked("catch"), biomass=checked("biomass"))
