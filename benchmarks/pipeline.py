"""The pipeline from clean on 2 cores. Memory is the peak of all its processes together."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.measure import duration, met
from matqueue.pipeline import template

SWEEP = """\
model: he2005_example_6_1.yaml
parameters: {{k: 0}}
sweep: {{k: {{from: 1, to: {count}}}}}
measures: {{wait: {{of: waiting_time, statistics: [mean, {{ppf: [0.99]}}]}}}}
"""
MODELS = {
    "two types with fixed service times": "config/studies/masuyama_takine2003_example_1.yaml",
    "the README's example": "docs/examples/shared_server.yaml",
}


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


def _row(work: str, result: tuple[float, float], budget: float | None) -> list[str]:
    taken, memory = result
    verdict = [f"{budget:g} s", met(taken <= budget and memory < 4000)] if budget else ["", ""]
    return [work, duration(taken), f"{memory:.0f}", *verdict]


def rows() -> Iterator[list[str]]:
    """In temporary projects."""
    yield ["Work", "Time", "MB", "Budget", "Met"]
    with tempfile.TemporaryDirectory() as scratch:
        whole, untimed = Path(scratch, "whole"), Path(scratch, "untimed")
        template.init(whole)
        template.init(untimed)
        yield _row("All studies", _run(whole, "snakemake", "--cores", "2"), 600)
        yield _row("Nothing to do", _run(whole, "snakemake", "--cores", "2"), 6)
        yield _row("Target untimed", _run(untimed, "snakemake", "--cores", "2", "untimed"), 180)
        for count, budget in ((1000, 60), (10_000, None)):
            (untimed / f"config/studies/sweep_{count}.yaml").write_text(SWEEP.format(count=count))
            result = _run(untimed, "snakemake", "--cores", "2", f"sweep_{count}")
            yield _row(f"A sweep of {count:,} small cases", result, budget)
        for name, model in MODELS.items():
            calls = [
                _run(whole, "matqueue", "solve", str(template.home() / model)) for _ in range(5)
            ]
            yield _row(f"matqueue solve, {name}", statistics.median_low(calls), 1.5)
        plain = statistics.median_low(calls)[0]
        ranked = (template.home() / model).read_text() + "priority: [web, job]\n"
        (whole / "ranked.yaml").write_text(ranked)
        calls = [_run(whole, "matqueue", "solve", "ranked.yaml") for _ in range(5)]
        yield _row(
            "The same with `priority: [web, job]`",
            statistics.median_low(calls),
            round(3 * plain, 1),
        )
