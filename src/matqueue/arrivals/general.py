"""Arrivals whose gaps are independent and of any law, alone or beside other sources."""

import copy
from collections.abc import Sequence
from typing import NamedTuple, Self

from matqueue.arrivals.processes import Arrivals, MarkedArrivals, Stream
from matqueue.base import Description, Time, as_call
from matqueue.distributions.duration import Duration
from matqueue.distributions.finite import Finite
from matqueue.errors import ModelError

_CLOCKWORK = 16
"""A source with up to so many distinct gaps keeps its offset from another such source for good."""


class Source(NamedTuple):
    """Batches of `stream`, whose `D` is their rate, with gaps of that law."""

    gap: Duration
    stream: Stream

    def describe(self) -> Description:
        """As in a model file."""
        batch = {k: v for k, v in self.stream.describe().items() if k not in ("D", "name")}
        return {"renewal": {"gap": self.gap.describe(), **batch}}

    def __repr__(self) -> str:
        types = self.stream.customers
        who = types if len(types) > 1 else types[0]
        return as_call("renewal", who, gap=self.gap, batch_size=self.stream.batch_size)


class RenewalArrivals(Arrivals):
    """Independent `sources` whose gaps are not phase-type, and perhaps a Markovian `rest`."""

    time: Time = "continuous"

    def __init__(self, sources: Sequence[Source], rest: MarkedArrivals | None = None) -> None:
        self.sources, self.rest = tuple(sources), rest
        fixed = [
            s for s in sources if isinstance(s.gap, Finite) and len(s.gap.values) <= _CLOCKWORK
        ]
        if len(fixed) > 1:
            raise ModelError(
                "two sources with fixed gaps keep their offset, so the steady state depends on "
                "where they start; give the gaps some spread, or write one source of batches"
            )

    @property
    def streams(self) -> tuple[Stream, ...]:  # type: ignore[override]
        """Those of the sources, and then those of the rest."""
        return (
            *(source.stream for source in self.sources),
            *(self.rest.streams if self.rest else ()),
        )

    def named(self, customer: str) -> Self:
        """With this type in the place of the unnamed one."""
        process = copy.copy(self)
        process.sources = tuple(Source(gap, s.named(customer)) for gap, s in self.sources)
        process.rest = self.rest and self.rest.named(customer)
        return process

    def with_exponential_gaps(self) -> list[MarkedArrivals]:
        """Independent Markovian processes that bring the same customers at the same rates."""
        alike = [MarkedArrivals(-source.stream.D, [source.stream]) for source in self.sources]
        return [*alike, self.rest] if self.rest else alike

    def rate(self, customer: str | None = None) -> float:
        """Customers of a type in a unit of time; of all types for None."""
        return sum(process.rate(customer) for process in self.with_exponential_gaps())

    def _parts(self) -> list[Source | MarkedArrivals]:
        return [*self.sources, self.rest] if self.rest else [*self.sources]

    def describe(self) -> Description:
        """The process as in a model file."""
        parts = [part.describe() for part in self._parts()]
        return {"superposition": parts} if len(parts) > 1 else parts[0]

    def __repr__(self) -> str:
        parts = self._parts()
        return as_call("superpose", parts) if len(parts) > 1 else repr(parts[0])
