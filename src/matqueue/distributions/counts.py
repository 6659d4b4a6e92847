"""Special laws on 1, 2, ...: batch sizes, and times that are counted in slots."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from matqueue import checks
from matqueue.base import Array, Description, as_call, frozen
from matqueue.distributions.inputs import Form, Holds
from matqueue.distributions.matrix_geometric import DiscretePhaseType, MatrixGeometric
from matqueue.errors import ModelError
from matqueue.linalg.powers import Orbit
from matqueue.samplers import Sampler, geometric


class Geometric(DiscretePhaseType):
    """The geometric law on 1, 2, ...: after each step it ends with the chance `1 / mean`.

    In a model file it is `{geometric: {mean: 2}}`, as a number of slots or a batch size.

    Parameters
    ----------
    mean : float
        At least 1.

    Raises
    ------
    ModelError
        If the mean is smaller.

    Examples
    --------
    >>> import matqueue as mq
    >>> mq.distributions.Geometric(mean=4).pmf([1, 2])
    array([0.25  , 0.1875])
    """

    form = Form("geometric", {"mean": Holds.NUMBER})

    def __init__(self, mean: float) -> None:
        if checks.real(mean, "mean") < 1:
            raise ModelError(f"must be at least 1, as the values are, not {mean:g}", "mean")
        self._represent(np.ones(1), np.array([[(mean - 1) / mean]]), np.array([1 / mean]), 0.0)

    def _fields(self) -> dict[str, Any]:
        return {"mean": float(1 / self.exits[0])}

    def sampler(self) -> Sampler:
        """The whole part of an exponential variate."""
        return geometric(float(1 - self.exits[0]))


class BoundedCount(DiscretePhaseType):
    """Probabilities of 1, 2, ..., n. The phase counts down, as in Alfa and He (2008), (2.1)."""

    def __init__(self, masses: Array) -> None:
        n = len(masses)
        shift, first = np.eye(n, k=-1), np.eye(1, n)[0]
        MatrixGeometric.__init__(self, [0.0], Orbit(masses, shift, total=np.tri(n)), first)
        self.alpha, self.T, self.exits = frozen(masses), self._orbit.matrix, self._end
        self.zero, self.order = 0.0, n

    def describe(self) -> Description:
        """The law as plain data: a pmf, in the form of a model file."""
        return {"pmf": {str(value): mass for value, mass in self._masses().items()}}

    def _masses(self) -> dict[int, float]:
        return {n + 1: float(p) for n, p in enumerate(self.alpha) if p}

    def __repr__(self) -> str:
        return as_call("Finite", self._masses())

    def pgf(self, z: Array) -> Array:
        """`g(z) = E[z^X]`."""
        return np.asarray(z * np.polyval(self.alpha[::-1], z))

    def pgf_slope(self, x: Array, y: Array) -> Array:
        """`(g(x) - g(y)) / (x - y)`, by Horner's rule in both."""
        inner = slope = np.zeros(np.broadcast(x, y).shape)
        for mass in self.alpha[::-1]:
            inner = inner * x + mass
            slope = slope * y + inner
        return slope

    def phase_pgfs(self, matrix: Array, sizes: Sequence[int]) -> Array:
        """The powers of `matrix`, with the exponent as the middle axis."""
        checks.order(int(len(matrix) * math.sqrt(self.order)), "a long pmf on many arrival phases")
        powers = [np.eye(len(matrix))]
        for _ in range(self.order - 1):
            powers.append(powers[-1] @ matrix)
        return np.stack(powers, axis=1)
