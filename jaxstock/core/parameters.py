"""Parameters as a user declares them."""

import itertools
import math
from collections.abc import Hashable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from jaxstock.core.errors import InputError, require_count
from jaxstock.core.priors import SUPPORT, Prior


@dataclass(frozen=True, eq=False)
class Parameter:
    """A scalar or an array to estimate.

    It is held at `start` until `phase`, and throughout if that is negative. Bounds and phases may
    be arrays, one value an element. `labels` name the elements: one sequence, or one an axis.
    A `random` parameter is integrated out by the Laplace approximation. `shared` ties elements
    together: True for all, or a label an element, where equal labels are one estimate. An element
    labelled None, NaN or "fixed" is held at its start, as NA is in TMB's map.
    """

    start: Any
    lower: Any = None
    upper: Any = None
    _: KW_ONLY
    phase: Any = 1
    labels: Any = None
    prior: Prior | None = None
    random: bool = False
    sum_to_zero: bool = False
    shared: Any = False


def Deviations(  # Named as a class because it reads as one beside Parameter.
    n: int,
    *,
    phase: int = 1,
    labels: Sequence[Any] | np.ndarray | None = None,
    prior: Prior | None = None,
    random: bool = False,
) -> Parameter:
    """`n` values that sum to zero. The first is minus the sum of the other n - 1."""
    require_count("The number of deviations", n)
    return Parameter(
        np.zeros(n), phase=phase, labels=labels, prior=prior, random=random, sum_to_zero=True
    )


def element_labels(name: str, labels: Any, shape: tuple[int, ...]) -> list[str]:
    """A label for each element in row order: "" for a scalar, positions from 0 by default."""
    if not shape:
        return [""]
    axes = [range(n) for n in shape] if labels is None else [labels] if len(shape) == 1 else labels
    if tuple(map(np.size, axes)) != shape:
        raise InputError(
            f"'{name}' has shape {shape}, but its labels have shape {tuple(map(np.size, axes))}. "
            "Give one label an element, or one sequence an axis."
        )
    words = [_words(np.asarray(axis)) for axis in axes]
    if any(len(set(axis)) < len(axis) for axis in words):
        raise InputError(f"'{name}' has a repeated label. Give each element its own.")
    return words[0] if len(words) == 1 else list(map(":".join, itertools.product(*words)))


def _words(labels: np.ndarray) -> list[str]:
    return list(map(str if labels.dtype.kind in "iuU" else _word, labels.tolist()))


def _word(label: object) -> str:
    return f"{label:.12g}" if isinstance(label, float) else str(label)


def checked_arrays(name: str, parameter: Parameter) -> tuple[np.ndarray, ...]:
    """The start, bounds and phase as arrays of one shape. A prior's support narrows the bounds."""
    place = f"parameter '{name}'"
    if not isinstance(parameter, Parameter):
        raise InputError(f"{place} is a {type(parameter).__name__}. Wrap it in js.Parameter(...).")
    if not isinstance(parameter.prior, Prior | None):
        raise InputError(f"{place}: write its prior as js.Prior('normal', mean, sd).")
    try:
        start = np.array(parameter.start, dtype=float)
        lower, upper, phase = (
            np.full(start.shape, np.asarray(default if value is None else value, dtype=float))
            for value, default in (
                (parameter.lower, -math.inf),
                (parameter.upper, math.inf),
                (parameter.phase, 1),
            )
        )
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{place}: its start, bounds and phase must be numbers, or arrays of one shape."
        ) from error
    if parameter.prior:
        least, most = SUPPORT[parameter.prior.family]
        lower, upper = np.maximum(lower, least), np.minimum(upper, most)

    def refuse(bad: Any, message: str) -> None:
        if np.count_nonzero(bad):
            at = int(np.argmax(bad))
            values = {"start": start.flat[at], "lower": lower.flat[at], "upper": upper.flat[at]}
            raise InputError(f"{place}: {message.format(**values)}")

    refuse(~np.isfinite(start), "its start is {start}. Give a finite number.")
    refuse(~(lower < upper), "its lower bound {lower:g} is not below its upper bound {upper:g}.")
    refuse(
        (start < lower) | (start > upper),
        "its start {start:g} is outside its bounds, {lower:g} to {upper:g}. "
        "Move the start or widen the bounds.",
    )
    refuse(
        (phase == 0) | (phase % 1 != 0) | (abs(phase) > 1000),
        "a phase is a whole number from 1 to 1000, or a negative one to fix the parameter.",
    )
    bounded = np.isfinite(lower) | np.isfinite(upper)
    if parameter.random:
        refuse(bounded, "a random effect cannot be bounded. Estimate its log or logit instead.")
    if parameter.sum_to_zero:
        refuse(bounded, "deviations cannot be bounded. Give them a normal prior instead.")
        refuse(phase != phase.flat[0], "deviations share one phase, as each moves the others.")
        # Starts read from rounded files only sum to zero roughly.
        if start.ndim != 1 or abs(start.sum()) > 0.005 * start.size:
            raise InputError(f"{place}: deviations must start as a vector that sums to zero.")
    return start, lower, upper, phase.astype(int)


def ties(name: str, parameter: Parameter) -> tuple[np.ndarray, np.ndarray] | None:
    """Each element's group, numbered by first appearance, and whether its label holds it fixed."""
    shared, shape = parameter.shared, np.shape(parameter.start)
    if shared is False or shared is None:
        return None
    if parameter.sum_to_zero:
        raise InputError(f"parameter '{name}': deviations cannot be shared, as they sum to zero.")
    labels = np.zeros(shape, object) if shared is True else np.array(shared, dtype=object)
    if labels.shape not in (shape, (math.prod(shape),)) or any(map(np.ndim, labels.flat)):
        raise InputError(
            f"parameter '{name}' has shape {shape}, but its shared labels have shape "
            f"{labels.shape}. Give one label an element, or true to tie them all."
        )
    if not all(isinstance(label, Hashable) for label in labels.flat):
        raise InputError(f"parameter '{name}': its shared labels must be numbers or text.")
    held = [label in (None, "fixed", "NA") or label != label for label in labels.flat]
    numbers: dict[Any, int] = {}
    keys = [(at,) if held[at] else label for at, label in enumerate(labels.flat)]
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], int), np.array(held)
