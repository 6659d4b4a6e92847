"""Numerical inversion of generating functions and of Laplace transforms."""

import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from matqueue.base import Array
from matqueue.errors import ConvergenceError


def in_chunks(function: Callable[[Array], Array], points: Array, entries: int = 1) -> Array:
    """`function(points)` piece by piece, to bound the memory; a point takes that many entries."""
    size = max(1, min(4096, 2_000_000 // entries))
    pieces = [function(points[i : i + size]) for i in range(0, max(len(points), 1), size)]
    return np.concatenate(pieces)


def coefficients(
    pgf: Callable[[Array], Array],
    shape: Sequence[int],
    grid: Sequence[int],
    damping: Sequence[float],
) -> Array:
    """The first coefficients of a real power series in several variables, by FFT.

    `pgf` takes the logarithms of the variables, a point in each row. On each axis it is sampled
    at `grid` points of a circle with `radius^grid = damping`, which scales the aliasing error.
    """
    half = (*grid[:-1], grid[-1] // 2 + 1)
    sizes, logs = np.array(grid), np.log(damping)

    def sample(flat: Array) -> Array:
        index = np.stack(np.unravel_index(flat, half), axis=1)
        index = np.where(2 * index > sizes, index - sizes, index)
        return pgf((logs - 2j * np.pi * index) / sizes)

    samples = in_chunks(sample, np.arange(math.prod(half))).reshape(half)
    series = np.fft.irfftn(samples, grid, range(len(grid)))[tuple(map(slice, shape))]
    for axis, index in enumerate(np.ogrid[tuple(map(slice, shape))]):
        series = series * np.exp(-logs[axis] / sizes[axis] * index)
    return series


class FourierSeries:
    """Inverts the Laplace-Stieltjes transform of a measure, for times from `top / 4` to `top`.

    The damped Fourier series (Abate and Whitt 1992) is summed through a smooth filter, and
    lengthened until it settles. The filter has one step of Richardson's extrapolation built in,
    which removes the 1/N error at a kink. `period` is the spacing of ripples that must be seen.
    """

    _DAMPING = 28.0
    _MOST_TERMS = 2**21

    def __init__(self, transform: Callable[[Array], Array], top: float, period: float) -> None:
        self._transform, self._length = transform, 8 * top
        self._fewest = 2 ** math.ceil(math.log2(min(max(4 * self._length / period, 1024), 2**16)))
        self._points = self._values = np.zeros(0, dtype=complex)

    def _terms(self, t: float, count: int) -> tuple[Array, Array]:
        """Those of the density's series, and their points s."""
        if len(self._values) < count:
            self._points = (self._DAMPING + 2j * np.pi * np.arange(count)) / self._length
            fresh = in_chunks(self._transform, self._points[len(self._values) :])
            self._values = np.append(self._values, fresh * (2 / self._length))
        # exp(s t) as an outer product takes few exponentials.
        turns = 2j * np.pi * t / self._length
        waves = np.outer(np.exp(self._points[:count:128] * t), np.exp(turns * np.arange(128)))
        terms = self._values[:count] * waves.ravel()
        terms[0] /= 2
        return terms, self._points[:count]

    def _settled(
        self, terms: Callable[[int], tuple[Array, Array]], scale: float, t: float, corner: bool
    ) -> float:
        count, sums = self._fewest, list[float]()
        while True:
            series, jump = terms(count)
            weights = _filter(count)
            for skip in (1,) if sums else (4, 2, 1):
                f, n = weights[::skip], count // skip
                sums.append(float(f @ series[:n] + f @ jump[:n] / (4 * f.sum() - 2)))
            change = abs(2 * sums[-1] - 3 * sums[-2] + sums[-3])
            # A kink very close to t hides from the test by an amount that falls with the count.
            if change < 1e-13 * count * scale:
                return 2 * sums[-1] - sums[-2]
            if corner and len(sums) > 6:
                limits = [_shanks(sums[:end][-7:]) for end in (-2, -1, None)]
                if np.ptp(limits) < 1e-7:
                    return limits[-1]
            if count == self._MOST_TERMS or not math.isfinite(change):
                raise ConvergenceError(f"transform inversion at {t:g} is uncertain by {change:.1e}")
            count *= 2

    def cumulative(self, t: float, *, atoms: bool, corner: bool) -> float:
        """The measure of `[0, t]`. With `atoms`, one of them may lie at t.

        At a `corner` the density may be infinite. The error then falls like an unknown power of
        the number of terms, and is extrapolated away.
        """

        def terms(count: int) -> tuple[Array, Array]:
            values, points = self._terms(t, count)
            # At an atom the series gives half of it; the second sum is the other half.
            return (values / points).real, values.real * self._length * atoms

        return self._settled(terms, 1.0, t, corner)

    def density(self, t: float) -> float:
        """The density at t; at a jump, the mean of both sides."""
        return self._settled(lambda n: (self._terms(t, n)[0].real, np.zeros(n)), 100 / t, t, False)


@cache
def _filter(count: int) -> Array:
    return np.asarray(np.exp(-37 * (np.arange(count) / count) ** 8))


def _shanks(sums: Sequence[float]) -> float:
    """The limit of a sequence whose error is a sum of geometric terms, by Wynn's algorithm."""
    before, column = np.zeros(len(sums)), np.array(sums[(len(sums) + 1) % 2 :])
    with np.errstate(all="ignore"):
        while len(column) > 1:
            before, column = column, before[1 : len(column)] + 1 / np.diff(column)
    return float(column[0])
