"""The share of hake in the zone, as a logistic curve of sea level."""

from collections.abc import Mapping
from typing import Any

import jaxstock as js
from jaxstock import distributions as dist
from jaxstock.fisheries.selectivity import logistic

Values = Mapping[str, Any]


def objective(p: Values, data: Values, phase: js.Phase) -> js.Objective:
    share = logistic(data["sea_level"], p["sea_level_50"], p["slope"])
    value = dist.observe(data, "share", dist.Normal(share, p["sigma"]), where=data["share_seen"])
    return js.Objective(
        {"share": value}, {"fitted_share": share, "biomass_in_zone": share * data["biomass"]}
    )
