"""Input laws, and the types of the results. All have the methods of `Distribution`."""

from matqueue.distributions.base import Continuous, Discrete, Distribution
from matqueue.distributions.bells import Normal, Triangular
from matqueue.distributions.counts import Binomial, Geometric, Poisson
from matqueue.distributions.exponential import Erlang, Exponential, Hyperexponential, PhaseType
from matqueue.distributions.finite import Deterministic, Finite, Samples
from matqueue.distributions.general import Gamma, Lognormal, Weibull
from matqueue.distributions.matrix_geometric import DiscretePhaseType
from matqueue.distributions.mixture import Mixture
from matqueue.distributions.power_laws import Lomax, Pareto
from matqueue.distributions.uniform import Uniform

__all__ = [
    "Binomial",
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
    "Hyperexponential",
    "Lognormal",
    "Lomax",
    "Mixture",
    "Normal",
    "Pareto",
    "PhaseType",
    "Poisson",
    "Samples",
    "Triangular",
    "Uniform",
    "Weibull",
]
