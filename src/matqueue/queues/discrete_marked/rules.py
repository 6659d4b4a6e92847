"""The rules of `marked` in whole slots, with semi-Markov arrivals too."""

from typing import ClassVar

from matqueue.errors import ModelError
from matqueue.queues.marked import rules as marked
from matqueue.samplers import fixed
from matqueue.simulation.rules import Numbers
from matqueue.simulation.tables import Table
from matqueue.spec.laws import CountSampler
from matqueue.spec.schema import Text


class Stream(marked.Stream):
    """With `D`, or with a matrix for each gap."""

    D: Numbers = None
    kernel: Numbers = None


class Arrivals(marked.Arrivals):
    """Semi-Markov if there is no `D0`."""

    D0: Numbers = None
    streams: list[Stream]  # type: ignore[assignment]

    def enter(self, table: Table, *, slotted: bool) -> int:
        """Add a node for each phase, whose events are the streams; return the first."""
        wanted = "kernel" if self.D0 is None else "D"
        if any(stream.one_of("D", "kernel") != wanted for stream in self.streams):
            raise ModelError("with D0, each stream takes D; without D0, each takes a kernel")
        if self.D0 is not None:
            return super().enter(table, slotted=slotted)
        first = table.reserve(len(self.streams[0].kernel[0]))
        for j, stream in enumerate(self.streams):
            for gap, matrix in enumerate(stream.kernel, 1):
                table.add_matrix(first, matrix, [fixed(gap)] * len(matrix), j)
        return first


class DiscreteMarkedRules(marked.MarkedRules):
    """A batch that finds the server free starts in its slot of arrival."""

    slotted: ClassVar[bool] = True

    arrivals: Arrivals
    service: dict[Text, CountSampler]
