"""Types and limits that every layer shares."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Time = Literal["continuous", "discrete"]
Description = dict[str, Any]
"""Plain data in the shape of a model file."""

EPS = float(np.finfo(float).eps)
LAST_TERM = EPS / 100
"""A series ends at a term of this relative size: even many more would not move the last digit."""
TINY = 1e-300
"""Stands in for zero as a divisor or under a logarithm; its inverse is still finite."""
HUGE = 1e100
"""A value beyond this counts as diverging; the product of three such is still finite."""
CHUNK = 2_000_000
"""Entries of a temporary array: 32 MB if complex, and enough to hide the cost of a NumPy call."""
MAX_ORDER = 6000
"""Largest dense matrix: one takes 288 MB, and a solver holds about twenty."""

BATCHES = 32
"""A simulation's standard errors come from this many batch means."""
FEWEST_CUSTOMERS = 100 * BATCHES
"""Shorter batches say nothing about the error."""


@dataclass(frozen=True)
class Diagnostics:
    """How a result was computed.

    `residual` is that of the defining matrix equation, relative to its largest terms.
    `truncated_mass` bounds the probability that was cut off; it is zero for exact methods.
    `self_check` is a queue's largest relative miss of what is known without solving it.
    """

    method: str
    iterations: int
    residual: float
    truncated_mass: float = 0.0
    self_check: float = 0.0


def frozen(array: Array) -> Array:
    """A read-only copy, so that neither the caller nor the user can change a result later."""
    copy = np.array(array)
    copy.setflags(write=False)
    return copy
