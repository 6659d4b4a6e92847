"""Marked Markovian and semi-Markov arrival processes."""

import copy
from collections.abc import Sequence
from functools import cached_property
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from matqueue import checks
from matqueue.base import Array, Description, Time, as_call, frozen
from matqueue.distributions.inputs import InputLaw
from matqueue.distributions.mixture import as_count
from matqueue.errors import ModelError, within
from matqueue.linalg.markov import stationary_vector

Customers = str | int | Sequence[str | int]


class Stream:
    """One kind of arrival: the batch that it brings, and the phase changes that go with it.

    Parameters
    ----------
    customers : str or list of str
        The type that arrives, or the types of an ordered batch, which is served from left to right.
    D : array_like, optional
        For `MarkedArrivals`: the rates, or probabilities, of this arrival from phase to phase.
    kernel : list of array_like, optional
        For `SemiMarkovArrivals`, in its place: a matrix for each gap of 1, 2, ... slots.
    batch_size : Distribution, optional
        A law on 1, 2, ... that makes each arrival a random number of one type.
    name : str, optional
        By default the types, joined by "+".

    Raises
    ------
    ModelError
        Unless just one of `D` and `kernel` is given, or if a batch is both ordered and random.

    Examples
    --------
    >>> import matqueue as mq
    >>> mq.arrivals.Stream(["header", "body"], [[0.5]])
    Stream(['header', 'body'], D=[[0.5]])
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
        types = checks.listed(types, "customers", "customer types, or one type")
        for customer in types:
            checks.instance(customer, str | Real, "customers", "the names of customer types")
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
        elif D is None and kernel is not None and checks.listed(kernel, "kernel", "matrices"):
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

    def __repr__(self) -> str:
        types = self.customers if len(self.customers) > 1 else self.customers[0]
        moves = {"D": self.D} if self.kernel is None else {"kernel": self.kernel}
        name = None if self.name == "+".join(self.customers) else self.name
        return as_call("Stream", types, **moves, batch_size=self.batch_size, name=name)


def _check_streams(streams: Sequence[Stream], size: int | None, *, kernels: bool) -> None:
    if not checks.listed(streams, "streams", "streams"):
        raise ModelError("needs at least one stream", "streams")
    for index, stream in enumerate(streams):
        with within("streams"):
            checks.instance(stream, Stream, index, "a Stream, such as Stream('job', D)")
        with within("streams", index):
            if (stream.kernel is not None) != kernels:
                raise ModelError("with D0, each stream takes D; without D0, each takes a kernel")
            checks.matrix(stream.D, "kernel" if kernels else "D", size or len(streams[0].D))


class MarkedArrivals:
    """A Markovian arrival process with customer types and batches: a batch MMAP[K].

    Parameters
    ----------
    D0 : array_like
        The phase changes that bring nobody. With the streams' `D` its rows sum to 0, or in discrete
        time to 1.
    streams : list of Stream
        One for each kind of arrival.
    time : {"continuous", "discrete"}, optional
        Whether the matrices hold rates, or probabilities for each slot.

    Attributes
    ----------
    phases : numpy.ndarray
        The stationary law of the phase.

    Raises
    ------
    ModelError
        If the matrices do not fit, or the phases form two closed classes. Transient phases are
        fine.

    Examples
    --------
    Pairs arrive in phase 1, and single customers in phase 2:

    >>> from matqueue.arrivals import MarkedArrivals, Stream
    >>> streams = [Stream(["a", "b"], [[2, 0], [0, 0]]), Stream("b", [[0, 0], [0, 4]])]
    >>> arrivals = MarkedArrivals([[-3, 1], [1, -5]], streams)
    >>> arrivals.rate("a"), arrivals.rate()
    (1.0, 4.0)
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

    @cached_property
    def batch_rates(self) -> Array:
        """Batches of each stream in a unit of time."""
        return frozen(np.array([self.phases @ stream.D.sum(axis=1) for stream in self.streams]))

    def rate(self, customer: str | None = None) -> float:
        """Customers of a type in a unit of time; of all types for None."""
        customer = None if customer is None else str(customer)
        return float(self.batch_rates @ [stream.count(customer) for stream in self.streams])

    def markovian(self) -> "MarkedArrivals":
        """The process itself, as `SemiMarkovArrivals.markovian` gives one too."""
        return self

    def describe(self) -> Description:
        """The process as in a model file."""
        return {"D0": self.D0.tolist(), "streams": [stream.describe() for stream in self.streams]}

    def __repr__(self) -> str:
        time = self.time if self.time == "discrete" else None
        return as_call("MarkedArrivals", D0=self.D0, streams=self.streams, time=time)


class SemiMarkovArrivals:
    """Arrivals in discrete time whose gaps have any bounded law that depends on a phase.

    Entry (i, j) of a stream's `kernel[t - 1]` is the chance that, after an arrival into phase i,
    the next comes t slots later, from that stream, and into phase j (He 2005, equation (2.2)).

    Parameters
    ----------
    streams : list of Stream
        Each with a `kernel`. All kernels together have rows that sum to 1.

    Raises
    ------
    ModelError
        If they do not, or the phases form two closed classes.

    Examples
    --------
    One customer after 2 or 4 slots:

    >>> import matqueue as mq
    >>> stream = mq.arrivals.Stream("a", kernel=[[[0]], [[0.5]], [[0]], [[0.5]]])
    >>> round(mq.arrivals.SemiMarkovArrivals([stream]).markovian().rate(), 4)
    0.3333
    """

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

    def __repr__(self) -> str:
        return as_call("SemiMarkovArrivals", streams=self.streams)
