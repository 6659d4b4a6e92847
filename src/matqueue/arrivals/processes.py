"""Marked Markovian and semi-Markov arrival processes."""

import copy
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from matqueue import checks
from matqueue.base import Array, Description, Time, frozen
from matqueue.distributions.mixture import InputLaw, as_count
from matqueue.errors import ModelError, within
from matqueue.linalg.markov import stationary_vector

Customers = str | int | Sequence[str | int]


class Stream:
    """One kind of arrival: the batch that it brings, and the phase changes that go with it.

    `customers` lists the types of the batch in their order of service. With a single type,
    `batch_size` makes their number random. Markovian arrivals take `D`; semi-Markov arrivals
    take `kernel`, one matrix for each gap of 1, 2, ... slots. `name` defaults to the types,
    joined by "+".
    """

    def __init__(
        self,
        customers: Customers,
        D: ArrayLike | None = None,
        *,
        kernel: Sequence[ArrayLike] | Array | None = None,
        batch_size: InputLaw | None = None,
        name: str | None = None,
    ) -> None:
        types = [customers] if isinstance(customers, str | int) else customers
        self.customers = tuple(str(customer) for customer in types)
        if not self.customers:
            raise ModelError("a batch needs at least one customer", "customers")
        if batch_size is not None and len(self.customers) > 1:
            raise ModelError("goes with a single customer type, not an ordered batch", "batch_size")
        with within("batch_size"):
            self.batch_size = None if batch_size is None else as_count(batch_size)
        self.name = "+".join(self.customers) if name is None else str(name)
        self.kernel: Array | None = None
        if D is not None and kernel is None:
            self.D = checks.matrix(D, "D")
        elif D is None and kernel is not None and len(kernel):
            size = len(checks.matrix(kernel[0], "kernel"))
            checks.order(size * len(kernel), "the kernel, with a phase for each elapsed slot,")
            with within("kernel"):
                gaps = [checks.matrix(k, f"gap {t + 1}", size) for t, k in enumerate(kernel)]
            self.kernel = frozen(np.array(gaps))
            self.D = frozen(self.kernel.sum(axis=0))
        else:
            raise ModelError("a stream takes either D or a kernel")

    @property
    def single(self) -> bool:
        """Whether each batch is one customer."""
        return self.batch_size is None and len(self.customers) == 1

    def replaced(self, D: Array, kernel: Array | None = None) -> "Stream":
        """The same batches with other transitions."""
        stream = copy.copy(self)
        stream.D, stream.kernel = frozen(D), None if kernel is None else frozen(kernel)
        return stream

    def count(self, customer: str | None) -> float:
        """Mean number of customers of a type in a batch; of all types for None."""
        count = len(self.customers) if customer is None else self.customers.count(customer)
        return count * (self.batch_size.mean() if self.batch_size else 1.0)

    def describe(self) -> Description:
        """The stream as in a model file."""
        result: Description = {"name": self.name, "customers": list(self.customers)}
        if self.batch_size:
            result["batch_size"] = self.batch_size.describe()
        if self.kernel is None:
            return result | {"D": self.D.tolist()}
        return result | {"kernel": self.kernel.tolist()}


def _check_streams(streams: Sequence[Stream], size: int | None, *, kernels: bool) -> None:
    if not streams:
        raise ModelError("needs at least one stream", "streams")
    for index, stream in enumerate(streams):
        with within("streams", index):
            if (stream.kernel is not None) != kernels:
                raise ModelError("with D0, each stream takes D; without D0, each takes a kernel")
            checks.matrix(stream.D, "kernel" if kernels else "D", size or len(streams[0].D))


class MarkedArrivals:
    """A batch MMAP[K]. `D0` holds the phase changes that bring nobody.

    The matrices hold rates, or with `time="discrete"` probabilities for each slot.
    """

    def __init__(self, D0: ArrayLike, streams: Sequence[Stream], time: Time = "continuous") -> None:
        checks.choice("time", time, ("continuous", "discrete"))
        self.time = time
        local = checks.local_matrix(D0, "D0", time)
        _check_streams(streams, len(local), kernels=False)
        parts = {f"streams[{j + 1}].D": stream.D for j, stream in enumerate(streams)}
        self.D0, *rates = checks.balanced({"D0": local, **parts}, time)
        self.streams = tuple(s.replaced(D) for s, D in zip(streams, rates, strict=True))
        with within("D0"):
            self.phases = frozen(stationary_vector(self.D0 + sum(rates)))
            """The stationary law of the phase."""

    @cached_property
    def batch_rates(self) -> Array:
        """Batches of each stream in a unit of time."""
        return frozen(np.array([self.phases @ stream.D.sum(axis=1) for stream in self.streams]))

    def rate(self, customer: str | None = None) -> float:
        """Customers of a type in a unit of time; of all types for None."""
        return float(self.batch_rates @ [stream.count(customer) for stream in self.streams])

    def markovian(self) -> "MarkedArrivals":
        """The process itself."""
        return self

    def describe(self) -> Description:
        """The process as in a model file."""
        return {"D0": self.D0.tolist(), "streams": [stream.describe() for stream in self.streams]}


class SemiMarkovArrivals:
    """Arrivals in discrete time whose gaps follow the streams' kernels (He 2005, (2.2))."""

    time: Time = "discrete"

    def __init__(self, streams: Sequence[Stream]) -> None:
        _check_streams(streams, None, kernels=True)
        kernels = [stream.kernel for stream in streams if stream.kernel is not None]
        longest = max(map(len, kernels))
        stack = np.array([np.pad(k, ((0, longest - len(k)), (0, 0), (0, 0))) for k in kernels])
        size = stack.shape[-1]
        with within("streams"):
            checks.balanced(
                {"the kernels": stack.transpose(2, 0, 1, 3).reshape(size, -1)}, "discrete"
            )
            stationary_vector(stack.sum(axis=(0, 1)))
        self.kernels = frozen(stack / stack.sum(axis=(0, 1, 3))[:, None])
        """By stream, gap, phase and next phase."""
        pairs = zip(streams, self.kernels, strict=True)
        self.streams = tuple(stream.replaced(k.sum(axis=0), k) for stream, k in pairs)

    def markovian(self) -> MarkedArrivals:
        """The same process with the elapsed slots in its phase. Phase i stays (i, 0 elapsed)."""
        size = self.kernels.shape[-1]
        longer = np.cumsum(self.kernels.sum(axis=(0, 3))[::-1], axis=0)[::-1].ravel()
        used = np.flatnonzero(longer)
        D0 = np.eye(len(longer), k=size)[np.ix_(used, used)] * longer[used] / longer[used, None]
        streams = []
        for stream, kernel in zip(self.streams, self.kernels, strict=True):
            D = np.zeros_like(D0)
            D[:, :size] = kernel.reshape(-1, size)[used] / longer[used, None]
            streams.append(stream.replaced(D))
        return MarkedArrivals(D0, streams, "discrete")

    def describe(self) -> Description:
        """The process as in a model file."""
        return {"streams": [stream.describe() for stream in self.streams]}
