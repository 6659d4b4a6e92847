"""The steady state of the discrete-time queue with customer types."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy

from matqueue import checks
from matqueue.base import Array, frozen
from matqueue.distributions.base import Discrete
from matqueue.distributions.counts import DiscretePhaseType
from matqueue.distributions.geometric import MatrixGeometric, SignedMixture, tabulated
from matqueue.errors import UndefinedError
from matqueue.linalg.identities import Identity
from matqueue.linalg.markov import stationary_vector
from matqueue.linalg.mmatrix import occupation, with_feedback
from matqueue.linalg.powers import Orbit
from matqueue.queues.base import Customer, Queue, Solution
from matqueue.queues.discrete_marked.algorithms import AgeChain
from matqueue.queues.discrete_marked.number import NumberInSystem
from matqueue.queues.typed import Traffic

Batch = str | int | Sequence[str | int] | None
_SPARSE_FROM = 200
"""From this order on, a sparse product with a vector beats the dense one."""


class DiscreteMarkedSolution(Solution):
    """Age n has the vector `pi0 R^n` (He 2005, (3.22)); each time is a sum over its entries.

    A batch is named by its stream's name or by its list of customer types; None means any.
    """

    def __init__(
        self, queue: Queue, traffic: Traffic[DiscretePhaseType], chain: AgeChain, method: str
    ) -> None:
        found, diagnostics = chain.solve(method)
        self._traffic, self._states = traffic, chain.states
        states, entry = chain.states, chain.walk.down_up
        self._R_v = frozen(found.H)
        # R is I (x) T plus a matrix of low rank.
        total = with_feedback(states.visits, found.H, entry)
        # Theorem 3.4 subtracts. The phase at the slots where a batch would not wait does not.
        free = stationary_vector(traffic.D0 + entry @ found.Psi)
        self._free = free / (free @ traffic.D0.sum(axis=1) + free @ entry @ total.sum(axis=1))
        moves = scipy.sparse.csr_array(states.T.T) if len(total) > _SPARSE_FROM else None

        def step(row: Array) -> Array:
            return np.asarray(moves @ row + row @ self._R_v @ entry)

        start = self._free @ entry
        self._ages = Orbit(start, found.R, total=total, step=None if moves is None else step)
        self._arrive = np.array([s.D.sum(axis=1) for s in traffic.streams]).reshape(-1, len(free))
        super().__init__(queue, diagnostics, self._identities(queue.load))

    def _identities(self, load: float) -> list[Identity]:
        """Batches end as often as they arrive, stream by stream and phase by phase."""
        traffic, states = self._traffic, self._states
        phases, ended = traffic.arrivals.phases[traffic.states], np.zeros(self._arrive.shape)
        busy = self._ages.start @ self._ages.total
        np.add.at(ended, (states.stream, states.phase), busy * states.last)
        arrived = np.array([phases @ stream.D for stream in traffic.streams]).reshape(ended.shape)
        return [
            Identity("the throughput of each phase", ended, arrived),
            Identity("the idle share", float(self._idle.sum()), 1 - load),
        ]

    def matrices(self) -> dict[str, Array]:
        """R, R_v and pi0, and the arrival phase, stream and place in the batch of their states."""
        labels = np.column_stack(
            [self._traffic.states[self._states.phase], self._states.stream, self._states.place]
        )
        ages = self._ages
        return {"R": ages.matrix, "R_v": self._R_v, "pi0": ages.start, "states": labels}

    def arrival_rate(self, customer: Customer = None) -> float:
        """Customers in a slot."""
        return self._traffic.arrivals.rate(self._type(customer))

    def _waiting(self, first: Array, later: Array | float, rate: float) -> MatrixGeometric:
        """`first` weighs the streams whose first member counts, `later` the services before one."""
        arrive = first @ self._arrive / rate
        return MatrixGeometric([self._free @ arrive], self._ages, self._R_v @ arrive + later / rate)

    def waiting_time(self, customer: Customer = None) -> MatrixGeometric:
        """Slots from arrival until the customer's own service starts, (4.18)."""
        places, states = self._states.places, self._states
        counted = places.of_type(self._type(customer))
        first = np.bincount(places.stream, places.start * counted)
        later = states.done * (places.move @ counted)[states.place]
        return self._waiting(first, later, self._positive_rate(customer))

    def sojourn_time(self, customer: Customer = None) -> MatrixGeometric:
        """Slots in the system, (4.6). Its `phase_type()` is (4.9)."""
        counted = self._states.places.of_type(self._type(customer))[self._states.place]
        rate = self._positive_rate(customer)
        return MatrixGeometric([0], self._ages, self._states.done * counted / rate)

    def _batches(self, batch: Batch) -> Array:
        """The share of the given batches that each stream brings, over its own rate."""
        streams = self._traffic.streams
        if batch is None:
            chosen = [True] * len(streams)
        else:
            name = str(batch) if isinstance(batch, str | int) else "+".join(map(str, batch))
            known = self._traffic.arrivals.streams
            names = [n for stream in known for n in (stream.name, "+".join(stream.customers))]
            checks.choice("batch", name, dict.fromkeys(names))
            chosen = [name in (stream.name, "+".join(stream.customers)) for stream in streams]
        if not any(chosen):
            raise UndefinedError(f"no batch {batch or ''} arrives, so this measure is not defined")
        phases = self._traffic.arrivals.phases[self._traffic.states]
        return np.asarray(np.array(chosen) / (np.array(chosen) @ self._arrive @ phases))

    def batch_waiting_time(self, batch: Batch = None) -> MatrixGeometric:
        """Until the batch's first service starts. Its `phase_type()` is that of Theorem 4.5."""
        return self._waiting(self._batches(batch), 0.0, 1.0)

    def batch_sojourn_time(self, batch: Batch = None) -> MatrixGeometric:
        """Until the batch's last member leaves. Its `phase_type()` is that of Theorem 4.4."""
        ends = self._states.last * self._batches(batch)[self._states.stream]
        return MatrixGeometric([0], self._ages, ends)

    def batch_wait_plus_service(self, batch: Batch) -> DiscretePhaseType:
        """The batch's sojourn time again, represented as its wait and then its service, (4.17)."""
        states, shares = self._states, self._batches(batch)
        streams = np.flatnonzero(shares)
        parts = []
        for j in streams:
            own = states.inner_stream == j
            T = states.inner_T[np.ix_(own, own)]
            service = DiscretePhaseType.unchecked(
                states.inner_start[own], T, states.inner_last[own]
            )
            # Not normalised: each stream keeps its share of the mass.
            parts.append(self._waiting(shares * (np.arange(len(shares)) == j), 0, 1).plus(service))
        alpha, exits = (np.concatenate([getattr(p, n) for p in parts]) for n in ("alpha", "exits"))
        return DiscretePhaseType.unchecked(
            alpha, scipy.linalg.block_diag(*(p.T for p in parts)), exits
        )

    @cached_property
    def _idle(self) -> Array:
        """Probability of an idle slot, by the arrival phase after it."""
        return np.asarray(self._free @ self._traffic.D0)

    def workload(self) -> MatrixGeometric:
        """Slots of work in a random slot, that slot and its arrivals included, (5.22)."""
        return MatrixGeometric([self._idle.sum()], self._ages, np.ones(len(self._R_v)))

    def workload_phase_type(self) -> DiscretePhaseType:
        """The workload in the representation (5.26), which has two phases more than it needs."""
        rate = self._R_v.sum(axis=1)
        rest = MatrixGeometric([0], self._ages, rate).phase_type()
        longer = rest.alpha.sum()
        T = scipy.linalg.block_diag(np.zeros((2, 2)), rest.T)
        T[1, 2:] = rest.alpha / longer if longer else 0
        alpha = np.pad([self._ages.start.sum(), longer], (0, rest.order))
        exits = np.concatenate([[1, 0 if longer else 1], rest.exits])
        return DiscretePhaseType.unchecked(alpha, T, exits, self._idle.sum())

    def age_in_service(self) -> MatrixGeometric:
        """Slots since the batch in service arrived, given that the server is busy, (4.3)."""
        self._positive_rate(None)
        busy = self._ages.start @ self._ages.total.sum(axis=1)
        return MatrixGeometric([], self._ages, np.ones(len(self._R_v)) / busy)

    def remaining_idle_time(self) -> MatrixGeometric:
        """Slots until the next arrival, given that the server is idle."""
        self._positive_rate(None)
        D0, arrive = self._traffic.D0, self._arrive.sum(axis=0)
        orbit = Orbit(self._idle / self._idle.sum(), D0, total=occupation(D0, arrive))
        return MatrixGeometric([0], orbit, arrive)

    def generalized_age(self) -> Discrete:
        """The age in service, or minus the remaining idle time, (4.1)."""
        idle = float(self._idle.sum())
        age, rest = self.age_in_service(), self.remaining_idle_time()
        return SignedMixture([(1 - idle, 1, age), (idle, -1, rest)])

    @cached_property
    def _numbers(self) -> NumberInSystem:
        return NumberInSystem(self._traffic, self._states, self._ages, float(self._idle.sum()))

    def number_in_system(self, customer: Customer = None) -> Discrete:
        """In a random slot, with that slot's arrivals and the customer in service."""
        if self.arrival_rate(customer) == 0:
            return tabulated(np.ones(1))
        return self._numbers.law(self._type(customer))
