"""Species split by age, worked out by Rpath's conventions.

At a stable age distribution, growth and each stanza's mortality fix the stanzas' shares of biomass
and of consumption. The leading stanza's Biomass and QB then give those of the others.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

import jaxstock as js
from jaxstock.models.ecopath.names import positions, refuse_repeats

_MONTHS = 6000
# For a web with no stanzas, Rpath writes one empty row.
_NUMBER = js.Column("integer", missing="skip")
SPECIES = js.Table(
    {
        "stgroupnum": _NUMBER,
        "stanzagroup": js.Column("text", default=""),
        "nstanzas": js.Column(default=math.nan),
        "vbgf_ksp": js.Column(positive=True),
        "vbgf_d": js.Column(positive=True, maximum=0.99, default=2 / 3),
        "bab": js.Column(default=0.0),
    },
    key=("stgroupnum",),
    optional=True,
)
STANZAS = js.Table(
    {
        "stgroupnum": _NUMBER,
        "group": js.Column("text"),
        "first": js.Column("integer", minimum=0, maximum=_MONTHS - 12),
        "last": js.Column(minimum=0, missing="keep"),
        "z": js.Column(positive=True),
        "leading": js.Column("text", default="false"),
    },
    key=("stgroupnum", "first"),
    optional=True,
)
_TRUE, _FALSE = ("true", "t", "1", "yes"), ("false", "f", "0", "no")


class Species(NamedTuple):
    """A split species. Arrays are over its stanzas, youngest first, and relative to the leader."""

    rows: js.Rows
    groups: np.ndarray
    leader: int
    growth_k: float
    biomass: np.ndarray
    qb: np.ndarray


def split_species(
    species: js.Rows | None, stanzas: js.Rows | None, names: Sequence[str]
) -> tuple[Species, ...]:
    if not (species and species.size) and not (stanzas and stanzas.size):
        return ()
    if not (species and species.size and stanzas and stanzas.size):
        raise js.InputError(
            "Stanzas need both of Rpath's tables: stanza_groups, with a row a species, and "
            "stanzas, with a row a stanza. One is missing or empty."
        )
    refuse_repeats(stanzas, positions(stanzas, "group", names))
    stanzas.refuse(
        ~np.isin(stanzas["stgroupnum"], species["stgroupnum"]),
        f"StGroupNum {{stgroupnum}} is not in {species.source}. Add it there.",
    )
    stanzas.refuse(
        ~np.isin(np.char.lower(stanzas["leading"]), _TRUE + _FALSE),
        "Leading is '{leading}'. Write TRUE or FALSE.",
    )
    return tuple(
        _species(species.select(np.array([at])), stanzas.select(stanzas["stgroupnum"] == n), names)
        for at, n in enumerate(species["stgroupnum"])
    )


def _species(own: js.Rows, rows: js.Rows, names: Sequence[str]) -> Species:
    leading = np.flatnonzero(np.isin(np.char.lower(rows["leading"]), _TRUE))
    own.refuse(
        np.abs(own["nstanzas"] - rows.size) > 0,
        f"nstanzas is {own['nstanzas'][0]:g}, but {rows.source} has {rows.size}. Correct one.",
    )
    own.refuse(
        np.array([leading.size != 1]),
        f"species {{stgroupnum}} has {leading.size} leading stanzas in {rows.source}. Mark one.",
    )
    rows.refuse(
        np.append(rows["last"][:-1] + 1 != rows["first"][1:], False),
        "{group} must end, in months, just before the next stanza begins. Correct Last or First.",
    )
    decline = rows["z"] + own["bab"]
    rows.refuse(decline <= 0, "Z plus BAB is not above zero for {group}. Correct one.")
    k = own["vbgf_ksp"][0]
    biomass, food = _stable_shares(rows["first"], decline / 12, k, own["vbgf_d"][0])
    rows.refuse(~(biomass > 0), "{group} has no biomass at these ages and Z. Check them.")
    groups, leader, qb = positions(rows, "group", names), leading[0], food / biomass
    return Species(rows, groups, groups[leader], k, biomass / biomass[leader], qb / qb[leader])


def _stable_shares(
    first: np.ndarray, monthly_z: np.ndarray, k: float, d: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each stanza's biomass and consumption a recruit. An animal eats as its weight to the d."""

    def weight(months: np.ndarray, rate: float) -> np.ndarray:
        return (-np.expm1(-rate * (1 - d) * months)) ** (1 / (1 - d))

    # Rpath ends the oldest stanza in the year that completes 99.999% of its biomass. For this
    # alone it takes k as a monthly rate, and the sixth digit of the balance depends on that.
    old = np.arange(first[-1], _MONTHS)
    held = np.cumsum(np.exp(-monthly_z[-1] * (old - old[0])) * weight(old, k))
    end = 12 * math.ceil(old[np.argmax(held > 0.99999 * held[-1])] / 12)
    months = np.arange(first[0], end)
    stanza = np.searchsorted(first, months, side="right") - 1
    alive = np.exp(monthly_z[stanza] - np.cumsum(monthly_z[stanza]))
    weights = weight(months, 3 * k / 12)
    biomass, food = (np.bincount(stanza, alive * w, first.size) for w in (weights, weights**d))
    return biomass, food
