"""Abundance indices, written once for every model. See docs/models/indices.md."""

from jaxstock.models.common.indices.inputs import (
    LEAST_EXTRA_SD,
    SETTINGS,
    SURVEY,
    SURVEY_SE,
    column,
    hide,
    parameters,
    prepare,
    until,
)
from jaxstock.models.common.indices.observation import (
    between,
    known_variance,
    likelihood,
    observe,
    on_slots,
    rows_named,
    simulate,
    timing,
)
from jaxstock.models.common.indices.outputs import by_name, charts, checks

__all__ = [
    "LEAST_EXTRA_SD",
    "SETTINGS",
    "SURVEY",
    "SURVEY_SE",
    "between",
    "by_name",
    "charts",
    "checks",
    "column",
    "hide",
    "known_variance",
    "likelihood",
    "observe",
    "on_slots",
    "parameters",
    "prepare",
    "rows_named",
    "simulate",
    "timing",
    "until",
]
