"""What a continuous-time queue needs to know of a service time."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from matqueue.base import Array
from matqueue.distributions.inputs import InputLaw

_NEARLY_CONSTANT = 0.16
"""With a larger squared cv, the inversion's plain series already resolves the ripples."""
_FADED = 2
"""Ripples fade like `exp(-2 pi^2 v)` for the variance v of the sum, in squared means: 7e-18."""


class SplitTransform(NamedTuple):
    """`E[exp(-s X)] = 1 - complement + sum of exp(-s shifts[i]) factors[i]`."""

    complement: Array
    shifts: Array
    factors: Array

    @classmethod
    def unshifted(cls, complement: Array) -> "SplitTransform":
        """A transform with nothing to split off."""
        return cls(complement, np.zeros(0), np.zeros((0, *complement.shape)))


class Duration(InputLaw):
    """A non-negative time, known by its moments, its atoms and its transform."""

    @abstractmethod
    def complement(self, s: Array) -> Array:
        """`1 - E[exp(-s X)]` for complex s with `Re s >= 0`, accurate also for small s."""

    @abstractmethod
    def matrix_transform(self, matrix: Array, sizes: Sequence[int]) -> Array:
        """`E[exp(matrix X)]`.

        `matrix` is block upper triangular, and its diagonal blocks, of the given sizes, are
        generators. The blocks above the diagonal yield derivatives and integrals (Van Loan 1978).
        """

    def last_columns(self, matrix: Array, sizes: Sequence[int]) -> Array:
        """The last block column of `matrix_transform`."""
        return self.matrix_transform(matrix, sizes)[:, -sizes[-1] :]

    def atoms(self) -> tuple[Array, Array]:
        """The values that have positive probability, and those probabilities."""
        return np.zeros(0), np.zeros(0)

    def least(self) -> float:
        """Where the support starts."""
        return self._least()

    def split(self, s: Array, shortest: float) -> SplitTransform:
        """The transform, with the jumps and kinks of the cdf from `shortest` on as shifts."""
        return SplitTransform.unshifted(self.complement(s))

    def period(self, t: float) -> float:
        """The spacing of the ripples that sums of a nearly constant time still have at t.

        It is infinite if there are none. Those of atoms, which never fade, are not counted.
        """
        spread = self.var() / self.mean() ** 2
        visible = spread < _NEARLY_CONSTANT and spread * t < _FADED * self.mean()
        return self.mean() if visible else np.inf
