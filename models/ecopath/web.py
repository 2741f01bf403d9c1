"""A food web, built from Rpath's tables."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

import jaxstock as js
from jaxstock.models.ecopath import layout
from jaxstock.models.ecopath.names import refuse_repeats
from jaxstock.models.ecopath.stanzas import Species, split_species

CONSUMER, PRODUCER, DETRITUS, FLEET = range(4)
_MOST_GROUPS = 1_000
# A rounded diet is taken as it is, as Rpath takes it. Beyond this it is a mistake.
DIET_TOLERANCE = 0.02


@dataclass(frozen=True, eq=False)
class Web:
    """Arrays over the groups other than fleets. NaN marks what is to be solved for."""

    names: tuple[str, ...]
    fleets: tuple[str, ...]
    # Between CONSUMER and PRODUCER lies a mixotroph, and this is the share that it makes itself.
    kind: np.ndarray
    biomass: np.ndarray
    pb: np.ndarray
    qb: np.ndarray
    ee: np.ndarray
    accumulation: np.ndarray
    unassimilated: np.ndarray
    detritus_input: np.ndarray
    # diet[prey, predator], with imports as a last row. A mixotroph's sums to the share it eats.
    diet: np.ndarray
    # By group and fleet.
    landings: np.ndarray
    discards: np.ndarray
    # The share of each group's, or fleet's, dead matter that goes to each group.
    fate: np.ndarray
    fleet_fate: np.ndarray
    rows: js.Rows
    species: tuple[Species, ...]
    notes: tuple[js.Check, ...]


def read_web(
    groups: js.Rows, diet: js.Rows, stanza_groups: js.Rows | None, stanzas: js.Rows | None
) -> Web:
    if groups.size > _MOST_GROUPS:
        raise js.InputError(
            f"{groups.source} has {groups.size:,} groups; the limit is {_MOST_GROUPS:,}."
        )
    refuse_repeats(groups, np.char.lower(groups["group"]))
    groups.refuse(
        (groups["type"] > PRODUCER) & (groups["type"] % 1 > 0),
        "{group} has a Type of {type}. Use 0 to 1 for a living group, 2 for detritus or 3 for a "
        "fleet.",
    )
    is_fleet = groups["type"] == FLEET
    rows = groups.select(~is_fleet)
    names, fleets = tuple(rows["group"].tolist()), tuple(groups["group"][is_fleet].tolist())
    kind, living = rows["type"], rows["type"] < DETRITUS
    if not living.any():
        raise js.InputError(
            f"{groups.source} has no living group. Type is 0 for a consumer and 1 for a producer."
        )
    (fates, landings, discards), notes = layout.fates_and_catches(
        groups, rows["group"][~living].tolist(), fleets
    )
    fate = fates @ np.eye(kind.size)[~living]
    groups.refuse(
        fate.sum(axis=1) > 1 + 1e-6, "the detritus fates of {group} add up to more than 1."
    )
    species, eats = split_species(stanza_groups, stanzas, names), kind < PRODUCER
    biomass, pb, qb, replaced = _rates(rows, species)
    shares, guessed = layout.diet_matrix(diet, names, living)
    doubts = _diet_doubts(diet.source, shares.sum(axis=0), names, kind)
    unassimilated = np.where(eats, np.where(np.isnan(rows["unassim"]), 0.2, rows["unassim"]), 0.0)
    return Web(
        names, fleets, kind, biomass, pb, np.where(eats, qb, 0.0), rows["ee"], rows["bioacc"],
        unassimilated, rows["detinput"] * ~living, shares * eats * (1 - kind),
        landings[~is_fleet], discards[~is_fleet], fate[~is_fleet], fate[is_fleet], rows, species,
        (*notes, *guessed, *replaced, *doubts),
    )  # fmt: skip


def warnings(check: str, names: Sequence[str], doubts: dict[str, np.ndarray]) -> list[js.Check]:
    """A warning for each doubt, naming the groups where it holds."""
    return [
        js.Check(check, "warn", f"{', '.join(np.array(names)[groups])}: {text}.")
        for text, groups in doubts.items()
        if groups.any()
    ]


def _rates(
    rows: js.Rows, species: Sequence[Species]
) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[js.Check]]:
    """Biomass, PB and QB, filled in from ProdCons and from the stanzas."""
    living, eats = rows["type"] < DETRITUS, rows["type"] < PRODUCER
    biomass, z = rows["biomass"].copy(), np.full(rows.size, np.nan)
    for one in species:
        z[one.groups] = one.rows["z"]
    rows.refuse(~eats & (z > 0), "{group} is a stanza, so it must be a consumer.")
    with np.errstate(all="ignore"):
        pb = np.where(np.isnan(rows["pb"]) & eats, rows["prodcons"] * rows["qb"], rows["pb"])
        pb = np.where(np.isnan(pb), z, pb)
        qb = np.where(np.isnan(rows["qb"]), pb / rows["prodcons"], rows["qb"])
    for one in species:
        rows.refuse(
            (np.arange(rows.size) == one.leader) & ~((biomass > 0) & (qb > 0)),
            "{group} is a leading stanza. Give its Biomass and QB.",
        )
        biomass[one.groups] = biomass[one.leader] * one.biomass
        qb[one.groups] = qb[one.leader] * one.qb
    for name, values in (("biomass", biomass), ("pb", pb)):
        rows.refuse(
            living & (values == 0), f"{{group}} has a {name} of 0. Leave it empty to solve for it."
        )
    rows.refuse(
        eats & ~((qb > 0) & np.isfinite(qb)),
        "the consumer {group} has too many unknowns. Give its QB, or PB and ProdCons.",
    )
    unknowns = np.isnan([biomass, pb, rows["ee"]]).sum(axis=0)
    rows.refuse(
        living & (unknowns > 1), "{group} has too many unknowns. Give two of Biomass, PB and EE."
    )
    rows.refuse(living & (rows["ee"] > 1), "{group} has an EE of {ee}, above 1. Correct it.")
    moved = (abs(rows["biomass"] - biomass) > 0.01 * biomass) | (abs(rows["qb"] - qb) > 0.01 * qb)
    doubts = {
        "the Biomass or QB given does not follow from the leading stanza, and was replaced": moved,
        "PB is over 1% from the stanza's Z, which it should equal": abs(pb - z) > 0.01 * z,
    }
    return biomass, pb, qb, warnings("Stanzas", rows["group"].tolist(), doubts)


def _diet_doubts(
    source: str, totals: np.ndarray, names: Sequence[str], kind: np.ndarray
) -> list[js.Check]:
    eats, gap = kind < PRODUCER, abs(totals - 1)
    # Rpath's own check asks a mixotroph's diet to sum to 1 - Type, though it then scales it so.
    scaled = eats & (gap > DIET_TOLERANCE) & (abs(totals + kind - 1) <= DIET_TOLERANCE)
    for at in np.flatnonzero(eats & (gap > DIET_TOLERANCE) & ~scaled).tolist():
        raise js.InputError(
            f"{source}: the diet of {names[at]} sums to {totals[at]:.4g}, not 1. Correct it, or "
            "add an Import row."
        )
    for at in np.flatnonzero(~eats & (totals > 0)).tolist():
        raise js.InputError(
            f"{source}: {names[at]} has a diet but is no consumer. Set its Type below 1, or empty "
            "its column."
        )
    doubts = {
        "the diet sums only roughly to 1": eats & (gap > 0.001) & ~scaled,
        "the diet sums to 1 - Type, and is multiplied by that again, as in Rpath. If that is not "
        "meant, make it sum to 1": scaled,
    }
    return warnings("Inputs", names, doubts)
