"""The length of a stationary busy period."""

import math
from functools import cache, cached_property

import numpy as np

from matqueue.base import Array
from matqueue.distributions.inverted import Atoms, TimeTransform, merged
from matqueue.errors import ConvergenceError
from matqueue.linalg.fourier import SPAN
from matqueue.linalg.inversion import coefficients, in_chunks
from matqueue.linalg.krylov import solve_fixed_point
from matqueue.linalg.shifted import Pieces, ShiftedSums, TooManyPiecesError
from matqueue.linalg.zoom import Sampling
from matqueue.queues.marked.algebra import toeplitz
from matqueue.queues.marked.fundamental import Complements, batch_periods
from matqueue.queues.marked.lattice import ALIASING, OVERSAMPLING, Lattice, Logs
from matqueue.queues.marked.work import Work, work_columns

_MOST_LATTICE_POINTS = 2**18
"""Each takes an iteration, so that many take a few seconds."""
_FEW_SERVICES, _FEW_TIMES = 256, 4
"""With few fixed times, an axis ends where a busy period hardly ever has more of that service."""
_NEGLIGIBLE_ATOMS = 1e-10
"""The mass of all atoms further out, at which they are no longer listed."""
_UNDERFLOW = 750
"""exp(-750) is zero."""
_WHOLE_MASS = 1 - 1e-14
"""Atoms with this mass are the whole law, but for rounding."""
_NO_MORE_SERVICES = 10 * ALIASING
"""The least tail that an FFT with that aliasing tells from zero."""
_FFT_NOISE = 1e-15
"""Smaller masses on the lattice are rounding, not atoms."""
_MOST_TIMES = 5000
"""Each fixed time is a term in every step of every point, so more would take hours."""


class BusyPeriod(TimeTransform):
    """It starts with the batch that ends an idle period."""

    def __init__(self, work: Work) -> None:
        self._work, self.services = work, work.service.values()
        self.tail_index = work.tail_index + 1
        starts = work.idle @ work.D
        self.starts = starts / starts.sum()
        """By stream, and by the phase after the arrival."""
        self._series, self._listed = [work.Q], cache(self._list_atoms)
        self._atoms_of = {name: law.atoms() for name, law in work.service.items()}
        self._only_atoms = all(masses.sum() > _WHOLE_MASS for _, masses in self._atoms_of.values())
        self._most_services = cache(self._count_services)

    @cached_property
    def _values(self) -> list[float]:
        """The fixed times. Moments do without them."""
        values = np.unique(np.concatenate([values for values, _ in self._atoms_of.values()]))
        if len(values) > _MOST_TIMES:
            raise ConvergenceError(
                f"a busy period's probabilities take up to {_MOST_TIMES:,} distinct fixed times, "
                f"not {len(values):,}; its moments are not affected, and it can be simulated"
            )
        return list(map(float, values))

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

    def _with_shifts(self, s: Array, shortest: float, logs: Logs, *, atomic: bool) -> Array:
        """The transform with `exp(logs[x])` in the place of each `exp(-s x)` that is split off.

        A shift that `logs` lacks is too long to matter, and so is every period that has it.
        """

        def complement(name: str, sigma: Array, index: Array) -> Array:
            argument, law = sigma + s[index, None], self._work.service[name]
            lost, shifts, factors = (law.split_atoms if atomic else law.split)(argument, shortest)
            lost = lost + (1 - law.atoms()[1].sum()) if atomic else lost
            for x, factor in zip(shifts.tolist(), factors, strict=True):
                if x in logs:
                    lost = lost - factor * np.exp(logs[x][index, None] - sigma * x)
            return lost

        return self._mean_over_starts(
            np.zeros(len(s)), lambda x, i: {k: complement(k, x, i) for k in self._work.service}
        )

    def split(self, sampling: Sampling) -> list[tuple[Pieces, Pieces]]:
        """The transform is implicit, so its pieces come from a lattice of the long fixed times."""
        algebra = sampling.algebra(ShiftedSums)
        s, shortest, until = algebra.s, algebra.shortest, algebra.until
        shifts = {x for law in self.services for x in law.split(s[:1], shortest).shifts.tolist()}
        lattice = self._lattice([x for x in shifts if x <= until], until)
        if lattice.samples * len(s) > _MOST_LATTICE_POINTS:
            raise TooManyPiecesError

        def rest(points: Array, logs: Logs) -> Array:
            whole = self._with_shifts(points, shortest, logs, atomic=False)
            if not self._values:
                return whole
            return np.asarray(whole - self._with_shifts(points, shortest, logs, atomic=True))

        return [(algebra.collected(lattice.times(), lattice.factors(rest, s)), algebra.one)]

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
        return nearer is None or self._atomic_mass - nearer[1].sum() > _NEGLIGIBLE_ATOMS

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

        masses = coefficients(pgf, [_FEW_SERVICES], [OVERSAMPLING * _FEW_SERVICES], [ALIASING])
        enough = np.flatnonzero(1 - np.cumsum(masses) < _NO_MORE_SERVICES)
        return int(enough[0]) + 1 if len(enough) else math.inf

    def _lattice(self, values: list[float], until: float) -> Lattice:
        counts = {x: int(until / x) + 1 for x in values}
        large = Lattice.smallest(counts, until).samples > _FEW_SERVICES
        if large and len(values) <= _FEW_TIMES:
            for x in set(values) & set(self._values):
                counts[x] = int(min(counts[x], self._most_services(x)))
        return Lattice.smallest(counts, until)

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
        if lattice.samples > _MOST_LATTICE_POINTS:
            return None

        def transform(logs: Logs) -> Array:
            # A value beyond `until` cannot be part of a period that short.
            count = len(logs[near[0]])
            shifts = {x: np.full(count, _UNDERFLOW / x if x else 0) for x in self._values}
            return self._atomic(shifts | {x: -logs[x] / x for x in near}, count)

        times, masses = lattice.times(), lattice.masses(transform)
        kept = (times <= until) & (masses > ALIASING * masses.max() + _FFT_NOISE)
        return merged([(times[kept], masses[kept])])
