"""Common arrival processes, without matrices. A rate counts batches."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from matqueue import checks
from matqueue.arrivals.processes import Customers, MarkedArrivals, Stream
from matqueue.distributions.inputs import InputLaw
from matqueue.errors import ModelError
from matqueue.linalg import mmatrix


def mmpp(
    customers: Customers, generator: ArrayLike, rates: ArrayLike, batch_size: InputLaw | None = None
) -> MarkedArrivals:
    """Poisson arrivals whose rate follows the phase of a Markov chain.

    Parameters
    ----------
    customers : str or list of str
        The type that arrives, or the types of an ordered batch, which is served from left to right.
    generator : array_like
        The rates between the phases; its rows sum to 0.
    rates : array_like
        Of batches, in each phase.
    batch_size : Distribution, optional
        A law on 1, 2, ... that makes each arrival a random number of one type.

    Returns
    -------
    MarkedArrivals

    Raises
    ------
    ModelError
        Unless the generator is one, with a rate from 0 on for each phase.

    Examples
    --------
    >>> import matqueue as mq
    >>> mq.arrivals.mmpp("web", [[-1, 1], [3, -3]], rates=[2, 10]).rate()
    4.0
    """
    given = checks.local_matrix(generator, "generator", "continuous")
    (switching,) = checks.balanced({"generator": given}, "continuous")
    D = np.diag(checks.vector(rates, "rates", len(switching)))
    return MarkedArrivals(switching - D, [Stream(customers, D, batch_size=batch_size)])


def poisson(
    customers: Customers, rate: float, batch_size: InputLaw | None = None
) -> MarkedArrivals:
    """Poisson arrivals: independent, exponential gaps.

    Parameters
    ----------
    customers : str or list of str
        The type that arrives, or the types of an ordered batch, which is served from left to right.
    rate : float
        Of batches, in a unit of time; at least 0.
    batch_size : Distribution, optional
        A law on 1, 2, ... that makes each arrival a random number of one type.

    Returns
    -------
    MarkedArrivals

    Raises
    ------
    ModelError
        If the rate is negative or no number.

    Examples
    --------
    >>> import matqueue as mq
    >>> mq.arrivals.poisson("web", 2, batch_size=mq.distributions.Geometric(3)).rate()
    6.0
    """
    return mmpp(customers, [[0.0]], [checks.positive(rate, "rate", zero=True)], batch_size)


def on_off(
    customers: Customers,
    sources: int,
    rate: float,
    mean_on: float,
    mean_off: float,
    batch_size: InputLaw | None = None,
) -> MarkedArrivals:
    """Equal, independent sources, each of which sends only during its on-times.

    Parameters
    ----------
    customers : str or list of str
        The type that arrives, or the types of an ordered batch, which is served from left to right.
    sources : int
        How many; the phase is the number that are off.
    rate : float
        Of batches from one source while it is on.
    mean_on, mean_off : float
        The means of the exponential on-times and off-times.
    batch_size : Distribution, optional
        A law on 1, 2, ... that makes each arrival a random number of one type.

    Returns
    -------
    MarkedArrivals

    Raises
    ------
    ModelError
        Unless there is a source, the rate is at least 0, and both means are above 0.

    Examples
    --------
    >>> import matqueue as mq
    >>> round(mq.arrivals.on_off("voice", sources=8, rate=5, mean_on=1, mean_off=3).rate(), 6)
    10.0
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
    """One on-off source: Poisson arrivals while on (phase 1), and none while off (phase 2).

    Parameters
    ----------
    customers : str or list of str
        The type that arrives, or the types of an ordered batch, which is served from left to right.
    rate : float
        Of batches from one source while it is on.
    mean_on, mean_off : float
        The means of the exponential on-times and off-times.
    batch_size : Distribution, optional
        A law on 1, 2, ... that makes each arrival a random number of one type.

    Returns
    -------
    MarkedArrivals

    Raises
    ------
    ModelError
        Unless the rate is at least 0, and both means are above 0.

    Examples
    --------
    >>> import matqueue as mq
    >>> round(mq.arrivals.interrupted_poisson("web", rate=8, mean_on=1, mean_off=3).rate(), 6)
    2.0
    """
    return on_off(customers, 1, rate, mean_on, mean_off, batch_size)


def bernoulli(
    customers: Customers, probability: float, batch_size: InputLaw | None = None
) -> MarkedArrivals:
    """In discrete time, a batch in each slot with a fixed probability.

    Parameters
    ----------
    customers : str or list of str
        The type that arrives, or the types of an ordered batch, which is served from left to right.
    probability : float
        From 0 to 1.
    batch_size : Distribution, optional
        A law on 1, 2, ... that makes each arrival a random number of one type.

    Returns
    -------
    MarkedArrivals

    Raises
    ------
    ModelError
        If the probability is outside those bounds.

    Examples
    --------
    >>> import matqueue as mq
    >>> mq.arrivals.bernoulli("frame", 0.25)
    MarkedArrivals(D0=[[0.75]], streams=[Stream('frame', D=[[0.25]])], time='discrete')
    """
    if checks.positive(probability, "probability", zero=True) > 1:
        raise ModelError(f"must be at most 1, not {probability:g}", "probability")
    stream = Stream(customers, [[probability]], batch_size=batch_size)
    return MarkedArrivals([[1 - probability]], [stream], "discrete")


def superpose(processes: Sequence[MarkedArrivals]) -> MarkedArrivals:
    """Independent arrival processes together.

    Parameters
    ----------
    processes : list of MarkedArrivals
        All in one time base. In one slot, those listed first are served first.

    Returns
    -------
    MarkedArrivals
        Its phases are all combinations of theirs.

    Raises
    ------
    ModelError
        If that makes over 6,000 phases, or a discrete process has a random batch size.

    Examples
    --------
    >>> import matqueue as mq
    >>> both = mq.arrivals.superpose([mq.arrivals.poisson("a", 1), mq.arrivals.poisson("b", 2)])
    >>> both.rate("b"), both.rate()
    (2.0, 3.0)
    """
    if not checks.listed(processes, "processes", "arrival processes"):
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
