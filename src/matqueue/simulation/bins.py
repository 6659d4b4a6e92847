"""The bins in which values are counted, so that memory does not grow with the run."""

import numpy as np

from matqueue.base import Array

STEPS, OCTAVES, LOWEST = 128, 80, -40
"""Bins are closed on the right. An octave has STEPS of them, from `2^LOWEST` units on."""
EXACT = 12
"""Whole numbers up to `2^EXACT` have a bin each, and the octaves follow."""
EDGE_ROUNDING = 1e-12
"""A sum of times that is so little above an edge, relatively, lies on it."""
BINS = 2 + STEPS * OCTAVES
SUM, SQUARES = BINS, BINS + 1
"""The places, after the bins, of the sums of the values and of their squares."""


def upper_edges(*, whole: bool) -> Array:
    """Bin 0 holds zero alone. The last one also holds all that is larger."""
    first = np.arange(2**EXACT) if whole else np.zeros(1)
    octaves = 2.0 ** ((EXACT if whole else LOWEST) + np.arange(OCTAVES + 1))
    return np.append(first, np.outer(octaves, 1 + np.arange(STEPS) / STEPS))[:BINS]
