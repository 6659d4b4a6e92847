"""The whole table of `matqueue solve`, Python's start included, in multiples of that for M/M/1."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measure import duration, met

TARGET, _TURNS = 4, 3
EXPONENTIAL, FIXED = {"exponential": {"mean": 1}}, {"deterministic": 1}
LOGNORMAL = {"lognormal": {"mean": 1, "cv": 1.5}}


def solve_seconds(path: Path, environment: dict[str, str] | None = None) -> float:
    """Of one command."""
    command = [sys.executable, "-c", "from matqueue.cli.main import main; main()", "solve", path]
    start = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True, env=environment)
    return time.perf_counter() - start


def _queue(arrivals: Any, service: Any) -> dict[str, Any]:
    return {"kind": "marked", "arrivals": arrivals, "service": {"a": service}}


def _scales(count: int, ratio: float) -> dict[str, Any]:
    times = [10 * ratio**k for k in range(count)]
    sources = ({"rate": 1.6 / count, "mean_on": t, "mean_off": t} for t in times)
    return {"superposition": [{"interrupted_poisson": source} for source in sources]}


def _sources(count: int) -> dict[str, Any]:
    return {"on_off": {"sources": count, "rate": 8 / count, "mean_on": 10, "mean_off": 90}}


def _measured(count: int) -> dict[str, Any]:
    times = np.random.default_rng(0).lognormal(0, 1, count).round(4)
    values, counts = np.unique(times, return_counts=True)
    pmf = dict(zip(map(str, values), counts / count, strict=True))
    return _queue({"poisson": 0.7 / times.mean()}, {"pmf": pmf})


def _batches(size: Any) -> dict[str, Any]:
    return _queue({"poisson": {"rate": 0.0007, "batch_size": size}}, FIXED)


def _slots(**laws: Any) -> dict[str, Any]:
    return {"kind": "discrete_bulk", "interarrival": {"geometric": {"mean": 1250}}, **laws}


PLAIN = _queue({"poisson": {"rate": 0.8}}, EXPONENTIAL)
WORK = {
    "Four time scales, 16 phases, exponential service": _queue(_scales(4, 10), EXPONENTIAL),
    "The same with lognormal service": _queue(_scales(4, 10), LOGNORMAL),
    "31 on/off sources, fixed service": _queue(_sources(31), FIXED),
    "50 on/off sources, exponential service": _queue(_sources(50), EXPONENTIAL),
    "63 on/off sources, fixed service": _queue(_sources(63), FIXED),
    "Six time scales, 64 phases, lognormal service": _queue(_scales(6, 4), LOGNORMAL),
    "500 measured times": _measured(500),
    "5,000 measured times": _measured(5000),
    "A lognormal law with cv 0.002": _queue(
        {"poisson": 0.8}, {"lognormal": {"mean": 1, "cv": 0.002}}
    ),
    "One with sigma 3, at load 0.99": _queue(
        {"poisson": 0.99}, {"lognormal": {"mu": -4.5, "sigma": 3}}
    ),
    "Geometric batches of mean 1,000": _batches({"geometric": {"mean": 1000}}),
    "Batches of just 1,000": _batches(1000),
    "discrete_bulk, a service of 1,000 slots": _slots(service=1000),
    "discrete_bulk, batches of 1,000": _slots(service=1, arrival_batch=1000),
}


def rows() -> Iterator[list[str]]:
    """Each is the best of turns that alternate with M/M/1."""
    yield ["Model", "Time", "M/M/1", "Ratio", f"Within {TARGET}"]
    with tempfile.TemporaryDirectory() as scratch:
        plain, path = Path(scratch, "plain.yaml"), Path(scratch, "model.yaml")
        plain.write_text(json.dumps(PLAIN))
        for name, model in WORK.items():
            path.write_text(json.dumps(model))
            turns = [(solve_seconds(path), solve_seconds(plain)) for _ in range(_TURNS)]
            own, base = np.min(turns, axis=0)
            yield [
                name,
                duration(own),
                duration(base),
                f"{own / base:.1f}",
                met(own <= TARGET * base),
            ]
