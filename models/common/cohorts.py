"""What the models that follow cohorts need of their surveys: their timing, and the year after."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxstock as js
from jaxstock.models.common import indices

Values = Mapping[str, Any]
NEXT = "next_recruitment_dev"


def survey_parameters(data: Values, phase: int) -> dict[str, js.Parameter]:
    """Any extra variances, and the recruits that only a survey after the last catch has seen.

    Their deviation is counted in standard deviations of log recruitment.
    """
    parameters = indices.parameters(data, phase)
    if data["index_year"][-1] > data["year"][-1]:
        parameters[NEXT] = js.Parameter(0.0, phase=phase, prior=js.Prior("normal", 0, 1))
    return parameters


def checks(values: Values, data: Values) -> list[js.Check]:
    """The indices' checks, for a model whose yearly recruits can follow one series' noise."""
    found = indices.checks(values, data)
    if "extra_sd" in values:
        for name, sd in zip(data["weighted_series"], values["extra_sd"], strict=True):
            if sd < 1.01 * indices.LEAST_EXTRA_SD:
                message = (
                    f"'{name}' is given none. The yearly recruits may have absorbed its noise, "
                    "which makes the intervals too narrow. Fix extra_sd at a likely value, and "
                    "compare."
                )
                found.append(js.Check("Extra variance", "warn", message))
    return found


def redrawn_next(values: Values, rng: np.random.Generator) -> dict[str, float]:
    return {NEXT: rng.standard_normal()} if NEXT in values else {}


def numbers_seen(
    data: Values, numbers: Array, fishing: Array, natural: Any, following: Array
) -> Array:
    """Total numbers at each index point, from numbers and F by year and age.

    Both mortalities act evenly through the year. The `following` year's numbers are not fished.
    """
    if "index_time" not in data:
        return indices.on_slots(data, numbers.sum(axis=1), following.sum())
    opening = indices.on_slots(data, numbers.T, following)
    mortality = natural + indices.on_slots(data, fishing.T, 0.0)
    return (opening[:, None] * jnp.exp(-mortality[:, None] * indices.timing(data))).sum(axis=0)
