"""Arrival processes with several customer types and batches."""

from matqueue.arrivals.processes import MarkedArrivals, SemiMarkovArrivals, Stream
from matqueue.arrivals.shorthands import (
    bernoulli,
    interrupted_poisson,
    mmpp,
    on_off,
    poisson,
    renewal,
    superpose,
)

__all__ = [
    "MarkedArrivals",
    "SemiMarkovArrivals",
    "Stream",
    "bernoulli",
    "interrupted_poisson",
    "mmpp",
    "on_off",
    "poisson",
    "renewal",
    "superpose",
]
