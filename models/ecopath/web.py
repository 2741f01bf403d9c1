"""A food web, read from Rpath's CSV layout."""

import math
from dataclasses import dataclass

import numpy as np

import jaxstock as js
from jaxstock.models.common.series import plain

CONSUMER, PRODUCER, DETRITUS, FLEET = range(4)
_AMOUNT = js.Column(minimum=0, missing="keep")
_OPTIONAL = js.Column(minimum=0, default=math.nan)
_MOST_GROUPS = 1_000
# A rounded diet is taken as it is, as Rpath takes it. Beyond this it is a mistake.
DIET_TOLERANCE = 0.02

GROUPS = js.Table(
    {
        "group": js.Column("text"),
        "type": js.Column("integer", minimum=0, maximum=3),
        "biomass": _AMOUNT,
        "pb": js.Column(minimum=0, missing="keep", aliases=("p/b",)),
        "qb": js.Column(minimum=0, missing="keep", aliases=("q/b",)),
        "ee": _AMOUNT,
        "prodcons": _OPTIONAL,
        "bioacc": js.Column(default=0.0),
        "unassim": js.Column(minimum=0, maximum=1, default=math.nan),
        "detinput": js.Column(minimum=0, default=0.0),
    },
    others=_AMOUNT,
)
DIET = js.Table({"group": js.Column("text", aliases=("prey",))}, others=_AMOUNT)


@dataclass(frozen=True, eq=False)
class Web:
    """Arrays over the groups other than fleets. NaN marks what is to be solved for."""

    names: tuple[str, ...]
    fleets: tuple[str, ...]
    kind: np.ndarray
    biomass: np.ndarray
    pb: np.ndarray
    qb: np.ndarray
    ee: np.ndarray
    accumulation: np.ndarray
    unassimilated: np.ndarray
    detritus_input: np.ndarray
    # diet[prey, predator], with imports as a last row.
    diet: np.ndarray
    # By group and fleet.
    landings: np.ndarray
    discards: np.ndarray
    # The share of each group's, or fleet's, dead matter that goes to each group.
    fate: np.ndarray
    fleet_fate: np.ndarray
    rows: js.Rows


def positions(rows: js.Rows, column: str, names: tuple[str, ...]) -> np.ndarray:
    """The place among `names` of each row's group."""
    known = {plain(name): at for at, name in enumerate(names)}
    found = np.array([known.get(plain(name), -1) for name in rows[column]], dtype=int)
    rows.refuse(
        found < 0, f"{column} '{{{column}}}' is not a group of the model. Check its spelling."
    )
    return found


def refuse_repeats(rows: js.Rows, keys: np.ndarray) -> None:
    repeated = np.ones(rows.size, dtype=bool)
    repeated[np.unique(keys, return_index=True)[1]] = False
    rows.refuse(repeated, "this repeats an earlier row. Keep one.")


def read_web(groups: js.Rows, diet: js.Rows) -> Web:
    if groups.size > _MOST_GROUPS:
        raise js.InputError(
            f"{groups.source} has {groups.size:,} groups; the limit is {_MOST_GROUPS:,}."
        )
    refuse_repeats(groups, np.array([plain(name) for name in groups["group"]]))
    is_fleet = groups["type"] == FLEET
    rows = groups.select(~is_fleet)
    names, fleets = tuple(rows["group"].tolist()), tuple(groups["group"][is_fleet].tolist())
    kind, living = rows["type"], rows["type"] < DETRITUS
    if not living.any():
        raise js.InputError(
            f"{groups.source} has no living group. Type is 0 for a consumer and 1 for a producer."
        )
    spare = {plain(header): header for header in groups if header not in GROUPS.columns}

    def column(header: str, needed_for: str = "") -> np.ndarray:
        if needed_for and plain(header) not in spare:
            raise js.InputError(
                f"{groups.source} has no column '{header}' for {needed_for}. Add it."
            )
        return (
            np.nan_to_num(groups[spare.pop(plain(header))])
            if plain(header) in spare
            else np.zeros(groups.size)
        )

    fate = np.transpose(
        [
            column(name, "the fate of dead matter") if k == DETRITUS else np.zeros(groups.size)
            for name, k in zip(names, kind, strict=True)
        ]
    )
    groups.refuse(
        fate.sum(axis=1) > 1 + 1e-6, "the detritus fates of {group} add up to more than 1."
    )
    landings = np.reshape(
        [column(fleet, "that fleet's landings") for fleet in fleets], (-1, groups.size)
    ).T
    discards = np.reshape([column(f"{fleet}.disc") for fleet in fleets], (-1, groups.size)).T
    for header in spare.values():
        raise js.InputError(
            f"{groups.source}: the column '{header}' is no fleet or detritus group. Add its row, "
            "or remove it."
        )
    for name in ("biomass", "pb"):
        rows.refuse(
            living & (rows[name] == 0),
            f"{{group}} has a {name} of 0. Leave it empty to solve for it.",
        )
    with np.errstate(all="ignore"):
        qb = np.where(np.isnan(rows["qb"]), rows["pb"] / rows["prodcons"], rows["qb"])
        pb = np.where(np.isnan(rows["pb"]) & (kind == CONSUMER), rows["prodcons"] * qb, rows["pb"])
    rows.refuse(
        (kind == CONSUMER) & ~((qb > 0) & np.isfinite(qb)),
        "the consumer {group} has too many unknowns. Give its QB, or PB and ProdCons.",
    )
    unknowns = np.isnan([rows["biomass"], pb, rows["ee"]]).sum(axis=0)
    rows.refuse(
        living & (unknowns > 1), "{group} has too many unknowns. Give two of Biomass, PB and EE."
    )
    rows.refuse(living & (rows["ee"] > 1), "{group} has an EE of {ee}, above 1. Correct it.")
    unassimilated = np.where(
        kind == CONSUMER, np.where(np.isnan(rows["unassim"]), 0.2, rows["unassim"]), 0.0
    )
    return Web(
        names, fleets, kind, rows["biomass"], pb, np.where(kind == CONSUMER, qb, 0.0), rows["ee"],
        rows["bioacc"], unassimilated, rows["detinput"] * ~living, _diet(diet, names, kind),
        landings[~is_fleet], discards[~is_fleet], fate[~is_fleet], fate[is_fleet], rows,
    )  # fmt: skip


def _diet(rows: js.Rows, names: tuple[str, ...], kind: np.ndarray) -> np.ndarray:
    prey = positions(rows, "group", (*names, "Import"))
    refuse_repeats(rows, prey)
    known = {plain(name): at for at, name in enumerate(names)}
    diet = np.zeros((len(names) + 1, len(names)))
    for header in (header for header in rows if header != "group"):
        if plain(header) not in known:
            raise js.InputError(
                f"{rows.source}: the column '{header}' is not a group of the model. Check its "
                "spelling."
            )
        diet[prey, known[plain(header)]] += np.nan_to_num(rows[header])
    for name, total, k in zip(names, diet.sum(axis=0), kind, strict=True):
        if k == CONSUMER and abs(total - 1) > DIET_TOLERANCE:
            raise js.InputError(
                f"{rows.source}: the diet of {name} sums to {total:.4g}, not 1. Correct it, or add "
                "an Import row."
            )
        if k != CONSUMER and total > 0:
            raise js.InputError(
                f"{rows.source}: {name} has a diet but is no consumer. Set its Type to 0, or empty "
                "its column."
            )
    return diet
