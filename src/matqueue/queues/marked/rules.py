"""The rules of one server with customer types, as the simulator follows them."""

from typing import ClassVar

import numpy as np

from matqueue.base import Array
from matqueue.samplers import fixed
from matqueue.simulation.compiling import compiled
from matqueue.simulation.kernels import FIRST_ROOM, doubled, note, opened, pick, sample, time_of
from matqueue.simulation.rules import Implemented, Numbers, Rules, Run
from matqueue.simulation.tables import EVENT, NEXT, Chance, Table, holding
from matqueue.spec.laws import CountSampler, TimeSampler
from matqueue.spec.schema import Text

NUMBER, WORKLOAD, BUSY, BATCH_WAIT, SOJOURN, WAIT, OWN = range(7)
"""The places in the record: `shared`, and then `by_type` for the first type."""
_A_TYPE = OWN + 1 - SOJOURN


class Stream(Implemented):
    """One kind of batch."""

    name: Text | None = None
    customers: list[Text]
    batch_size: CountSampler = fixed(1.0)
    D: Numbers


class Arrivals(Implemented):
    """A marked Markov process."""

    D0: Numbers
    streams: list[Stream]

    def enter(self, table: Table, *, slotted: bool) -> int:
        """Add a node for each phase, whose events are the streams; return the first."""
        first, (moves, times) = table.reserve(len(self.D0)), holding(self.D0, discrete=slotted)
        table.add_matrix(first, moves, times)
        for j, stream in enumerate(self.streams):
            table.add_matrix(first, stream.D, times, j)
        return first


class MarkedRules(Rules):
    """First come, first served. Each customer is followed from its arrival to its departure."""

    shared = ("number_in_system", "workload", "busy_period", "batch_waiting_time")
    by_type = ("sojourn_time", "waiting_time", "number_in_system")
    slotted: ClassVar[bool] = False

    arrivals: Arrivals
    service: dict[Text, TimeSampler]

    def customer_types(self) -> tuple[str, ...]:
        """Those that have a service law."""
        return tuple(self.service)

    def follow(self, run: Run) -> None:
        """Fill the record."""
        table, streams, names = Table(), self.arrivals.streams, list(self.service)
        phase = self.arrivals.enter(table, slotted=self.slotted) + run.start
        members = np.full((len(streams), max(len(stream.customers) for stream in streams)), -1)
        for j, stream in enumerate(streams):
            members[j, : len(stream.customers)] = [names.index(k) for k in stream.customers]
        sizes = [table.law(stream.batch_size) for stream in streams]
        services = [table.law(sampler) for sampler in self.service.values()]
        with table.drawn_by(run.rng) as (chance, rows):
            model = int(rows[phase]), members, rows[sizes], rows[services], self.slotted
            _single_server(chance, *model, run.quotas, run.pace, run.unit, run.record)


@compiled
def _single_server(
    chance: Chance,
    phase: int,
    members: Array,
    sizes: Array,
    services: Array,
    slotted: bool,
    quotas: Array,
    pace: float,
    unit: float,
    record: Array,
) -> None:
    """`members` lists the types of each stream's batch, and `sizes` has the node of its size."""
    chance, record = opened(chance, record)
    leaves, types = np.zeros(FIRST_ROOM), np.zeros(FIRST_ROOM, dtype=np.int64)
    present = np.zeros(len(services), dtype=np.int64)
    head = tail = 0
    now = work = busy = 0.0
    inspection = pace * chance.rng.standard_exponential()
    for batch in range(len(quotas)):
        while tail < quotas[batch]:
            # Walk the phases to the next batch.
            gap, stream = 0.0, -1
            while stream < 0:
                row = pick(chance, phase)
                gap += time_of(chance, row)
                phase, stream = int(chance.table[row, NEXT]), int(chance.table[row, EVENT])
            # Until then, let customers leave, and inspect the system.
            while True:
                moment = min(inspection, now + gap)
                moment = np.floor(moment) if slotted else moment
                while head < tail and leaves[head & (len(leaves) - 1)] <= moment:
                    present[types[head & (len(leaves) - 1)]] -= 1
                    head += 1
                if inspection >= now + gap:
                    break
                note(record, batch, NUMBER, float(tail - head), True)
                note(record, batch, WORKLOAD, max(work - (moment - now), 0.0) / unit, slotted)
                for k in range(len(present)):
                    note(record, batch, OWN + _A_TYPE * k, float(present[k]), True)
                inspection += pace * chance.rng.standard_exponential()
            # The batch joins, and each member learns when it will leave.
            now += gap
            if gap > work and tail:
                note(record, batch, BUSY, busy / unit, slotted)
                busy = 0.0
            work = max(work - gap, 0.0)
            note(record, batch, BATCH_WAIT, work / unit, slotted)
            for _ in range(int(sample(chance, sizes[stream]))):
                for place in range(members.shape[1]):
                    k = members[stream, place]
                    if k < 0:
                        break
                    service = sample(chance, services[k])
                    note(record, batch, WAIT + _A_TYPE * k, work / unit, slotted)
                    work, busy = work + service, busy + service
                    note(record, batch, SOJOURN + _A_TYPE * k, work / unit, slotted)
                    if tail - head == len(leaves):
                        leaves, types = doubled(leaves), doubled(types)
                    last = tail & (len(leaves) - 1)
                    leaves[last], types[last] = now + work, k
                    present[k] += 1
                    tail += 1
