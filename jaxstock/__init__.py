"""Fisheries stock assessment in JAX."""

import jax

from jaxstock.core.chart import Chart, Layer
from jaxstock.core.errors import InputError
from jaxstock.core.table import Column, Rows, Table
from jaxstock.io.result import Check, Result
from jaxstock.version import VERSION as __version__

jax.config.update("jax_enable_x64", True)

__all__ = ["Chart", "Check", "Column", "InputError", "Layer", "Result", "Rows", "Table", "__version__"]
