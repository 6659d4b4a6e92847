"""Algorithms for the minimal non-negative solution of `down + local G + up G^2 = 0`.

See Bini, Latouche and Meini (2005), Numerical Methods for Structured Markov Chains.
Each takes a generator's blocks and its leak, and returns G and the number of iterations.
"""

import numpy as np

from matqueue.base import EPS, Array
from matqueue.chains.blocks import Blocks
from matqueue.errors import ConvergenceError
from matqueue.linalg.markov import closed_classes, stationary_vector
from matqueue.linalg.mmatrix import occupation

_MAX_DOUBLINGS = 150
_WEAK_COUPLING = 1e-5


def _norm(matrix: Array) -> float:
    return float(np.abs(matrix).sum(axis=1).max())


def cyclic_reduction(chain: Blocks) -> tuple[Array, int]:
    """Cyclic reduction, with the root 1 shifted away wherever that is safe.

    The shift blurs entries below 1e-16, and weakly coupled phases depend on those. They, and
    reducible or leaking chains, get the form without subtraction instead.
    """
    rates = -chain.blocks[1].diagonal()[:, None]
    down, local, up = chain.blocks / rates
    total = down + local + up
    strong = closed_classes(total > _WEAK_COUPLING)
    if chain.leak.any() or len(strong[0]) < len(total):
        return _without_subtraction(down, local, up, chain.leak / rates[:, 0])
    phases = stationary_vector(total)
    if phases @ (down - up).sum(axis=1) >= 0:
        # G 1 = 1. The shift keeps to the columns of G that are not zero.
        landing = down.sum(axis=0) / down.sum()
        shifted = down - np.outer(down.sum(axis=1), landing)
        G, steps = _reduce(shifted, local + np.outer(up.sum(axis=1), landing), up)
        G += landing
    else:
        # The chain is transient, and the root 1 belongs to R.
        G, steps = _reduce(down, local + phases @ down, up - phases @ up)
    if G.min() < -1e-12 or chain.residual(G) > 1e-13:
        return _without_subtraction(down, local, up, chain.leak)
    return np.maximum(G, 0), steps


def _reduce(down: Array, local: Array, up: Array) -> tuple[Array, int]:
    first_down, first_local = down, local
    for step in range(1, _MAX_DOUBLINGS + 1):
        inverse = np.linalg.inv(-local)
        falls = inverse @ down
        returns = up @ falls
        first_local = first_local + returns
        if _norm(returns) > EPS:
            rises = inverse @ up
            local, down, up = local + returns + down @ rises, down @ falls, up @ rises
        if min(_norm(returns), _norm(down) * _norm(up) * _norm(inverse)) <= EPS:
            return np.linalg.solve(-first_local, first_down), step
    raise ConvergenceError(f"cyclic reduction did not converge in {_MAX_DOUBLINGS} steps")


def _without_subtraction(down: Array, local: Array, up: Array, leak: Array) -> tuple[Array, int]:
    first_down, first_local, first_leak = down, local, leak
    for step in range(1, _MAX_DOUBLINGS + 1):
        stay = occupation(local, down.sum(axis=1) + up.sum(axis=1) + leak)
        falls, rises, lost = stay @ down, stay @ up, stay @ leak
        returns = up @ falls
        first_local, first_leak = first_local + returns, first_leak + up @ lost
        leak = leak + (down + up) @ lost
        local, down, up = local + returns + down @ rises, down @ falls, up @ rises
        if _norm(falls) * _norm(rises) < EPS / 100 or _norm(returns) < EPS**2:
            exits = first_down.sum(axis=1) + up.sum(axis=1) + first_leak
            return occupation(first_local, exits) @ first_down, step
    raise ConvergenceError(f"cyclic reduction did not converge in {_MAX_DOUBLINGS} steps")


def logarithmic_reduction(chain: Blocks) -> tuple[Array, int]:
    """Latouche and Ramaswami's algorithm, without subtraction."""
    down, local, up = chain.blocks
    stay = occupation(local, down.sum(axis=1) + up.sum(axis=1) + chain.leak)
    falls, rises, lost = stay @ down, stay @ up, stay @ chain.leak
    G, path = falls, rises
    for step in range(1, _MAX_DOUBLINGS + 1):
        two_down, two_up, lost = falls @ falls, rises @ rises, lost + (falls + rises) @ lost
        exits = two_down.sum(axis=1) + two_up.sum(axis=1) + lost
        stay = occupation(falls @ rises + rises @ falls, exits)
        falls, rises, lost = stay @ two_down, stay @ two_up, stay @ lost
        G, path = G + path @ falls, path @ rises
        if _norm(path) * _norm(falls) < EPS / 100 or _norm(path @ falls) < EPS**2:
            return G, step
    raise ConvergenceError(f"logarithmic reduction did not converge in {_MAX_DOUBLINGS} steps")
