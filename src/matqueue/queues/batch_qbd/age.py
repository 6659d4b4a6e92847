"""The age process of independent arrivals and services (Horváth, Section 5)."""

import numpy as np

from matqueue.base import Array
from matqueue.distributions.exponential import MatrixExponential, negated_inverse
from matqueue.errors import ModelError, UndefinedError
from matqueue.linalg.equations import solve_stein, solve_sylvester
from matqueue.linalg.iteration import iterate
from matqueue.linalg.markov import stationary_vector
from matqueue.linalg.mmatrix import geometric_sum, occupation
from matqueue.linalg.powers import Flow
from matqueue.queues.batch_qbd.model import BatchProcess, product_matrices


class AgeProcess:
    """The density `alpha(0) exp(T x)` of Theorem 8. T comes from R by (78), or by Algorithm 4."""

    def __init__(self, arrivals: BatchProcess, service: BatchProcess, R: Array | None) -> None:
        big = product_matrices(arrivals, service)
        XA, YA, XS, YS = (big[name] for name in ("XA", "YA", "XS", "YS"))
        both_go_on = geometric_sum(XA @ XS)
        arriving, serving = big["F"] @ both_go_on, big["B"] @ both_go_on
        resting = np.kron(np.eye(len(arrivals.D0)), service.D0)
        # (67) to (70)
        D0, D1 = big["L0"] + arriving @ YA @ XS, arriving @ YS
        S0, S1 = resting + serving @ XA @ YS, serving @ YA

        def returns(T: Array) -> Array:
            return np.maximum(solve_sylvester(T, D0, S1), 0)

        if R is None:
            self.T = iterate(lambda T: S0 + returns(T) @ D1, S0, "Algorithm 4")[0]
        else:
            self.T = resting + solve_stein(R, XS, R @ big["B"]) @ YS
        self.X = returns(self.T)
        next_batch = occupation(arrivals.D0, arrivals.D1.sum(axis=1)) @ arrivals.D1
        start = stationary_vector(self.X @ np.kron(next_batch, service.batches.closing))
        self._total = negated_inverse(self.T)
        self._flow = Flow(start / (start @ self._total.sum(axis=1)), self.T)
        self._departures = serving.sum(axis=1) + self.X @ (arriving @ XS.sum(axis=1))

    def age(self) -> MatrixExponential:
        """Theorem 8."""
        return MatrixExponential(0, self._flow, np.ones(len(self.T)), self._total)

    def sojourn_time(self) -> MatrixExponential:
        """Theorem 9."""
        rate = self._flow.start @ self._total @ self._departures
        return MatrixExponential(0, self._flow, self._departures / rate, self._total)


def age_process(
    processes: tuple[BatchProcess, BatchProcess] | None, load: float, R: Array | None
) -> AgeProcess:
    """The age process of a queue that has one."""
    if processes is None:
        raise ModelError("the age process needs a queue with independent arrivals and service")
    if load == 0:
        raise UndefinedError("no customers arrive, so there is no age process")
    return AgeProcess(*processes, R)
