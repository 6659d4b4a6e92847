"""The figures that `solve` and `simulate` print."""

import math
from collections.abc import Callable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from matqueue import checks
from matqueue.cli.display import about, print_json, print_table, working
from matqueue.errors import ModelError, UndefinedError
from matqueue.queues.base import Queue

_MEASURES = ("sojourn_time", "waiting_time", "number_in_system")
_PERCENTILES = {"p50": 0.5, "p95": 0.95, "p99": 0.99, "p99.9": 0.999}


def measures_of(queue: Queue) -> list[str]:
    """Those that the command line offers for this kind of queue."""
    return [m for m in _MEASURES if m != "waiting_time" or queue.kind != "batch_qbd"]


def _laws(queue: Queue, source: Any) -> Iterator[tuple[str, str | None, Any]]:
    """Each measure for each type and for all; None where no such customer arrives."""
    types = queue.customer_types if len(queue.customer_types) > 1 else ()
    for measure in measures_of(queue):
        for customer in (*types, None):
            try:
                yield measure, customer, getattr(source, measure)(customer)
            except UndefinedError:
                yield measure, customer, None


def _figures(queue: Queue, source: Any, convert: Callable[[Any], Any]) -> list[dict[str, Any]]:
    laws, rows = list(_laws(queue, source)), []
    with working("Computing percentiles", len(laws)) as advance:
        for measure, customer, law in laws:
            row = {"measure": measure, "customer": customer, "mean": law and convert(law.mean())}
            rows.append(
                row | {name: law and convert(law.ppf(q)) for name, q in _PERCENTILES.items()}
            )
            advance()
    return rows


def _print(queue: Queue, rows: list[dict[str, Any]], cell: Callable[[Any], str]) -> None:
    unit = "slots" if queue.time == "discrete" else "the model's unit"
    print(f"{queue.kind}, load {queue.load:.6g}; times are in {unit}\n")
    cells = [["measure", "customer", "mean", *_PERCENTILES]]
    for measure, customer, *values in map(dict.values, rows):
        name = "(all)" if customer is None else customer
        cells.append([measure, name, *("-" if value is None else cell(value) for value in values)])
    print_table(cells, 2)


def report_solution(
    queue: Queue, method: str | None, model: Path, plot: Path | None, *, as_json: bool
) -> None:
    """Solve, print, and draw if asked."""
    if plot and plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ModelError("must end in .png, .pdf or .svg", "--plot")
    with about(model):
        with working("Solving"):
            solution = queue.solve(method=method)
        rows = _figures(queue, solution, float)
    if as_json:
        head = {"kind": queue.kind, "load": queue.load, "diagnostics": asdict(solution.diagnostics)}
        print_json(head | {"measures": rows})
    else:
        _print(queue, rows, lambda value: f"{value:.6g}")
        if solution.diagnostics.truncated_mass:
            print(f"\nTruncated mass: {solution.diagnostics.truncated_mass:.1e}")
    if plot:
        _plot(queue, solution, plot)


def _plot(queue: Queue, solution: Any, path: Path) -> None:
    from matqueue.report.figures import draw_figure, save_figure

    rows = []
    laws = [entry for entry in _laws(queue, solution) if entry[2] and entry[0] != "waiting_time"]
    with working("Drawing", len(laws)) as advance:
        for measure, customer, law in laws:
            points = np.linspace(0, law.ppf(0.9999), 120)
            points = np.unique(np.floor(points)) if hasattr(law, "pmf") else points
            names = {"measure": measure, "group": customer or "all"}
            pairs = zip(points, law.sf(points), strict=True)
            rows += [names | {"at": str(x), "value": str(tail)} for x, tail in pairs]
            advance()
    unit = "slots" if queue.time == "discrete" else "time units"
    labels = {
        "sojourn_time": (f"t ({unit})", "P(sojourn time > t)"),
        "number_in_system": ("n (customers)", "P(number in system > n)"),
    }
    base = {"title": "", "x": "at", "series": "{group}", "style": "line", "xscale": "linear"}
    panels = [
        base | {"select": {"measure": [measure]}, "xlabel": x, "ylabel": y, "yscale": "log"}
        for measure, (x, y) in labels.items()
        if any(row["measure"] == measure for row in rows)
    ]
    save_figure(draw_figure(rows, {"panels": panels, "columns": 2})[0], path)


def report_simulation(
    queue: Queue, customers: float, seed: int, model: Path, *, as_json: bool
) -> None:
    """Simulate and print."""
    count = checks.whole(customers, "--customers", 1)
    with about(model), working("Simulating"):
        simulation = queue.simulate(count, seed=seed)

    def plain(estimate: Any) -> dict[str, float]:
        half_width = float(estimate.interval()[1] - estimate.value)
        needed = {"customers_needed": float(estimate.customers_needed)}
        return {"value": float(estimate), "half_width": half_width} | needed

    rows = _figures(queue, simulation, plain)
    if as_json:
        head = {"kind": queue.kind, "load": queue.load, "customers": count, "seed": seed}
        print_json(head | {"measures": rows})
        return
    _print(queue, rows, _with_interval)
    print(f"\nSimulated, with 95% intervals: {count:,} customers, seed {seed}.")
    lengths = {
        name: max((row[name]["customers_needed"] for row in rows if row[name]), default=0)
        for name in ("mean", *_PERCENTILES)
    }
    if short := {name: length for name, length in lengths.items() if length}:
        print("?: the run is too short to support an interval, and the figure may be far off.")
        for name, length in short.items():
            advice = f"about --customers {length:.0e}" if length < math.inf else "an endless run"
            print(f"   Each {name} would have one with {advice}.")


def _with_interval(estimate: dict[str, float]) -> str:
    """Rounded so that what is printed still holds the whole interval."""
    value, half = estimate["value"], estimate["half_width"]
    if not 0 < half < math.inf:
        return f"{value:.4g} +- ?" if half else f"{value:.12g} +- 0"
    place = math.floor(math.log10(half)) - 1
    shown = round(value, -place)
    half = math.ceil((half + abs(shown - value)) / 10.0**place - 1e-9) * 10.0**place
    return f"{shown:.12g} +- {half:.3g}"
