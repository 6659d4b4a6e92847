"""The default method: the queue length as a walk that moves one customer at a time.

An arrival restarts the interarrival time, so an up-step needs only the service phase (or "free")
and the phase of the arriving batch's size. A service start restarts the service time, so a
down-step needs only the arrival phase and the phase of the service batch's size (or "first").
The order is about `Ks N` and `Ka M`, where the paper's QBD has `Ka Ks M max(M, N)`.
"""

from functools import cached_property

import numpy as np

from matqueue import checks
from matqueue.base import LAST_TERM, Array, Diagnostics
from matqueue.distributions.counts import BoundedCount
from matqueue.distributions.geometric import GeometricTail, OperatorGeometric
from matqueue.distributions.matrix_geometric import MatrixGeometric, tabulated
from matqueue.linalg.equations import Stein
from matqueue.linalg.markov import stationary_vector
from matqueue.linalg.mmatrix import geometric_sum, occupation
from matqueue.linalg.powers import Orbit
from matqueue.linalg.riccati import Walk
from matqueue.queues.discrete_bulk.model import Laws, Slots


def _row(vector: Array) -> Array:
    return vector[None, :]


def _column(vector: Array) -> Array:
    return vector[:, None]


class StructuredMeasures:
    """Customers join the queue as its q-th at the rates `x R^(q-1)`, by phase of the up-step."""

    def __init__(self, laws: Laws) -> None:
        self._laws = laws
        gap, service, arriving, taken = vars(laws).values()
        ka, ks = gap.order, service.order
        sizes = ((ks + 1) * arriving.order, ka * (taken.order + 1), ka * ks)
        checks.order(max(sizes), "the product of two of the four laws' phases")
        eye, first = np.eye(ka), np.eye(1, taken.order + 1)
        free = _column(np.eye(ks + 1)[ks])

        # From a slot, in the phase (arrival, service), to the next step.
        ends = _column(np.kron(gap.exits, np.ones(ks)) + np.kron(gap.T.sum(axis=1), service.exits))
        self._stay = occupation(np.kron(gap.T, service.T), ends[:, 0])
        served_on = np.column_stack([service.T, service.exits])
        self._slot_up = np.kron(_column(gap.exits), np.kron(served_on, _row(arriving.alpha)))
        slot_down = np.kron(gap.T, _column(service.exits) * first)
        # From a step to the next slot, or at once to the next step.
        self._up_slot = np.kron(np.eye(ks + 1, ks), _column(arriving.exits))
        self._up_slot = np.kron(_row(gap.alpha), self._up_slot)
        self._up_again = np.kron(np.eye(ks + 1), arriving.T)
        up_take = np.kron(free, _column(arriving.exits)) * np.kron(gap.alpha, first)
        phases = np.vstack([taken.alpha, np.eye(taken.order)])
        self._start_service = np.kron(eye, _row(service.alpha))
        down_slot = np.kron(eye, _column(phases @ taken.exits) * service.alpha)
        down_again = np.kron(eye, np.pad(phases @ taken.T, ((0, 0), (1, 0))))

        # The walk from step to step, and its first returns.
        after_up, after_down = self._up_slot @ self._stay, down_slot @ self._stay
        walk = Walk(
            up_up=self._up_again + after_up @ self._slot_up,
            up_down=up_take + after_up @ slot_down,
            down_up=after_down @ self._slot_up,
            down_down=down_again + after_down @ slot_down,
        )
        H, steps = walk.doubling()
        found = walk.returns(H)
        self.diagnostics = Diagnostics("doubling", steps, found.residual)
        self._slots = (after_up + H @ after_down).sum(axis=1)
        by_arrival_phase = found.Psi.reshape(len(H), ka, -1)
        self._takes = by_arrival_phase[:, :, 0]
        self._free = np.kron(free[:, 0], np.ones(arriving.order))

        # With nobody waiting, the chain is in a service that emptied the queue, or it is idle.
        emptied = self._start_service @ self._stay
        idling = emptied @ np.kron(gap.T, _column(service.exits))
        fresh = np.kron(free[:, 0], arriving.alpha)
        joins = emptied @ self._slot_up + np.outer(idling.sum(axis=1), fresh)
        returns = by_arrival_phase.sum(axis=2)
        rates = stationary_vector(joins @ returns, fresh @ returns)
        total = geometric_sum(found.R)
        rates *= laws.arrival_rate / (rates @ joins @ total.sum(axis=1))
        self._joins = Orbit(rates @ joins, found.R, total=total)
        self._idle = float(rates @ idling @ gap.visits.sum(axis=1))
        self._nobody_waits = self._idle + float(rates @ emptied.sum(axis=1))

        # How the slots are spent, for the solution's own check.
        joined, places_left = self._joins.start @ total, phases @ taken.T @ taken.visits.sum(axis=1)
        busy = joined @ after_up + joined @ H @ after_down + rates @ emptied
        unused = float(self._joins.start @ by_arrival_phase.sum(axis=1) @ places_left)
        self._spent = Slots(rates @ idling @ gap.visits, busy.reshape(ka, ks), unused)

    def slots(self) -> Slots:
        """How they are spent."""
        return self._spent

    def matrices(self) -> dict[str, Array]:
        """R and x."""
        return {"R": self._joins.matrix, "x": self._joins.start}

    def first_and_free(self) -> float:
        """The first to join a queue in front of a free server."""
        return float(self._joins.start @ self._free) / self._laws.arrival_rate

    def number_waiting(self) -> MatrixGeometric:
        """The slots at a level follow an up-step to it, or a down-step from the one above."""
        return MatrixGeometric([self._nobody_waits], self._joins, self._slots)

    def number_in_service(self) -> GeometricTail:
        """The lesser of two independent numbers: the queue at a service start, and the size."""
        size = self._laws.service_batch
        R, total = self._joins.matrix, self._joins.total
        exactly = self._takes.sum(axis=1) * self._laws.service.mean()
        more = total @ (R @ exactly)
        ends = np.outer(exactly, np.ones(size.order)) + np.outer(more, size.exits)
        if isinstance(size, BoundedCount):
            masses = [
                self._joins.row(m) @ ends[:, : size.order - m] @ size.alpha[m:]
                for m in range(size.order)
            ]
            return tabulated(np.array([self._idle, *masses]))
        return OperatorGeometric(
            [self._idle],
            np.outer(self._joins.start, size.alpha),
            lambda state: R.T @ state @ size.T,
            Stein(R.T, size.T),
            lambda state: float(np.vdot(state, ends)),
        )

    def number_in_system(self) -> MatrixGeometric:
        """The queue at the last service start, before anybody was taken, and the arrivals since."""
        n, busy = len(self._free), self._free == 0
        checks.order(n + int(busy.sum()), "the number in system")
        slots = np.vstack([self._takes @ self._start_service, self._up_slot[busy]]) @ self._stay
        matrix = np.zeros((len(slots), len(slots)))
        matrix[:n, :n], matrix[n:, n:] = self._joins.matrix, self._up_again[np.ix_(busy, busy)]
        matrix[:, n:] += slots @ self._slot_up[:, busy]
        orbit = Orbit(np.pad(self._joins.start, (0, len(slots) - n)), matrix)
        return MatrixGeometric([self._idle], orbit, slots.sum(axis=1))

    @cached_property
    def _service_batch(self) -> tuple[Array, Array]:
        """`Phi = E[R^Y]` for the service batch size Y, and `x E[I + R + ... + R^(Y-1)]`."""
        size, R = self._laws.service_batch, self._joins.matrix
        if isinstance(size, BoundedCount):
            phi = np.zeros_like(R)
            for mass in size.alpha[::-1]:
                phi = R @ phi + mass * R
        else:
            # Smith's doubling of the sum over k of (T^k exits) (x) R^(k+1).
            terms, power, phases = size.exits[:, None, None] * R, R, size.T
            while phases.sum(axis=1).max() > LAST_TERM:
                terms = terms + np.tensordot(phases, terms, axes=1) @ power
                power, phases = power @ power, phases @ phases
            phi = np.tensordot(size.alpha, terms, axes=1)
        within_reach = Stein(R.T, size.T)(np.outer(self._joins.start, size.alpha)).sum(axis=1)
        return phi, within_reach / self._laws.arrival_rate

    @cached_property
    def _behind(self) -> Array:
        """`x R^n` times this matrix: n wait ahead after the arrival's moment, by service phase."""
        service, size = self._laws.service, self._laws.arrival_batch.order
        busy = np.kron(np.eye(service.order + 1, service.order), np.ones((size, 1)))
        return np.asarray(busy + np.outer(self._service_batch[0] @ self._free, service.alpha))

    def number_ahead(self) -> MatrixGeometric:
        """Those who start at once count as having nobody ahead."""
        end = self._behind.sum(axis=1) / self._laws.arrival_rate
        none = self._service_batch[1] @ self._free + self._joins.start @ end
        return MatrixGeometric([none], self._joins, self._joins.matrix @ end)

    def _wait_step(self, W: Array) -> Array:
        service = self._laws.service
        return np.asarray(
            W @ service.T + np.outer(self._service_batch[0] @ (W @ service.exits), service.alpha)
        )

    @cached_property
    def _all_batches(self) -> Array:
        return geometric_sum(self._service_batch[0])

    def _wait_total(self, W: Array) -> Array:
        service = self._laws.service
        restarts = self._service_batch[0] @ (self._all_batches @ W.sum(axis=1))
        return np.asarray((W + np.outer(restarts, service.alpha)) @ service.visits)

    def waiting_time(self) -> OperatorGeometric:
        """`W_n = sum over k of R^k W_0 N(k, n)`, where N(k, n) takes k customers in n slots."""
        reach, exits = self._service_batch[1], self._laws.service.exits
        return OperatorGeometric(
            [float(reach @ self._free)],
            self._behind,
            self._wait_step,
            self._wait_total,
            lambda W: float(reach @ W @ exits),
        )

    def sojourn_time(self) -> OperatorGeometric:
        """The state of the wait, with one more row for the phase of the customer's own service."""
        reach, service = self._service_batch[1], self._laws.service

        def starts(W: Array) -> Array:
            return np.asarray((reach @ W @ service.exits) * service.alpha)

        def step(state: Array) -> Array:
            own = state[-1] @ service.T + starts(state[:-1])
            return np.vstack([self._wait_step(state[:-1]), own])

        def total(state: Array) -> Array:
            waits = self._wait_total(state[:-1])
            return np.vstack([waits, (state[-1] + starts(waits)) @ service.visits])

        start = np.vstack([self._behind, (reach @ self._free) * service.alpha])
        return OperatorGeometric([0], start, step, total, lambda state: state[-1] @ service.exits)
