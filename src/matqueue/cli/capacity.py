"""The `capacity` command."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from matqueue import checks
from matqueue.base import HUGE
from matqueue.cli.display import about, clean, print_json, warn, working
from matqueue.errors import ModelError, UnsupportedError, within
from matqueue.measures.declare import Unit, measures_of
from matqueue.queues.base import Queue
from matqueue.spec.expressions import quantity, spelled
from matqueue.spec.model import ModelSource, Reading, model_source
from matqueue.study.precision import Effort, Outcome, until_precise
from matqueue.study.search import boundary
from matqueue.units import PLAIN, RATE, TIME, Quantity, like, number_of

_SATURATED = 1 - 1e-7
"""A queue this near to instability misses any target, and may be too hard to solve."""
_DIGITS, _TOLERANCE = 6, 1e-8
"""The digits that are printed, and a search that is two digits finer."""
_SIMULATED_TOLERANCE = 0.1
"""A search on a simulation is so much finer than the precision that is asked for."""
_POWERS = {Unit.TIME: TIME, Unit.RATE: RATE}

Build = Callable[[float], Queue]
Between = tuple[float, float] | None


@dataclass(frozen=True)
class Target:
    """A percentile, or else the mean, that may be at most `limit`."""

    measure: str
    customer: str | None
    percentile: float | None
    limit: float

    def checked(self, reading: Reading) -> "Target":
        """With its limit in the model's unit. Raises for a target that the model does not have."""
        declared = {k: m for k, m in measures_of(reading.queue).items() if m.fits_a_table}
        found = declared[checks.choice("measure", self.measure, declared)]
        if self.customer is not None:
            checks.choice("customer type", self.customer, reading.queue.customer_types)
            if not found.by_type:
                raise ModelError(f"{self.measure} is not a measure by type", "--customer")
        if self.percentile is not None and not found.is_law:
            raise ModelError(
                f"{self.measure} is one number, and has no percentiles", "--percentile"
            )
        if self.percentile is not None and not 1 <= self.percentile < 100:
            raise ModelError(
                f"must be from 1 to below 100, such as 99, not {self.percentile:g}", "--percentile"
            )
        with within("--limit"):
            limit = reading.converted(self.limit, _POWERS.get(found.unit, PLAIN))
        return replace(self, limit=checks.positive(limit, "--limit", zero=True))

    def figure(self, queue: Queue, source: Any) -> Any:
        """The percentile or the mean, of a solution or a simulation."""
        found = measures_of(queue)[self.measure]
        result = found.of_type(source, self.customer)
        if not found.is_law:
            return result
        return result.mean() if self.percentile is None else result.ppf(self.percentile / 100)

    def compared(self, queue: Queue, source: Any) -> tuple[Any, float]:
        """A figure, and the most that it may be. A tail is smoother than a quantile."""
        if self.percentile is None:
            return self.figure(queue, source), self.limit
        law = measures_of(queue)[self.measure].of_type(source, self.customer)
        return law.sf(self.limit), 1 - self.percentile / 100

    def unit(self, queue: Queue) -> str:
        """Of its figure, as it stands after a number."""
        forms = {Unit.TIME: f" {queue.unit}", Unit.RATE: f"/{queue.unit}"}
        return forms.get(measures_of(queue)[self.measure].unit, "") if queue.unit else ""

    def __str__(self) -> str:
        what = "mean" if self.percentile is None else f"p{self.percentile:g}"
        return f"the {what} of {self.measure}" + (f" of {self.customer}" if self.customer else "")


class _NotExactError(Exception):
    """Ends a search, which would take an `UnsupportedError` for the edge of the model's range."""

    def __init__(self, error: UnsupportedError, queue: Queue) -> None:
        self.error, self.queue = error, queue


def _exactly(
    build: Build, target: Target, start: float, between: Between, whole: bool
) -> tuple[float, float]:
    def excess(value: float) -> float:
        if (queue := build(value)).saturation > _SATURATED:
            return math.inf
        try:
            figure, most = target.compared(queue, queue.solve())
        except UnsupportedError as error:
            raise _NotExactError(error, queue) from None
        return float(figure - most)

    return boundary(excess, start, between, whole=whole, tolerance=_TOLERANCE)


def _by_simulation(
    build: Build,
    target: Target,
    start: float,
    between: Between,
    whole: bool,
    effort: Effort,
    first: Queue,
) -> Outcome[tuple[float, float, list[float]]]:
    """The two ends of the search, and where the figure's interval just meets the target.

    All runs of one length share their random numbers, so that the figure moves smoothly.
    """
    tolerance = effort.precision * _SIMULATED_TOLERANCE

    def attempt(customers: int) -> tuple[tuple[float, float, list[float]], float]:
        nonlocal start

        @cache
        def run(value: float) -> tuple[float, float]:
            if (queue := build(value)).saturation > _SATURATED:
                return math.inf, 0
            figure, most = target.compared(queue, queue.simulate(customers, seed=effort.seed))
            return float(figure) - most, float(figure.half_width())

        def search(offset: float) -> tuple[float, float]:
            return boundary(
                lambda v: run(v)[0] + offset, start, between, whole=whole, tolerance=tolerance
            )

        good, bad = search(0)
        start, half = good, run(good)[1]
        try:
            ends = sorted(search(side * half)[0] for side in (-1, 1)) if half < math.inf else []
        except ModelError:
            ends = []
        reach = max((abs(end - good) for end in ends), default=math.inf)
        allowed = max(effort.precision * abs(good), whole / 2)
        return (good, bad, ends), min((reach / allowed) ** 2, HUGE) if allowed else HUGE

    return until_precise(first, attempt, effort)


def report_capacity(
    path: Path,
    overrides: Mapping[str, float | str],
    vary: str,
    target: Target,
    between: Between,
    *,
    whole: bool,
    as_json: bool,
    source: ModelSource | None = None,
    effort: Effort | None = None,
) -> None:
    """Search, and print the last value that meets the target. With an `effort` it may simulate."""
    model, outcome = source or model_source(path), None
    with about(path), working("Searching"):
        given = quantity(
            checks.choice("parameter", vary, model.declared()), model.parameters(overrides)
        )
        reading = model.checked({**overrides, vary: given})
        warn(reading.warnings)
        target, start = target.checked(reading), number_of(given)
        with within("--between"):
            ends = between and (_as_given(between[0], given), _as_given(between[1], given))

        def build(value: float) -> Queue:
            parameters = model.parameters({**overrides, vary: like(given, value)})
            return model.build(parameters, reading.queue.unit)

        try:
            good, bad = _exactly(build, target, start, ends, whole)
            figure = target.figure(queue := build(good), queue.solve())
        except _NotExactError as stop:
            if effort is None:
                raise stop.error from None
            outcome = _by_simulation(build, target, start, ends, whole, effort, stop.queue)
            good, bad, interval = outcome.result
            queue, reason = build(good), stop.error.cause
            figure = target.figure(queue, queue.simulate(outcome.customers, seed=effort.seed))

    side, label = "highest" if good < bad else "lowest", getattr(given, "label", None)
    if as_json:
        found = {"parameter": vary, "value": good, "side": side, "load": queue.load}
        found |= {"achieved": float(figure), "unit": queue.unit, "parameter_unit": label}
        simulated = outcome and {"interval": interval or None, "customers": outcome.customers}
        print_json(found | {"simulated": bool(outcome)} | (simulated or {}))
        return

    def written(value: float, digits: int) -> str:
        shown = like(given, value)
        return shown.written(digits) if isinstance(shown, Quantity) else f"{value:.{digits}g}"

    # Rounded towards the side that meets the target.
    digits = _DIGITS - 2 * bool(outcome)
    step = 10.0 ** (math.floor(math.log10(abs(good) or 1)) + 1 - digits)
    shown = good if whole else (math.floor if good < bad else math.ceil)(good / step) * step
    unit, value = target.unit(queue), written(shown, _DIGITS)
    print(
        clean(
            f"The {side} {vary} that keeps {target} at or under {target.limit:g}{unit} is {value}."
        )
    )
    achieved = figure.text() if outcome else f"{figure:.6g}"
    print(f"There the load is {queue.load:.6g}, and the figure is {achieved}{unit}.")
    if outcome:
        span = (
            " to ".join(written(end, digits) for end in interval) or "?, as the runs are too short"
        )
        print(f"Simulated, with {outcome.customers:,} customers a run; the 95% interval is {span}.")
        print(outcome, f"It is simulated because {reason}.", sep="\n")


def _as_given(value: float, given: float) -> float:
    """A number in the unit that the parameter is written in."""
    if getattr(value, "power", 0) != getattr(given, "power", 0) and value:
        raise ModelError(f"must be of the same sort as the parameter, which is {spelled(given)}")
    return (
        value.number(given.unit)
        if isinstance(value, Quantity) and isinstance(given, Quantity)
        else value
    )
