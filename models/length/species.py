"""Which animal is assessed, and what the model assumes where the user has not said."""

from collections.abc import Mapping
from typing import Any

import numpy as np

import jaxstock as js
from jaxstock.models.common.series import plain

Data = Mapping[str, Any]

_UNITS = ("", "mm", "cm", "in")
SETTINGS = {"species": "", "length_unit": js.Setting("", choices=_UNITS)}

_PINK_SHRIMP = ("pinkshrimp", "pandalusjordani")
# The stocks that a pink shrimp's starts and bounds suit: the 1% and 99% points of length, in mm.
_SMALLEST, _LARGEST, _MOST_AGES = (6, 17), (18, 32), 7


def prepare(settings: Data, usual_lengths: np.ndarray) -> dict[str, Any]:
    """What was stated is kept as arrays, since text in the data would be compiled in."""
    name, unit = plain(settings["species"]), settings["length_unit"]
    small, _, large = usual_lengths
    suits = (
        _SMALLEST[0] <= small <= _SMALLEST[1]
        and _LARGEST[0] <= large <= _LARGEST[1]
        and settings["ages"] <= _MOST_AGES
    )
    return {
        "shrimp_sized": bool(suits and name in ("", *_PINK_SHRIMP) and unit in ("", "mm")),
        "species_stated": np.array(bool(name)),
        "shrimp_stated": np.array(name in _PINK_SHRIMP),
        "unit_number": np.array(_UNITS.index(unit)),
    }


def is_known_shrimp(data: Data) -> bool:
    """Whether the user says that this is a pink shrimp, and its lengths and ages agree."""
    return bool(data["shrimp_stated"] and data["shrimp_sized"])


def length_unit(data: Data) -> str:
    """The stated unit, or that of the shrimp which the lengths were taken for."""
    return _UNITS[int(data["unit_number"])] or ("mm" if data["shrimp_sized"] else "length unit")


def per_length_unit(data: Data) -> str:
    return f"per {length_unit(data)}"


def length_label(data: Data) -> str:
    if is_known_shrimp(data):
        return "Carapace length (mm)"
    unit = _UNITS[int(data["unit_number"])]
    return f"Length ({unit})" if unit else "Length"
