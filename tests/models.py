"""Seeded random models, and the papers' models."""

from pathlib import Path

import numpy as np

import matqueue as mq
from matqueue.arrivals import MarkedArrivals, SemiMarkovArrivals, Stream
from matqueue.distributions import DiscretePhaseType, Finite, PhaseType

ROOT = Path(__file__).parents[1]


def paper(study, **parameters):
    return mq.load(ROOT / "config" / "studies" / f"{study}.yaml", parameters)


def pmf(*masses):
    return Finite(dict(enumerate(masses, 1)))


def stochastic(rng, rows, columns=None):
    matrix = rng.random((rows, columns or rows))
    return matrix / matrix.sum(axis=1, keepdims=True)


def local(moves, *events):
    """`moves` with the diagonal of a generator."""
    moves = moves - np.diag(np.diag(moves))
    return moves - np.diag(moves.sum(axis=1) + sum(event.sum(axis=1) for event in events))


def at_load(build, load):
    """`build(scale)` at the scale that gives this load."""
    low, high = 0.0, 1.0
    while build(high).load < load:
        low, high = high, 1.2 * high
    for _ in range(52):
        middle = (low + high) / 2
        low, high = (middle, high) if build(middle).load < load else (low, middle)
    return build(high)


def batch_qbd(seed, n=3, load=0.6, batches=0.3):
    rng = np.random.default_rng(seed)
    F, B, moves, resting = rng.random((4, n, n))
    parts = {}
    for side in "AS":
        more = batches * rng.random((n, 1))
        parts |= {
            f"X{side}": more * stochastic(rng, n),
            f"Y{side}": (1 - more) * stochastic(rng, n),
        }

    def build(scale):
        up = scale * F
        return mq.BatchQBDQueue(L=local(moves, up, B), L0=local(resting, up), F=up, B=B, **parts)

    return at_load(build, load)


def batch_process(rng, n, scale):
    D1, more = scale * rng.random((n, n)), 0.5 * rng.random((n, 1))
    X, Y = more * stochastic(rng, n), (1 - more) * stochastic(rng, n)
    return mq.BatchProcess(local(rng.random((n, n)), D1), D1, X, Y)


def discrete_phase_type(rng, n, stay=0.4):
    return DiscretePhaseType(
        stochastic(rng, 1, n)[0], stay * rng.random((n, 1)) * stochastic(rng, n)
    )


def phase_type(rng, n):
    return PhaseType(stochastic(rng, 1, n)[0], local(rng.random((n, n)), 1 + rng.random((n, 1))))


def discrete_marked(seed, load=0.6, m=2, batches=("a", "b", "aba"), size=None):
    rng = np.random.default_rng(seed)
    service = {"a": discrete_phase_type(rng, 2), "b": pmf(0.5, 0.2, 0.3)}
    quiet, events = stochastic(rng, m), rng.random((len(batches), m, m))
    events /= 2 * events.sum(axis=(0, 2)).max()

    def build(scale):
        streams = [
            Stream(list(batch), scale * D, batch_size=size if batch == "a" else None)
            for batch, D in zip(batches, events, strict=True)
        ]
        D0 = quiet * (1 - scale * events.sum(axis=(0, 2)))[:, None]
        return mq.DiscreteMarkedQueue(MarkedArrivals(D0, streams, "discrete"), service)

    return at_load(build, load)


def semi_markov(seed):
    rng = np.random.default_rng(seed)
    kernels = rng.random((3, 7, 2, 2)) * np.array([1, 0, 1, 2, 2, 3, 3])[:, None, None]
    kernels /= kernels.sum(axis=(0, 1, 3))[:, None]
    streams = [Stream(list(b), kernel=k) for b, k in zip(("a", "b", "ba"), kernels, strict=True)]
    service = {"a": discrete_phase_type(rng, 2), "b": pmf(0.5, 0.2, 0.3)}
    return mq.DiscreteMarkedQueue(SemiMarkovArrivals(streams), service)


def marked(seed, service=None, load=0.6, m=2, batches=("a", "b", "ab"), size=None):
    rng = np.random.default_rng(seed)
    service = service or {"a": phase_type(rng, 2), "b": phase_type(rng, 1)}
    moves, events = 0.3 * rng.random((m, m)), rng.random((len(batches), m, m)) ** 3

    def build(scale):
        streams = [
            Stream(list(batch), scale * D, batch_size=size if batch == "a" else None)
            for batch, D in zip(batches, events, strict=True)
        ]
        return mq.MarkedQueue(MarkedArrivals(local(moves, *(scale * events)), streams), service)

    return at_load(build, load)
