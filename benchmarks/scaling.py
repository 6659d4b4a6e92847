"""Time and peak memory at a usual size and at ten times that size; one thread."""

from collections.abc import Iterator

from benchmarks import budgets, inputs
from benchmarks.measure import Job, duration, isolated


def marked(m: int) -> Job:
    """4 types with 5 service phases each."""
    D, laws = inputs.marked_map(m, 4, 0.9), inputs.phase_types(4, 5)

    def job() -> object:
        solution = inputs.marked(D, laws).solve()
        return [
            (law.moment([1, 2, 3]), law.ppf(0.99)) for law in map(solution.sojourn_time, range(4))
        ]

    return job


WORK = [
    ("batch_qbd: sojourn moments and percentile", "phases", budgets.sojourn, 40),
    ("discrete_marked: waits and 1,000 points", "arrival phases", budgets.waits, 3),
    ("marked: sojourn moments and percentiles", "arrival phases", marked, 5),
]


def rows() -> Iterator[list[str]]:
    """Each in a process of its own."""
    yield ["Work", "Size", "Time", "MB", "Time at 10 x", "MB at 10 x"]
    for work, unit, prepare, size in WORK:
        results = [isolated(prepare, size), isolated(prepare, 10 * size)]
        yield [
            work,
            f"{size} {unit}",
            *(x for t, mb in results for x in (duration(t), f"{mb:.0f}")),
        ]
