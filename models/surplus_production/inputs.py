"""The surplus production model's tables, settings, parameters and starts."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

import jaxstock as js
from jaxstock.models.common import indices, scenarios, series

Values = Mapping[str, Any]
_SHAPES = (0.1, 10.0)
_FIRST_DEPLETIONS = (0.01, 3.0)

TABLES = {"catch": series.CATCH, "survey": indices.SURVEY, "survey_se": indices.SURVEY_SE}
SETTINGS = {
    "initial_depletion": js.Setting(1.0, positive=True),
    "estimate_initial_depletion": False,
    "shape": js.Setting(2.0, minimum=_SHAPES[0], maximum=_SHAPES[1]),
    "estimate_shape": False,
    **indices.SETTINGS,
    "limit": scenarios.SETTINGS["limit"],
}


def prepare(tables: Mapping[str, js.Rows], settings: Values) -> Values:
    catch = tables["catch"]
    series.require_catch(catch, "catch")
    years = catch["year"]
    observed = indices.prepare(tables["survey"], tables["survey_se"], years, settings)
    seen, slots = observed["index_seen"] > 0, observed["index_year"]
    bare = (seen & np.isnan(observed.get("index_se", np.nan))).any(axis=1)
    # A point after the last year has opened sees the next state too.
    reaches_on = slots[-1] > years[-1] or "index_time" in observed
    return {
        **settings,
        **observed,
        "year": years,
        "catch": catch["catch"],
        "states": int(years.size + reaches_on),
        "schaefer": settings["shape"] == 2 and not settings["estimate_shape"],
        "series_without_errors": tuple(np.array(observed["series"])[bare].tolist()),
    }


def parameters(data: Values) -> dict[str, js.Parameter]:
    log_capacity = math.log(10 * data["catch"].max())
    log_q = np.log((data["index"] * data["index_seen"]).max(axis=1)) - log_capacity
    declared = {
        "log_r": js.Parameter(math.log(0.4)),
        "log_k": js.Parameter(log_capacity),
        "log_q": js.Parameter(log_q, labels=data["series"]),
        "process_sd": js.Parameter(0.1, 0.005, 2, phase=2),
    }
    if len(bare := data["series_without_errors"]):
        start, labels = (np.full(len(bare), 0.2), bare) if data["extra_variance"] else (0.2, None)
        declared["observation_sd"] = js.Parameter(start, 0.005, 2, phase=2, labels=labels)
    for name, limits in (("shape", _SHAPES), ("initial_depletion", _FIRST_DEPLETIONS)):
        if data[f"estimate_{name}"]:
            start = np.log(np.clip(data[name], *limits))
            declared[f"log_{name}"] = js.Parameter(start, *np.log(limits), phase=2)
    years = data["year"][0] + np.arange(data["states"])
    return {
        **declared,
        **indices.parameters(data),
        "log_depletion": js.Parameter(np.full(years.size, -0.5), labels=years, random=True),
    }


def starts(data: Values) -> list[Values]:
    """The scatter in an index may be the stock's or the survey's, and each can be a minimum."""
    errors = [name for name in parameters(data) if name in ("observation_sd", "extra_sd")]
    return [
        {"process_sd": process, **dict.fromkeys(errors, observation)}
        for process, observation in ((0.01, 0.1), (0.1, 0.01))
    ]
