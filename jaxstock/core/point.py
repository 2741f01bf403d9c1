"""One evaluation of the objective that the minimisers see."""

from typing import Any, NamedTuple


class Point(NamedTuple):
    """Fixed effects, the random effects that are best there, and the objective's slope.

    They are JAX's arrays inside compiled code and NumPy's outside, which share no static type.
    """

    fixed: Any
    random: Any
    value: Any
    gradient: Any
