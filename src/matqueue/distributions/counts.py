"""Laws on 1, 2, ...: batch sizes, and times that are counted in slots."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from matqueue import checks
from matqueue.base import Array, Description, frozen
from matqueue.distributions.geometric import MatrixGeometric
from matqueue.distributions.representation import checked_representation
from matqueue.errors import ModelError
from matqueue.linalg.mmatrix import occupation
from matqueue.linalg.powers import Orbit
from matqueue.linalg.resolvent import ScalarResolvent, back_substitute, remembering


class DiscretePhaseType(MatrixGeometric):
    """`P(X = n) = alpha T^(n-1) exits` for n from 1 on, where `exits = 1 - T 1`."""

    def __init__(self, alpha: ArrayLike, T: ArrayLike) -> None:
        self._represent(*checked_representation(alpha, T, "discrete"), 0.0)

    def _represent(self, alpha: Array, T: Array, exits: Array, zero: float) -> None:
        super().__init__([zero], Orbit(alpha, T, total=occupation(T, exits)), exits)
        self.alpha, self.T, self.exits = self._orbit.start, self._orbit.matrix, self._end
        self.zero, self.order = float(zero), len(alpha)

    @staticmethod
    def unchecked(alpha: Array, T: Array, exits: Array, zero: float = 0.0) -> "DiscretePhaseType":
        """A representation that a solver made. It may have the mass `zero` at zero."""
        law = DiscretePhaseType.__new__(DiscretePhaseType)
        law._represent(alpha, T, exits, zero)
        return law

    def phase_type(self) -> "DiscretePhaseType":
        """The law itself."""
        return self

    def describe(self) -> Description:
        """The law as in a model file."""
        return {"phase_type": {"alpha": self.alpha.tolist(), "T": self.T.tolist()}}

    @property
    def visits(self) -> Array:
        """`(I - T)^-1`."""
        return self._orbit.total

    @cached_property
    def largest(self) -> float:
        """The largest value; infinite if there is none."""
        return float(self.isf(0))

    @cached_property
    def _resolvent(self) -> ScalarResolvent:
        return ScalarResolvent(self.T)

    def pgf(self, z: Array) -> Array:
        """`g(z) = E[z^X]`."""
        return np.asarray(z * self._resolvent(self.alpha, [(np.ones(()), z)], self.exits))

    def pgf_slope(self, x: Array, y: Array) -> Array:
        """`(g(x) - g(y)) / (x - y)` without the cancellation; `g'(x)` where they are equal."""
        return self._resolvent(self.alpha, [(np.ones(()), x), (np.ones(()), y)], self.exits)

    @cached_property
    def _inverse(self) -> Callable[[Array], Array]:
        return remembering(self._invert)

    def _invert(self, P: Array) -> Array:
        n = len(P) * self.order
        checks.order(n, "arrival phases times the phases of a discrete law")
        moves = (P[:, None, :, None] * self.T[:, None, :]).reshape(n, n)
        return occupation(moves, np.resize(self.exits, n))

    def phase_pgfs(self, matrix: Array, sizes: Sequence[int]) -> Array:
        """`E[matrix^(X-1)]` from each phase, with the phase as the middle axis.

        `matrix` is block triangular, with stochastic diagonal blocks of the given sizes.
        """
        return back_substitute(matrix, sizes, self._inverse, self.T, self.exits, len(matrix))

    def matrix_pgf(self, matrix: Array, sizes: Sequence[int]) -> Array:
        """`E[matrix^X]`, for a matrix as in `phase_pgfs`."""
        return np.asarray(matrix @ (self.alpha @ self.phase_pgfs(matrix, sizes)))


class Geometric(DiscretePhaseType):
    """The geometric law on 1, 2, ... with the given mean."""

    def __init__(self, mean: float) -> None:
        if checks.real(mean, "mean") < 1:
            raise ModelError(f"must be at least 1, as the values are, not {mean:g}", "mean")
        self._represent(np.ones(1), np.array([[(mean - 1) / mean]]), np.array([1 / mean]), 0.0)

    def describe(self) -> Description:
        """The law as in a model file."""
        return {"geometric": {"mean": float(1 / self.exits[0])}}


class BoundedCount(DiscretePhaseType):
    """Probabilities of 1, 2, ..., n. The phase counts down, as in Alfa and He (2008), (2.1)."""

    def __init__(self, masses: Array) -> None:
        n = len(masses)
        shift, first = np.eye(n, k=-1), np.eye(1, n)[0]
        MatrixGeometric.__init__(self, [0.0], Orbit(masses, shift, total=np.tri(n)), first)
        self.alpha, self.T, self.exits = frozen(masses), self._orbit.matrix, self._end
        self.zero, self.order = 0.0, n

    def describe(self) -> Description:
        """The law as in a model file."""
        return {"pmf": {str(n + 1): float(p) for n, p in enumerate(self.alpha) if p}}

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
        checks.order(int(len(matrix) * self.order**0.5), "a long pmf on many arrival phases")
        powers = [np.eye(len(matrix))]
        for _ in range(self.order - 1):
            powers.append(powers[-1] @ matrix)
        return np.stack(powers, axis=1)
