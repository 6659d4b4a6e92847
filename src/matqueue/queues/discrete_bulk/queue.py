"""The discrete-time queue with batch arrivals and batch service."""

from dataclasses import fields

from matqueue.base import Description
from matqueue.distributions.general import Deterministic
from matqueue.distributions.mixture import InputLaw, as_count
from matqueue.errors import within
from matqueue.queues.base import Queue
from matqueue.queues.discrete_bulk.model import Laws
from matqueue.queues.discrete_bulk.reblocking import solve_reblocked
from matqueue.queues.discrete_bulk.solution import DiscreteBulkSolution
from matqueue.queues.discrete_bulk.structured import StructuredMeasures
from matqueue.queues.rarities import RareValues, Rarities


class DiscreteBulkQueue(Queue):
    """GI^X/G^Y/1 in discrete time, FCFS (Alfa and He 2008).

    A free server draws a size from `service_batch`, and takes that many customers or all there
    are, those who arrive at that moment included. An omitted batch size is 1.
    """

    kind = "discrete_bulk"
    time = "discrete"
    methods = ("doubling", "qbd", "mg1", "gim1")

    def __init__(
        self,
        interarrival: InputLaw,
        service: InputLaw,
        arrival_batch: InputLaw | None = None,
        service_batch: InputLaw | None = None,
    ) -> None:
        one = Deterministic(1)
        given = interarrival, service, arrival_batch or one, service_batch or one
        counts = []
        for field, law in zip(fields(Laws), given, strict=True):
            with within(field.name):
                counts.append(as_count(law))
        self._laws = laws = Laws(*counts)
        self._rate = laws.arrival_rate
        self.load = laws.arrival_rate * laws.service.mean() / laws.service_batch.mean()

    def _rarities(self) -> Rarities:
        laws, batches = self._laws, 1 / self._laws.arrival_batch.mean()
        parts = (
            RareValues(laws.interarrival.moment, batches, self.load, work=False),
            RareValues(laws.arrival_batch.moment, batches, self.load),
            RareValues(laws.service.moment, 1 / laws.service_batch.mean(), self.load),
        )
        return Rarities(parts)

    def describe(self) -> Description:
        """The model as plain data, which `matqueue.load` reads back."""
        return {"kind": self.kind} | {
            name: law.describe() for name, law in vars(self._laws).items()
        }

    def solve(self, *, method: str | None = None) -> DiscreteBulkSolution:
        """The steady state of a queue that starts empty.

        The default, "doubling", truncates nothing. The cases of the paper's Section 4 are "qbd"
        (bounded batches), "mg1" (bounded service batches) and "gim1" (bounded arrival batches).
        """
        method = self._checked_method(method) or "doubling"
        if method == "doubling":
            return DiscreteBulkSolution(self, self._laws, StructuredMeasures(self._laws))
        return DiscreteBulkSolution(self, self._laws, solve_reblocked(self._laws, method))
