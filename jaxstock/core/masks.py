"""How a mark learns which of its values a diagnostic has hidden.

The engine owns a mask over all the data and parameters, and passes it to the compiled code beside
them. So a peel, a hindcast or a fit without one series needs no new compiling.
"""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

# The keys that lead to an array in nested data, or a parameter's name alone.
Path = tuple[Any, ...]

# Set while an objective is traced. It takes a marked array, and whether that must hold the counts
# of a composition. It gives the array's mask, or None for an array that the objective computed.
mask_of: ContextVar[Callable[[Any, bool], Any] | None] = ContextVar("mask_of", default=None)
