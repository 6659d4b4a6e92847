"""The length of a stationary busy period."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from matqueue.base import Array
from matqueue.distributions.duration import SplitTransform
from matqueue.distributions.general import split_atoms
from matqueue.distributions.inverted import Atoms, TimeTransform, merged
from matqueue.linalg.fourier import SPAN
from matqueue.linalg.inversion import coefficients, in_chunks
from matqueue.linalg.krylov import solve_fixed_point
from matqueue.linalg.shifted import SAME_TIME, Pieces, Shift, ShiftedSums, TooManyPiecesError
from matqueue.linalg.zoom import Sampling
from matqueue.queues.marked.algebra import toeplitz
from matqueue.queues.marked.fundamental import Complements, batch_periods
from matqueue.queues.marked.work import Work, work_columns

_MOST_LATTICE_POINTS = 2**18
"""Each takes an iteration, so that many take a few seconds."""
_ALIASING, _OVERSAMPLING = 1e-12, 4
"""An axis is sampled at so many times its length, on a circle that damps aliasing to this."""
_FEW_SERVICES = 256
"""An axis up to this length is shortened if a busy period hardly ever has that many services."""
_UNDERFLOW = 750
"""exp(-750) is zero."""


class Lattice(NamedTuple):
    """Sums of fixed times. The i-th time lies along `axis_of[i]`, which has a step and a length."""

    steps: Sequence[float]
    axis_of: Sequence[int]
    shape: Sequence[int]

    @property
    def grid(self) -> list[int]:
        """The number of samples on each axis."""
        return [_OVERSAMPLING * size for size in self.shape]

    def times(self) -> Array:
        """Of each point."""
        return np.tensordot(np.array(self.steps, Shift), np.indices(self.shape), axes=1)


class BusyPeriod(TimeTransform):
    """It starts with the batch that ends an idle period."""

    def __init__(self, work: Work) -> None:
        self._work, self.services = work, work.service.values()
        starts = work.idle @ work.D
        self.starts = starts / starts.sum()
        """By stream, and by the phase after the arrival."""
        self._series, self._listed = [work.Q], cache(self._list_atoms)
        self._atoms_of = {name: law.atoms() for name, law in work.service.items()}
        self._only_atoms = all(masses.sum() > 1 - 1e-14 for _, masses in self._atoms_of.values())
        self._values = sorted({float(x) for values, _ in self._atoms_of.values() for x in values})
        self._most_services = cache(self._count_services)

    def least(self) -> float:
        """The least work of a batch."""
        return min(
            float(stream.batch_size.ppf(0) if stream.batch_size else 1)
            * math.fsum(self._work.service[name].least() for name in stream.customers)
            for stream in self._work.streams
        )

    def _top_term(self, series: list[Array]) -> Array:
        """The highest Taylor coefficient of `E[exp(X(t) B_j)]`, for each stream."""
        m = self._work.m
        return work_columns(self._work.traffic, toeplitz(series), [m] * len(series))[:, :m]

    def moment(self, k: int) -> float:
        """By differentiating the equation for Q."""
        work = self._work

        def offspring(series: list[Array]) -> Array:
            return np.asarray((work.D @ self._top_term(series)).sum(axis=0))

        while (n := len(self._series)) <= k:
            source = np.eye(work.m) if n == 1 else offspring([*self._series, 0 * work.Q])
            self._series.append(solve_fixed_point(lambda X: offspring([work.Q, X]), source))
        by_start = self._top_term(self._series[: k + 1]).sum(axis=2)
        return math.factorial(k) * float(np.vdot(self.starts, by_start))

    def _mean_over_starts(self, s: Array, complements: Complements) -> Array:
        def piece(points: Array) -> Array:
            periods = batch_periods(
                self._work.traffic, s[points], lambda x, i: complements(x, points[i])
            )
            return np.asarray(np.einsum("ja,pjab->p", self.starts, periods))

        return in_chunks(piece, np.arange(len(s)), self._work.m**3)

    def _atomic(self, shifts: dict[float, Array], count: int) -> Array:
        """The transform over periods whose services all take an atom; each atom has its own s."""

        def complements(sigma: Array, index: Array) -> dict[str, Array]:
            def lost(values: Array, masses: Array) -> Array:
                terms = (
                    -p * np.expm1(-(sigma + shifts[x][index, None]) * x)
                    for x, p in zip(values, masses, strict=True)
                )
                return np.asarray(sum(terms, np.full(sigma.shape, max(1 - masses.sum(), 0))))

            return {name: lost(*atoms) for name, atoms in self._atoms_of.items()}

        return self._mean_over_starts(np.zeros(count), complements)

    def transform(self, s: Array, *, rest: bool) -> Array:
        if rest and self._only_atoms:
            return np.zeros(s.shape)
        whole = self._mean_over_starts(s, lambda sigma, index: self._work.complements(sigma))
        if rest and self._values:
            return whole - self._atomic(dict.fromkeys(self._values, s), len(s))
        return whole

    def _marked(self, s: Array, shortest: float, logs: dict[float, Array], atomic: bool) -> Array:
        """The transform with `exp(logs[x])` in the place of each `exp(-s x)` that is split off."""

        def complement(name: str, sigma: Array, index: Array) -> Array:
            whole, (values, masses) = sigma + s[index, None], self._atoms_of[name]
            split: SplitTransform
            if atomic:
                split = split_atoms(values, masses, whole, shortest)
            else:
                split = self._work.service[name].split(whole, shortest)
            result = split.complement + (1 - masses.sum()) * atomic
            for x, factor in zip(split.shifts.tolist(), split.factors, strict=True):
                result = (
                    result - factor * np.exp(logs[x][index, None] - sigma * x)
                    if x in logs
                    else result
                )
            return np.asarray(result)

        return self._mean_over_starts(
            np.zeros(len(s)), lambda x, i: {k: complement(k, x, i) for k in self._work.service}
        )

    def split(self, sampling: Sampling) -> list[tuple[Pieces, Pieces]]:
        """Each long fixed time gets a variable of its own, and an FFT finds the coefficients."""
        algebra = sampling.algebra(ShiftedSums)
        s, shortest = algebra.s, algebra.shortest
        shifts = {x for law in self.services for x in law.split(s[:1], shortest).shifts.tolist()}
        near = sorted(x for x in shifts if x <= algebra.until)
        lattice = self._lattice(near, algebra.until)
        grid, axes = lattice.grid, range(len(lattice.grid))
        if math.prod(grid) * len(s) > _MOST_LATTICE_POINTS:
            raise TooManyPiecesError
        *turns, points = (a.ravel() for a in np.meshgrid(*map(np.arange, grid), s, indexing="ij"))
        logs = {
            x: (math.log(_ALIASING) - 2j * np.pi * turns[a].real)
            / grid[a]
            * round(x / lattice.steps[a])
            for x, a in zip(near, lattice.axis_of, strict=True)
        }
        samples = self._marked(points, shortest, logs, False)
        if self._values:
            samples -= self._marked(points, shortest, logs, True)
        series = np.fft.ifftn(samples.reshape(*grid, -1), axes=axes)[
            tuple(map(slice, lattice.shape))
        ]
        damped = np.tensordot(1 / np.array(grid), np.indices(lattice.shape), axes=1)
        values = series * _ALIASING ** -damped[..., None]
        return [
            (algebra.collected(lattice.times().ravel(), values.reshape(-1, len(s))), algebra.one)
        ]

    @cached_property
    def _atomic_mass(self) -> float:
        if self._only_atoms:
            return 1.0
        return float(self._atomic(dict.fromkeys(self._values, np.zeros(1)), 1)[0].real)

    def has_kinks(self, near: float) -> bool:
        """Whether atoms of any weight lie in the band that ends at this time, or beyond it."""
        if not any(self._values) or near < SPAN * self._values[-1]:
            return True
        nearer = self.atoms(near / SPAN)
        return nearer is None or self._atomic_mass - nearer[1].sum() > 1e-10

    def _count_services(self, value: float) -> float:
        """More than a busy period ever has of services with this fixed time; infinite if many."""

        def pgf(logs: Array) -> Array:
            def complements(sigma: Array, index: Array) -> dict[str, Array]:
                marked = -np.expm1(logs[index]) * np.exp(-sigma * value)
                return {
                    name: self._work.service[name].complement(sigma)
                    + masses[x == value].sum() * marked
                    for name, (x, masses) in self._atoms_of.items()
                }

            return self._mean_over_starts(np.zeros(len(logs)), complements)

        masses = coefficients(pgf, [_FEW_SERVICES], [_OVERSAMPLING * _FEW_SERVICES], [_ALIASING])
        enough = np.flatnonzero(1 - np.cumsum(masses) < 10 * _ALIASING)
        return int(enough[0]) + 1 if len(enough) else math.inf

    def _lattice(self, values: list[float], until: float) -> Lattice:
        """One axis if the values have a common step, or one for each; whichever is smaller."""
        shape = [int(until / x) + 1 for x in values]
        if math.prod(_OVERSAMPLING * size for size in shape) > _FEW_SERVICES and len(values) < 5:
            shape = [
                int(min(size, self._most_services(x) if x in self._values else size))
                for x, size in zip(values, shape, strict=True)
            ]
        lattices = [Lattice(values, range(len(values)), shape)]
        ratios = [Fraction(x / values[0]).limit_denominator(10_000) for x in values]
        if values and all(
            abs(r * values[0] - x) < SAME_TIME * x / 4 for r, x in zip(ratios, values, strict=True)
        ):
            step = values[0] / math.lcm(*(r.denominator for r in ratios))
            lattices.append(Lattice([step], [0] * len(values), [int(until / step) + 1]))
        return min(lattices, key=lambda lattice: math.prod(lattice.grid))

    def atoms(self, until: float) -> Atoms | None:
        return self._listed(until)

    def _list_atoms(self, until: float) -> Atoms | None:
        """By FFT on a lattice."""
        if not self._values:
            return np.zeros(0), np.zeros(0)
        if not self.has_kinks(until):
            return self.atoms(until / SPAN)
        near = [x for x in self._values if 0 < x <= until] or [2 * until]
        lattice = self._lattice(near, until)
        if math.prod(lattice.grid) > _MOST_LATTICE_POINTS:
            return None

        def pgf(logs: Array) -> Array:
            # A value beyond `until` cannot be part of a period that short.
            shifts = {x: np.full(len(logs), _UNDERFLOW / x if x else 0) for x in self._values}
            pairs = zip(near, lattice.axis_of, strict=True)
            shifts |= {x: -logs[:, axis] / lattice.steps[axis] for x, axis in pairs}
            return self._atomic(shifts, len(logs))

        masses = coefficients(pgf, lattice.shape, lattice.grid, [_ALIASING] * len(lattice.shape))
        kept = (lattice.times() <= until) & (masses > _ALIASING * masses.max() + 1e-15)
        return merged([(lattice.times()[kept], masses[kept])])
