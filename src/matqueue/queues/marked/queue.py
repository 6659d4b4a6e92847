"""The continuous-time queue with customer types."""

from typing import Any

from matqueue.arrivals.general import RenewalArrivals
from matqueue.distributions.duration import Duration
from matqueue.distributions.mixture import as_duration
from matqueue.queues.marked.renewal import Ages
from matqueue.queues.marked.renewal_solution import RenewalSolution
from matqueue.queues.marked.solution import MarkedSolution
from matqueue.queues.marked.work import Work
from matqueue.queues.typed import TypedQueue
from matqueue.units import time_unit


class MarkedQueue(TypedQueue[Duration]):
    """One server in continuous time, with customer types, bursts and batches.

    It is the batch MMAP[K]/G[K]/1 queue, first come first served, with unlimited room. Each type
    has its own service law, which is used as given and never replaced by a fit. A customer waits
    for the work that its batch finds, and for the members in front of it.

    `solve()` gives the exact steady state. Its `summary()` is a table of means and percentiles, and
    `waiting_time`, `sojourn_time` and `number_in_system` give the law for one type or for all, with
    `mean()`, `cdf(x)`, `ppf(q)` and `plot()`. It also has the workload, joint numbers and busy
    periods.

    Parameters
    ----------
    arrivals : MarkedArrivals or Distribution
        From `mq.arrivals`: `poisson`, `renewal`, `interrupted_poisson`, `on_off`, `mmpp`, a
        `superpose` of several, or matrices. A law stands for independent gaps of that law.
    service : Distribution or dict
        One law for all customers, or one for each type. It is from `mq.distributions`, such as
        `Deterministic`, `Exponential`, `Gamma`, `Lognormal`, `Pareto`, `Samples` or `Mixture`, or
        a frozen continuous law of `scipy.stats`. Times are in the unit that the rates are per.
    unit : str, optional
        The name of that unit, such as "ms", for tables and plots.

    Raises
    ------
    ModelError
        If a type that arrives has no law, or an input is in discrete time.

    Notes
    -----
    Moments are accurate to 1e-11, and probabilities to 1e-9. With m arrival phases, a moment costs
    O(m^3).

    References
    ----------
    Q.-M. He (1996). Queues with marked customers. Advances in Applied Probability 28, 567-587.

    H. Masuyama and T. Takine (2003). Analysis and computation of the joint queue length
    distribution in a FIFO single-server queue with multiple batch Markovian arrival streams.
    Stochastic Models 19(3), 349-381.

    Examples
    --------
    >>> import matqueue as mq
    >>> from matqueue.arrivals import poisson, superpose
    >>> from matqueue.distributions import Deterministic, Exponential
    >>> round(mq.MarkedQueue(poisson(2), Exponential(rate=5)).solve().sojourn_time().mean(), 6)
    0.333333

    Short web requests share a server with rare long jobs:

    >>> arrivals = superpose([poisson("web", rate=0.4), poisson("job", rate=0.1)])
    >>> queue = mq.MarkedQueue(arrivals, {"web": Deterministic(1), "job": Exponential(mean=4)})
    >>> solution = queue.solve()
    >>> round(queue.load, 6), round(solution.waiting_time("web").mean(), 6)
    (0.8, 9.0)
    >>> round(solution.sojourn_time("web").ppf(0.99), 2)
    55.01
    """

    kind = "marked"
    time = "continuous"
    solution_type = MarkedSolution
    methods = ("newton", "functional_iteration")

    def __init__(self, arrivals: Any, service: Any, *, unit: str | None = None) -> None:
        super().__init__(arrivals, service, as_duration)
        self.unit = None if unit is None else time_unit(unit)

    def solve(self, *, method: str | None = None) -> MarkedSolution:
        """The exact steady state.

        Parameters
        ----------
        method : {"newton", "functional_iteration"}, optional
            How the matrix `Q` is found. The default is the first; the second is the papers' own,
            and slow near load 1.

        Returns
        -------
        Solution
            With the measures of a `marked` queue.

        Raises
        ------
        UnstableError
            Unless the load is below 1.
        UnsupportedError
            If gaps that are not phase-type meet a service that is not, or other arrivals.
        ConvergenceError
            If the method does not converge, or its result fails the solution's own check.
        """
        chosen = self._checked_method(method) or "newton"
        if isinstance(self._arrivals, RenewalArrivals):
            return RenewalSolution(
                self, self._traffic, Ages.of(self._arrivals, self._traffic, chosen)
            )
        return MarkedSolution(self, self._traffic, Work(self._traffic, self.load, chosen))
