"""Input laws, and the types of the results. All have the methods of `Distribution`."""

from matqueue.distributions.base import Continuous, Discrete, Distribution
from matqueue.distributions.counts import Geometric
from matqueue.distributions.exponential import Erlang, Exponential, PhaseType
from matqueue.distributions.finite import Deterministic, Finite
from matqueue.distributions.general import Gamma, Lognormal, Weibull
from matqueue.distributions.matrix_geometric import DiscretePhaseType
from matqueue.distributions.mixture import Mixture
from matqueue.distributions.uniform import Uniform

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
