"""What all queues and their solutions have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar

from matqueue import checks
from matqueue.base import Array, Description, Diagnostics, Time
from matqueue.distributions.base import Discrete, Distribution
from matqueue.errors import ModelError, UndefinedError
from matqueue.linalg.identities import Identity, confirm
from matqueue.queues.rarities import Rarities

if TYPE_CHECKING:
    from matqueue.simulation import Simulation

Customer = str | int | None


class Queue(ABC):
    """A checked model. Building one solves nothing, so it may be unstable."""

    kind: ClassVar[str]
    time: ClassVar[Time]
    methods: ClassVar[tuple[str, ...]]
    load: float
    """Traffic intensity: the work that arrives, as a share of what the server can do."""
    customer_types: tuple[str, ...] = ()
    _rate: float
    """Roughly the customers in a unit of time."""

    @abstractmethod
    def describe(self) -> Description:
        """The model as plain data, which `matqueue.load` reads back."""

    @abstractmethod
    def solve(self, *, method: str | None = None) -> "Solution":
        """The steady state, checked against what is known without it.

        Raises `UnstableError` unless the load is below 1, and `ConvergenceError` if the method does
        not converge or the check fails.
        """

    def simulate(
        self, customers: int = 1_000_000, *, seed: int = 0, warm_up: float = 0.1
    ) -> "Simulation":
        """Simulate that many customers, after a share `warm_up` more that is discarded.

        An estimate that the run is too short for has an infinite error, and says how many
        customers it needs.
        """
        from matqueue.simulation import simulate  # numba is slow to import

        checks.stable(self.load)
        rare, options = self._rarities() if self._rate else Rarities(()), (customers, seed, warm_up)
        rare.refuse_endless(checks.real(customers, "customers"))
        return simulate(self.describe(), self._rate, self.load, *options, rare.unseen, rare.start)

    def _rarities(self) -> Rarities:
        """What a simulation may miss, in a model to which customers do arrive."""
        return Rarities(())

    def _checked_method(self, method: str | None) -> str | None:
        if method is not None:
            checks.choice("method", method, self.methods)
        checks.stable(self.load)
        return method

    def __repr__(self) -> str:
        return f"<{type(self).__name__} with load {self.load:.6g}>"


class Solution(ABC):
    """A queue's steady state. Each measure is computed when it is first asked for."""

    def __init__(
        self, queue: Queue, diagnostics: Diagnostics, identities: Iterable[Identity]
    ) -> None:
        """Raises `SelfCheckError` unless the solution satisfies the `identities`."""
        self.load, self.customer_types = queue.load, queue.customer_types
        self.diagnostics = replace(diagnostics, self_check=confirm(identities, queue.load))

    @abstractmethod
    def matrices(self) -> dict[str, Array]:
        """The solver's matrices and vectors, by their names in the model's page of the docs."""

    @abstractmethod
    def arrival_rate(self, customer: Customer = None) -> float:
        """Customers in a unit of time."""

    @abstractmethod
    def number_in_system(self, customer: Customer = None) -> Discrete:
        """At a random time, those in service included."""

    @abstractmethod
    def sojourn_time(self, customer: Customer = None) -> Distribution:
        """Of an individual customer, from arrival to departure."""

    def _type(self, customer: Customer) -> str | None:
        """The checked name of a customer type; None stands for all."""
        if customer is None:
            return None
        if not self.customer_types:
            raise ModelError(f"this model has no customer types, so none named {customer!r}")
        return checks.choice("customer type", str(customer), self.customer_types)

    def _positive_rate(self, customer: Customer) -> float:
        """The arrival rate, for a measure that is an average over customers."""
        rate = self.arrival_rate(customer)
        if rate == 0:
            who = "customers" if customer is None else f"customers of type {customer!r}"
            raise UndefinedError(f"no {who} arrive, so this measure is not defined")
        return rate

    def __repr__(self) -> str:
        return f"<{type(self).__name__} with load {self.load:.6g}, {self.diagnostics}>"
