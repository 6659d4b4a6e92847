"""Algorithms for the minimal non-negative solution of `sum A_i G^i = 0`, of any degree.

They need no row sums, so the transposed blocks of a GI/M/1-type chain give its R.
"""

import numpy as np
import scipy

from matqueue import checks
from matqueue.base import EPS, Array
from matqueue.chains.blocks import Blocks, partial_sums, reblocked
from matqueue.errors import ConvergenceError
from matqueue.linalg.iteration import iterate

METHODS = ("cyclic_reduction", "newton", "functional_iteration")
_MAX_NEWTON_STEPS = 100


def chosen_method(method: str | None, chain: Blocks) -> str:
    """The default groups levels into a QBD, unless there are so many that Newton is cheaper."""
    if method is not None:
        return checks.choice("method", method, METHODS)
    levels, phases = len(chain.blocks) - 2, len(chain.leak)
    return "cyclic_reduction" if levels * phases <= 300 or levels**3 <= phases else "newton"


def grouped(chain: Blocks, first_jump: int) -> Blocks:
    """The QBD of grouped levels. `first_jump` is the change of level by `blocks[0]`."""
    blocks, levels = chain.blocks, len(chain.blocks) - 2
    checks.order(levels * len(chain.leak), "cyclic reduction on grouped levels")

    def block(jump: int) -> Array:
        index = 1 - jump * first_jump
        return np.asarray(blocks[index]) if 0 <= index < len(blocks) else np.zeros_like(blocks[0])

    three = np.array([reblocked(block, levels, jump) for jump in (-1, 0, 1)])
    return Blocks(three, np.tile(chain.leak, levels), "continuous")


def functional_iteration(blocks: Array) -> tuple[Array, int]:
    """`G <- -(A_1 + A_2 G + ...)^-1 A_0`, from zero. Linear, and slow near load 1."""

    def step(G: Array) -> Array:
        return np.linalg.solve(-partial_sums(blocks[1:], G)[0], blocks[0])

    G, steps = iterate(step, np.zeros_like(blocks[0]), "functional iteration")
    return np.maximum(G, 0), steps


def newton(blocks: Array) -> tuple[Array, int]:
    """Newton's iteration from zero, with each step solved in a Schur basis of G.

    After Pérez, Telek and Van Houdt (2012). A step costs O(m^4 + degree m^3).
    """
    G, before = np.zeros_like(blocks[0]), np.inf
    for step in range(1, _MAX_NEWTON_STEPS + 1):
        sums = partial_sums(blocks, G)
        correction = _solve_linearised(sums[1:], G, -sums[0])
        size = float(np.abs(correction).max() / max(np.abs(G + correction).max(), 1e-300))
        if before <= size < 1e-7:
            return G, step
        G, before = np.maximum(G + correction, 0), size
        if size < 4 * EPS:
            return G, step
    raise ConvergenceError(f"Newton's iteration did not converge in {_MAX_NEWTON_STEPS} steps")


def _solve_linearised(factors: Array, G: Array, right: Array) -> Array:
    """The X with `sum factors[j] X G^j = right`."""
    triangle, basis = scipy.linalg.schur(G, output="complex")
    m = len(G)
    powers = np.empty(factors.shape, dtype=complex)
    powers[0] = np.eye(m)
    for j in range(1, len(factors)):
        powers[j] = powers[j - 1] @ triangle
    pencils = np.tensordot(powers[:, range(m), range(m)].T, factors, axes=1)
    wide = factors.transpose(1, 0, 2).reshape(m, -1).astype(complex)
    columns = (right @ basis).T
    for c in range(m):
        known = wide @ (powers[:, :c, c] @ columns[:c]).ravel()
        columns[c] = np.linalg.solve(pencils[c], columns[c] - known)
    return np.asarray((columns.T @ basis.conj().T).real)
