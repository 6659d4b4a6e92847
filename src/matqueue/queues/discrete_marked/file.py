"""The keys of a `discrete_marked` model file."""

from typing import Any, ClassVar

from matqueue.queues.discrete_marked.queue import DiscreteMarkedQueue
from matqueue.queues.marked.file import MarkedFile


class DiscreteMarkedFile(MarkedFile):
    """A queue with customer types, in discrete time."""

    queue_type: ClassVar[Any] = DiscreteMarkedQueue
