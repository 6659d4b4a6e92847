"""Simulation of the models from their rules. It shares no arithmetic with the solvers."""

from matqueue.simulation.estimates import Estimate
from matqueue.simulation.records import Simulation
from matqueue.simulation.run import simulate
from matqueue.simulation.samples import Sample

__all__ = ["Estimate", "Sample", "Simulation", "simulate"]
