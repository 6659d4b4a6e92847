"""Keeping two runs from writing the same results.

Snakemake's own lock outlives a killed run. These are held by the system, which frees them however
the process ends, so there is never one to clear.
"""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import IO

from matqueue.errors import ModelError

_FOLDER = Path(".snakemake/matqueue")
_held: list[IO[str]] = []


def _take(name: str, *, shared: bool = False) -> bool | None:
    """Whether this process got the lock; None on a system that has no locks."""
    if sys.platform == "win32":
        return None
    import fcntl

    _FOLDER.mkdir(parents=True, exist_ok=True)
    _held.append((_FOLDER / f".{name}.lock").open("a+"))
    try:
        fcntl.flock(_held[-1], (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except OSError as error:
        _held.pop().close()
        return False if isinstance(error, BlockingIOError) else None
    return True


def lock_results(folders: Iterable[str]) -> None:
    """Hold these folders of `results`, where "" is its top, until the process ends."""
    for folder in sorted(set(folders)):
        if _take(f"results-{folder}") is False:
            raise ModelError("another run is writing there", source=f"results/{folder}")


def clear_stale_lock() -> None:
    """Remove Snakemake's lock if no run is alive. The first release's workflow calls this."""
    if _held:
        return
    if _take("alive"):
        for path in Path(".snakemake/locks").glob("*.lock"):
            path.unlink()
        _held.pop().close()
    _take("alive", shared=True)
