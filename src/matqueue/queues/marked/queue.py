"""The continuous-time queue with customer types."""

from collections.abc import Mapping

from matqueue.arrivals.processes import MarkedArrivals
from matqueue.distributions.duration import Duration
from matqueue.distributions.mixture import InputLaw, as_duration
from matqueue.queues.marked.solution import MarkedSolution
from matqueue.queues.marked.work import Work
from matqueue.queues.typed import TypedQueue


class MarkedQueue(TypedQueue[Duration]):
    """Batch MMAP[K]/G[K]/1 in continuous time, FCFS. `service` maps each type to its law."""

    kind = "marked"
    time = "continuous"
    methods = ("newton", "functional_iteration")

    def __init__(
        self, arrivals: MarkedArrivals, service: Mapping[str, InputLaw] | Mapping[int, InputLaw]
    ) -> None:
        super().__init__(arrivals, service, as_duration)

    def solve(self, *, method: str | None = None) -> MarkedSolution:
        """The steady state. Q comes from "newton" (the default) or "functional_iteration"."""
        work = Work(self._traffic, self.load, self._checked_method(method) or "newton")
        return MarkedSolution(self, work)
