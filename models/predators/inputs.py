"""The hake share's table, parameters and starts."""

from collections.abc import Mapping

import numpy as np

import jaxstock as js
from jaxstock.models.common import series
from jaxstock.models.predators.dynamics import Values

TABLES = {
    "hake": js.Table(
        {
            "year": series.YEAR,
            "sea_level": js.Column(),
            "share": js.Column(minimum=0, maximum=1, missing="keep"),
            "biomass": js.Column(default=np.nan, minimum=0),
        },
        key=("year",),
    )
}


def prepare(tables: Mapping[str, js.Rows], settings: Values) -> Values:
    rows = tables["hake"]
    seen = ~np.isnan(rows["share"])
    if seen.sum() < 4 or not np.ptp(rows["sea_level"][seen]):
        raise js.InputError(
            f"{rows.source} needs a share in at least four years with differing sea levels."
        )
    return {
        **rows,
        "share": np.nan_to_num(rows["share"]),
        "share_seen": seen.astype(float),
        "biomass": np.nan_to_num(rows["biomass"]),
    }


def parameters(data: Values) -> dict[str, js.Parameter]:
    spread = data["sea_level"].std()
    return {
        "slope": js.Parameter(0.5 / spread),
        "sea_level_50": js.Parameter(data["sea_level"].mean() + spread),
        "sigma": js.Parameter(0.1, 0.001, 1),
    }


def starts(data: Values) -> list[Values]:
    """The best curve on a grid. A minimiser cannot cross from a rising curve to a falling one."""
    seen = data["share_seen"] > 0
    level, share = data["sea_level"][seen], data["share"][seen]
    spread = level.std()
    midpoints = np.linspace(level.min() - 2 * spread, level.max() + 2 * spread, 100)
    slopes = np.outer([1, -1], np.geomspace(0.1, 30, 25) / spread).ravel()
    curves = (1 + np.tanh(slopes[:, None, None] * (level - midpoints[:, None]) / 2)) / 2
    errors = np.sqrt(((curves - share) ** 2).mean(axis=-1))
    at = np.unravel_index(errors.argmin(), errors.shape)
    return [{"slope": slopes[at[0]], "sea_level_50": midpoints[at[1]], "sigma": errors[at]}]
