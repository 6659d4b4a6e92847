"""Laws and phase processes as rows of one table, which the compiled kernels walk.

A node is a run of rows, one of which is drawn. A row holds its cumulative probability, a time to
add (kind and two parameters), the first row of the next node (-1 to stop), and an event.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from matqueue.base import Array, Description

FIXED, EXPONENTIAL, GEOMETRIC, GAMMA, UNIFORM, LOGNORMAL, WEIBULL = range(7)
STOP = NOTHING = -1


class Choice(NamedTuple):
    """One row; `target` numbers the next node."""

    weight: float
    time: tuple[int, float, float] = (FIXED, 0.0, 0.0)
    target: int = STOP
    event: int = NOTHING


def _geometric(stay: float) -> tuple[int, float, float]:
    """One more than the whole part of an exponential time."""
    if stay == 0:
        return FIXED, 1.0, 0.0
    return GEOMETRIC, -1 / math.log(stay) if stay < 1 else math.inf, 0.0


class Table:
    """Collects nodes. `discrete` says how the times between phase changes are drawn."""

    def __init__(self, *, discrete: bool) -> None:
        self._discrete = discrete
        self._nodes: list[list[Choice]] = []

    def reserve(self, count: int) -> int:
        """The number of the first of `count` new nodes."""
        self._nodes += [[] for _ in range(count)]
        return len(self._nodes) - count

    def add(self, node: int, choices: Sequence[Choice]) -> None:
        """More ways to leave a node."""
        self._nodes[node] += [choice for choice in choices if choice.weight > 0]

    def add_matrix(
        self, source: int, target: int, matrix: Any, times: Sequence[Any], event: int = NOTHING
    ) -> None:
        """Entry (i, j) leads from node `source + i` to `target + j`, and takes `times[i]`."""
        for i, row in enumerate(matrix):
            self.add(
                source + i, [Choice(w, times[i], target + j, event) for j, w in enumerate(row)]
            )

    def holding(self, local: Any, *, discrete: bool | None = None) -> tuple[Array, list[Any]]:
        """The moves to other phases, and the time spent in each phase."""
        moves = np.array(local, dtype=float)
        diagonal = moves.diagonal().copy()
        np.fill_diagonal(moves, 0)
        if self._discrete if discrete is None else discrete:
            return moves, [_geometric(stay) for stay in diagonal]
        return moves, [(EXPONENTIAL, -1 / rate if rate else math.inf, 0.0) for rate in diagonal]

    def law(self, law: Description, *, count: bool = False) -> int:
        """The node from which a walk adds up to a sample of the law."""
        node = self.reserve(1)
        self.add(node, list(self._parts(law, 1.0, count or self._discrete)))
        return node

    def _parts(self, law: Description, weight: float, discrete: bool) -> Iterator[Choice]:
        (name,) = set(law) - {"weight"}
        given = law[name]
        if name == "mixture":
            for part in given:
                yield from self._parts(part, weight * part["weight"], discrete)
        elif name == "pmf":
            yield from (Choice(weight * p, (FIXED, float(x), 0.0)) for x, p in given.items())
        elif name == "phase_type":
            first = self.reserve(len(given["T"]))
            moves, times = self.holding(given["T"], discrete=discrete)
            self.add_matrix(first, first, moves, times)
            for i, row in enumerate(given["T"]):
                self.add(first + i, [Choice(discrete - math.fsum(row), times[i])])
            yield from (Choice(weight * p, target=first + i) for i, p in enumerate(given["alpha"]))
        elif name == "geometric":
            yield Choice(weight, _geometric(1 - 1 / given["mean"]))
        elif name == "gamma":
            yield Choice(weight, (GAMMA, given["shape"], given["mean"] / given["shape"]))
        else:
            kind = {"uniform": UNIFORM, "lognormal": LOGNORMAL, "weibull": WEIBULL}[name]
            first_parameter, second_parameter = given.values()
            yield Choice(weight, (kind, first_parameter, second_parameter))

    def finished(self) -> tuple[Array, Array]:
        """The rows, and the first row of each node. A node with no way out is never left."""
        nodes = [
            sorted(choices, key=lambda c: -c.weight) or [Choice(1, (FIXED, math.inf, 0), number)]
            for number, choices in enumerate(self._nodes)
        ]
        firsts = np.cumsum([0, *map(len, nodes)])
        firsts[-1] = STOP
        rows = []
        for choices in nodes:
            reached = np.cumsum([choice.weight for choice in choices])
            for share, choice in zip(reached / reached[-1], choices, strict=True):
                rows.append([share, *choice.time, firsts[choice.target], choice.event])
        return np.array(rows, dtype=float), firsts
