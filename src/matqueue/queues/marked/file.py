"""The keys of a `marked` model file."""

from typing import Annotated, Any, ClassVar

from pydantic import Field

from matqueue.errors import within
from matqueue.queues.marked.queue import MarkedQueue
from matqueue.queues.typed import TypedQueue
from matqueue.spec.arrivals import Arrivals
from matqueue.spec.laws import Law
from matqueue.spec.schema import ModelFile, Text


class MarkedFile(ModelFile):
    """A queue with customer types, in continuous time."""

    queue_type: ClassVar[Any] = MarkedQueue

    arrivals: Arrivals
    service: Annotated[dict[Text, Law], Field(min_length=1)]

    def build(self) -> TypedQueue[Any]:
        """The checked queue."""
        time = self.queue_type.time
        with within("arrivals"):
            process = self.arrivals.build(time, list(self.service))
        laws = {}
        for name, law in self.service.items():
            with within("service", name):
                laws[name] = law.build(time)
        queue: TypedQueue[Any] = self.queue_type(process, laws)
        return queue
