"""Simulating data from a known truth and fitting it again."""

from jaxstock.analysis.simulation.replicates import require_simulator, simulated
from jaxstock.analysis.simulation.run import simulation_test

__all__ = ["require_simulator", "simulated", "simulation_test"]
