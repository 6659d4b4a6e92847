"""The discrete-time queue with customer types."""

from collections.abc import Mapping
from functools import partial

from matqueue.arrivals.processes import MarkedArrivals, SemiMarkovArrivals
from matqueue.distributions.counts import DiscretePhaseType
from matqueue.distributions.mixture import InputLaw, as_count
from matqueue.linalg.identities import quick_or_careful
from matqueue.queues.discrete_marked import algorithms
from matqueue.queues.discrete_marked.solution import DiscreteMarkedSolution
from matqueue.queues.typed import TypedQueue


class DiscreteMarkedQueue(TypedQueue[DiscretePhaseType]):
    """SM[K]/PH[K]/1 or MMAP[K]/PH[K]/1 in discrete time, FCFS, with ordered batches (He 2005).

    `service` maps each customer type to the law of its number of slots.
    """

    kind = "discrete_marked"
    time = "discrete"
    methods = ("workload", "doubling", "age_process", "qbd")

    def __init__(
        self,
        arrivals: MarkedArrivals | SemiMarkovArrivals,
        service: Mapping[str, InputLaw] | Mapping[int, InputLaw],
    ) -> None:
        super().__init__(arrivals, service, as_count)

    def solve(self, *, method: str | None = None) -> DiscreteMarkedSolution:
        """The steady state.

        The paper's methods are "age_process" (Sections 3 and 4) and "qbd" (Section 5). The default
        is the cheaper of "workload", whose matrices have the order of the arrivals, and "doubling";
        the latter also takes over if the former fails.
        """
        chain = algorithms.AgeChain(self._traffic, self._arrivals)
        solved = partial(DiscreteMarkedSolution, self, self._traffic, chain)
        if self._checked_method(method) is None and chain.cheapest() == "workload":
            return quick_or_careful(partial(solved, "workload"), partial(solved, "doubling"))
        return solved(method or "doubling")
