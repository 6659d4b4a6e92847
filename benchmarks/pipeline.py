"""The pipeline from clean on 2 cores. Memory is the peak of all its processes together."""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pyarrow.csv

from benchmarks.measure import duration, met
from matqueue.pipeline import template

SWEEP = """\
model: he2005_example_6_1.yaml
parameters: {{k: 0}}
sweep: {{k: {{from: 1, to: {count}}}}}
measures: {{wait: {{of: waiting_time, statistics: [mean, {{ppf: [0.99]}}]}}}}
"""
EXAMPLE = "docs/examples/shared_server.yaml"


def _run(folder: Path, program: str, *arguments: str) -> tuple[float, float]:
    start, peak = time.perf_counter(), 0
    # An empty cache, so that the simulator is compiled as on a fresh machine.
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "compiled")}
    command = [str(Path(sys.executable).parent / program), *arguments]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = psutil.Popen(command, cwd=folder, env=environment, **quiet)
    while True:
        with suppress(psutil.TimeoutExpired):
            if process.wait(0.25):
                raise RuntimeError(f"{command} failed")
            return time.perf_counter() - start, peak / 1e6
        with suppress(psutil.NoSuchProcess):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))


def _set_up(folder: Path) -> tuple[float, float]:
    subprocess.run(["git", "clone", "--quiet", template.home(), folder], check=True)
    return _run(
        folder, shutil.which("make") or "make", "env", "UV_NO_CACHE=1", "PIP_NO_CACHE_DIR=1"
    )


def _write_log(path: Path, count: int) -> None:
    """Its rate changes at random after each thousand requests."""
    rng = np.random.default_rng(0)
    gaps = rng.exponential(2e7, count) * np.repeat(rng.choice([0.3, 1, 1.5], count // 1000), 1000)
    stamps = np.datetime64("2024-01-01", "ns") + gaps.cumsum().astype("m8[ns]")
    pyarrow.csv.write_csv(
        pyarrow.table({"time": stamps, "tokens": rng.integers(1, 900, count)}), path
    )


def _row(work: str, result: tuple[float, float], budget: float | None) -> list[str]:
    taken, memory = result
    verdict = [f"{budget:g} s", met(taken <= budget and memory < 4000)] if budget else ["", ""]
    return [work, duration(taken), f"{memory:.0f}", *verdict]


def rows() -> Iterator[list[str]]:
    """In temporary projects."""
    yield ["Work", "Time", "MB", "Budget", "Met"]
    with tempfile.TemporaryDirectory() as scratch:
        yield _row("`make env`, with empty caches", _set_up(Path(scratch, "clone")), 45)
        whole = Path(scratch, "whole")
        template.init(whole)
        yield _row("All studies", _run(whole, "snakemake", "--cores", "2"), 600)
        yield _row("Nothing to do", _run(whole, "snakemake", "--cores", "2"), 6)
        for count, budget in ((1000, 60), (10_000, None)):
            (whole / f"config/studies/sweep_{count}.yaml").write_text(SWEEP.format(count=count))
            result = _run(whole, "snakemake", "--cores", "2", f"sweep_{count}")
            yield _row(f"A sweep of {count:,} small cases", result, budget)
        for count, budget in ((10**6, 20), (10**7, 60)):
            _write_log(whole / "log.csv", count)
            result = _run(whole, "matqueue", "fit", "log.csv", "--service", "0.02 ms * tokens")
            yield _row(f"matqueue fit, {count:,} rows with ISO dates", result, budget)
        example = template.home() / EXAMPLE
        calls = [_run(whole, "matqueue", "solve", str(example)) for _ in range(5)]
        yield _row(f"matqueue solve {EXAMPLE}", statistics.median_low(calls), 1.5)
        plain = statistics.median_low(calls)[0]
        ranked = example.read_text() + "priority: [web, job]\n"
        (whole / "ranked.yaml").write_text(ranked)
        calls = [_run(whole, "matqueue", "solve", "ranked.yaml") for _ in range(5)]
        yield _row(
            "The same with `priority: [web, job]`",
            statistics.median_low(calls),
            round(3 * plain, 1),
        )
