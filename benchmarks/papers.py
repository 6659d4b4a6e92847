"""The default against the paper's own method, on the largest case that the latter handles."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

import matqueue as mq
from benchmarks.budgets import bulk, joint_law
from benchmarks.measure import Job, duration, seconds

_MINUTE = 60.0


def _largest(job: Callable[..., Job], method: str, sizes: Iterable[int]) -> list[str]:
    """Sizes grow until the method refuses one or takes over a minute."""
    for size in sizes:
        try:
            taken, answer = seconds(job(size, method))
        except mq.ModelError:
            break
        if taken > _MINUTE:
            break
        best = size, taken, answer
    size, theirs, expected = best
    ours, answer = seconds(job(size))
    np.testing.assert_allclose(answer, expected, rtol=1e-8, atol=1e-7)
    return [str(size), duration(theirs), duration(ours), f"{theirs / ours:.0f}"]


def rows() -> Iterator[list[str]]:
    """The answers must agree."""
    yield ["Work", "Size", "Paper's method", "Default", "Ratio"]
    yield [
        "discrete_bulk, four pmfs on 1 to size, by the QBD",
        *_largest(bulk, "qbd", range(5, 21)),
    ]
    recursions = _largest(joint_law, "recursion", (1, 2, 3, 4, 5, 10))
    yield ["Joint law of (I, GD) with g = size, by the recursions", *recursions]
