"""Transforms as weighted sums over points: the atoms of a law, or the nodes of a quadrature."""

from collections.abc import Sequence

import numpy as np

from matqueue.base import CHUNK, Array
from matqueue.distributions.duration import SplitTransform
from matqueue.linalg.powers import exponentials

DIGITS = 38.0
"""Quadratures and their ranges are built for an error of exp(-38), or 3e-17."""


def weighted_complement(s: Array, nodes: Array, weights: Array) -> Array:
    """The sum of `weights * (1 - exp(-s nodes))`, for each s."""

    def weighted(piece: Array) -> Array:
        exponents = -piece[:, None] * nodes
        terms = np.full_like(exponents, -1)
        # Far out most terms are -1 to the last bit, and the slowest to compute.
        np.expm1(exponents, out=terms, where=exponents.real > -DIGITS)
        return np.asarray(-(terms @ weights))

    flat = np.ravel(s)
    pieces = np.array_split(flat, 1 + flat.size * len(nodes) // CHUNK)
    return np.concatenate([weighted(piece) for piece in pieces]).reshape(np.shape(s))


def weighted_exponential(
    matrix: Array, sizes: Sequence[int], nodes: Array, weights: Array
) -> Array:
    """The sum of `weights * exp(matrix nodes)`; see `Duration.matrix_transform`."""
    pieces = np.array_split(np.arange(len(nodes)), 1 + matrix.size * len(nodes) // CHUNK)
    sums = [np.tensordot(weights[p], exponentials(matrix, nodes[p], sizes), 1) for p in pieces]
    return np.asarray(np.sum(sums, axis=0))


def split_atoms(values: Array, masses: Array, s: Array, shortest: float) -> SplitTransform:
    """`Duration.split` for atoms. The complement is to their mass, which may be below one."""
    long = values >= shortest
    complement = masses[long].sum() + weighted_complement(s, values[~long], masses[~long])
    return SplitTransform(
        complement, values[long], np.multiply.outer(masses[long], np.ones_like(s))
    )
