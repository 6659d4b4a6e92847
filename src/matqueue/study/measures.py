"""A study's measures: checking them against a kind of queue, and taking them from a solution."""

import inspect
import itertools
import sys
import typing
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from matqueue import checks
from matqueue.base import Array
from matqueue.distributions.base import Continuous, Discrete
from matqueue.errors import ModelError, within
from matqueue.queues.base import Queue
from matqueue.queues.marked.joint import JointLaw
from matqueue.spec.expressions import Value, evaluate, spelled
from matqueue.spec.study import Measure
from matqueue.store.runs import Record

_OF_LAWS = ("mean", "var", "std", "moment", "cdf", "sf", "ppf", "phase_type")
_STATISTICS = {
    Discrete: (*_OF_LAWS, "pmf"),
    Continuous: (*_OF_LAWS, "pdf"),
    JointLaw: ("mean", "cov", "table"),
}
_ATTRIBUTES = {"batch_qbd": ("up_drift", "down_drift", "R", "V", "H", "pi0"), "marked": ("Q", "G")}
_ON_QUEUE = {"batch_qbd": ("sojourn_time_by_iteration",)}
_SWITCH = {"true": True, "false": False}


@dataclass(frozen=True)
class Request:
    """One call of a measure, and the statistics to take of its result."""

    measure: str
    group: str
    of: str
    arguments: dict[str, Any]
    statistics: Mapping[str, list[float]]
    solver: str | None
    on_queue: bool

    def result(self, owner: object) -> Any:
        """`owner` is the solution, or the queue if `on_queue`."""
        found = getattr(owner, self.of)
        return found(**self.arguments) if callable(found) else found


@cache
def _offered(queue: type[Queue]) -> dict[str, tuple[dict[str, Any], list[str], tuple[str, ...]]]:
    """For each measure: the types of its arguments, those that it needs, and its statistics."""
    solution = typing.get_type_hints(queue.solve)["return"]
    methods: dict[str, Callable[..., Any]] = dict(inspect.getmembers(solution, inspect.isfunction))
    methods |= {name: getattr(queue, name) for name in _ON_QUEUE.get(queue.kind, ())}
    offered: dict[str, tuple[dict[str, Any], list[str], tuple[str, ...]]] = dict.fromkeys(
        ("load", *_ATTRIBUTES.get(queue.kind, ())), ({}, [], ("value",))
    )
    for name, method in methods.items():
        if not name.startswith("_") and name not in ("matrices", "fundamental_transform"):
            hints = typing.get_type_hints(method, vars(sys.modules[method.__module__]))
            returned = hints.pop("return")
            result = (*typing.get_args(returned), returned)[0] if "|" in str(returned) else returned
            fits = [
                s
                for law, s in _STATISTICS.items()
                if inspect.isclass(result) and issubclass(result, law)
            ]
            signature = inspect.signature(method).parameters
            needed = [key for key in hints if signature[key].default is inspect.Parameter.empty]
            offered[name] = hints, needed, fits[0] if fits else ("value",)
    return offered


def _argument(key: str, given: object, hint: Any, queue: Queue) -> Any:
    text = given if isinstance(given, str) else spelled(evaluate(given, {}))
    if key in ("customer", "count"):
        return checks.choice("customer type", text, queue.customer_types)
    if hint is bool:
        return _SWITCH[checks.choice("value", text.lower(), _SWITCH)]
    return text if hint is str or key == "batch" else evaluate(text, {})


def requests(name: str, measure: Measure, queue: Queue, solver: str | None) -> Iterator[Request]:
    """The checked calls that a measure stands for."""
    with within("of"):
        hints, needed, allowed = _offered(type(queue))[
            checks.choice("measure", measure.of, _offered(type(queue)))
        ]
    statistics = measure.statistics or {allowed[0]: []}
    with within("statistics"):
        for statistic, points in statistics.items():
            checks.choice(f"statistic of {measure.of}", statistic, (*allowed, "seconds"))
            _check_points(statistic, points, queue)
    if measure.solver:
        with within("solver"):
            checks.choice("method", measure.solver, queue.methods)
    by = {"customer": list(queue.customer_types)} if isinstance(measure.by, str) else measure.by
    if not all(by.values()):
        raise ModelError("this model has no customer types", "by")
    for key in set(needed) - set(measure.arguments) - set(by):
        raise ModelError(f"{measure.of} needs the argument {key}", "with")

    def converted(section: str, key: str, given: object) -> Any:
        with within(section, key):
            return _argument(key, given, hints[checks.choice("argument", key, hints)], queue)

    fixed = {key: converted("with", key, given) for key, given in measure.arguments.items()}
    axes = [[converted("by", key, given) for given in values] for key, values in by.items()]
    checks.order(int(np.prod([float(len(axis)) for axis in axes])), "`by`")
    for values in itertools.product(*axes):
        group = ", ".join(str(v).lower() if isinstance(v, bool) else spelled(v) for v in values)
        arguments = fixed | dict(zip(by, values, strict=True))
        on_queue = measure.of in _ON_QUEUE.get(queue.kind, ())
        yield Request(
            name, group, measure.of, arguments, statistics, measure.solver or solver, on_queue
        )


def _check_points(statistic: str, points: list[float], queue: Queue) -> None:
    if statistic == "ppf" and not all(0 <= q <= 1 for q in points):
        raise ModelError("takes probabilities from 0 to 1, such as 0.99", statistic)
    if statistic in ("moment", "table"):
        for point in points:
            checks.whole(point, statistic, 1)
    if statistic == "table" and len(points) != len(queue.customer_types):
        raise ModelError(f"needs a size for each of {queue.customer_types}", statistic)


def applies(measure: Measure, parameters: Mapping[str, Value]) -> bool:
    """Whether the measure's `where` holds."""
    with within("where"):
        return measure.where is None or bool(evaluate(measure.where, parameters))


def _entries(values: Any, first: int = 1) -> tuple[Array, Array]:
    """An array's coordinates, counted from `first`, and its entries."""
    array = np.asarray(values, dtype=float)
    return np.indices(array.shape).reshape(array.ndim, array.size).T + first, array.ravel()


def take(request: Request, result: Any, statistic: str) -> Iterator[Record]:
    """The records of one statistic. For a `result` of None they are gaps."""
    points = request.statistics[statistic]
    lost = float(getattr(result, "truncated_mass", 0.0))
    parts: dict[str, tuple[Array, Array]]
    if statistic == "table":
        shape = [int(size) for size in points]
        parts = {
            "pmf": _entries(np.full(shape, np.nan) if result is None else result.table(shape), 0)
        }
        lost = 0.0 if result is None else result.error(shape)
    elif points:
        values = (
            np.full(len(points), np.nan) if result is None else getattr(result, statistic)(points)
        )
        parts = {statistic: (np.array(points)[:, None], values)}
    elif result is None:
        parts = {statistic: _entries(np.nan)}
    elif statistic == "value":
        named = result if isinstance(result, Mapping) else {"value": result}
        parts = {name: _entries(value) for name, value in named.items()}
    elif statistic == "phase_type":
        if not hasattr(result, "phase_type"):
            raise ModelError(f"{request.of} has no phase-type form in this model", "statistics")
        form = result.phase_type()
        parts = {
            "order": _entries(form.order),
            "alpha": _entries(form.alpha),
            "T": _entries(form.T),
        }
    else:
        parts = {statistic: _entries(getattr(result, statistic)())}
    for name, (at, value) in parts.items():
        yield Record(request.measure, request.group, name, at, value, truncated_mass=lost)
