"""Arrival processes in a model file."""

from typing import Any

from matqueue import arrivals
from matqueue.base import Time
from matqueue.errors import ModelError, within
from matqueue.spec.laws import Law, optional_count
from matqueue.spec.schema import Number, Section, Text, Texts, Whole
from matqueue.spec.values import Matrix, Vector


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
