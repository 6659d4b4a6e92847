"""The rules of one server with customer types, as the simulator follows them."""

from typing import ClassVar

import numpy as np

from matqueue.base import Array
from matqueue.errors import ModelError
from matqueue.samplers import fixed
from matqueue.simulation.compiling import compiled, inlined
from matqueue.simulation.kernels import FIRST_ROOM, doubled, note, opened, pick, sample, time_of
from matqueue.simulation.rules import Implemented, Numbers, Rules, Run
from matqueue.simulation.tables import EVENT, NEXT, Chance, Table, holding
from matqueue.spec.laws import CountSampler, TimeSampler
from matqueue.spec.schema import Text

NUMBER, WORKLOAD, BUSY, BATCH_WAIT, QUEUED, SOJOURN, WAIT, OWN, OWN_QUEUED = range(9)
"""The places in the record: `shared`, and then `by_type` for the first type."""
_A_TYPE = OWN_QUEUED + 1 - SOJOURN


class Batch(Implemented):
    """Who arrives together."""

    customers: list[Text]
    batch_size: CountSampler = fixed(1.0)


class Stream(Batch):
    """One kind of batch of a marked process."""

    name: Text | None = None
    D: Numbers


class Renewal(Batch):
    """Batches with independent gaps."""

    gap: TimeSampler


class Arrivals(Implemented):
    """A marked Markov process, a renewal process, or several of these."""

    D0: Numbers = None
    streams: list[Stream] | None = None
    renewal: Renewal | None = None
    superposition: list["Arrivals"] | None = None

    def enter(self, table: Table, batches: list[Batch], start: int, *, slotted: bool) -> list[int]:
        """Add its nodes, whose events number the `batches`; return each source's first node."""
        form = self.one_of("streams", "renewal", "superposition")
        if (form == "streams") != (self.D0 is not None):
            raise ModelError("goes with streams", "D0")
        if self.renewal:
            batches.append(self.renewal)
            return [table.gaps(self.renewal.gap, len(batches) - 1)]
        if self.superposition:
            parts = (p.enter(table, batches, start, slotted=slotted) for p in self.superposition)
            return [node for nodes in parts for node in nodes]
        first, (moves, times) = table.reserve(len(self.D0)), holding(self.D0, discrete=slotted)
        table.add_matrix(first, moves, times)
        for stream in self.streams or ():
            table.add_matrix(first, stream.D, times, len(batches))
            batches.append(stream)
        return [first + start]


class MarkedRules(Rules):
    """First come, first served. Each customer is followed from its arrival to its departure."""

    shared = ("number_in_system", "workload", "busy_period", "batch_waiting_time", "number_waiting")
    by_type = ("sojourn_time", "waiting_time", "number_in_system", "number_waiting")
    slotted: ClassVar[bool] = False

    arrivals: Arrivals
    service: dict[Text, TimeSampler]

    def customer_types(self) -> tuple[str, ...]:
        """Those that have a service law."""
        return tuple(self.service)

    def follow(self, run: Run) -> None:
        """Fill the record."""
        table, batches, names = Table(), list[Batch](), list(self.service)
        sources = self.arrivals.enter(table, batches, run.start, slotted=self.slotted)
        members = np.full((len(batches), max(len(batch.customers) for batch in batches)), -1)
        for j, batch in enumerate(batches):
            members[j, : len(batch.customers)] = [names.index(k) for k in batch.customers]
        sizes = [table.law(batch.batch_size) for batch in batches]
        services = [table.law(sampler) for sampler in self.service.values()]
        with table.drawn_by(run.rng) as (chance, rows):
            model = rows[sources], members, rows[sizes], rows[services], self.slotted
            _single_server(chance, *model, run.quotas, run.pace, run.unit, run.record)


@inlined
def _next_batch(chance: Chance, phase: int) -> tuple[float, int, int]:
    """Walk a source's phases: the gap, the batch's number, and the phase after it."""
    gap, stream = 0.0, -1
    while stream < 0:
        row = pick(chance, phase)
        gap += time_of(chance, row)
        phase, stream = int(chance.table[row, NEXT]), int(chance.table[row, EVENT])
        if gap == np.inf:
            break
    return gap, stream, phase


@compiled
def _single_server(
    chance: Chance,
    phases: Array,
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
    gaps, streams, source = np.zeros(len(phases)), np.zeros(len(phases), dtype=np.int64), 0
    for other in range(1, len(phases)):
        gaps[other], streams[other], phases[other] = _next_batch(chance, phases[other])
    for batch in range(len(quotas)):
        while tail < quotas[batch]:
            # The source that came last draws its next batch, and the earliest of all is next.
            gaps[source], streams[source], phases[source] = _next_batch(chance, phases[source])
            for other in range(len(gaps)):
                source = other if gaps[other] < gaps[source] else source
            gap, stream = gaps[source], streams[source]
            for other in range(len(gaps)):
                gaps[other] -= gap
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
                note(record, batch, QUEUED, float(max(tail - head - 1, 0)), True)
                served = types[head & (len(leaves) - 1)] if head < tail else -1
                for k in range(len(present)):
                    queued = float(present[k] - (k == served))
                    note(record, batch, OWN_QUEUED + _A_TYPE * k, queued, True)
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
