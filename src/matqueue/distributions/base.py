"""What every law offers: the methods of `scipy.stats`, on scalars, lists and arrays."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from matqueue import checks
from matqueue.base import EPS, Array
from matqueue.errors import ConvergenceError, ModelError
from matqueue.linalg.roots import close_bracket

_HIGHEST_MOMENT = 170
"""The largest factorial in double precision."""
_TIE = 1e-12
"""A cdf within this relative distance of q has reached q."""
_ROUNDED_MASS = 1e-6
"""A law's mass may be one only to within this, so a lower quantile could fall below its support."""
_STEEP = 1e-10
"""A quantile is sought to its last digit if the usual precision leaves the cdf this uncertain."""


def elementwise(function: Callable[[Array], Array], values: ArrayLike) -> Any:
    """Apply a function of sorted, distinct points: a float for a scalar, else an array."""
    points = np.asarray(values, dtype=float)
    if np.isnan(points).any():
        raise ModelError("a distribution cannot be evaluated at NaN")
    distinct, places = np.unique(points.ravel(), return_inverse=True)
    result = np.asarray(function(distinct), dtype=float)[places].reshape(points.shape)
    return float(result) if result.ndim == 0 else result


class Law(ABC):
    """A probability law with moments."""

    @abstractmethod
    def _moment(self, k: int) -> float: ...

    @cached_property
    def _known_moments(self) -> dict[int, float]:
        return {0: 1.0}

    def __getstate__(self) -> dict[str, Any]:
        """Without the caches, whose closures cannot be sent to another process."""
        kind = type(self)
        cached = {k for k in vars(self) if isinstance(getattr(kind, k, None), cached_property)}
        return {name: value for name, value in vars(self).items() if name not in cached}

    def moment(self, k: ArrayLike) -> Any:
        """Raw moment `E[X^k]`."""

        def one(order: int) -> float:
            if order not in self._known_moments:
                try:
                    with np.errstate(over="raise"):
                        value = self._moment(order) if order <= _HIGHEST_MOMENT else math.inf
                except (OverflowError, FloatingPointError):
                    value = math.inf
                if not math.isfinite(value):
                    raise ModelError(f"moment {order} is beyond double precision")
                self._known_moments[order] = value
            return self._known_moments[order]

        return elementwise(lambda ks: np.array([one(checks.whole(k, "k")) for k in ks]), k)

    def mean(self) -> float:
        """Mean."""
        return float(self.moment(1))

    def var(self) -> float:
        """Variance."""
        return max(float(self.moment(2)) - self.mean() ** 2, 0.0)

    def std(self) -> float:
        """Standard deviation."""
        return math.sqrt(self.var())


class Distribution(Law):
    """A result. Its methods take a scalar, a list or an array."""

    truncated_mass = 0.0
    """A bound on the probability that the method left out."""

    _lowest: float = 0
    _resolution = 0.0
    """Tail probabilities below this are not told apart from zero."""

    @abstractmethod
    def _sf(self, x: Array) -> Array:
        """At sorted, finite points from `_lowest` on."""

    @abstractmethod
    def _isf(self, tail: float) -> float:
        """For a tail below 1."""

    @abstractmethod
    def _least(self) -> float:
        """Where the support starts. It is known from the structure, as its mass may be tiny."""

    def sf(self, x: ArrayLike) -> Any:
        """`P(X > x)`."""

        def tail(points: Array) -> Array:
            values = np.where((points < self._lowest) | (points == -np.inf), 1.0, 0.0)
            inside = (points >= self._lowest) & np.isfinite(points)
            values[inside] = np.clip(self._sf(points[inside]), 0, 1)
            return values

        return elementwise(tail, x)

    def cdf(self, x: ArrayLike) -> Any:
        """`P(X <= x)`."""
        return 1 - self.sf(x)

    def ppf(self, q: ArrayLike) -> Any:
        """Quantile: the smallest x with `P(X <= x) >= q`; for q = 0, the least value."""
        return self.isf(1 - _probability(q))

    def isf(self, q: ArrayLike) -> Any:
        """The smallest x with `P(X > x) <= q`; more accurate than `ppf(1 - q)` for tiny q."""
        tails = _probability(q)
        if ((tails > 0) & (tails < self._resolution)).any():
            raise ConvergenceError(f"this law's tail is resolved down to {self._resolution:g} only")

        def quantile(tail: float) -> float:
            if tail < 1 - _ROUNDED_MASS:
                return self._isf(tail)
            return self._least() if tail == 1 else max(self._isf(tail), self._least())

        return elementwise(lambda qs: np.array([quantile(q) for q in qs]), tails)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} with mean {self.mean():.6g}>"


def _probability(q: ArrayLike) -> Array:
    values = np.asarray(q, dtype=float)
    for value in values[(values < 0) | (values > 1)][:1]:
        raise ModelError(f"a quantile takes a probability from 0 to 1, such as 0.99, not {value:g}")
    return values


class Discrete(Distribution):
    """A law on the integers."""

    @abstractmethod
    def _pmf(self, n: Array) -> Array:
        """At sorted whole numbers, held as floats, from `_lowest` on."""

    def _horizon(self) -> float:
        """A point by which the support has ended, if it ends at all."""
        return math.inf

    def pmf(self, n: ArrayLike) -> Any:
        """`P(X = n)`."""

        def mass(points: Array) -> Array:
            values = np.zeros(len(points))
            inside = (points >= self._lowest) & np.isfinite(points) & (points == np.floor(points))
            values[inside] = np.clip(self._pmf(points[inside]), 0, 1)
            return values

        return elementwise(mass, n)

    def sf(self, x: ArrayLike) -> Any:
        """`P(X > x)`."""
        return super().sf(np.floor(np.asarray(x, dtype=float)))

    def _least(self) -> float:
        # Exact zeros stay exact, since probabilities are sums of non-negative terms.
        first, count = self._lowest, 64
        while not (found := np.flatnonzero(self.pmf(first + np.arange(count)))).size:
            first, count = first + count, 2 * count
        return float(first + found[0])

    def _isf(self, tail: float) -> float:
        if tail == 0 and math.isinf(self._horizon()):
            return math.inf
        bound = min(tail * (1 + _TIE), 1 - _TIE / 100)
        low, high = -1, 0
        while self.sf(low) <= bound:
            low, high = 2 * low, low
        while self.sf(high) > bound:
            low, high = high, 2 * high + 1
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if self.sf(middle) > bound else (low, middle)
        return high


class Continuous(Distribution):
    """A law on the times from zero on. It may have atoms, as the waiting time has at zero."""

    _precision = 1e-13
    """Relative, of a quantile."""

    @abstractmethod
    def _pdf(self, t: Array) -> Array: ...

    def _least(self) -> float:
        return 0.0

    def _jumps(self, until: float) -> Array:
        """The positive atoms up to a time, sorted."""
        return np.zeros(0)

    def pdf(self, t: ArrayLike) -> Any:
        """Density of the part without atoms."""

        def density(points: Array) -> Array:
            values = np.zeros(len(points))
            inside = (points >= 0) & np.isfinite(points)
            values[inside] = np.maximum(self._pdf(points[inside]), 0)
            return values

        return elementwise(density, t)

    def _isf(self, tail: float) -> float:
        bound = tail * (1 + _TIE)
        busy = self.sf(0.0)
        if busy <= bound:
            return 0.0
        if tail == 0:
            return math.inf
        low, high = 0.0, self.mean() / busy
        while self._rough_sf(high, bound) > bound:
            low, high = high, 2 * high
            if math.isinf(high):
                raise ConvergenceError(f"no time has a tail probability of {tail:g}")
        jumps = self._jumps(high)
        while len(jumps := jumps[(jumps > low) & (jumps < high)]):
            middle = float(jumps[len(jumps) // 2])
            low, high = (middle, high) if self._rough_sf(middle, bound) > bound else (low, middle)
        atom = self._atom(high)
        before_high = self._rough_sf(high, tail - atom) + atom
        if before_high >= tail:
            return float(high)

        def excess(mass: float) -> float:
            # Tails are nearly exponential, so their logarithm suits the secant method.
            return math.log(mass / tail) if mass else -math.inf

        tails = {high: before_high}

        def excess_at(t: float) -> float:
            return excess(tails[t] if t in tails else tails.setdefault(t, self._rough_sf(t, tail)))

        for precision in (self._precision, 2 * EPS):
            high, low = close_bracket(
                excess_at, (high, excess_at(high)), (low, excess_at(low)), precision
            )
            if tails[low] - tails[high] < _STEEP:
                break
        return float(high)

    def _rough_sf(self, t: float, against: float) -> float:
        """`sf(t)`, which may be off by a small share of its distance from `against`."""
        return float(self.sf(t))

    def _atom(self, t: float) -> float:
        """`P(X = t)` at a positive time."""
        return 0.0
