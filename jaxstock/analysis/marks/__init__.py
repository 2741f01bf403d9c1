"""What a model's marks tell the diagnostics."""

from jaxstock.analysis.marks.simulators import with_simulators

__all__ = ["with_simulators"]
