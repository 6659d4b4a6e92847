"""Arrival processes in a model file."""

from typing import Any, ClassVar

from matqueue import arrivals
from matqueue.arrivals.shorthands import renewal_in
from matqueue.base import Time
from matqueue.distributions.inputs import LAWS
from matqueue.errors import ModelError, within
from matqueue.spec.laws import Law, optional_count
from matqueue.spec.schema import Number, Section, Text, Texts, Whole
from matqueue.spec.values import TimedMatrix, TimedNumber, TimedVector
from matqueue.units import PLAIN, RATE, TIME

EXAMPLES = {
    "poisson": "{rate: 2}",
    "interrupted_poisson": "{rate: 2, mean_on: 10, mean_off: 30}",
    "on_off": "{sources: 8, rate: 2, mean_on: 10, mean_off: 30}",
    "mmpp": "{generator: [[-1, 1], [3, -3]], rates: [0.5, 4]}",
    "renewal": "{gap: {erlang: {phases: 2, mean: 4}}}",
    "bernoulli": "{probability: 0.25}",
    "batch_size": "{geometric: {mean: 2}}",
    "superposition": "[{poisson: 2}, {renewal: {gap: {deterministic: 4}}}]",
}
"""A valid value of each key, for refusals."""


def sort_of_matrices(time: Time) -> int:
    """Rates, or plain probabilities."""
    return RATE if time == "continuous" else PLAIN


class Source(Section):
    """What arrivals bring. `customers` may be left out if there is one type, or one service law."""

    rates_in: ClassVar[tuple[str, ...]] = ()
    times_in: ClassVar[tuple[str, ...]] = ()

    customers: Texts | None = None
    batch_size: Law | None = None

    def batch(self, types: list[str]) -> dict[str, Any]:
        """The keywords `customers` and `batch_size`."""
        if self.customers is None and len(types) > 1:
            raise ModelError("is missing, and there are several types", "customers")
        size = optional_count(self.batch_size, "batch_size")
        return {"customers": self.customers or types or None, "batch_size": size}

    def keywords(self, types: list[str]) -> dict[str, Any]:
        """Those of the function of the same name."""
        timed = self.of_sort(RATE, *self.rates_in) | self.of_sort(TIME, *self.times_in)
        return dict(self) | timed | self.batch(types)


class Poisson(Source):
    """`rate` counts batches."""

    short, rates_in = "rate", ("rate",)

    rate: TimedNumber


class InterruptedPoisson(Poisson):
    """`rate` holds during the on-times."""

    short, times_in = None, ("mean_on", "mean_off")  # type: ignore[assignment]

    mean_on: TimedNumber
    mean_off: TimedNumber


class OnOff(InterruptedPoisson):
    """Several such sources, each with `rate`."""

    sources: Whole


class MMPP(Source):
    """A rate for each phase of a generator."""

    rates_in = ("generator", "rates")

    generator: TimedMatrix
    rates: TimedVector


class Bernoulli(Source):
    """The probability of a batch in each slot."""

    short = "probability"

    probability: Number


class Renewal(Source):
    """Independent gaps of one law."""

    gap: Law

    def build(self, time: Time, types: list[str]) -> Any:
        """The process."""
        with within("gap"):
            gap = self.gap.build(time)
        return renewal_in(time, gap=gap, **self.batch(types))


class Shorthands(Section):
    """Processes that need no matrices."""

    poisson: Poisson | None = None
    renewal: Renewal | None = None
    interrupted_poisson: InterruptedPoisson | None = None
    on_off: OnOff | None = None
    mmpp: MMPP | None = None

    def shorthand(self, name: str, time: Time, types: list[str]) -> Any:
        """The process under that key."""
        source = getattr(self, name)
        with within(name):
            if isinstance(source, Renewal):
                return source.build(time, types)
            return getattr(arrivals, name)(**source.keywords(types))


class Stream(Source):
    """One kind of arrival: `D` beside a `D0`, or else a `kernel`."""

    name: Text | None = None
    D: TimedMatrix | None = None
    kernel: list[TimedMatrix] | None = None

    def build(self, time: Time, types: list[str]) -> arrivals.Stream:
        """The stream."""
        kernel = self.kernel and [matrix.of_sort(PLAIN, "kernel") for matrix in self.kernel]
        moves = self.of_sort(sort_of_matrices(time), "D")
        return arrivals.Stream(**self.batch(types), **moves, kernel=kernel, name=self.name)


class Arrivals(Shorthands, Source):
    """`D0` with `D1` or with `streams`, a shorthand, or a superposition."""

    D0: TimedMatrix | None = None
    D1: TimedMatrix | None = None
    streams: list[Stream] | None = None
    bernoulli: Bernoulli | None = None
    superposition: list["Arrivals"] | None = None

    @classmethod
    def _refusal(cls, key: object, known: list[str]) -> str:
        if key in LAWS:
            return f"a law of the gaps goes into {{renewal: {{gap: {{{key}: ...}}}}}}"
        return super()._refusal(key, known)

    def build(self, time: Time, types: list[str]) -> Any:
        """The marked, renewal or semi-Markov process."""
        name = self.one_of(*Shorthands.model_fields, "bernoulli", "D1", "streams", "superposition")
        if self.D0 is not None and name not in ("streams", "D1"):
            raise ModelError(f"goes with streams or D1, not with {name}", "D0")
        if (strays := self.given("customers", "batch_size")) and name != "D1":
            raise ModelError(f"goes inside {name}, not beside it", strays[0])
        if name not in ("streams", "D1", "superposition"):
            return self.shorthand(name, time, types)
        parts, matrices = [], self.of_sort(sort_of_matrices(time), "D0", "D1")
        listed: list[Any] = self.streams or self.superposition or []
        for index, part in enumerate(listed):
            with within(name, index):
                parts.append(part.build(time, types))
        if name == "superposition":
            with within(name):
                return arrivals.superpose(parts)
        if self.D0 is None and (name == "D1" or time == "continuous"):
            kernels = "; kernels belong to the kind discrete_marked" * (name == "streams")
            raise ModelError(f"is missing{kernels}", "D0")
        if name == "D1":
            plain = arrivals.MarkedArrivals(time=time, **matrices)
            stream = arrivals.Stream(D=plain.streams[0].D, **self.batch(types))
            return arrivals.MarkedArrivals(plain.D0, [stream], time)
        if self.D0 is None:
            return arrivals.SemiMarkovArrivals(parts)
        return arrivals.MarkedArrivals(matrices["D0"], parts, time)
