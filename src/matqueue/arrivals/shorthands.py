"""Common arrival processes, without matrices. A rate counts batches."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from matqueue import checks
from matqueue.arrivals.processes import Customers, MarkedArrivals, Stream
from matqueue.distributions.mixture import InputLaw
from matqueue.errors import ModelError
from matqueue.linalg import mmatrix


def mmpp(
    customers: Customers, generator: ArrayLike, rates: ArrayLike, batch_size: InputLaw | None = None
) -> MarkedArrivals:
    """Poisson arrivals whose rate is `rates[i]` while a chain with this generator is in phase i."""
    given = checks.local_matrix(generator, "generator", "continuous")
    (switching,) = checks.balanced({"generator": given}, "continuous")
    D = np.diag(checks.matrix(np.ravel(rates), "rates", (1, len(switching)))[0])
    return MarkedArrivals(switching - D, [Stream(customers, D, batch_size=batch_size)])


def poisson(
    customers: Customers, rate: float, batch_size: InputLaw | None = None
) -> MarkedArrivals:
    """Poisson arrivals."""
    return mmpp(customers, [[0.0]], [checks.positive(rate, "rate", zero=True)], batch_size)


def on_off(
    customers: Customers,
    sources: int,
    rate: float,
    mean_on: float,
    mean_off: float,
    batch_size: InputLaw | None = None,
) -> MarkedArrivals:
    """Equal, independent sources, each sending at `rate` during its exponential on-times.

    The phase is the number of sources that are off.
    """
    n = checks.whole(sources, "sources", 1)
    checks.order(n + 1, "this number of sources")
    on = np.arange(n, -1, -1.0)
    stop, start = 1 / checks.positive(mean_on, "mean_on"), 1 / checks.positive(mean_off, "mean_off")
    switching = mmatrix.generator(np.diag(on[:-1] * stop, 1) + np.diag((n - on[1:]) * start, -1))
    return mmpp(customers, switching, on * checks.positive(rate, "rate", zero=True), batch_size)


def interrupted_poisson(
    customers: Customers,
    rate: float,
    mean_on: float,
    mean_off: float,
    batch_size: InputLaw | None = None,
) -> MarkedArrivals:
    """One on-off source: `rate` while on (phase 1), and nothing while off (phase 2)."""
    return on_off(customers, 1, rate, mean_on, mean_off, batch_size)


def bernoulli(
    customers: Customers, probability: float, batch_size: InputLaw | None = None
) -> MarkedArrivals:
    """In discrete time, a batch in each slot with the given probability."""
    if checks.positive(probability, "probability", zero=True) > 1:
        raise ModelError(f"must be at most 1, not {probability:g}", "probability")
    stream = Stream(customers, [[probability]], batch_size=batch_size)
    return MarkedArrivals([[1 - probability]], [stream], "discrete")


def superpose(processes: Sequence[MarkedArrivals]) -> MarkedArrivals:
    """Independent processes together. In one slot, those listed first are served first."""
    if not processes:
        raise ModelError("needs at least one process")
    if not all(isinstance(p, MarkedArrivals) and p.time == processes[0].time for p in processes):
        raise ModelError("only Markovian processes of one time base can be superposed")
    checks.order(int(np.prod([float(len(p.D0)) for p in processes])), "the superposition")
    return reduce(_pair, processes)


def _pair(a: MarkedArrivals, b: MarkedArrivals) -> MarkedArrivals:
    discrete = a.time == "discrete"
    quiet_a, quiet_b = (p.D0 if discrete else np.eye(len(p.D0)) for p in (a, b))
    streams = [s.replaced(np.kron(s.D, quiet_b)) for s in a.streams]
    streams += [s.replaced(np.kron(quiet_a, s.D)) for s in b.streams]
    if not discrete:
        return MarkedArrivals(np.kron(a.D0, quiet_b) + np.kron(quiet_a, b.D0), streams)
    if any(stream.batch_size for stream in streams):
        raise ModelError(
            "in discrete time, processes with a random batch_size cannot be superposed, as their "
            "batches may meet in one slot; write the streams out with D0"
        )
    checks.order(len(streams) + len(a.streams) * len(b.streams), "the superposition's batches")
    for s in a.streams:
        streams += [Stream(s.customers + t.customers, np.kron(s.D, t.D)) for t in b.streams]
    return MarkedArrivals(np.kron(a.D0, b.D0), streams, "discrete")
