"""Mass balance: B PB EE = catch + accumulation + what predators eat (Martell 2002, eq. 5.1)."""

from dataclasses import replace

import numpy as np

import jaxstock as js
from jaxstock.models.ecopath.web import DETRITUS, Web

# Rpath's yearly turnover for a detritus pool that has no biomass or PB of its own.
_DETRITUS_TURNOVER = 0.5


def eaten(web: Web) -> np.ndarray:
    """Each predator's (column) yearly consumption of each prey, imports last."""
    return web.diet * np.nan_to_num(web.biomass * web.qb)


def caught(web: Web) -> np.ndarray:
    """Landings and discards, by group and fleet."""
    return web.landings + web.discards


def balanced(web: Web) -> Web:
    """The web with every unknown solved. Where nothing is unknown, EE is worked out afresh."""
    living = web.kind < DETRITUS
    no_biomass = living & np.isnan(web.biomass)
    removed = caught(web).sum(axis=1) + web.accumulation
    # Only unknown biomasses depend on each other, through what they eat.
    system = np.diag(web.pb * web.ee) - web.diet[:-1] * web.qb
    biomass = web.biomass.copy()
    try:
        biomass[no_biomass] = np.linalg.solve(
            system[np.ix_(no_biomass, no_biomass)],
            (removed + eaten(web)[:-1].sum(axis=1))[no_biomass],
        )
    except np.linalg.LinAlgError:
        biomass[no_biomass] = np.nan
    web.rows.refuse(
        no_biomass & ~(biomass > 0),
        "no positive biomass balances {group}: nothing takes it, or it eats more of itself than it "
        "produces. Give its biomass.",
    )
    web = replace(web, biomass=biomass)
    used = removed + eaten(web)[:-1].sum(axis=1)
    with np.errstate(all="ignore"):
        pb = np.where(living & np.isnan(web.pb), used / (biomass * web.ee), web.pb)
        web.rows.refuse(
            living & ~((pb > 0) & np.isfinite(pb)), "no positive PB balances {group}. Give its PB."
        )
        ee = used / (biomass * pb)
        dead = np.where(living, biomass * (pb * (1 - ee) + web.qb * web.unassimilated), 0.0)
        inflow = dead @ web.fate + web.discards.sum(axis=0) @ web.fleet_fate + web.detritus_input
        taken = used - web.accumulation
        direct = inflow
        # What one pool does not use may pass to another.
        passing = web.fate * ~living[:, None] * (1 - np.eye(living.size))
        for _ in range((~living).sum()):
            inflow = direct + np.maximum(inflow - taken, 0) @ passing
        pool = np.where(biomass > 0, biomass, inflow / np.where(pb > 0, pb, _DETRITUS_TURNOVER))
        return replace(
            web,
            biomass=np.where(living, biomass, pool),
            pb=np.where(living, pb, np.nan_to_num(inflow / pool)),
            ee=np.where(
                living, ee, np.where(inflow > 0, taken / inflow, np.where(taken > 0, np.inf, 0.0))
            ),
        )


def trophic_levels(web: Web) -> tuple[np.ndarray, np.ndarray]:
    """Of groups, then of fleets: one more than the mean level of what they take within the web."""
    local = web.diet[:-1] / np.maximum(1 - web.diet[-1], 1e-12)
    system = np.eye(len(web.names)) - local.T
    if np.linalg.cond(system) > 1e10:
        raise js.InputError(
            "Some consumers eat only each other, so they have no trophic level. Check the diets."
        )
    levels = np.linalg.solve(system, np.ones(len(web.names)))
    catches = caught(web)
    return levels, 1 + levels @ catches / np.maximum(catches.sum(axis=0), 1e-300)


def imbalances(web: Web) -> list[str]:
    """A message for each group that loses more than it produces, with what takes it."""
    takers = (*web.names, *web.fleets)
    messages = []
    for at in np.flatnonzero((web.ee > 1 + 1e-9) | (web.ee < -1e-9)):
        taken = np.concatenate([eaten(web)[at], caught(web)[at]])
        largest = [
            f"{takers[i]} ({taken[i] / taken.sum():.0%})"
            for i in np.argsort(-taken)[:4]
            if taken[i] > 0
        ]
        remedy = (
            "Raise its biomass or PB, or cut those."
            if web.ee[at] > 1
            else "Check its BioAcc and the groups that supply it."
        )
        messages.append(
            f"{web.names[at]} has an EE of {web.ee[at]:.3g}. It is taken by "
            f"{', '.join(largest) or 'nothing'}. {remedy}"
        )
    return messages
