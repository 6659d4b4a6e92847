"""Estimates from batch means, with confidence intervals where the run supports them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from matqueue.base import BATCHES, TINY, Array
from matqueue.errors import ModelError, UndefinedError
from matqueue.simulation.bins import BINS, EDGE_ROUNDING, SQUARES, SUM, upper_edges

Unseen = Callable[[int, float, str | None], float]
"""The share of a moment of some order that a run of some length is likely to miss, by type."""

_ROUGHEST_TAIL, _ROUGHEST_MOMENT = 0.3, 0.12
"""With a larger relative error, a figure rests on too few long queues for any interval to hold."""
_SKEW = 2.0
"""A run that met few long queues has a low figure and a low error. So an error of the share e is
widened by the share e times this."""
_NEVER_SEEN = 1.5
"""An event that was never seen may still be due three times a run: this, in standard errors."""
_MARGIN = 4
"""On the length that would just support an interval, as a short run underrates its own error."""
_LONGEST = 1e30
"""A run that would need more customers is called endless."""
_SUMS = {1: SUM, 2: SQUARES}
_LENGTH_STEP = 1.5
"""The needed length is given to one digit, so a finer search would not show."""
_MOST_CORRELATION = 0.95
"""Of neighbouring batches. At 1 the error would be infinite; here it is six times as wide."""
CONFIDENCE = 0.95
"""Of the intervals that are printed, and for which the doubt within a bin is made to fit."""


def t_quantile(confidence: float) -> float:
    """The two-sided factor on a standard error."""
    return float(stdtrit(BATCHES - 1, (1 + confidence) / 2))


@dataclass(frozen=True)
class Estimate:
    """A simulated value, or an array of them, with its standard error.

    Where the run is too short to support an interval, the error is infinite, and
    `customers_needed` says about how long a run would. Elsewhere that is zero.
    """

    value: Any
    error: Any
    customers_needed: Any = 0.0

    def interval(self, confidence: float = 0.95) -> tuple[Any, Any]:
        """The two ends of the confidence interval; infinite if the run supports none."""
        half = t_quantile(confidence) * self.error
        return self.value - half, self.value + half

    def __float__(self) -> float:
        return float(self.value)


@dataclass(frozen=True)
class RunLength:
    """How long the run was, and what the model says that it may have missed.

    `memory` is the least number of customers in a row whose fates are alike. It is steadier than
    the batches' spread, which is lowest in just those runs that are furthest off.
    """

    customers: int
    memory: float
    unseen: Unseen
    customer: str | None = None

    def missed(self, order: int) -> float:
        """The share of a moment of this order; for order 0, a probability."""
        return self.unseen(order, self.customers, self.customer)

    def needed(self, factor: float, order: int, most_missed: float) -> float:
        """Zero if the run is long enough; else a round length that is `factor` times as long,
        and misses little enough, with a margin on both."""
        if factor <= 1 and self.missed(order) <= most_missed:
            return 0.0
        length = self.customers * max(_MARGIN * factor, 2)
        while length < _LONGEST and self.unseen(order, length, self.customer) > most_missed / 2:
            length *= _LENGTH_STEP
        if length >= _LONGEST:
            return math.inf
        unit = 10.0 ** math.floor(math.log10(length))
        return math.ceil(length / unit) * unit


class Sample:
    """One simulated measure. Its methods are those of a result, and return estimates.

    Values are kept in bins of relative width 1/128, and whole numbers up to 4,096 each in their
    own. The doubt within a bin adds to the error.
    """

    def __init__(self, record: Array, unit: float, run: RunLength, *, whole: bool) -> None:
        self._record, self._unit, self._run, self._whole = record, unit, run, whole
        self._least_cluster = run.memory / run.customers
        self._edges = upper_edges(whole=whole) * unit
        self._below = np.cumsum(record[:, :BINS], axis=1)
        self._counts = self._below[:, -1]
        self.size = int(self._counts.sum())
        if self.size == 0:
            raise UndefinedError("the simulation saw no such customer")

    def _ratio(self, totals: Array) -> tuple[Array, Array]:
        """The value and its standard error. `totals` has the batch as its last axis."""
        value = totals.sum(axis=-1) / self.size
        residuals = totals - value[..., None] * self._counts
        squares = (residuals**2).sum(axis=-1)
        # Batches that are too short for the queue's memory show as correlated neighbours.
        lagged = (residuals[..., 1:] * residuals[..., :-1]).sum(axis=-1)
        correlation = np.clip(lagged / np.maximum(squares, TINY), 0, _MOST_CORRELATION)
        variance = squares * BATCHES / (BATCHES - 1) * (1 + correlation) / (1 - correlation)
        return value, np.sqrt(variance) / self.size

    @cached_property
    def _cluster(self) -> float:
        """The probability that one long queue stands for, as its customers all wait alike.

        It is the largest among the tails that were seen often enough to tell.
        """
        used = self._below.T[self._record[:, :BINS].any(axis=0)][:-1]
        shares, errors = self._ratio(used)
        clusters = errors**2 / (shares * (1 - shares))
        reliable = errors <= _ROUGHEST_TAIL * (1 - shares)
        return float(clusters[reliable if reliable.any() else ...].max(initial=1 / self.size))

    def _estimate(self, value: Array, error: Array, needed: Array | float) -> Estimate:
        needed = np.broadcast_to(needed, np.shape(value))
        return Estimate(value[()], np.where(needed > 0, np.inf, error)[()], needed[()])

    def mean(self) -> Estimate:
        """Mean."""
        return self.moment(1)

    def moment(self, k: int) -> Estimate:
        """The first or the second raw moment."""
        if k not in (1, 2):
            raise ModelError("the simulation keeps the first two moments")
        k = int(k)
        moments = [self._ratio(self._record[:, at] * self._unit**n) for n, at in _SUMS.items()]
        (mean, _), (square, _), (value, error) = *moments, moments[k - 1]
        # All values may be zero, or all alike, only because the others are rare.
        share = _NEVER_SEEN * self._cluster
        if value:
            variation = min(max(square / mean**2 - 1, 0), 1)
            share = max(share, float(error / value), k * math.sqrt(variation * self._least_cluster))
        needed = self._run.needed((share / _ROUGHEST_MOMENT) ** 2, k, _ROUGHEST_MOMENT)
        share = math.hypot(share, self._run.missed(k))
        widened = value * share * (1 + _SKEW * share) if value else share * self._unit**k
        return self._estimate(value, np.asarray(widened), needed)

    def _doubt(self, error: Array) -> Array:
        """A probability's error, with what the run may have seen too seldom or never."""
        return np.asarray(np.hypot(error, self._run.missed(0)) + _NEVER_SEEN * self._cluster)

    def _probability(self, totals: Array, blur: Array) -> Estimate:
        value, error = self._ratio(totals)
        return self._estimate(value, self._doubt(error) + blur, self._needed_for(1 / 2))

    def _needed_for(self, tail: float) -> float:
        """The length that a tail of this probability takes, if the run has not got it."""
        cluster = max(self._cluster, self._least_cluster)
        factor = cluster * (1 - tail) / _ROUGHEST_TAIL**2 / tail if tail else math.inf
        return self._run.needed(factor, 0, _ROUGHEST_TAIL * tail)

    def _up_to(self, x: ArrayLike) -> tuple[Array, Array]:
        """The count of each batch, and the error that the place within a bin leaves."""
        points = np.asarray(x, dtype=float)
        points, edges = np.floor(points) if self._whole else points, self._edges
        right = np.clip(np.searchsorted(edges, points), 1, BINS - 1)
        share = np.clip((points - edges[right - 1]) / (edges[right] - edges[right - 1]), 0, 1)
        inside = self._record.T[right]
        totals = (self._below.T[right - 1] + share[..., None] * inside) * (points >= 0)[..., None]
        # The whole bin may be one atom, on either side.
        blur = (share % 1 > 0) * np.maximum(share, 1 - share) * inside.sum(axis=-1) / self.size
        return totals, blur / t_quantile(CONFIDENCE)

    def cdf(self, x: ArrayLike) -> Estimate:
        """`P(X <= x)`."""
        return self._probability(*self._up_to(x))

    def sf(self, x: ArrayLike) -> Estimate:
        """`P(X > x)`."""
        totals, blur = self._up_to(x)
        return self._probability(self._counts - totals, blur)

    def pmf(self, n: ArrayLike) -> Estimate:
        """`P(X = n)` of a measure in whole numbers."""
        if not self._whole:
            raise ModelError("a continuous time has no pmf")
        (upper, above), (lower, below) = self._up_to(n), self._up_to(np.subtract(n, 1))
        totals = (upper - lower) * (np.mod(n, 1) == 0)[..., None]
        return self._probability(totals, np.maximum(above, below) * 2)

    def _quantile(self, q: Array) -> tuple[Array, Array, Array, Array]:
        """Its bin, that bin's least and largest value, and the likeliest place between them."""
        below = np.append(0, self._below.sum(axis=0))
        wanted = np.clip(q * self.size, 1 / 2, self.size)
        index = np.searchsorted(below, wanted) - 1
        low, high = self._edges[np.maximum(index - 1, 0)], self._edges[index]
        point = low + (high - low) * (wanted - below[index]) / (below[index + 1] - below[index])
        if self._whole:
            low, point = np.minimum(low + 1, high), np.ceil(point)
        return index, low, np.where(index == BINS - 1, np.inf, high), point

    def ppf(self, q: ArrayLike) -> Estimate:
        """Quantile, with the error of the cdf carried over (Woodruff 1952)."""
        shares = np.asarray(q, dtype=float)
        if not ((shares >= 0) & (shares <= 1)).all():
            raise ModelError("a quantile takes a probability from 0 to 1, such as 0.99")
        index, _, _, value = self._quantile(shares)
        # The quantile may belong to either neighbour of its bin.
        ends = [self._ratio(self._below.T[np.maximum(index - step, 0)]) for step in (0, 1)]
        spreads = [t_quantile(CONFIDENCE) * self._doubt(error) for _, error in ends]
        high = self._quantile(shares + spreads[0])[2]
        low = self._quantile(shares - spreads[1])[1]
        # Rounding must not leave an atom at a bin's edge just outside.
        reach = np.maximum(high - value, value - low) * (1 + EDGE_ROUNDING)
        needed = np.vectorize(self._needed_for, otypes=[float])(np.minimum(shares, 1 - shares))
        return self._estimate(value, reach / t_quantile(CONFIDENCE), needed)
