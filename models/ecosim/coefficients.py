"""A balanced web as the arrays that Ecosim's equations take."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxstock.models.ecopath import balance
from jaxstock.models.ecopath.web import DETRITUS, PRODUCER, Web

Values = Mapping[str, Any]
# Vector instructions hold four numbers: 20 groups take a fifth less time than 19.
_WIDTH = 4


def coefficients(web: Web, data: Values) -> dict[str, Any]:
    """Arrays over the groups, then the imports, then inert groups that round up the length.

    Prey whose feeding time varies, or that have a link with its own control, are set `apart`.
    """
    count = len(web.names)
    size = _WIDTH * (count // _WIDTH + 1)

    def padded(values: np.ndarray, fill: float = 0.0) -> np.ndarray:
        extra = np.full((*values.shape[:-1], size - values.shape[-1]), fill)
        return np.concatenate([values, extra], axis=-1)

    living, consumer, pools = web.kind < DETRITUS, web.kind < PRODUCER, data["pools"]
    flows = padded(padded(data["flows"]).T).T
    apart = padded(data["feeding_adjustment"]) > 0
    apart[data.get("link_prey", [])] = True
    # A rounded diet takes slightly more or less than QB, and the balance must hold all the same.
    intake = np.where(consumer, data["flows"].sum(axis=0), 1.0)
    catch = balance.caught(web).sum(axis=1, keepdims=True)
    discarded = web.discards / np.where(catch > 0, catch, 1.0)
    continuous = 1 - (pools["juvenile"] + pools["adult"]).sum(axis=0)
    by_group = {
        "efficiency": consumer * (1 - web.kind) * web.pb * web.biomass / intake,
        "own_production": living * web.kind * web.pb,
        "other_mortality": data["other_mortality"],
        "migration": np.where(living, web.accumulation / web.biomass, 0.0),
        "unassimilated": web.unassimilated * web.qb * web.biomass / intake,
        "base_fishing": data["base_fishing"],
        "detritus_input": web.detritus_input,
        # These three have a row for each detritus group.
        "detritus": np.eye(count)[~living],
        "fate": (web.fate * (1 - np.eye(count))).T[~living],
        "discard_fate": (discarded @ web.fleet_fate).T[~living],
        # A row for each set of forced groups.
        "moving": continuous * data.get("unforced", np.ones((1, count))),
    }
    yearly = {"fishing": padded(data["fishing"])}
    if "forced" in data:
        yearly |= {"forced": padded(data["forced"], np.nan), "forced_set": data["forced_set"]}
    return {
        **{name: padded(values) for name, values in by_group.items()},
        **{k: data[k] for k in ("trophic_interactions", "production_ceiling", "longest_feeding")},
        "biomass": padded(web.biomass, 1.0),
        "eaten": flows.sum(axis=0),
        "lost": flows.sum(axis=1),
        "shared_flows": flows * ~apart[:, None],
        "apart": np.eye(size)[apart],
        "apart_flows": flows[apart],
        "feeding_adjustment": padded(data["feeding_adjustment"])[apart],
        "pools": pools | {stage: padded(pools[stage]) for stage in ("juvenile", "adult")},
        "yearly": yearly,
    }
