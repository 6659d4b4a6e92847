"""Simulation of the four models from their rules. It shares no code with the solvers."""

from matqueue.simulation.estimates import Estimate, Sample
from matqueue.simulation.run import Simulation, simulate

__all__ = ["Estimate", "Sample", "Simulation", "simulate"]
