"""Solving or simulating the cases of a study, and storing the runs."""

import statistics
import time
from collections.abc import Callable, Iterator
from contextlib import nullcontext, suppress
from dataclasses import asdict
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from matqueue.errors import ConvergenceError, ModelError, UndefinedError, UnstableError, within
from matqueue.queues.base import Queue
from matqueue.spec.study import Simulate
from matqueue.store.receipts import Receipt
from matqueue.store.runs import Record, Run, stored_code, write_run
from matqueue.study.measures import Request, take
from matqueue.study.plan import Case, Study, digest
from matqueue.study.provenance import code_digest, provenance

_TIMING_SECONDS, _MOST_REPEATS = 0.25, 50
"""Enough repeats for a steady median, and few enough for a sweep."""
_SIMULATED_AT_POINTS = ("moment", "pmf", "cdf", "sf", "ppf")


def median_seconds(work: Callable[[], object], budget: float = _TIMING_SECONDS) -> float:
    """Short work is repeated until the budget is spent, and the median is taken."""
    times: list[float] = []
    while sum(times) < budget and len(times) < _MOST_REPEATS:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def _records(request: Request, queue: Queue, solve: Callable[..., Any] | None) -> Iterator[Record]:
    """`solve` is None for an unstable queue, whose measures are gaps."""

    def result(solver: Callable[..., Any]) -> Any:
        owner = queue if request.declared.on_queue else solver(method=request.solver)
        return request.declared.take(owner, **request.arguments)

    def timed() -> None:
        # Laws are lazy; the mean makes each do its work.
        getattr(result(queue.solve), "mean", float)()

    found = None
    try:
        if request.declared.of_model:
            found = request.declared.take(queue)
        elif set(request.statistics) != {"seconds"} and solve:
            found = result(solve)
    except UndefinedError:
        pass
    for statistic in request.statistics:
        if statistic == "seconds" and solve:
            seconds = np.array([median_seconds(timed)])
            yield Record(request.measure, request.group, statistic, np.zeros((1, 0)), seconds)
        else:
            yield from take(request, None if statistic == "seconds" else found, statistic)


def solve_case(study: Study, case: Case) -> Run:
    """An unstable case is a run too."""
    start = time.perf_counter()
    queue, parameters = study.queue(case)
    solve, details = cache(queue.solve), dict[str, Any]()
    with suppress(UnstableError):
        queue.check_stable()
        solution = solve(method=study.spec.solver)
        details = {"diagnostics": asdict(solution.diagnostics), "matrices": solution.matrices()}
    records: list[Record] = []
    for request in study.requests(queue, parameters):
        with study.document.located(), within("measures", request.measure):
            records += _records(request, queue, solve if details else None)
    origin = provenance(case.id, time.perf_counter() - start, None)
    status = "solved" if details else "unstable"
    return Run(
        case.id, status, queue.load, parameters, records, origin, model=queue.describe(), **details
    )


def simulate_case(study: Study, case: Case) -> Run:
    """The study's statistics of every measure that the simulator records."""
    start, options = time.perf_counter(), study.spec.simulate or Simulate()
    queue, parameters = study.queue(case)
    records, status = list[Record](), "simulated"
    try:
        simulation = queue.simulate(options.customers, seed=options.seed, warm_up=options.warm_up)
    except (UnstableError, UndefinedError) as error:
        status = "unstable" if isinstance(error, UnstableError) else status
    else:
        for request in study.requests(queue, parameters):
            if (arguments := request.simulated_arguments()) is not None:
                records += _estimates(request, partial(simulation.measure, request.of, **arguments))
    origin = provenance(
        run_name(study, case, simulated=True), time.perf_counter() - start, options.seed
    )
    details = {"method": "simulation", "customers": options.customers, "warm_up": options.warm_up}
    return Run(case.id, status, queue.load, parameters, records, origin, details, queue.describe())


def _estimates(request: Request, measure: Callable[[], Any]) -> Iterator[Record]:
    try:
        sample = measure()
    except UndefinedError:
        return
    for statistic in request.statistics:
        points = [p for p in request.statistics[statistic] if statistic != "moment" or p <= 2]
        if statistic in _SIMULATED_AT_POINTS and points:
            found = [getattr(sample, statistic)(point) for point in points]
        elif statistic in ("mean", "value"):
            found = [sample.mean() if statistic == "mean" else sample]
        else:
            continue
        value, error = np.array([(e.value, e.error) for e in found]).T
        at = np.array(points).reshape(len(found), bool(points) * 1)
        yield Record(request.measure, request.group, statistic, at, value, error)


def run_name(study: Study, case: Case, *, simulated: bool) -> str:
    """The file of a case. That of a simulation also depends on its length and its seed."""
    options = study.spec.simulate
    if not (simulated and options):
        return f"{case.id}.h5"
    return f"{case.id}-{digest(options.customers, options.seed, options.warm_up)[:6]}.h5"


def run_job(
    path: Path, job: int, folder: Path, receipt: Path, *, simulated: bool, again: bool = False
) -> None:
    """Store the runs of one job.

    A run that the same code has stored is kept, unless `again` or the job is marked as forced.
    """
    study, notes, code = Study(path), Receipt(receipt), code_digest(simulation=simulated)
    again = again or notes.force_mark.exists()
    cases = study.jobs(study.simulated if simulated else study.cases)[job]
    names = [run_name(study, case, simulated=simulated) for case in cases]
    notes.announce(names)
    with threadpool_limits(1) if study.spec.timed else nullcontext():
        for case, name in zip(cases, names, strict=True):
            if not again and stored_code(folder / name) == code:
                continue
            where = f" (in the case {case.describe()})" if case.describe() else ""
            try:
                write_run(folder / name, (simulate_case if simulated else solve_case)(study, case))
            except ModelError as error:
                error.cause, error.source = error.cause + where, error.source or str(path)
                raise
            except ConvergenceError as error:
                raise ConvergenceError(f"{path}: {error}{where}") from None
    notes.write(code, names)
