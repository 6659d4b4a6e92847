"""The length of a stationary busy period."""

import math
from fractions import Fraction
from functools import cache, cached_property

import numpy as np

from matqueue.base import Array
from matqueue.distributions.inverted import Atoms, InvertedTime, merged
from matqueue.linalg.inversion import coefficients, in_chunks
from matqueue.linalg.krylov import solve_fixed_point
from matqueue.queues.marked.algebra import toeplitz
from matqueue.queues.marked.fundamental import Complements, batch_periods
from matqueue.queues.marked.work import Work, work_columns

_MOST_LATTICE_POINTS = 2**18


class BusyPeriod:
    """It starts with the batch that ends an idle period."""

    def __init__(self, work: Work) -> None:
        self._work = work
        starts = work.idle @ work.D
        self.starts = starts / starts.sum()
        """By stream, and by the phase after the arrival."""
        self._series, self._atoms = [work.Q], cache(self._list_atoms)
        self._atoms_of = {name: law.atoms() for name, law in work.service.items()}
        self._only_atoms = all(masses.sum() > 1 - 1e-14 for _, masses in self._atoms_of.values())

    def law(self) -> InvertedTime:
        """Moments by differentiating the equation for Q, and the cdf by inversion."""
        services = self._work.service.values()
        return InvertedTime(self._moment, self._transform, self._atoms, services, self._atoms_reach)

    def _top_term(self, series: list[Array]) -> Array:
        """The highest Taylor coefficient of `E[exp(X(t) B_j)]`, for each stream."""
        m = self._work.m
        return work_columns(self._work.traffic, toeplitz(series), [m] * len(series))[:, :m]

    def _moment(self, k: int) -> float:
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
            return {
                name: 1
                - sum(
                    (
                        p * np.exp(-(sigma + shifts[x][index, None]) * x)
                        for x, p in zip(*atoms, strict=True)
                    ),
                    np.zeros(sigma.shape),
                )
                for name, atoms in self._atoms_of.items()
            }

        return self._mean_over_starts(np.zeros(count), complements)

    def _values(self) -> list[float]:
        return sorted({float(x) for values, _ in self._atoms_of.values() for x in values})

    def _transform(self, s: Array, rest: bool) -> Array:
        if rest and self._only_atoms:
            return np.zeros(s.shape)
        whole = self._mean_over_starts(s, lambda sigma, index: self._work.complements(sigma))
        if rest and self._values():
            return whole - self._atomic(dict.fromkeys(self._values(), s), len(s))
        return whole

    @cached_property
    def _atomic_mass(self) -> float:
        if self._only_atoms:
            return 1.0
        return float(self._atomic(dict.fromkeys(self._values(), np.zeros(1)), 1)[0].real)

    def _atoms_reach(self, until: float) -> bool:
        """Whether atoms of any weight lie beyond a quarter of this time."""
        if not any(self._values()) or until < 4 * self._values()[-1]:
            return True
        nearer = self._atoms(until / 4)
        return nearer is None or self._atomic_mass - nearer[1].sum() > 1e-10

    def _list_atoms(self, until: float) -> Atoms | None:
        """By FFT on a lattice: one axis if the values have a common step, or one for each value."""
        values = self._values()
        if not values:
            return np.zeros(0), np.zeros(0)
        if not self._atoms_reach(until):
            return self._atoms(until / 4)
        near = [x for x in values if 0 < x <= until] or [2 * until]
        lattices = [(near, list(range(len(near))))]
        ratios = [Fraction(x / near[0]).limit_denominator(10_000) for x in near]
        if all(abs(r * near[0] - x) < 1e-13 * x for r, x in zip(ratios, near, strict=True)):
            lattices.append(
                ([near[0] / math.lcm(*(r.denominator for r in ratios))], [0] * len(near))
            )
        steps, axis_of = min(
            lattices, key=lambda pair: math.prod(4 + 4 * until // h for h in pair[0])
        )
        shape = [int(until / step) + 1 for step in steps]
        grid = [max(4 * size, 16) for size in shape]
        if math.prod(grid) > _MOST_LATTICE_POINTS:
            return None

        def pgf(logs: Array) -> Array:
            # A value beyond `until` cannot be part of a period that short.
            shifts = {x: np.full(len(logs), 750 / x if x else 0) for x in values}
            shifts |= {x: -logs[:, a] / steps[a] for x, a in zip(near, axis_of, strict=True)}
            return self._atomic(shifts, len(logs))

        masses = coefficients(pgf, shape, grid, [1e-12] * len(shape))
        lengths = np.tensordot(steps, np.indices(shape), axes=1)
        kept = (lengths <= until) & (masses > 1e-12 * masses.max() + 1e-15)
        return merged(lengths[kept], masses[kept])
