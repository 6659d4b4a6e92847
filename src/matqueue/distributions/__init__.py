"""Input laws, and the types of the results."""

from matqueue.distributions.base import Continuous, Discrete, Distribution
from matqueue.distributions.counts import DiscretePhaseType, Geometric
from matqueue.distributions.exponential import Erlang, Exponential, PhaseType
from matqueue.distributions.general import (
    Deterministic,
    Finite,
    Gamma,
    Lognormal,
    Uniform,
    Weibull,
)
from matqueue.distributions.mixture import Mixture

__all__ = [
    "Continuous",
    "Deterministic",
    "Discrete",
    "DiscretePhaseType",
    "Distribution",
    "Erlang",
    "Exponential",
    "Finite",
    "Gamma",
    "Geometric",
    "Lognormal",
    "Mixture",
    "PhaseType",
    "Uniform",
    "Weibull",
]
