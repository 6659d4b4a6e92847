"""The steady state of the bulk queue."""

from functools import cache, cached_property

from matqueue.base import Array
from matqueue.distributions.base import Discrete
from matqueue.distributions.geometric import SignedMixture
from matqueue.errors import ModelError
from matqueue.queues.base import Customer, Queue, Solution
from matqueue.queues.discrete_bulk.age import AgeProcess, mates_needed
from matqueue.queues.discrete_bulk.model import Laws, Measures


class DiscreteBulkSolution(Solution):
    """Numbers are those of a random slot, after its arrivals have joined and service has started.

    In a batch, `position` counts from the front (1 is first), and `behind` from the back (0 is
    last). Both need single service, and condition on the batch having such a member.
    """

    def __init__(self, queue: Queue, laws: Laws, measures: Measures) -> None:
        found = measures.diagnostics
        identities = measures.slots().identities(laws, queue.load, found.truncated_mass)
        super().__init__(queue, found, identities)
        self._laws, self._measures = laws, measures
        self._waiting_time = cache(measures.waiting_time)

    def matrices(self) -> dict[str, Array]:
        """The method's R or G, and its vectors."""
        return self._measures.matrices()

    def arrival_rate(self, customer: Customer = None) -> float:
        """Customers in a slot."""
        self._type(customer)
        return self._laws.arrival_rate

    def number_waiting(self) -> Discrete:
        """Customers who are not yet in service."""
        return self._measures.number_waiting()

    def number_in_service(self) -> Discrete:
        """Zero while the server is idle."""
        return self._measures.number_in_service()

    def number_in_system(self, customer: Customer = None) -> Discrete:
        """Waiting or in service."""
        self._type(customer)
        return self._measures.number_in_system()

    def number_ahead(self) -> Discrete:
        """Those waiting in front of a customer who has just arrived; zero if it starts at once."""
        return self._measures.number_ahead()

    def waiting_time(self, customer: Customer = None, *, as_printed: bool = False) -> Discrete:
        """Slots until the customer's service starts.

        `as_printed` gives the result of the paper's (3.4) to (3.6), which is wrong: there, only
        the first customer of a batch can start at once, and others who fit wait one service.
        """
        self._type(customer)
        right = self._waiting_time()
        if not as_printed:
            return right
        first = self._measures.first_and_free()
        held_back = max(right.pmf(0) - first, 0.0)
        return SignedMixture([(1.0, 1, right.with_zero(first)), (held_back, 1, self._laws.service)])

    def sojourn_time(
        self, customer: Customer = None, *, position: int | None = None, behind: int | None = None
    ) -> Discrete:
        """Slots in the system."""
        self._type(customer)
        if position is None and behind is None:
            return self._measures.sojourn_time()
        return self._ages.sojourn_time(position, behind)

    def age_in_service(self, *, position: int | None = None, behind: int | None = None) -> Discrete:
        """Slots since the customer in service arrived, given a busy server (Section 5)."""
        return self._ages.age(position, behind)

    def share_of_customers(
        self, *, position: int | None = None, behind: int | None = None
    ) -> float:
        """The share of customers with that place in their batch.

        Times the law for that place, it gives the joint probabilities of the paper's Section 5.
        """
        size = self._laws.arrival_batch
        if position is None and behind is None:
            return 1.0
        return float(size.sf(mates_needed(position, behind)) / size.mean())

    def batch_sojourn_time(self) -> Discrete:
        """Until the last member of an arriving batch leaves; needs single service."""
        return self._ages.sojourn_time(None, 0)

    @cached_property
    def _ages(self) -> AgeProcess:
        if self._laws.service_batch.largest > 1:
            raise ModelError("the age process needs single service", "service_batch")
        return AgeProcess(self._laws)
