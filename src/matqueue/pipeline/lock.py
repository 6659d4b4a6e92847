"""Clearing the lock that a killed Snakemake leaves behind."""

import sys
from pathlib import Path
from typing import IO

_held: list[IO[str]] = []


def clear_stale_lock() -> None:
    """The system frees this process's own lock however it ends; so who gets it is alone."""
    if sys.platform == "win32" or _held:
        return
    import fcntl

    Path(".snakemake").mkdir(exist_ok=True)
    _held.append(Path(".snakemake/running").open("w"))  # noqa: SIM115
    try:
        fcntl.flock(_held[0], fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return
    for path in Path(".snakemake/locks").glob("*.lock"):
        path.unlink()
