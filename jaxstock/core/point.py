"""One evaluation of the objective that the minimisers see."""

from typing import Any, NamedTuple


class Point(NamedTuple):
    """Fixed effects, the random effects that are best there, and the objective's slope."""

    fixed: Any
    random: Any
    value: Any
    gradient: Any
