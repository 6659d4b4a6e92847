"""The sections of the four kinds of model, and the queues that they describe."""

from typing import Annotated, Any, Literal

from pydantic import Field

from matqueue import arrivals
from matqueue.base import Time
from matqueue.errors import ModelError, within
from matqueue.queues.base import Queue
from matqueue.queues.batch_qbd.model import BatchProcess
from matqueue.queues.batch_qbd.queue import BatchQBDQueue
from matqueue.queues.discrete_bulk.queue import DiscreteBulkQueue
from matqueue.queues.discrete_marked.queue import DiscreteMarkedQueue
from matqueue.queues.marked.queue import MarkedQueue
from matqueue.spec.laws import Law, Matrix, Vector, optional_count
from matqueue.spec.schema import Number, Section, Text, Texts, Whole


class Source(Section):
    """What a shorthand's arrivals bring. `customers` may be left out if there is one type."""

    customers: Texts | None = None
    batch_size: Law | None = None


class Poisson(Source):
    """`rate` counts batches."""

    rate: Number


class InterruptedPoisson(Poisson):
    """`rate` holds during the on-times."""

    mean_on: Number
    mean_off: Number


class OnOff(InterruptedPoisson):
    """Several such sources, each with `rate`."""

    sources: Whole


class MMPP(Source):
    """A rate for each phase of a generator."""

    generator: Matrix
    rates: Vector


class Bernoulli(Source):
    """The probability of a batch in each slot."""

    probability: Number


class Shorthands(Section):
    """Processes that need no matrices."""

    poisson: Poisson | None = None
    interrupted_poisson: InterruptedPoisson | None = None
    on_off: OnOff | None = None
    mmpp: MMPP | None = None

    def shorthand(self, name: str, types: list[str]) -> arrivals.MarkedArrivals:
        """The process under that key."""
        source = getattr(self, name)
        with within(name):
            if source.customers is None and len(types) != 1:
                raise ModelError("is missing, and there are several types", "customers")
            size = optional_count(source.batch_size, "batch_size")
            options = dict(source) | {"customers": source.customers or types, "batch_size": size}
            process: arrivals.MarkedArrivals = getattr(arrivals, name)(**options)
            return process


class Stream(Section):
    """One kind of arrival: `D` beside a `D0`, or else a `kernel`."""

    customers: Texts
    name: Text | None = None
    D: Matrix | None = None
    kernel: list[Matrix] | None = None
    batch_size: Law | None = None

    def build(self) -> arrivals.Stream:
        """The stream."""
        size = optional_count(self.batch_size, "batch_size")
        return arrivals.Stream(
            self.customers, self.D, kernel=self.kernel, batch_size=size, name=self.name
        )


class Arrivals(Shorthands):
    """`streams`, a shorthand, or a superposition."""

    D0: Matrix | None = None
    streams: list[Stream] | None = None
    bernoulli: Bernoulli | None = None
    superposition: list["Arrivals"] | None = None

    def build(self, time: Time, types: list[str]) -> Any:
        """The marked or semi-Markov process."""
        name = self.one_of("streams", *Shorthands.model_fields, "bernoulli", "superposition")
        if self.D0 is not None and name != "streams":
            raise ModelError(f"goes with streams, not with {name}", "D0")
        if name not in ("streams", "superposition"):
            return self.shorthand(name, types)
        parts = []
        for index, part in enumerate(getattr(self, name)):
            with within(name, index):
                parts.append(part.build() if name == "streams" else part.build(time, types))
        if name == "superposition":
            with within(name):
                return arrivals.superpose(parts)
        if self.D0 is not None:
            return arrivals.MarkedArrivals(self.D0, parts, time)
        if time == "continuous":
            raise ModelError("is missing; kernels belong to the kind discrete_marked", "D0")
        return arrivals.SemiMarkovArrivals(parts)


class Process(Shorthands):
    """Arrivals or services of a batch QBD queue: a MAP with X and Y, or with a `batch_size`."""

    D0: Matrix | None = None
    D1: Matrix | None = None
    X: Matrix | None = None
    Y: Matrix | None = None
    batch_size: Law | None = None

    def build(self) -> BatchProcess:
        """The process."""
        name = self.one_of("D0", *Shorthands.model_fields)
        if self.D0 is None:
            for key in self.given("D1", "X", "Y", "batch_size"):
                raise ModelError(f"goes with D0, not beside {name}", key)
            process = self.shorthand(name, ["customer"])
            (stream,) = process.streams
            if len(stream.customers) > 1:
                raise ModelError("this model has no customer types", name, "customers")
            return BatchProcess.with_batch_size(process.D0, stream.D, stream.batch_size)
        if self.D1 is None:
            raise ModelError("is missing", "D1")
        if self.batch_size is None:
            return BatchProcess(self.D0, self.D1, self.X, self.Y)
        if self.given("X", "Y"):
            raise ModelError("takes the place of X and Y", "batch_size")
        size = optional_count(self.batch_size, "batch_size")
        return BatchProcess.with_batch_size(self.D0, self.D1, size)


class Model(Section):
    """The keys of every model file."""

    description: Text | None = None
    parameters: dict[Text, Any] | None = None

    def build(self) -> Queue:
        """The checked queue."""
        raise NotImplementedError


class Marked(Model):
    """A queue with customer types, in continuous or in discrete time."""

    kind: Literal["marked", "discrete_marked"]
    arrivals: Arrivals
    service: Annotated[dict[Text, Law], Field(min_length=1)]

    def build(self) -> Queue:
        """The checked queue."""
        queue = MarkedQueue if self.kind == "marked" else DiscreteMarkedQueue
        with within("arrivals"):
            process = self.arrivals.build(queue.time, list(self.service))
        laws = {}
        for name, law in self.service.items():
            with within("service", name):
                laws[name] = law.build(queue.time)
        return queue(process, laws)


class DiscreteBulk(Model):
    """GI^X/G^Y/1 in discrete time."""

    kind: Literal["discrete_bulk"]
    interarrival: Law
    service: Law
    arrival_batch: Law | None = None
    service_batch: Law | None = None

    def build(self) -> Queue:
        """The checked queue."""
        names = ("interarrival", "service", "arrival_batch", "service_batch")
        laws: list[Any] = [optional_count(getattr(self, name), name) for name in names]
        return DiscreteBulkQueue(*laws)


class BatchQBD(Model):
    """The eight matrices, or independent `arrivals` and `service`."""

    kind: Literal["batch_qbd"]
    L: Matrix | None = None
    L0: Matrix | None = None
    F: Matrix | None = None
    B: Matrix | None = None
    XA: Matrix | None = None
    YA: Matrix | None = None
    XS: Matrix | None = None
    YS: Matrix | None = None
    arrivals: Process | None = None
    service: Process | None = None

    def build(self) -> Queue:
        """The checked queue."""
        matrices = self.given("L", "L0", "F", "B", "XA", "YA", "XS", "YS")
        if matrices and self.given("arrivals", "service"):
            raise ModelError("give either the matrices, or arrivals and service", matrices[0])
        for name in ("L", "L0", "F", "B") if matrices else ("arrivals", "service"):
            if getattr(self, name) is None:
                raise ModelError("is missing", name)
        if matrices:
            return BatchQBDQueue(**{name: getattr(self, name) for name in matrices})
        processes = []
        for name in ("arrivals", "service"):
            with within(name):
                processes.append(getattr(self, name).build())
        return BatchQBDQueue.independent(*processes)


KINDS: dict[str, type[Model]] = {
    "batch_qbd": BatchQBD,
    "discrete_bulk": DiscreteBulk,
    "discrete_marked": Marked,
    "marked": Marked,
}
