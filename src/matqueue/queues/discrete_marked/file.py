"""The keys of a `discrete_marked` model file."""

from typing import Any, ClassVar

from matqueue.queues.discrete_marked.queue import DiscreteMarkedQueue
from matqueue.queues.marked.file import MarkedFile


class DiscreteMarkedFile(MarkedFile):
    """A queue with customer types, in discrete time."""

    queue_type: ClassVar[Any] = DiscreteMarkedQueue
    examples = MarkedFile.examples | {
        "arrivals": "{bernoulli: 0.25}",
        "renewal": "{gap: {pmf: {3: 0.5, 4: 0.5}}}",
        "superposition": "[{bernoulli: 0.1}, {bernoulli: 0.2}]",
        "service": "{deterministic: 2}",
    }
    example = "{kind: discrete_marked, arrivals: {bernoulli: 0.25}, service: 2}"
