"""The length model's own lines in a fit's verdict."""

import numpy as np

import jaxstock as js
from jaxstock.models.common import indices
from jaxstock.models.length import inputs, parameters, species, weighting
from jaxstock.models.length.dynamics import Values

_BIOLOGY = ("weight_a", "weight_b", "female_50", "female_slope")
# Another species may well have these values too, so naming it ends the warning about them.
_LIFE_HISTORY = ("ages", "mean_mortality")


def checks(values: Values, data: Values) -> list[js.Check]:
    warnings = {"Selectivity": _guessed(data), "Biology": _biology(data), "Catches": _gaps(data)}
    return [
        *indices.checks(values, data),
        *_species(data),
        *_skipped_starts(data),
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


def _species(data: Values) -> list[js.Check]:
    small, _, large = data["usual_lengths"]
    lengths = f"lengths from {small:.3g} to {large:.3g} with {data['ages']} ages"
    if species.is_known_shrimp(data):
        message = "pink shrimp (Pandalus jordani) as stated, with carapace lengths in mm"
        return [js.Check("Species", "pass", message)]
    if data["shrimp_sized"]:
        message = (
            f"none is stated, and {lengths} were taken for a pink shrimp's in mm, which set the "
            'starts and bounds of growth. Set species to "pink shrimp" or to your own, and set '
            "length_unit."
        )
    elif data["shrimp_stated"]:
        message = (
            f"it is set to pink shrimp, but {lengths} are not a pink shrimp's in mm, so the starts "
            "and bounds follow from the data. Check species, length_unit and ages."
        )
    else:
        return []
    return [js.Check("Species", "warn", message)]


def _skipped_starts(data: Values) -> list[js.Check]:
    if not parameters.skips_further_starts(data):
        return []
    small, guess = data["usual_lengths"][0], data["length_first_guess"]
    message = (
        f"other growth curves were skipped, as the smallest lengths ({small:.3g}) are near "
        f"length_first_guess ({guess:.3g}). Run jitter to look for a lower minimum."
    )
    return [js.Check("Further starts", "pass" if data["shrimp_stated"] else "warn", message)]


def _biology(data: Values) -> str:
    names = _BIOLOGY if data["species_stated"] else _BIOLOGY + _LIFE_HISTORY
    left = [name for name in names if data[name] == inputs.SETTINGS[name].default]
    if species.is_known_shrimp(data) or not left:
        return ""
    remedy = "give your own" if data["species_stated"] else "give your own, and set species"
    return (
        f"these settings are still those of a pink shrimp measured in mm: {', '.join(left)}. "
        f"Biomass and reference points rest on them: {remedy}."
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
