"""The table and the plots of a solution or a simulation."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from matqueue import checks
from matqueue.base import Time
from matqueue.errors import ModelError, UndefinedError
from matqueue.measures.declare import Measure, Unit

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

PERCENTILES = (50, 95, 99, 99.9)
ALL = "(all)"
"""Stands for the customers of every type."""
PANEL_INCHES = 3.6, 3.1
"""Three panels fill a notebook's width."""


class Row(NamedTuple):
    """A line of the table. `customer` is None for all, and `law` where no such customer arrives."""

    measure: Measure
    customer: str | None
    law: Any

    def figures(self, percentiles: Sequence[float] = PERCENTILES) -> dict[str, Any]:
        """The mean and the percentiles, under the names of their columns; None for a gap."""
        found = {"mean": self.law and self.law.mean()}
        for percent in percentiles:
            # 99.9 / 100 is not the double that 0.999 is.
            level = float(f"{percent / 100:.15g}")
            found[f"p{percent:.15g}"] = self.law and self.law.ppf(level)
        return found


class Measured(ABC):
    """Something that has a queue's measures."""

    customer_types: tuple[str, ...]
    _time: Time

    @abstractmethod
    def _declared(self) -> Mapping[str, Measure]:
        """The measures that it has."""

    @abstractmethod
    def _columns(self, figures: dict[str, Any]) -> dict[str, Any]:
        """The figures of a row, as the numbers of a data frame."""

    def summary(self, percentiles: ArrayLike = PERCENTILES) -> "pd.DataFrame":
        """The table of the command line: means and percentiles of the main measures.

        Parameters
        ----------
        percentiles : float or list of float, optional
            From 1 to 100; by default 50, 95, 99 and 99.9.

        Returns
        -------
        pandas.DataFrame
            A row for each `measure` and `customer`, which is a type or "(all)". The other columns
            are `mean`, `p50` and so on, with NaN for a type that never arrives. A simulation adds
            `simulated`, and the half-width of each 95% interval as `mean_half_width` and so on.

        Raises
        ------
        ConvergenceError
            If a percentile cannot be found to its accuracy.
        """
        import pandas as pd

        wanted = checks.points(percentiles).ravel().tolist()
        if not all(percent == 0 or 1 <= percent <= 100 for percent in wanted):
            raise ModelError("must be from 1 to 100, such as 99 and not 0.99", "percentiles")
        return pd.DataFrame(
            {"measure": row.measure.name, "customer": ALL if row.customer is None else row.customer}
            | self._columns(row.figures(wanted))
            for row in rows_of(self)
        )

    def plot(self, axes: "Sequence[Axes] | None" = None) -> "Sequence[Axes]":
        """Draw the tails of the measures of `summary`: a panel for each, a curve for each type.

        Parameters
        ----------
        axes : list of matplotlib.axes.Axes, optional
            One for each measure. By default a new figure is made.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
            The panels. Their `figure` can be saved.
        """
        measures, (width, height) = headlines(self), PANEL_INCHES
        if axes is None:
            from matplotlib import pyplot

            size = width * len(measures), height
            axes = pyplot.subplots(1, len(measures), figsize=size, layout="constrained")[1]
        panels: Any = np.ravel(np.asarray(axes, dtype=object))
        if len(panels) != len(measures):
            raise ModelError(f"must be {len(measures)} matplotlib axes, one a measure", "axes")
        by_name = {found.name: ax for found, ax in zip(measures, panels, strict=True)}
        for row in rows_of(self):
            if row.law is not None:
                label = "all" if row.customer is None else row.customer
                row.law.plot(by_name[row.measure.name], label=label)
        for found in measures:
            by_name[found.name].set(**_axis_labels(found, self._time))
        return panels  # type: ignore[no-any-return]


def headlines(source: Measured) -> list[Measure]:
    """The measures of the table, in its order."""
    shown = [found for found in source._declared().values() if found.headline is not None]
    return sorted(shown, key=lambda found: found.headline or 0)


def rows_of(source: Measured) -> Iterator[Row]:
    """Each headline measure, for each type and for all."""
    types = source.customer_types if len(source.customer_types) > 1 else ()
    for found in headlines(source):
        for customer in (*(types if found.by_type else ()), None):
            try:
                yield Row(found, customer, found.of_type(source, customer))
            except UndefinedError:
                yield Row(found, customer, None)


def _axis_labels(found: Measure, time: Time) -> dict[str, str]:
    """For the tail of a measure."""
    letter, unit = {
        Unit.TIME: ("t", " (slots)" if time == "discrete" else " (time units)"),
        Unit.CUSTOMERS: ("n", " (customers)"),
    }.get(found.unit, ("x", ""))
    return {"xlabel": letter + unit, "ylabel": f"P({found.name.replace('_', ' ')} > {letter})"}
