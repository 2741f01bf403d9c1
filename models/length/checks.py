"""The length model's own lines in a fit's verdict."""

import numpy as np

import jaxstock as js
from jaxstock.models.common import indices
from jaxstock.models.length import inputs, weighting
from jaxstock.models.length.dynamics import Values

_BIOLOGY = ("weight_a", "weight_b", "female_50")


def checks(values: Values, data: Values) -> list[js.Check]:
    warnings = {"Selectivity": _guessed(data), "Biology": _biology(data), "Catches": _gaps(data)}
    return [
        *indices.checks(values, data),
        *(js.Check(name, "warn", message) for name, message in warnings.items() if message),
        *weighting.checks(values, data),
    ]


def _guessed(data: Values) -> str:
    if "borrowed" not in data:
        return ""
    return (
        f"with no length samples under its name, {'; '.join(data['borrowed'])}. Name a series of "
        "lengths after it, or choose in same_selectivity."
    )


def _biology(data: Values) -> str:
    if data["shrimp_sized"]:
        return ""
    left = [name for name in _BIOLOGY if data[name] == inputs.SETTINGS[name].default]
    if not left:
        return ""
    small, _, large = data["usual_lengths"]
    return (
        f"lengths run from {small:.3g} to {large:.3g}, but these settings are still a pink "
        f"shrimp's: {', '.join(left)}. Biomass and reference points rest on them: give your own."
    )


def _gaps(data: Values) -> str:
    if "catch_missing" not in data or not data["catch_missing"].any():
        return ""
    row, fleet = np.argwhere(data["catch_missing"])[0]
    return (
        f"a fleet has no row in a year between two of its own, first '{data['fleets'][fleet]}' in "
        f"{data['year'][row]} ({data['catch_missing'].sum()} in all). That is read as no catch: "
        "add a zero to say so, or the catch."
    )
