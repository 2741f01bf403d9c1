"""One-step-ahead residuals, and tests of whether they are independent standard normals."""

from jaxstock.analysis.residuals.run import residuals

__all__ = ["residuals"]
