"""The batch QBD queue."""

import numpy as np
from numpy.typing import ArrayLike

from matqueue import checks
from matqueue.base import Description
from matqueue.distributions.counts import DiscretePhaseType
from matqueue.distributions.exponential import MatrixExponential
from matqueue.distributions.mixture import InputLaw
from matqueue.errors import ModelError, within
from matqueue.linalg.identities import quick_or_careful
from matqueue.linalg.markov import stationary_vector
from matqueue.queues.base import Queue
from matqueue.queues.batch_qbd import algorithms
from matqueue.queues.batch_qbd.age import age_process
from matqueue.queues.batch_qbd.model import BatchProcess, Matrices, product_matrices
from matqueue.queues.batch_qbd.solution import BatchQBDSolution
from matqueue.queues.rarities import RarePhases, RareValues, Rarities


class BatchQBDQueue(Queue):
    """A FCFS queue in continuous time whose batches are matrix-geometric (Horváth).

    k customers arrive at the rates `F XA^(k-1) YA`, and up to k are served at the rates
    `B XS^(k-1) YS`. `L` holds the other transitions, and `L0` those of the empty system.
    Without the X and Y it is the plain QBD queue.
    """

    kind = "batch_qbd"
    time = "continuous"
    methods = tuple(algorithms.METHODS)

    def __init__(
        self,
        *,
        L: ArrayLike,
        L0: ArrayLike,
        F: ArrayLike,
        B: ArrayLike,
        XA: ArrayLike | None = None,
        YA: ArrayLike | None = None,
        XS: ArrayLike | None = None,
        YS: ArrayLike | None = None,
    ) -> None:
        self._model = Matrices(L, L0, F, B, (XA, YA, XS, YS))
        self._processes: tuple[BatchProcess, BatchProcess] | None = None
        self.load, self._rate = self._model.load, self._model.up_drift

    @classmethod
    def plain(cls, *, L: ArrayLike, L0: ArrayLike, F: ArrayLike, B: ArrayLike) -> "BatchQBDQueue":
        """The QBD queue without batches."""
        return cls(L=L, L0=L0, F=F, B=B)

    @classmethod
    def independent(cls, arrivals: BatchProcess, service: BatchProcess) -> "BatchQBDQueue":
        """Independent arrivals and services (Section 5)."""
        queue = cls(**product_matrices(arrivals, service))
        queue._processes = arrivals, service
        return queue

    @classmethod
    def map_map_1(
        cls,
        D0: ArrayLike,
        D1: ArrayLike,
        S0: ArrayLike,
        S1: ArrayLike,
        *,
        arrival_batch: InputLaw | None = None,
        service_batch: InputLaw | None = None,
    ) -> "BatchQBDQueue":
        """MAP/MAP/1, with discrete phase-type batch sizes if wanted."""
        with within("arrivals"):
            arrivals = BatchProcess.with_batch_size(D0, D1, arrival_batch)
        with within("service"):
            return cls.independent(arrivals, BatchProcess.with_batch_size(S0, S1, service_batch))

    @classmethod
    def mm_cpp_ge_1(
        cls,
        generator: ArrayLike,
        arrival_rates: ArrayLike,
        service_rates: ArrayLike,
        theta: ArrayLike,
        phi: ArrayLike,
    ) -> "BatchQBDQueue":
        """MM CPP/GE/1. In phase i, a batch goes on with probability `theta[i]` or `phi[i]`."""
        given = checks.local_matrix(generator, "generator", "continuous")
        (Q,) = checks.balanced({"generator": given}, "continuous")
        vectors = {"arrival_rates": arrival_rates, "service_rates": service_rates}
        vectors |= {"theta": theta, "phi": phi}
        F, B, XA, XS = (
            np.diag(checks.matrix(np.ravel(vector), name, (1, len(Q)))[0])
            for name, vector in vectors.items()
        )
        for name, X in (("theta", XA), ("phi", XS)):
            if X.max() >= 1:
                raise ModelError(f"must be below 1, not {X.max():g}", name)
        eye = np.eye(len(Q))
        return cls(L=Q - F - B, L0=Q - F, F=F, B=B, XA=XA, YA=eye - XA, XS=XS, YS=eye - XS)

    def _rarities(self) -> Rarities:
        model = self._model
        moves = model.unserved + model.service.close(model.B)
        up, down = model.F @ model.arrival.sizes, model.B @ model.service.sizes
        phases = stationary_vector(moves)
        first = phases @ model.F
        more = model.arrival.X
        sizes = DiscretePhaseType.unchecked(first / first.sum(), more, model.arrival.Y.sum(axis=1))
        # These phases may rest while the system is empty, so only the busy time counts.
        parts = (
            RareValues(sizes.moment, 1 / sizes.mean(), self.load),
            RarePhases(moves, up, down, {None: up}, 1 / model.down_drift),
        )
        return Rarities(parts, int(phases.argmax()))

    def describe(self) -> Description:
        """The model as plain data, which `matqueue.load` reads back."""
        if self._processes is None:
            return {"kind": self.kind, **self._model.describe()}
        arrivals, service = self._processes
        return {"kind": self.kind, "arrivals": arrivals.describe(), "service": service.describe()}

    def solve(self, *, method: str | None = None) -> BatchQBDSolution:
        """The steady state.

        `method` is "doubling" (the default), or the paper's "functional_iteration" (Algorithm 1),
        "newton" (Algorithm 2) or "qbd" (Algorithm 3).
        """
        model, chosen = self._model, self._checked_method(method) or "doubling"

        def solution(found: algorithms.Fundamentals) -> BatchQBDSolution:
            return BatchQBDSolution(self, model, found, self._processes)

        def by_walk() -> BatchQBDSolution:
            return solution(algorithms.fundamental_matrices(model, chosen))

        if chosen == "doubling" and model.arrival.single and model.service.single:
            return quick_or_careful(lambda: solution(algorithms.without_batches(model)), by_walk)
        return by_walk()

    def sojourn_time_by_iteration(self) -> MatrixExponential:
        """Theorem 9 with T from Algorithm 4, which needs no R; independent case only."""
        checks.stable(self.load)
        return age_process(self._processes, self.load, None).sojourn_time()
