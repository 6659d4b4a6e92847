"""The four laws of a bulk queue, and what a method must provide for them."""

from dataclasses import dataclass
from typing import Protocol

from matqueue.base import Array, Diagnostics
from matqueue.distributions.base import Discrete
from matqueue.distributions.counts import DiscretePhaseType
from matqueue.distributions.geometric import GeometricTail


@dataclass(frozen=True)
class Laws:
    """In the paper: `(alpha, T)`, `(beta, S)`, delta and gamma."""

    interarrival: DiscretePhaseType
    service: DiscretePhaseType
    arrival_batch: DiscretePhaseType
    service_batch: DiscretePhaseType

    @property
    def arrival_rate(self) -> float:
        """Customers in a slot."""
        return self.arrival_batch.mean() / self.interarrival.mean()


class Measures(Protocol):
    """See `DiscreteBulkSolution` for their meaning."""

    diagnostics: Diagnostics

    def matrices(self) -> dict[str, Array]: ...

    def number_waiting(self) -> Discrete: ...

    def number_in_service(self) -> Discrete: ...

    def number_in_system(self) -> Discrete: ...

    def number_ahead(self) -> Discrete: ...

    def waiting_time(self) -> GeometricTail: ...

    def sojourn_time(self) -> Discrete: ...

    def first_and_free(self) -> float:
        """(3.4): a customer is first in its batch, and finds nobody waiting and a free server."""
        ...
