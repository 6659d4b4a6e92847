"""What made a run: code, versions and machine."""

import hashlib
import os
import platform
import subprocess
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import matqueue

PACKAGE = Path(matqueue.__file__).parent
_NO_BEARING_ON_RUNS = ("report", "cli", "pipeline", "project")


def sources() -> list[Path]:
    """The files whose change can change a run. Any step may simulate, so the simulator's count."""
    files = sorted(PACKAGE.rglob("*.py"))
    return [p for p in files if p.relative_to(PACKAGE).parts[0] not in _NO_BEARING_ON_RUNS]


def report_sources() -> list[Path]:
    """The files whose change can change a table or a figure."""
    return sorted((PACKAGE / "report").glob("*.py"))


@cache
def code_digest() -> str:
    """Of `sources`, and of the versions of the libraries that compute."""
    total = hashlib.sha256((version("numpy") + version("scipy")).encode())
    for path in sources():
        total.update(path.read_bytes())
    return total.hexdigest()[:16]


@cache
def report_digest() -> str:
    """Of all the code between the runs and the reports."""
    folders = [PACKAGE / name for name in ("pipeline", "report", "spec", "store")]
    files = [path for folder in folders for path in sorted(folder.glob("*.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:16]


def _git_commit() -> str:
    command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
    try:
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        return "unknown"


def hardware() -> str:
    """The processor and its number of cores."""
    name, listing = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    if listing.exists():
        models = [
            line for line in listing.read_text().splitlines() if line.startswith("model name")
        ]
        name = models[0].partition(":")[2].strip() if models else name
    return f"{name}, {os.cpu_count()} cores, {platform.system()} {platform.machine()}"


@cache
def _environment() -> dict[str, str]:
    versions = {name: version(name) for name in ("numpy", "scipy", "h5py", "numba")}
    own = {"matqueue": matqueue.__version__, "python": platform.python_version()}
    return own | versions | {"git_commit": _git_commit(), "hardware": hardware()}


def provenance(config_digest: str, seconds: float, seed: int | None) -> dict[str, Any]:
    """The seed of a run that draws no random numbers is -1."""
    return _environment() | {
        "code_digest": code_digest(),
        "config_digest": config_digest,
        "seed": -1 if seed is None else seed,
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "seconds": seconds,
    }
