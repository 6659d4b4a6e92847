"""The transforms of a law with a smooth density, by quadrature. None is replaced by a fit."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from matqueue.base import Array
from matqueue.distributions.duration import Duration
from matqueue.distributions.inputs import FromScipy
from matqueue.distributions.weighted import (
    DIGITS,
    Variation,
    weighted_complement,
    weighted_exponential,
)
from matqueue.linalg.tiles import TiledFunction

_GROWTH = 4
"""The logarithm of the factor by which the density may grow within its strip."""
_TILE_REACH = 0.8
"""The share of a strip that tiles rely on; at its very edge the integrand stops decaying."""
_LEAST_ARGUMENT = 1e-200
"""Stands in for s = 0, which has no logarithm."""


class SmoothDuration(FromScipy, Duration):
    """A law whose density in `u = log(X / _unit)` is analytic in a strip.

    The trapezoidal rule in u then converges geometrically (Trefethen and Weideman 2014). A
    subclass gives that density, its range and its strip, and gets both transforms.
    """

    _unit: float
    """A typical value."""
    _strip: float
    """Half the width of a strip in which the density grows by a small factor only."""

    @abstractmethod
    def _log_density(self, u: Array) -> Array:
        """Up to a constant."""

    @abstractmethod
    def _range(self, degree: int) -> tuple[float, float]:
        """The u outside which `X^degree` has no weight."""

    def _rule(self, strip: float, degree: int, turn: float = 0.0) -> tuple[Array, Array]:
        u = np.arange(*self._range(degree), 2 * np.pi * strip / (DIGITS + _GROWTH))
        path = u - 1j * turn if turn else u
        logarithms = self._log_density(path)
        weights = np.exp(logarithms - logarithms.real.max())
        return self._unit * np.exp(path), weights / weights.sum()

    @cached_property
    def _by_logarithm(self) -> TiledFunction:
        # Along a ray that is turned so that the integrand decays, for s in the upper quadrant.
        nodes, weights = self._rule(self._strip / 3, 1, turn=self._strip)
        return TiledFunction(
            lambda w: weighted_complement(np.exp(w), nodes, weights), _TILE_REACH * self._strip
        )

    def complement(self, s: Array) -> Array:
        """`1 - E[exp(-s X)]`, by quadrature."""
        logarithm = np.log(np.maximum(np.abs(s), _LEAST_ARGUMENT / self._unit))
        values = self._by_logarithm(logarithm + 1j * np.minimum(np.abs(np.angle(s)), np.pi / 2))
        return np.where(np.imag(s) < 0, values.conj(), values)

    def matrix_transform(self, matrix: Array, sizes: Sequence[int]) -> Array:
        """`E[exp(matrix X)]`, with steps that resolve the matrix's fastest oscillation."""
        strip = min(self._strip, Variation.of(matrix, sizes).strip)
        return weighted_exponential(matrix, sizes, *self._rule(strip, len(sizes)))
