"""The figures that `solve` and `simulate` print."""

import math
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from matqueue import checks
from matqueue.cli.display import about, print_json, print_table, working
from matqueue.errors import ModelError
from matqueue.measures.summary import ALL, PANEL_INCHES, Measured, headlines, rows_of
from matqueue.queues.base import Queue

_NAMES = ("measure", "customer")


def _figures(source: Measured, convert: Callable[[Any], Any]) -> list[dict[str, Any]]:
    """The rows of the table; a figure is None where no such customer arrives."""
    rows, lines = list(rows_of(source)), []
    with working("Computing percentiles", len(rows)) as advance:
        for row in rows:
            figures = {k: None if v is None else convert(v) for k, v in row.figures().items()}
            lines.append({"measure": row.measure.name, "customer": row.customer} | figures)
            advance()
    return lines


def _print(queue: Queue, rows: list[dict[str, Any]], cell: Callable[[Any], str]) -> None:
    unit = "slots" if queue.time == "discrete" else "the model's unit"
    print(f"{queue.kind}, load {queue.load:.6g}; times are in {unit}\n")
    cells = [list(rows[0])]
    for measure, customer, *values in map(dict.values, rows):
        name = ALL if customer is None else customer
        cells.append([measure, name, *("-" if value is None else cell(value) for value in values)])
    print_table(cells, len(_NAMES))


def report_solution(
    queue: Queue, method: str | None, model: Path, plot: Path | None, *, as_json: bool
) -> None:
    """Solve, print, and draw if asked."""
    if plot and plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ModelError("must end in .png, .pdf or .svg", "--plot")
    with about(model):
        with working("Solving"):
            solution = queue.solve(method=method)
        rows = _figures(solution, float)
    if as_json:
        head = {"kind": queue.kind, "load": queue.load, "diagnostics": asdict(solution.diagnostics)}
        print_json(head | {"measures": rows})
    else:
        _print(queue, rows, lambda value: f"{value:.6g}")
        if solution.diagnostics.truncated_mass:
            print(f"\nTruncated mass: {solution.diagnostics.truncated_mass:.1e}")
    if plot:
        from matqueue.report.figures import save_panels

        with working("Drawing"):
            save_panels(solution.plot, len(headlines(solution)), PANEL_INCHES, plot)


def report_simulation(
    queue: Queue, customers: float, seed: int, model: Path, *, as_json: bool
) -> None:
    """Simulate and print."""
    from matqueue.simulation.estimates import Estimate, with_interval

    count = checks.whole(customers, "--customers", 1)
    with about(model), working("Simulating"):
        simulation = queue.simulate(count, seed=seed)

    def plain(estimate: Estimate) -> dict[str, float]:
        needed = {"customers_needed": float(estimate.customers_needed)}
        return {"value": float(estimate), "half_width": float(estimate.half_width())} | needed

    rows = _figures(simulation, plain)
    if as_json:
        head = {"kind": queue.kind, "load": queue.load, "customers": count, "seed": seed}
        print_json(head | {"measures": rows})
        return
    _print(queue, rows, lambda figure: with_interval(figure["value"], figure["half_width"]))
    print(f"\nSimulated, with 95% intervals: {count:,} customers, seed {seed}.")
    lengths = {
        name: max((row[name]["customers_needed"] for row in rows if row[name]), default=0)
        for name in rows[0]
        if name not in _NAMES
    }
    if short := {name: length for name, length in lengths.items() if length}:
        print("?: the run is too short to support an interval, and the figure may be far off.")
        for name, length in short.items():
            advice = f"about --customers {length:.0e}" if length < math.inf else "an endless run"
            print(f"   Each {name} would have one with {advice}.")
