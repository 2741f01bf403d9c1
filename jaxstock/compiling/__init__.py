"""Binding a model to data, tracing it once, and the disk cache."""
