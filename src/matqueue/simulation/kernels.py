"""The compiled event loops. Each customer is followed from its arrival to its departure.

Times are recorded for each customer. Numbers and workloads are recorded at Poisson inspection
times, which see time averages. `record` has the axes (batch, measure, bin).
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.random import Generator

from matqueue.base import Array
from matqueue.simulation.bins import BINS, EXACT, LOWEST, SQUARES, STEPS, SUM
from matqueue.simulation.tables import EXPONENTIAL, FIXED, GAMMA, GEOMETRIC, LOGNORMAL, UNIFORM

F = TypeVar("F", bound=Callable[..., Any])

SHARED = ("number_in_system", "workload", "busy_period", "batch_waiting_time")
SHARED_BULK = ("number_waiting", "number_in_service", "age_in_service", "number_ahead")
BY_TYPE = ("sojourn_time", "waiting_time", "number_in_system")
NUMBER, WORKLOAD, BUSY, BATCH_WAIT, WAITING, SERVING, AGE, AHEAD, SOJOURN, WAIT, OWN = range(11)
ARRIVAL, SERVICE = 0, 1


def _compiled(function: F) -> F:
    try:
        return cast("F", numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:
        # numba found no folder that it may write to, so each process compiles for itself.
        return cast("F", numba.njit(error_model="numpy")(function))


def _inlined(function: F) -> F:
    # Without reference counts, which would cost more than the work itself.
    options: dict[str, Any] = {"_nrt": False, "forceinline": True}
    return cast("F", numba.njit(error_model="numpy", **options)(function))


@_inlined
def _pick(table: Array, row: int, rng: Generator) -> int:
    if table[row, 0] < 1.0:
        u = rng.random()
        while table[row, 0] <= u:
            row += 1
    return row


@_inlined
def _time(table: Array, row: int, rng: Generator) -> float:
    kind = table[row, 1]
    a: float = table[row, 2]
    b: float = table[row, 3]
    if kind == FIXED:
        return a
    if kind == EXPONENTIAL:
        return a * rng.standard_exponential()
    if kind == GEOMETRIC:
        return 1.0 + float(np.floor(a * rng.standard_exponential()))
    if kind == GAMMA:
        return b * rng.standard_gamma(a)
    if kind == UNIFORM:
        return a + (b - a) * rng.random()
    if kind == LOGNORMAL:
        return math.exp(a + b * rng.standard_normal())
    return b * math.pow(rng.standard_exponential(), 1 / a)


@_inlined
def _sample(table: Array, row: int, rng: Generator) -> float:
    total = 0.0
    while row >= 0:
        row = _pick(table, row, rng)
        total += _time(table, row, rng)
        row = int(table[row, 4])
    return total


@_inlined
def _note(record: Array, batch: int, measure: int, value: float, whole: bool) -> None:
    if value <= (2**EXACT if whole else 0):
        index = max(int(value), 0)
    else:
        # The sign, exponent and first seven bits of a float number its bin.
        bits = np.float64(value * (1 - 1e-12)).view(np.int64) >> 45
        first, before = (EXACT, 2**EXACT) if whole else (LOWEST, 1)
        index = min(max(int(bits) - (1023 + first) * STEPS + before + 1, 1), BINS - 1)
    record[batch, measure, index] += 1
    record[batch, measure, SUM] += value
    record[batch, measure, SQUARES] += value * value


@_compiled
def _doubled(ring: Array) -> Array:
    """Twice the room; an entry keeps its index modulo the length."""
    return np.concatenate((ring, ring))


@_compiled
def single_server(
    table: Array,
    phase: int,
    members: Array,
    sizes: Array,
    services: Array,
    slotted: bool,
    quotas: Array,
    pace: float,
    unit: float,
    rng: Generator,
    record: Array,
) -> None:
    """`members` lists the types of each stream's batch, and `sizes` has the node of its size."""
    leaves, types = np.zeros(64), np.zeros(64, dtype=np.int64)
    present = np.zeros(len(services), dtype=np.int64)
    head = tail = 0
    now = work = busy = 0.0
    inspection = pace * rng.standard_exponential()
    for batch in range(len(quotas)):
        while tail < quotas[batch]:
            gap, stream = 0.0, -1
            while stream < 0:
                row = _pick(table, phase, rng)
                gap += _time(table, row, rng)
                phase, stream = int(table[row, 4]), int(table[row, 5])
            while True:
                moment = min(inspection, now + gap)
                moment = np.floor(moment) if slotted else moment
                while head < tail and leaves[head & (len(leaves) - 1)] <= moment:
                    present[types[head & (len(leaves) - 1)]] -= 1
                    head += 1
                if inspection >= now + gap:
                    break
                _note(record, batch, NUMBER, float(tail - head), True)
                _note(record, batch, WORKLOAD, max(work - (moment - now), 0.0) / unit, slotted)
                for k in range(len(present)):
                    _note(record, batch, OWN + 3 * k, float(present[k]), True)
                inspection += pace * rng.standard_exponential()
            now += gap
            if gap > work and tail:
                _note(record, batch, BUSY, busy / unit, slotted)
                busy = 0.0
            work = max(work - gap, 0.0)
            _note(record, batch, BATCH_WAIT, work / unit, slotted)
            for _ in range(int(_sample(table, sizes[stream], rng))):
                for place in range(members.shape[1]):
                    k = members[stream, place]
                    if k < 0:
                        break
                    service = _sample(table, services[k], rng)
                    _note(record, batch, WAIT + 3 * k, work / unit, slotted)
                    work, busy = work + service, busy + service
                    _note(record, batch, SOJOURN + 3 * k, work / unit, slotted)
                    if tail - head == len(leaves):
                        leaves, types = _doubled(leaves), _doubled(types)
                    leaves[tail & (len(leaves) - 1)], types[tail & (len(leaves) - 1)] = (
                        now + work,
                        k,
                    )
                    present[k] += 1
                    tail += 1


@_compiled
def bulk_server(
    table: Array, laws: Array, quotas: Array, pace: float, rng: Generator, record: Array
) -> None:
    """`laws` has the nodes of the interarrival time, the service time and the two batch sizes."""
    came = np.zeros(64)
    head = tail = serving = 0
    arrival, completion, oldest = 0.0, math.inf, 0.0
    inspection = pace * rng.standard_exponential()
    for batch in range(len(quotas)):
        while tail < quotas[batch]:
            now = min(arrival, completion)
            while inspection < now:
                _note(record, batch, NUMBER, float(tail - head + serving), True)
                _note(record, batch, WAITING, float(tail - head), True)
                _note(record, batch, SERVING, float(serving), True)
                if serving:
                    _note(record, batch, AGE, np.floor(inspection) - oldest, True)
                inspection += pace * rng.standard_exponential()
            if completion == now:
                serving, completion = 0, math.inf
            newcomers = tail
            if arrival == now:
                for _ in range(int(_sample(table, laws[2], rng))):
                    if tail - head == len(came):
                        came = _doubled(came)
                    came[tail & (len(came) - 1)] = now
                    tail += 1
                arrival += _sample(table, laws[0], rng)
            if serving == 0 and head < tail:
                serving = min(int(_sample(table, laws[3], rng)), tail - head)
                completion = now + _sample(table, laws[1], rng)
                oldest = came[head & (len(came) - 1)]
                for _ in range(serving):
                    _note(record, batch, WAIT, now - came[head & (len(came) - 1)], True)
                    _note(record, batch, SOJOURN, completion - came[head & (len(came) - 1)], True)
                    head += 1
            for customer in range(newcomers, tail):
                _note(record, batch, AHEAD, float(max(customer - head, 0)), True)


@_inlined
def _event(table: Array, row: int, phases: int) -> tuple[int, int]:
    """`divmod` of the row's code, without a slow division."""
    code = int(table[row, 5])
    event = (code >= phases) + (code >= 2 * phases)
    return event, code - event * phases


@_compiled
def batch_qbd(
    table: Array,
    nodes: Array,
    phase: int,
    quotas: Array,
    pace: float,
    unit: float,
    rng: Generator,
    record: Array,
) -> None:
    """`nodes` has, by phase, those of an empty and a busy system and of the two kinds of batch."""
    came = np.zeros(64)
    head = tail = 0
    now, inspection = 0.0, pace * rng.standard_exponential()
    for batch in range(len(quotas)):
        while tail < quotas[batch]:
            row = _pick(table, nodes[1 if head < tail else 0, phase], rng)
            now += _time(table, row, rng)
            while inspection < now:
                _note(record, batch, NUMBER, float(tail - head), True)
                inspection += pace * rng.standard_exponential()
            event, phase = _event(table, row, nodes.shape[1])
            while event < 2:
                if event == ARRIVAL:
                    if tail - head == len(came):
                        came = _doubled(came)
                    came[tail & (len(came) - 1)] = now
                    tail += 1
                elif head < tail:
                    _note(
                        record, batch, SOJOURN, (now - came[head & (len(came) - 1)]) / unit, False
                    )
                    head += 1
                row = _pick(table, nodes[2 + event, phase], rng)
                event, phase = _event(table, row, nodes.shape[1])
