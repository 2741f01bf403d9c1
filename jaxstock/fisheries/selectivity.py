"""Selectivity and maturity curves."""

from typing import Any

import jax
from jax import Array


def logistic(x: Any, midpoint: Any, slope: Any) -> Array:
    """Rises from 0 to 1, passing a half at `midpoint`."""
    return jax.nn.sigmoid(slope * (x - midpoint))
