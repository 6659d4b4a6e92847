"""The steady state of the continuous-time queue with customer types."""

from collections.abc import Mapping
from functools import cache, cached_property

import numpy as np

from matqueue import checks
from matqueue.base import Array, frozen
from matqueue.distributions.base import Continuous, Discrete
from matqueue.distributions.geometric import tabulated
from matqueue.distributions.inverted import InvertedCount, InvertedTime
from matqueue.errors import ModelError, UndefinedError
from matqueue.queues.base import Customer, Queue, Solution
from matqueue.queues.marked import fundamental
from matqueue.queues.marked.algebra import in_groups
from matqueue.queues.marked.busy import BusyPeriod
from matqueue.queues.marked.delay_transforms import Delay
from matqueue.queues.marked.delays import Delays
from matqueue.queues.marked.joint import JointLaw, Table, by_fft
from matqueue.queues.marked.numbers import (
    Epoch,
    batch_steps,
    count_moments,
    generating_function,
    least_count,
)
from matqueue.queues.marked.recursion import by_recursion
from matqueue.queues.marked.truncation import Truncation
from matqueue.queues.marked.work import Work, work_transforms

_COUNT_METHODS = ("fft", "recursion")


class MarkedSolution(Solution):
    """Phases are numbered from 1 in arguments, as in the messages.

    The matrices of fundamental periods cover the recurrent phases and the streams that occur in
    them. `epsilon` is the error bound that the "recursion" method aims at.
    """

    def __init__(self, queue: Queue, work: Work) -> None:
        super().__init__(queue, work.diagnostics, work.identities())
        self._work, self._delays = work, Delays(work)
        self._truncation = cache(lambda epsilon: Truncation(work, epsilon))
        self._laws: dict[object, Discrete] = {}
        self.Q = work.Q

    def matrices(self) -> dict[str, Array]:
        """Q, the idle vector, and the recurrent phases that Q covers (from 0)."""
        return {"Q": self.Q, "idle": self.idle_vector(), "states": self._work.traffic.states}

    def arrival_rate(self, customer: Customer = None) -> float:
        """Customers in a unit of time."""
        return self._work.traffic.arrivals.rate(self._type(customer))

    def _types(self, customer: Customer) -> tuple[str, ...]:
        name = self._type(customer)
        return self.customer_types if name is None else (name,)

    def idle_vector(self) -> Array:
        """Probability of an empty system and each phase: `v(0) = (1 - load) kappa`."""
        return self._work.traffic.widened(self._work.idle)

    def workload(self, *, phase: int | None = None) -> Continuous:
        """Unfinished work at a random time; given the phase, if one is named."""
        work, weights = self._work, np.ones(self._work.m)
        if phase is not None:
            chosen = work.traffic.states == checks.whole(phase, "phase", 1) - 1
            if not chosen.any():
                raise UndefinedError(f"phase {phase} does not occur in the steady state")
            weights = chosen / work.phases[chosen]
        return self._delays.law(Delay(phases=weights))

    def waiting_time(self, customer: Customer = None) -> Continuous:
        """Until the customer's own service starts."""
        return self._delays.law(
            Delay(None, self._types(customer), False, self._positive_rate(customer))
        )

    def sojourn_time(self, customer: Customer = None) -> Continuous:
        """From arrival to departure."""
        return self._delays.law(
            Delay(None, self._types(customer), True, self._positive_rate(customer))
        )

    def _arrival_weights(self, customer: Customer) -> Array:
        counts = [stream.count(self._type(customer)) for stream in self._work.streams]
        return np.asarray(counts @ self._work.D.sum(axis=2) / self._positive_rate(customer))

    def time_reversal_weights(self, customer: Customer = None) -> Array:
        """The phase from which such a customer arrives: `d(k)` of He (1996), (51).

        The wait of its batch is the mixture of `workload(phase=i)` with these weights, (52).
        """
        return self._work.traffic.widened(self._work.phases * self._arrival_weights(customer))

    def _departures(self, customer: Customer) -> Epoch:
        return Epoch(np.ones(self._work.m), self._types(customer), self._positive_rate(customer))

    def number_in_system(
        self, customer: Customer = None, *, method: str = "fft", epsilon: float = 1e-8
    ) -> Discrete:
        """At a random time, service included."""
        when, types = Epoch(np.ones(self._work.m)), self._types(customer)
        if checks.choice("method", method, _COUNT_METHODS) == "fft" or not self.arrival_rate(
            customer
        ):
            return self._count(when, types)
        size = int(self._count(when, types).isf(max(epsilon, 1e-10))) + 1
        if customer is not None:
            raise ModelError("the recursions give the total or the joint law, not one type alone")
        axes = [0] * len(self._work.streams)
        masses, bound = by_recursion(self._truncation(epsilon), when, axes, (size,))
        return tabulated(masses, max(bound, 1 - masses.sum()))

    def number_at_departure(self, customer: Customer = None, *, count: Customer = None) -> Discrete:
        """What a departing `customer` leaves behind: all, or those of the type `count`."""
        return self._count(self._departures(customer), self._types(count))

    def number_at_arrival(self, customer: Customer = None, *, count: Customer = None) -> Discrete:
        """What an arriving `customer` finds, before its batch joins (He, Theorems 4.1 and 4.2)."""
        return self._count(Epoch(self._arrival_weights(customer)), self._types(count))

    def _count(self, when: Epoch, types: tuple[str, ...]) -> Discrete:
        work = self._work
        if not set(types) & set(work.service):
            return tabulated(np.ones(1))
        moments = in_groups(lambda order: count_moments(work, when, types, order))

        def moment(k: int) -> float:
            if k == 1 and not when.leaving and (when.phases == 1).all():
                present = [name for name in types if name in work.service]
                return sum(self.arrival_rate(c) * self.sojourn_time(c).mean() for c in present)
            return moments(k)

        def pgf(logs: Array) -> Array:
            return generating_function(work, when, {k: logs * (k in types) for k in work.service})

        key = (when.phases.tobytes(), when.leaving, types)
        return self._laws.setdefault(
            key,
            InvertedCount(moment, pgf, least_count(work, when, types), batch_steps(work, types)),
        )

    def joint_number_in_system(self, *, method: str = "fft", epsilon: float = 1e-8) -> JointLaw:
        """The numbers of all types at a random time, by "fft" or the paper's "recursion"."""
        return self._joint(Epoch(np.ones(self._work.m)), method, epsilon)

    def joint_number_at_departure(
        self, customer: Customer = None, *, method: str = "fft", epsilon: float = 1e-8
    ) -> JointLaw:
        """The numbers of all types that a departing `customer` leaves behind."""
        return self._joint(self._departures(customer), method, epsilon)

    def _joint(self, when: Epoch, method: str, epsilon: float) -> JointLaw:
        work, names = self._work, self.customer_types

        def pgf(logs: Array) -> Array:
            if not work.streams:
                return np.ones(len(logs))
            return generating_function(work, when, dict(zip(names, logs.T, strict=True)))

        def table(shape: tuple[int, ...]) -> Table:
            if cuts is None:
                return by_fft(pgf, [self._count(when, (name,)) for name in names], shape)
            axes = [names.index(stream.customers[0]) for stream in work.streams]
            return by_recursion(cuts, when, axes, shape)

        fft = checks.choice("method", method, _COUNT_METHODS) == "fft"
        cuts = None if fft else self._truncation(epsilon)
        return JointLaw(names, lambda types: self._count(when, types), table)

    def recursion_cost(self, *, epsilon: float = 1e-6) -> dict[str, float]:
        """How many matrices `F_m(n)` the recursions compute and store (Section VI.1)."""
        return self._truncation(epsilon).cost()

    @cached_property
    def _busy(self) -> BusyPeriod:
        self._positive_rate(None)
        return BusyPeriod(self._work)

    def busy_period(self) -> Continuous:
        """The length of a stationary busy period."""
        return InvertedTime(self._busy)

    def served_in_busy_period(self, customer: Customer = None) -> float:
        """The mean number served in a stationary busy period."""
        return float(np.vdot(self._busy.starts, self.served_in_fundamental_period(customer)))

    @cached_property
    def G(self) -> Array:
        """The phase at the end of a fundamental period, by first batch's stream and first phase."""
        return frozen(np.array(work_transforms(self._work.traffic, self.Q, [self._work.m])))

    def fundamental_period_length(self) -> Array:
        """The mean length, by first batch's stream and first phase: He's (14) and (44)."""
        return np.asarray(self._work.integrals(0) @ self._work.renewals.sum(axis=1))

    def served_in_fundamental_period(self, customer: Customer = None) -> Array:
        """The mean number served, arranged likewise: He's (13), (15), (23) and (43)."""
        work = self._work
        counts = np.array([stream.count(self._type(customer)) for stream in work.streams])
        later = work.renewals @ (counts @ work.D.sum(axis=2))
        return np.asarray(counts[:, None] + work.integrals(0) @ later)

    def fundamental_transform(
        self, s: complex = 0, z: Mapping[str, complex] | None = None, *, marked: bool = False
    ) -> Array:
        """`E[exp(-s length) product of z[k]^(served of type k); last phase]`, arranged as `G`.

        With `marked` it is the matrix of He's Theorems 3.2 and 6.1, whose block (j, j') starts
        with a batch of stream j and has its last arrival from stream j'.
        """
        self._positive_rate(None)
        marks = {str(self._type(name)): value for name, value in (z or {}).items()}
        if not (s.real >= 0 and all(abs(value) <= 1 + 1e-15 for value in marks.values())):
            raise ModelError("the transform needs Re s >= 0 and every |z| <= 1")
        transform = fundamental.marked_transform if marked else fundamental.joint_transform
        return transform(self._work.traffic, s, marks)
