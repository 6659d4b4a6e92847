"""Laws that are known by their transform. Their moments come from closed forms."""

import math
from collections.abc import Callable, Collection
from functools import cache

import numpy as np

from matqueue.base import Array
from matqueue.distributions.base import Continuous, Discrete
from matqueue.distributions.duration import Duration
from matqueue.errors import ModelError
from matqueue.linalg.inversion import FourierSeries, coefficients

Atoms = tuple[Array, Array]
"""Sorted values, and their probabilities."""

_SAME = 1e-11
"""Times within this relative distance are one atom: 3 * 0.1 is not 0.3 in binary."""
_ALIASING = 1e-12
_FIRST_BAND, _LAST_BAND = 6, 22


def merged(values: Array, masses: Array) -> Atoms:
    """Sort the atoms, add up those that coincide, and drop the negligible ones."""
    keep = masses > 1e-17
    order = np.argsort(values[keep], kind="stable")
    values, masses = values[keep][order], masses[keep][order]
    firsts = np.diff(values, prepend=-np.inf) > _SAME * values
    return values[firsts], np.bincount(np.cumsum(firsts) - 1, masses)


class InvertedTime(Continuous):
    """A time whose atoms are listed, while the rest is found by inverting its transform.

    `atoms(t)` lists all atoms up to t, or gives None if there are too many; `transform(s, rest)`
    is the Laplace-Stieltjes transform of the whole law, or of the rest without its atoms.
    `kinks(t)` tells whether deterministic services can still leave kinks near t.
    """

    _resolution, _precision = 1e-9, 1e-10

    def __init__(
        self,
        moment: Callable[[int], float],
        transform: Callable[[Array, bool], Array],
        atoms: Callable[[float], Atoms | None],
        services: Collection[Duration],
        kinks: Callable[[float], bool] = lambda t: True,
    ) -> None:
        self._transform, self._services, self._kinks = transform, services, kinks
        self._steps = {float(x) for law in services for x in law.atoms()[0] if x > 0}
        self._moments, self._atoms = moment, cache(atoms)
        self._unit = max(law.mean() for law in services) * math.e / 2
        self._series = cache(self._new_series)

    def _new_series(self, top: float, rest: bool) -> FourierSeries:
        periods = [law.period(top / 4) for law in self._services]
        periods += self._steps if self._kinks(top) else []
        return FourierSeries(lambda s: self._transform(s, rest), top, min(periods))

    def _moment(self, k: int) -> float:
        return self._moments(k)

    def _top(self, t: float) -> float:
        """The end of t's band. Bands scale with the time unit, and a queue's laws share them."""
        unit = self._unit
        if t == 0 or unit == 0:
            return unit / 1e9
        return float(unit * 4.0 ** math.ceil(math.log(t * (1 + 2 * _SAME) / unit, 4)))

    def _tail(self, t: float) -> float:
        # Markov's inequality: nothing that the inversion could resolve lies further out.
        if self.mean() == 0 or (t > 1e6 * self.mean() and self.moment(2) < 1e-14 * t * t):
            return 0.0
        top = self._top(t)
        atoms = self._atoms(top)
        listed = 0.0 if atoms is None else float(atoms[1][atoms[0] <= t * (1 + _SAME)].sum())
        if t < 1e-30 * self.mean():
            return 1 - listed
        series: FourierSeries = self._series(top, atoms is not None)
        return 1 - listed - series.cumulative(t, atoms=atoms is None, corner=self._is_corner(t))

    def _is_corner(self, t: float) -> bool:
        """Whether t is a sum of deterministic service times, as far as that is quick to tell."""
        sums = np.zeros(1)
        for step in self._steps:
            if len(sums) * t / step < 1e5:
                sums = np.add.outer(sums, step * np.arange(t / step + 1)).ravel()
                sums = np.unique(sums[sums <= t * (1 + _SAME)])
        return bool(sums[-1] >= t * (1 - _SAME))

    def _sf(self, x: Array) -> Array:
        return np.array([self._tail(t) for t in x])

    def _pdf(self, t: Array) -> Array:
        times = np.maximum(t, 1e-9 * self.mean())
        return np.array([self._series(self._top(x), True).density(x) if x else 0 for x in times])

    def _jumps(self, until: float) -> Array:
        while (atoms := self._atoms(self._top(until))) is None:
            until /= 4
        return atoms[0][atoms[1] > 1e-13]

    def _atom(self, t: float) -> float:
        atoms = self._atoms(self._top(t))
        return 0.0 if atoms is None else float(atoms[1][np.abs(atoms[0] - t) <= _SAME * t].sum())


class InvertedCount(Discrete):
    """A count whose generating function is inverted by FFT; `pgf` takes `log z`."""

    _resolution = 1e-10
    truncated_mass = _ALIASING

    def __init__(self, moment: Callable[[int], float], pgf: Callable[[Array], Array]) -> None:
        self._moments, self._pgf = moment, pgf
        self._bands: dict[int, tuple[Array, Array] | None] = {}

    def _moment(self, k: int) -> float:
        return self._moments(k)

    def _band(self, band: int) -> tuple[Array, Array] | None:
        """The pmf and the tail below `2^band`, or None if a shorter band has all the mass."""
        if band not in self._bands:
            lower = self._band(band - 1) if band > _FIRST_BAND else (np.ones(1), np.ones(1))
            if lower is None or lower[1][-1] < 5 * _ALIASING:
                self._bands[band] = None
            elif band > _LAST_BAND:
                raise ModelError(f"this count is computed up to {2**_LAST_BAND:,} customers")
            else:
                size = 2**band
                masses = coefficients(lambda w: self._pgf(w[:, 0]), [size], [4 * size], [_ALIASING])
                self._bands[band] = masses, 1 - np.cumsum(masses)
        return self._bands[band]

    def _look_up(self, points: Array, column: int) -> Array:
        counts = [int(min(n, 2.0**40)) for n in points]
        bands = [self._band(max(n.bit_length(), _FIRST_BAND)) for n in counts]
        return np.array([b[column][n] if b else 0.0 for n, b in zip(counts, bands, strict=True)])

    def _pmf(self, n: Array) -> Array:
        return self._look_up(n, 0)

    def _sf(self, x: Array) -> Array:
        return self._look_up(x, 1)
