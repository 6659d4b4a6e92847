"""Checks of a phase-type representation, in either time base."""

import numpy as np
from numpy.typing import ArrayLike

from matqueue import checks
from matqueue.base import Array, Time
from matqueue.errors import ModelError
from matqueue.linalg.markov import reachable


def checked_representation(
    alpha: ArrayLike, T: ArrayLike, time: Time
) -> tuple[Array, Array, Array]:
    """`alpha`, `T` and the exit vector, without the phases that are never entered."""
    moves = checks.local_matrix(T, "T", time)
    start = checks.probabilities(alpha, "alpha", len(moves))
    exits = checks.exit_rates([moves], "T", time)
    used = reachable(moves, start)
    if (endless := used & ~reachable(moves.T, exits)).any():
        phase = int(endless.argmax())
        raise ModelError(f"from phase {phase + 1} (row {phase + 1}) the time never ends", "T")
    return start[used], moves[np.ix_(used, used)], exits[used]
