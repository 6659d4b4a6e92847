"""Workload, waiting and sojourn times: the work found on arrival, plus that of batch mates."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, partial

import numpy as np

from matqueue.base import Array
from matqueue.distributions.base import Continuous
from matqueue.distributions.exponential import MatrixExponential, PhaseType
from matqueue.distributions.general import split_atoms
from matqueue.distributions.inverted import Atoms, InvertedTime, TimeTransform, merged
from matqueue.errors import ModelError
from matqueue.linalg.inversion import in_chunks
from matqueue.linalg.mmatrix import with_feedback
from matqueue.linalg.powers import Flow
from matqueue.linalg.shifted import Pieces, Shift
from matqueue.linalg.zoom import Sampling
from matqueue.queues.marked.algebra import (
    Algebra,
    AtomLists,
    BatchPieces,
    E,
    Numbers,
    Smallest,
    Triangular,
    factorials,
    in_groups,
    over_members,
    toeplitz,
)
from matqueue.queues.marked.work import Work
from matqueue.queues.typed import ServiceStates

_LARGEST_FORM = 2000
"""A larger phase-type form is slower than inversion."""


@dataclass(frozen=True)
class Delay:
    """Which time is meant.

    With `phases`, it is the workload, weighted by phase. Otherwise it is the wait of the given
    types, with their own service if `served`; `rate` is their arrival rate.
    """

    phases: Array | None = None
    types: tuple[str, ...] = ()
    served: bool = False
    rate: float = 1.0

    def terms(
        self, work: Work, algebra: Algebra[E], service: Mapping[str, E], one: E
    ) -> list[tuple[Array, E]]:
        """Pairs of a weight by phase, and the transform of what is added to the workload."""
        if self.phases is not None:
            return [(self.phases, one)]
        own = {k: service[k] if self.served else one for k in self.types if k in service}
        added = [over_members(algebra, s, service, own, None, one) for s in work.streams]
        weights = work.D.sum(axis=2) / self.rate
        return [(w, a) for w, a in zip(weights, added, strict=True) if a is not None]


class WorkloadTransforms:
    """The workload's transform at the latest points, which all laws of a solution ask for."""

    def __init__(self, work: Work) -> None:
        self.work = work
        self._at = lru_cache(maxsize=100)(self._evaluate)
        self.pieces = lru_cache(maxsize=16)(self._split)

    def at(self, s: Array) -> tuple[dict[str, Array], Array]:
        """One minus each service time's transform, and `v*(s)`."""
        return self._at(s.tobytes())

    def _evaluate(self, points: bytes) -> tuple[dict[str, Array], Array]:
        s = np.frombuffer(points, dtype=complex)
        complements = self.work.complements(s)
        return complements, self.work.transform(s, complements)

    def _split(self, sampling: Sampling) -> Pieces:
        return self.work.pieces(sampling.algebra(BatchPieces))


class DelayTransform(TimeTransform):
    """The workload has one atom, at zero; the services of batch mates move it."""

    def __init__(
        self, delay: Delay, workload: WorkloadTransforms, moment: Callable[[int], float]
    ) -> None:
        self._workload, self._work, self._moment = workload, workload.work, moment
        self._terms = partial(delay.terms, self._work)
        self._atoms = {name: law.atoms() for name, law in self._work.service.items()}
        self.services = self._work.service.values()
        least = {name: law.least() for name, law in self._work.service.items()}
        self._least = min(added for _, added in delay.terms(self._work, Smallest(), least, 0.0))

    def moment(self, k: int) -> float:
        return self._moment(k)

    def least(self) -> float:
        return self._least

    def atoms(self, until: float) -> Atoms | None:
        service = {k: (x.astype(Shift), masses) for k, (x, masses) in self._atoms.items()}
        try:
            terms = self._terms(AtomLists(until), service, (np.zeros(1, Shift), np.ones(1)))
        except ModelError:
            return None
        return merged((values, self._work.idle @ w * masses) for w, (values, masses) in terms)

    def transform(self, s: Array, *, rest: bool) -> Array:
        return in_chunks(partial(self._transform, rest=rest), s, self._work.m**2)

    def _transform(self, s: Array, *, rest: bool) -> Array:
        complements, found = self._workload.at(s)
        terms = self._terms(Numbers(), {k: 1 - c for k, c in complements.items()}, np.ones(()))
        whole = sum(found @ w * added for w, added in terms)
        if not rest:
            return np.asarray(whole)
        atomic = {k: np.exp(-np.outer(s, x)) @ masses for k, (x, masses) in self._atoms.items()}
        terms = self._terms(Numbers(), atomic, np.ones(()))
        return np.asarray(whole - sum(self._work.idle @ w * added for w, added in terms))

    def split(self, sampling: Sampling) -> list[tuple[Pieces, Pieces]]:
        algebra, found = sampling.algebra(BatchPieces), self._workload.pieces(sampling)
        where, laws = (algebra.s, algebra.shortest), self._work.service.items()
        service = {name: algebra.of(law.split(*where)) for name, law in laws}
        atomic = {
            name: algebra.of(split_atoms(values, masses, *where), masses.sum())
            for name, (values, masses) in self._atoms.items()
        }
        whole = [
            (Pieces(found.shifts, found.values @ w), added)
            for w, added in self._terms(algebra, service, algebra.one)
        ]
        return whole + [
            (Pieces(algebra.one.shifts, -self._work.idle @ w * algebra.one.values), added)
            for w, added in self._terms(algebra, atomic, algebra.one)
        ]


class PhaseTypeTime(Continuous):
    """A time with a phase-type form, which its moments do not need and is built on demand."""

    def __init__(self, moment: Callable[[int], float], form: Callable[[], MatrixExponential]):
        self._moments, self._build = moment, form

    @cached_property
    def _form(self) -> MatrixExponential:
        return self._build()

    def _moment(self, k: int) -> float:
        return self._moments(k)

    def _sf(self, x: Array) -> Array:
        return np.asarray(self._form.sf(x))

    def _pdf(self, t: Array) -> Array:
        return np.asarray(self._form.pdf(t))

    def phase_type(self) -> PhaseType:
        """The law as `(alpha, T)`; what `alpha` lacks of one is the mass at zero."""
        return self._form.phase_type()


class Delays:
    """Builds the laws of one solution."""

    def __init__(self, work: Work) -> None:
        self._work, self._series = work, cache(self._service_series)
        self._transforms = WorkloadTransforms(work)
        self._phase_types = {k: x for k, x in work.service.items() if isinstance(x, PhaseType)}

    def law(self, delay: Delay) -> Continuous:
        """Matrix-exponential if all service is phase-type, and else by inversion."""
        moment = in_groups(lambda order: self._moments(delay, order))
        if len(self._phase_types) == len(self._work.service) and self._order() <= _LARGEST_FORM:
            return PhaseTypeTime(moment, lambda: self._form(delay))
        return InvertedTime(DelayTransform(delay, self._transforms, moment))

    def _order(self) -> int:
        return sum(
            int(stream.D.any(axis=0).sum())
            * (stream.batch_size.order if stream.batch_size else 1)
            * sum(self._phase_types[name].order for name in stream.customers)
            for stream in self._work.streams
        )

    def _service_series(self, order: int) -> dict[str, Array]:
        orders, laws = np.arange(order + 1), self._work.service.items()
        return {name: toeplitz(law.moment(orders) / factorials(order)) for name, law in laws}

    def _moments(self, delay: Delay, order: int) -> Array:
        """Of the orders from 0 on."""
        algebra, found = Triangular([1] * (order + 1)), self._work.series(order)
        terms = delay.terms(self._work, algebra, self._series(order), np.eye(order + 1))
        return np.asarray(factorials(order) * sum(found @ w @ added for w, added in terms))

    @cached_property
    def _ages(self) -> tuple[ServiceStates, Array, Flow]:
        """The age in service has the density `v(0) entry exp(K x)`, with `K = T + Psi entry`."""
        work, laws = self._work, self._phase_types
        states = ServiceStates(work.streams, laws, work.m)
        by_phase = {name: law.phase_transforms(work.Q, [work.m]) for name, law in laws.items()}
        whole = {name: law.alpha @ by_phase[name] for name, law in laws.items()}
        psi = states.first_return(work.streams, by_phase, whole)
        K = states.T + psi @ states.entry
        total = with_feedback(states.visits, psi, states.entry)
        return states, psi, Flow(work.idle @ states.entry, K, total)

    def _form(self, delay: Delay) -> MatrixExponential:
        if not self._work.streams:
            nothing = np.zeros((0, 0))
            return MatrixExponential(1, Flow(np.zeros(0), nothing, nothing), np.zeros(0))
        states, psi, flow = self._ages
        idle, places = self._work.idle, states.places
        if delay.phases is not None:
            return MatrixExponential(float(idle @ delay.phases), flow, psi @ delay.phases)
        counted = np.sum([places.of_type(name) for name in delay.types], axis=0) / delay.rate
        if delay.served:
            return MatrixExponential(0, flow, states.done * counted[states.place])
        first = np.bincount(places.stream, places.start * counted) @ self._work.D.sum(axis=2)
        later = states.done * (places.move @ counted)[states.place]
        return MatrixExponential(idle @ first, flow, psi @ first + later)
