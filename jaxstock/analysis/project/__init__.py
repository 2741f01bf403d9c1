"""Projecting a stock forward under scenarios."""

from jaxstock.analysis.project.run import project
from jaxstock.analysis.project.scenarios import checked_scenarios, default_scenarios

__all__ = ["checked_scenarios", "default_scenarios", "project"]
