"""The `capacity` command."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matqueue import checks
from matqueue.cli.display import about, clean, print_json, warn, working
from matqueue.errors import ModelError
from matqueue.measures.declare import measures_of
from matqueue.queues.base import Queue
from matqueue.spec.expressions import evaluate
from matqueue.spec.model import model_source
from matqueue.study.search import boundary

_SATURATED = 1 - 1e-7
"""A queue this near to instability misses any target, and may be too hard to solve."""
_DIGITS, _TOLERANCE = 6, 1e-8
"""The digits that are printed, and a search that is two digits finer."""


@dataclass(frozen=True)
class Target:
    """A percentile, or else the mean, that may be at most `limit`."""

    measure: str
    customer: str | None
    percentile: float | None
    limit: float

    def check(self, queue: Queue) -> None:
        """Raise for a target that the model does not have."""
        declared = measures_of(queue).items()
        laws = {k: m for k, m in declared if m.is_law and not (m.required or m.on_queue)}
        found = laws[checks.choice("measure", self.measure, laws)]
        checks.positive(self.limit, "--limit", zero=True)
        if self.customer is not None:
            checks.choice("customer type", self.customer, queue.customer_types)
            if not found.by_type:
                raise ModelError(f"{self.measure} is not a measure by type", "--customer")
        if self.percentile is not None and not 1 <= self.percentile < 100:
            raise ModelError(
                f"must be from 1 to below 100, such as 99, not {self.percentile:g}", "--percentile"
            )

    def _law(self, queue: Queue) -> Any:
        return measures_of(queue)[self.measure].of_type(queue.solve(), self.customer)

    def figure(self, queue: Queue) -> float:
        """The percentile or the mean."""
        law = self._law(queue)
        return float(law.mean() if self.percentile is None else law.ppf(self.percentile / 100))

    def excess(self, queue: Queue) -> float:
        """Above zero if the target is missed. The tail at the limit is smoother than a quantile."""
        if queue.saturation > _SATURATED:
            return math.inf
        law = self._law(queue)
        if self.percentile is None:
            return float(law.mean() - self.limit)
        return float(law.sf(self.limit) - (1 - self.percentile / 100))

    def __str__(self) -> str:
        what = "mean" if self.percentile is None else f"p{self.percentile:g}"
        return f"the {what} of {self.measure}" + (f" of {self.customer}" if self.customer else "")


def report_capacity(
    path: Path,
    overrides: Mapping[str, float | str],
    vary: str,
    target: Target,
    between: tuple[float, float] | None,
    *,
    whole: bool,
    as_json: bool,
) -> None:
    """Search, and print the last value that meets the target."""
    model = model_source(path)

    def build(value: float) -> Queue:
        return model.build(model.parameters({**overrides, vary: value}))

    with about(path), working("Searching"):
        start = evaluate(
            checks.choice("parameter", vary, model.declared()), model.parameters(overrides)
        )
        queue, messages = model.checked({**overrides, vary: start})
        warn(messages)
        target.check(queue)
        good, bad = boundary(
            lambda v: target.excess(build(v)), start, between, whole=whole, tolerance=_TOLERANCE
        )
        queue = build(good)
        figure = target.figure(queue)
    side = "highest" if good < bad else "lowest"
    if as_json:
        print_json(
            {"parameter": vary, "value": good, "side": side, "load": queue.load, "achieved": figure}
        )
        return
    # Rounded towards the side that meets the target.
    unit = 10.0 ** (math.floor(math.log10(abs(good) or 1)) + 1 - _DIGITS)
    shown = good if whole else (math.floor if good < bad else math.ceil)(good / unit) * unit
    print(
        clean(f"The {side} {vary} that keeps {target} at or under {target.limit:g} is {shown:.6g}.")
    )
    print(f"There the load is {queue.load:.6g}, and the figure is {figure:.6g}.")
