"""The steady state of a batch QBD queue."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from matqueue import checks
from matqueue.base import Array, frozen
from matqueue.distributions.exponential import MatrixExponential
from matqueue.distributions.geometric import MatrixGeometric
from matqueue.errors import within
from matqueue.linalg.identities import Identity, phase_law
from matqueue.linalg.markov import stationary_vector
from matqueue.linalg.mmatrix import geometric_sum
from matqueue.linalg.powers import Flow, Orbit
from matqueue.queues.base import Customer, Queue, Solution
from matqueue.queues.batch_qbd.age import age_generator, age_process
from matqueue.queues.batch_qbd.algorithms import Fundamentals
from matqueue.queues.batch_qbd.model import BatchProcess, Matrices
from matqueue.queues.batch_qbd.sojourn import Server, SojournTime


class BatchQBDSolution(Solution):
    """`pi_k = pi0 F R^(k-1) V` (Horváth, Theorems 1 and 2), and what follows from it."""

    def __init__(
        self,
        queue: Queue,
        model: Matrices,
        found: Fundamentals,
        processes: tuple[BatchProcess, BatchProcess] | None,
    ) -> None:
        self._model, self._psi, self._processes = model, found.Psi, processes
        self.R, self.V, self.H = found.R, found.V, found.H
        self.up_drift, self.down_drift = model.up_drift, model.down_drift
        with within("L0"):
            empty = stationary_vector(model.L0 + model.service.close(model.F @ found.Psi))
        total = geometric_sum(self.R)
        self.pi0 = frozen(empty / (1 + empty @ model.F @ total @ self.V.sum(axis=1)))
        self._orbit = Orbit(self.pi0 @ model.F, self.R, total=total)
        super().__init__(queue, found.diagnostics, self._identities())

    def _identities(self) -> Iterator[Identity]:
        model, empty = self._model, self.pi0
        busy = self._orbit.start @ self._orbit.total @ self.V
        flows = empty[:, None] * (model.L0 + model.arrival.close(model.F))
        flows += busy[:, None] * (model.unserved + model.service.close(model.B))
        yield (phases := phase_law(empty + busy, flows))
        arriving, serving = model.F @ model.arrival.sizes, model.B @ model.service.sizes
        yield Identity("the throughput", self.arrival_rate(), np.dot(phases.known, arriving))
        # What a busy server could serve beyond the arrivals meanwhile, it spends on those who
        # came to the empty system, or on nobody. In M/M/1: the idle share is 1 - load.
        unused = self._orbit.start @ self._psi @ (model.service.X @ model.service.sizes)
        spare = busy * phases.corrections() @ (serving - arriving)
        yield Identity("the idle share", spare, empty @ arriving + unused)

    def matrices(self) -> dict[str, Array]:
        """R, V, H and pi0."""
        return {"R": self.R, "V": self.V, "H": self.H, "pi0": self.pi0}

    def arrival_rate(self, customer: Customer = None) -> float:
        """Customers in a unit of time, (25). As many depart."""
        self._type(customer)
        return float(self._orbit.start @ self._orbit.total.sum(axis=1))

    @cached_property
    def _emptying_services(self) -> float:
        return float(self._orbit.start @ self._psi @ self._model.service.sizes)

    def service_capacity(self) -> float:
        """(26): services in a unit of time, counting those of a batch that find nobody left."""
        leaving_some = self._orbit.start @ self._orbit.total @ self.H.sum(axis=1)
        return self._emptying_services + float(leaving_some)

    def level(self, n: int) -> Array:
        """Probability of n customers and each phase at a random time, (31)."""
        n = checks.whole(n, "n")
        return frozen(self._orbit.row(n - 1) @ self.V if n else self.pi0)

    def number_in_system(self, customer: Customer = None) -> MatrixGeometric:
        """At a random time. Its `phase_type()` is that of Theorem 5."""
        self._type(customer)
        return MatrixGeometric([self.pi0.sum()], self._orbit, self.V.sum(axis=1)).reversed()

    def number_after_arrival(self) -> MatrixGeometric:
        """Just after an individual customer has joined, itself included: x of (32)."""
        return MatrixGeometric([0], self._orbit, np.ones(len(self.R)) / self._positive_rate(None))

    def number_after_service(self) -> MatrixGeometric:
        """After an individual service, even one that finds nobody: y of (24) and (33)."""
        self._positive_rate(None)
        rate = self.service_capacity()
        head = [self._emptying_services / rate]
        return MatrixGeometric(head, self._orbit, self.H.sum(axis=1) / rate)

    def number_after_departure(self) -> MatrixGeometric:
        """What a departing customer leaves behind, later members of its batch included."""
        rate = self._positive_rate(None)
        head = [self._orbit.start @ self._psi.sum(axis=1) / rate]
        return MatrixGeometric(head, self._orbit, self.H.sum(axis=1) / rate)

    def _sojourn(self, server: Server) -> SojournTime:
        first = self._orbit.start / self._positive_rate(None)
        return SojournTime(server, self.R, first, first @ self._orbit.total)

    @cached_property
    def _smallest_sojourn(self) -> SojournTime | MatrixExponential:
        model = self._model
        if self._processes is None:
            return self._sojourn(Server.of(model))
        arrivals, service = self._processes
        if model.arrival.single and model.service.single:
            # Then the operator is T of (78), and age zero is an arrival at the empty system.
            T, total = age_generator(arrivals, service, self.R @ model.B)
            start, exits = self._orbit.start / self._positive_rate(None), model.B.sum(axis=1)
            return MatrixExponential(0, Flow(start / (start @ total @ exits), T, total), exits)
        # Later arrivals do not touch the service, so their phase can be summed out.
        start = model.arrival.closing.reshape(model.order, -1, len(service.D0)).sum(axis=1)
        return self._sojourn(Server(start, service.D0, service.D1, service.batches))

    def sojourn_time(
        self, customer: Customer = None, *, method: str = "operator"
    ) -> SojournTime | MatrixExponential:
        """Of an individual customer.

        "operator" is Theorem 6 without its matrix of order N^2; "kronecker" builds that matrix, in
        the form of Theorem 7. With independent arrivals and services, "age_process" is Theorem 9,
        of order N, with T from (78).
        """
        self._type(customer)
        checks.choice("method", method, ("operator", "kronecker", "age_process"))
        if method == "age_process":
            return age_process(self._processes, self.load, self.R).sojourn_time()
        if method == "kronecker":
            return self._sojourn(Server.of(self._model)).phase_type()
        return self._smallest_sojourn

    def age_in_service(self) -> MatrixExponential:
        """Age of the first customer, given a busy server (Theorem 8); independent case only."""
        return age_process(self._processes, self.load, self.R).age()
