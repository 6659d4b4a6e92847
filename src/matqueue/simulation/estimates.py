"""Estimates and confidence intervals from batch means."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from matqueue.base import BATCHES, Array
from matqueue.errors import ModelError, UndefinedError
from matqueue.simulation.kernels import BINS, LOWEST, OCTAVES, SQUARES, STEPS, SUM

_OCTAVE = 1 + np.arange(STEPS) / STEPS
_EDGES = np.concatenate([[0], np.outer(2.0 ** (LOWEST + np.arange(OCTAVES + 1)), _OCTAVE).ravel()])[
    :BINS
]


def t_quantile(confidence: float) -> float:
    """The two-sided factor on a standard error."""
    return float(stdtrit(BATCHES - 1, (1 + confidence) / 2))


@dataclass(frozen=True)
class Estimate:
    """A simulated value, or an array of them, with its standard error."""

    value: Any
    error: Any

    def interval(self, confidence: float = 0.95) -> tuple[Any, Any]:
        """The two ends of the confidence interval."""
        half = t_quantile(confidence) * self.error
        return self.value - half, self.value + half

    def __float__(self) -> float:
        return float(self.value)


class Sample:
    """One simulated measure. Its methods are those of a result, and return estimates.

    Values are kept in bins of relative width 1/128. Whole numbers up to 256, and their halves,
    quarters and so on, are edges of bins; elsewhere the doubt within a bin adds to the error.
    """

    def __init__(self, record: Array, unit: float, *, whole: bool) -> None:
        self._record, self._unit, self._whole = record, unit, whole
        self._below = np.cumsum(record[:, :BINS], axis=1)
        self._counts = self._below[:, -1]
        self.size = int(self._counts.sum())
        if self.size == 0:
            raise UndefinedError("the simulation saw no such customer")

    def _ratio(self, totals: Array, doubt: Array | float = 0.0) -> Estimate:
        """`totals` has the batch as its last axis."""
        value = totals.sum(axis=-1) / self.size
        residuals = totals - value[..., None] * self._counts
        squares = (residuals**2).sum(axis=-1)
        # Batches that are too short for the queue's memory show as correlated neighbours.
        lagged = (residuals[..., 1:] * residuals[..., :-1]).sum(axis=-1)
        correlation = np.clip(lagged / np.maximum(squares, 1e-300), 0, 0.95)
        variance = squares * BATCHES / (BATCHES - 1) * (1 + correlation) / (1 - correlation)
        return Estimate(value[()], (np.sqrt(variance) / self.size + doubt)[()])

    def mean(self) -> Estimate:
        """Mean."""
        return self.moment(1)

    def moment(self, k: int) -> Estimate:
        """The first or the second raw moment."""
        if k not in (1, 2):
            raise ModelError("the simulation keeps the first two moments")
        return self._ratio(self._record[:, SUM if k == 1 else SQUARES] * self._unit**k)

    def _up_to(self, x: ArrayLike) -> tuple[Array, Array]:
        points = np.asarray(x, dtype=float)
        points = (np.floor(points) if self._whole else points) / self._unit
        right = np.clip(np.searchsorted(_EDGES, points), 1, BINS - 1)
        share = np.clip((points - _EDGES[right - 1]) / np.diff(_EDGES)[right - 1], 0, 1)
        inside = self._record.T[right]
        totals = (self._below.T[right - 1] + share[..., None] * inside) * (points >= 0)[..., None]
        # An event that was never seen may still have a probability of about 3 / size.
        return totals, (1.5 + (share % 1 > 0) * inside.sum(axis=-1) / 3) / self.size

    def cdf(self, x: ArrayLike) -> Estimate:
        """`P(X <= x)`."""
        return self._ratio(*self._up_to(x))

    def sf(self, x: ArrayLike) -> Estimate:
        """`P(X > x)`."""
        totals, doubt = self._up_to(x)
        return self._ratio(self._counts - totals, doubt)

    def pmf(self, n: ArrayLike) -> Estimate:
        """`P(X = n)` of a measure in whole numbers."""
        if not self._whole:
            raise ModelError("a continuous time has no pmf")
        (upper, doubt), (lower, _) = self._up_to(n), self._up_to(np.subtract(n, 1))
        return self._ratio((upper - lower) * (np.mod(n, 1) == 0)[..., None], doubt)

    def _quantile(self, q: Array) -> Array:
        below = self._below.sum(axis=0)
        wanted = np.clip(q * self.size, 0.5, self.size)
        right = np.searchsorted(below, wanted)
        left = np.maximum(right - 1, 0)
        share = (wanted - below[left]) / np.maximum(below[right] - below[left], 1)
        points = (_EDGES[left] + share * (_EDGES[right] - _EDGES[left])) * self._unit
        return np.asarray(np.ceil(points) if self._whole else points)

    def ppf(self, q: ArrayLike) -> Estimate:
        """Quantile, with the error of the cdf carried over (Woodruff 1952)."""
        shares = np.asarray(q, dtype=float)
        if not ((shares >= 0) & (shares <= 1)).all():
            raise ModelError("a quantile takes a probability from 0 to 1, such as 0.99")
        value = self._quantile(shares)
        right = np.clip(np.searchsorted(_EDGES, value / self._unit), 1, BINS - 1)
        spread = 2 * self._ratio(self._below.T[right]).error
        width = self._quantile(shares + spread) - self._quantile(shares - spread)
        blur = 0 if self._whole else value / (2 * STEPS)
        return Estimate(value[()], (width / 4 + blur)[()])
