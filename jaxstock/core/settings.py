"""Checking settings against their declarations."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

from jaxstock.core.errors import InputError, unknown
from jaxstock.core.model import Setting

_TYPE_WORDS = {str: "text in quotes", bool: "true or false", dict: "a table of keys"}


def check_keys(given: Any, known: Mapping[str, type], section: str) -> None:
    """Refuse a misspelt key, or a value of the wrong type, in a section of a run file."""
    if not isinstance(given, dict):
        raise InputError(f"{section.rstrip('.')} must be {_TYPE_WORDS[dict]}.")
    for key, value in given.items():
        if key not in known:
            raise unknown("key", section + key, [section + name for name in known])
        if not isinstance(value, known[key]):
            raise InputError(f"{section}{key} must be {_TYPE_WORDS[known[key]]}, not {value!r}.")


def resolve(
    declared: Mapping[str, Any], given: Mapping[str, Any], what: str = "setting"
) -> dict[str, Any]:
    """Every declared setting, at its given value or else its default."""
    for name in given:
        if name not in declared:
            raise unknown(what, name, declared)
    values = {}
    for name, setting in declared.items():
        setting = setting if isinstance(setting, Setting) else Setting(setting)
        values[name] = setting.default
        if name in given:
            values[name] = _checked(f"{what} '{name}'", setting, setting.default, given[name])
    return values


def _checked(place: str, setting: Setting, like: Any, value: Any) -> Any:
    """The value in the type of `like`. That matters: a float is an argument, an int recompiles."""

    def refuse(wanted: str) -> InputError:
        return InputError(f"{place} must be {wanted}, not {value!r}.")

    if isinstance(like, bool):
        if value not in (True, False):
            raise refuse("true or false")
        return bool(value)
    if isinstance(like, str):
        if not isinstance(value, str) or (setting.choices and value not in setting.choices):
            raise refuse(" or ".join(map(repr, setting.choices)) or "text")
        return value
    if isinstance(like, list | tuple):
        if isinstance(value, str | Mapping) or not hasattr(value, "__len__"):
            raise refuse("a list")
        return tuple(_checked(place, setting, like[0] if like else "", item) for item in value)
    if not isinstance(like, Real):
        return value
    if isinstance(value, bool) or not isinstance(value, Real):
        raise refuse("a number")
    number = math.inf if isinstance(value, int) and value.bit_length() > 1023 else float(value)
    if not math.isfinite(number):
        # NaN as a default stands for "not set".
        if math.isnan(like) and math.isnan(number):
            return number
        raise refuse("a finite number")
    if isinstance(like, int) and not number.is_integer():
        raise refuse("a whole number")
    if setting.positive and number <= 0:
        raise refuse("above zero")
    if setting.minimum is not None and number < setting.minimum:
        raise refuse(f"at least {setting.minimum:g}")
    if setting.maximum is not None and number > setting.maximum:
        raise refuse(f"at most {setting.maximum:g}")
    return int(number) if isinstance(like, int) else number
