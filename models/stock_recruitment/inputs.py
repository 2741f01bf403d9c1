"""The stock-recruitment model's tables, settings, parameters and starts."""

import math
from collections.abc import Mapping

import numpy as np

import jaxstock as js
from jaxstock.models.common import series
from jaxstock.models.stock_recruitment.dynamics import CURVES, Values, weights

_POSITIVE = js.Column(positive=True, missing="keep")

TABLES = {
    "stock_recruitment": js.Table(
        {"year": series.YEAR, "spawners": _POSITIVE, "recruits": _POSITIVE}, key=("year",)
    ),
    "covariates": js.Table(
        {"year": series.YEAR}, key=("year",), others=js.Column(missing="keep"), optional=True
    ),
}
SETTINGS = {
    "curve": js.Setting("ricker", choices=CURVES),
    "likelihood": js.Setting("normal", choices=("normal", "biweight")),
    "biweight_limit": js.Setting(6.0, positive=True),
    "lag": js.Setting(2, minimum=0),
    "covariate": "",
    "covariate_lag": js.Setting(0, minimum=0),
}


def _looked_up(rows: js.Rows, column: str, years: np.ndarray) -> np.ndarray:
    known = dict(zip(rows["year"].tolist(), rows[column].tolist(), strict=True))
    return np.array([known.get(year, math.nan) for year in years.tolist()], dtype=float)


def prepare(tables: Mapping[str, js.Rows], settings: Values) -> Values:
    rows, covariates, name = (
        tables["stock_recruitment"],
        tables["covariates"],
        settings["covariate"],
    )
    years = rows["year"]
    spawners, covariate = (
        _looked_up(rows, "spawners", years - settings["lag"]),
        np.zeros(years.size),
    )
    if name:
        if name not in covariates or name == "year":
            known = ", ".join(column for column in covariates if column != "year") or "no others"
            raise js.InputError(f"{covariates.source} has no column '{name}'. It has {known}.")
        covariate = _looked_up(covariates, name, years - settings["covariate_lag"])
    keep = ~np.isnan(rows["recruits"] + spawners + covariate)
    if keep.sum() < 6:
        raise js.InputError(
            f"{rows.source}: only {keep.sum()} years have recruits, lagged spawners and any "
            "covariate. Six are needed."
        )
    covariate = covariate[keep] - covariate[keep].mean()
    if name and not covariate.any():
        raise js.InputError(f"{covariates.source}: '{name}' is constant over the fitted years.")
    data = {
        **settings,
        "covariate": covariate / (covariate.std(ddof=1) or 1),
        "has_covariate": np.array(bool(name)),
        "year": years[keep],
        "spawners": spawners[keep],
        "recruits": rows["recruits"][keep],
    }
    return {**data, "weight": weights(data)}


def parameters(data: Values) -> dict[str, js.Parameter]:
    spawners, recruits = (np.log(data[name]).mean() for name in ("spawners", "recruits"))
    log_a = recruits - spawners + 0.7
    log_b = -spawners - 0.4 if data["curve"] == "ricker" else recruits + 0.7
    # A flat or straight-line curve is a limit, which these bounds turn into a flagged estimate.
    return {
        "log_a": js.Parameter(log_a, log_a - 8, log_a + 8),
        "log_b": js.Parameter(log_b, log_b - 8, log_b + 8),
        "effect": js.Parameter(0.0, phase=1 if data["has_covariate"] else -1),
        "sigma": js.Parameter(0.7, 0.001, 20),
    }
