"""Ecopath mass balance. See docs/models/ecosystem.md."""

from jaxstock.models.ecopath.outputs import ecopath

__all__ = ["ecopath"]
