"""The keys of a `marked` model file."""

from typing import Any, ClassVar

from matqueue.errors import ModelError, within
from matqueue.queues.marked.queue import MarkedQueue
from matqueue.queues.typed import TypedQueue
from matqueue.spec.arrivals import EXAMPLES, Arrivals
from matqueue.spec.laws import LawByType
from matqueue.spec.schema import ModelFile, Whole


class MarkedFile(ModelFile):
    """A queue with customer types, in continuous time."""

    queue_type: ClassVar[Any] = MarkedQueue

    examples = EXAMPLES | {"arrivals": "{poisson: 2}", "service": "{exponential: {mean: 0.25}}"}
    example = "{arrivals: {poisson: 120/s}, service: {lognormal: {mean: 5 ms, cv: 1.5}}}"

    arrivals: Arrivals
    service: LawByType
    servers: Whole = 1
    waiting_room: Whole | None = None

    def build(self) -> TypedQueue[Any]:
        """The checked queue."""
        if self.servers != 1:
            raise ModelError(
                f"must be 1, not {self.servers}: the models have one server", "servers"
            )
        if self.waiting_room is not None:
            raise ModelError("must be left out: the models have unlimited room", "waiting_room")
        # The service first, so that the results are in its unit.
        time, types = self.queue_type.time, list[str]()
        with within("service"):
            if isinstance(self.service, dict):
                service, types = {}, list(self.service)
                for name, law in self.service.items():
                    with within(name):
                        service[name] = law.build(time)
            else:
                service = self.service.build(time)
        with within("arrivals"):
            process = self.arrivals.build(time, types)
        queue: TypedQueue[Any] = self.queue_type(process, service)
        return queue
