"""From the plain description of a model to its simulated measures."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from matqueue import checks
from matqueue.base import BATCHES, FEWEST_CUSTOMERS, Array, Description
from matqueue.errors import ModelError, UndefinedError
from matqueue.simulation import kernels
from matqueue.simulation.bins import BINS, SUM
from matqueue.simulation.estimates import RunLength, Sample, Unseen
from matqueue.simulation.tables import FIXED, Choice, Table

_ONE = {"pmf": {"1": 1.0}}
_INSPECTIONS = 0.3
"""For each customer."""


class Simulation:
    """The measures that were recorded, under the names that a solution gives them."""

    def __init__(self, model: Description, record: Array, unit: float, run: RunLength) -> None:
        self._kind, self._record, self._unit = model["kind"], record, unit
        self._run = run
        self.customer_types = tuple(model["service"]) if self._kind.endswith("marked") else ()
        self.measures = {
            "batch_qbd": ("number_in_system", "sojourn_time"),
            "discrete_bulk": (*kernels.BY_TYPE, *kernels.SHARED_BULK),
            "discrete_marked": (*kernels.BY_TYPE, "workload", "batch_waiting_time"),
            "marked": (*kernels.BY_TYPE, "workload", "busy_period"),
        }[self._kind]

    def measure(self, name: str, customer: str | int | None = None) -> Sample:
        """One of `measures`, for a customer type or for all."""
        checks.choice("simulated measure", name, self.measures)
        shared = (*kernels.SHARED, *kernels.SHARED_BULK)
        if customer is None and name in shared:
            record = self._record[:, shared.index(name)]
        else:
            checks.choice("measure by type", name, kernels.BY_TYPE)
            record = self._record[:, len(shared) + kernels.BY_TYPE.index(name) :: 3]
            if customer is not None:
                chosen = checks.choice("customer type", str(customer), self.customer_types)
                record = record[:, [self.customer_types.index(chosen)]]
            record = record.sum(axis=1)
        whole = name.startswith("number") or self._kind.startswith("discrete")
        run = replace(self._run, customer=None if customer is None else str(customer))
        return Sample(record, 1.0 if whole else self._unit, run, whole=whole)

    def number_in_system(self, customer: str | int | None = None) -> Sample:
        """At a random time."""
        return self.measure("number_in_system", customer)

    def sojourn_time(self, customer: str | int | None = None) -> Sample:
        """Of an individual customer."""
        return self.measure("sojourn_time", customer)

    def waiting_time(self, customer: str | int | None = None) -> Sample:
        """Of an individual customer."""
        return self.measure("waiting_time", customer)

    def workload(self) -> Sample:
        """At a random time."""
        return self.measure("workload")

    def busy_period(self) -> Sample:
        """Its length."""
        return self.measure("busy_period")


def simulate(
    model: Description,
    rate: float,
    load: float,
    customers: int,
    seed: int,
    warm_up: float,
    unseen: Unseen = lambda order, customers, customer: 0.0,
    start: int = 0,
) -> Simulation:
    """Run from an empty system, in the phase `start`.

    `rate` and `load` only set the pace of inspections and the bins, and with `unseen` the errors.
    """
    count = checks.whole(customers, "customers", FEWEST_CUSTOMERS)
    if count > 1e12:
        raise ModelError("must be at most 1e12", "customers")
    if rate == 0:
        raise UndefinedError("no customers arrive, so there is nothing to simulate")
    discarded = checks.positive(warm_up, "warm_up", zero=True) * count
    quotas = (discarded + np.linspace(0, count, BATCHES + 1)).astype(np.int64)
    kind = model["kind"]
    slotted = kind.startswith("discrete")
    unit = 1.0 if slotted else 2.0 ** round(math.log2((load or 1) / rate))
    types = len(model["service"]) if kind.endswith("marked") else 1
    checks.order(types, "simulating this many customer types", 300)
    record = np.zeros((BATCHES + 1, kernels.SOJOURN + 3 * types, BINS + 2))
    table, rng = Table(discrete=slotted), np.random.default_rng(checks.whole(seed, "seed"))
    pace = 1 / (_INSPECTIONS * rate)
    if kind == "discrete_bulk":
        names = ("interarrival", "service", "arrival_batch", "service_batch")
        laws = [table.law(model[name]) for name in names]
        rows, firsts = table.finished()
        kernels.bulk_server(rows, firsts[laws], quotas, pace, rng, record)
    elif kind == "batch_qbd":
        kernels.batch_qbd(*_batch_qbd(table, model), start, quotas, pace, unit, rng, record)
    else:
        kernels.single_server(
            *_marked(table, model, start), slotted, quotas, pace, unit, rng, record
        )
    numbers = record[1:, kernels.NUMBER]
    # In heavy traffic, the variance of a mean is that of so many times fewer independent values.
    memory = 4 * numbers[:, SUM].sum() / max(numbers[:, :BINS].sum(), 1) / (1 - load)
    return Simulation(model, record[1:], unit, RunLength(count, memory, unseen))


def _marked(table: Table, model: Description, start: int) -> tuple[Array, int, Array, Array, Array]:
    arrivals, names = model["arrivals"], list(model["service"])
    streams = arrivals["streams"]
    if "D0" in arrivals:
        first = table.reserve(len(arrivals["D0"]))
        moves, times = table.holding(arrivals["D0"])
        table.add_matrix(first, first, moves, times)
        for j, stream in enumerate(streams):
            table.add_matrix(first, first, stream["D"], times, j)
    else:
        first = table.reserve(len(streams[0]["kernel"][0]))
        for j, stream in enumerate(streams):
            for gap, matrix in enumerate(stream["kernel"], 1):
                table.add_matrix(first, first, matrix, [(FIXED, gap, 0)] * len(matrix), j)
    members = np.full((len(streams), max(len(stream["customers"]) for stream in streams)), -1)
    for j, stream in enumerate(streams):
        members[j, : len(stream["customers"])] = [names.index(k) for k in stream["customers"]]
    sizes = [table.law(stream.get("batch_size", _ONE), count=True) for stream in streams]
    services = [table.law(law) for law in model["service"].values()]
    rows, firsts = table.finished()
    return rows, int(firsts[first + start]), members, firsts[sizes], firsts[services]


def _joint_phases(model: Description) -> dict[str, Any]:
    """Independent processes on pairs of phases; the service rests while the system is empty."""
    arrivals, service = model["arrivals"], model["service"]
    first, second = np.eye(len(arrivals["D0"])), np.eye(len(service["D0"]))
    joint = {
        a: np.kron(arrivals[b], second)
        for a, b in (("L0", "D0"), ("F", "D1"), ("XA", "X"), ("YA", "Y"))
    }
    joint |= {
        a: np.kron(first, service[b])
        for a, b in (("L", "D0"), ("B", "D1"), ("XS", "X"), ("YS", "Y"))
    }
    return joint | {"L": joint["L"] + joint["L0"]}


def _batch_qbd(table: Table, model: Description) -> tuple[Array, Array]:
    """An event is `n * what + next phase`: an arrival, a service, or (2) neither."""
    given = _joint_phases(model) if "arrivals" in model else model
    n = len(given["L"])
    first = table.reserve(4 * n)
    (resting, empty), (working, busy) = table.holding(given["L0"]), table.holding(given["L"])
    instant = [(FIXED, 0.0, 0.0)] * n
    groups = [
        (empty, {kernels.ARRIVAL: given["F"], 2: resting}),
        (busy, {kernels.ARRIVAL: given["F"], kernels.SERVICE: given["B"], 2: working}),
        (instant, {kernels.ARRIVAL: given["XA"], 2: given["YA"]}),
        (instant, {kernels.SERVICE: given["XS"], 2: given["YS"]}),
    ]
    for group, (times, events) in enumerate(groups):
        for what, matrix in events.items():
            for i, row in enumerate(matrix):
                choices = [Choice(w, times[i], event=n * what + j) for j, w in enumerate(row) if w]
                table.add(first + group * n + i, choices)
    rows, firsts = table.finished()
    return rows, firsts[first : first + 4 * n].reshape(4, n)
