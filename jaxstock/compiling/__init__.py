"""Binding a model to data, tracing it once, and the disk cache."""

# This must come before any bundled module, to see each one imported.
from jaxstock.compiling import bundled as bundled
