"""Workload, waiting and sojourn times: the work found on arrival, plus that of batch mates."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, partial

import numpy as np

from matqueue.base import Array
from matqueue.distributions.base import Continuous
from matqueue.distributions.exponential import MatrixExponential, PhaseType
from matqueue.distributions.inverted import Atoms, InvertedTime, merged
from matqueue.errors import ModelError
from matqueue.linalg.inversion import in_chunks
from matqueue.linalg.mmatrix import with_feedback
from matqueue.linalg.powers import Flow
from matqueue.queues.marked.algebra import (
    Algebra,
    AtomLists,
    E,
    Numbers,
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
        self._shared = lru_cache(maxsize=100)(self._workload_at)
        self._phase_types = {k: x for k, x in work.service.items() if isinstance(x, PhaseType)}

    def law(self, delay: Delay) -> Continuous:
        """Matrix-exponential if all service is phase-type, and else by inversion."""
        work = self._work

        moment = in_groups(lambda order: self._moments(delay, order))

        if len(self._phase_types) == len(work.service) and self._order() <= _LARGEST_FORM:
            return PhaseTypeTime(moment, lambda: self._form(delay))
        return InvertedTime(
            moment,
            lambda s, rest: in_chunks(partial(self._transform, delay, rest=rest), s, work.m**2),
            lambda until: self._atoms(delay, until),
            work.service.values(),
        )

    def _order(self) -> int:
        return sum(
            int(stream.D.any(axis=0).sum())
            * (stream.batch_size.order if stream.batch_size else 1)
            * sum(self._phase_types[name].order for name in stream.customers)
            for stream in self._work.streams
        )

    def _terms(
        self, delay: Delay, algebra: Algebra[E], service: Mapping[str, E], one: E
    ) -> list[tuple[Array, E]]:
        """Pairs of a weight by phase, and the transform of what is added to the workload."""
        if delay.phases is not None:
            return [(delay.phases, one)]
        own = {k: service[k] if delay.served else one for k in delay.types if k in service}
        added = [over_members(algebra, s, service, own, None, one) for s in self._work.streams]
        weights = self._work.D.sum(axis=2) / delay.rate
        return [(w, a) for w, a in zip(weights, added, strict=True) if a is not None]

    def _service_series(self, order: int) -> dict[str, Array]:
        orders, laws = np.arange(order + 1), self._work.service.items()
        return {name: toeplitz(law.moment(orders) / factorials(order)) for name, law in laws}

    def _moments(self, delay: Delay, order: int) -> Array:
        """Of the orders from 0 on."""
        algebra, found = Triangular([1] * (order + 1)), self._work.series(order)
        terms = self._terms(delay, algebra, self._series(order), np.eye(order + 1))
        return np.asarray(factorials(order) * sum(found @ w @ added for w, added in terms))

    def _workload_at(self, points: bytes) -> tuple[dict[str, Array], Array]:
        s = np.frombuffer(points, dtype=complex)
        complements = self._work.complements(s)
        return complements, self._work.transform(s, complements)

    def _transform(self, delay: Delay, s: Array, *, rest: bool) -> Array:
        work, one = self._work, np.ones(())
        complements, found = self._shared(s.tobytes())
        terms = self._terms(delay, Numbers(), {k: 1 - c for k, c in complements.items()}, one)
        whole = sum(found @ w * added for w, added in terms)
        if not rest:
            return np.asarray(whole)
        atoms = {name: law.atoms() for name, law in work.service.items()}
        atomic = {k: np.exp(-np.outer(s, values)) @ masses for k, (values, masses) in atoms.items()}
        terms = self._terms(delay, Numbers(), atomic, one)
        return np.asarray(whole - sum(work.idle @ w * added for w, added in terms))

    def _atoms(self, delay: Delay, until: float) -> Atoms | None:
        """The workload has one atom, at zero; the mates' services move it."""
        service = {name: law.atoms() for name, law in self._work.service.items()}
        try:
            terms = self._terms(delay, AtomLists(until), service, (np.zeros(1), np.ones(1)))
        except ModelError:
            return None
        parts = [(values, self._work.idle @ w * masses) for w, (values, masses) in terms]
        values, masses = np.concatenate(parts, axis=1)
        return merged(values, masses)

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
