"""The keys of a `batch_qbd` model file."""

from matqueue.errors import ModelError, within
from matqueue.queues.batch_qbd.model import BatchProcess
from matqueue.queues.batch_qbd.queue import BatchQBDQueue
from matqueue.spec.arrivals import Shorthands
from matqueue.spec.laws import Law, optional_count
from matqueue.spec.schema import ModelFile
from matqueue.spec.values import Matrix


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
            if strays := self.given("D1", "X", "Y", "batch_size"):
                raise ModelError(f"goes with D0, not beside {name}", strays[0])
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


class BatchQBDFile(ModelFile):
    """The eight matrices, or independent `arrivals` and `service`."""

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

    def build(self) -> BatchQBDQueue:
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
