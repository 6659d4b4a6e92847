"""Checking an archive's sums, and comparing its runs with fresh ones."""

import hashlib
import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path, PurePosixPath

import numpy as np

from matqueue.errors import ModelError
from matqueue.store.frames import runs_in
from matqueue.store.runs import Record, Run, read_run
from matqueue.study.fitted import ARCHIVED

SUMS, RESULTS = "SHA256SUMS", ARCHIVED
NEEDS_LOG = "needs_log.txt"
"""Among a study's archived results: it replays a log that the archive does not hold."""
_LARGEST_MEMBER = 2_000_000_000
"""Bytes; no run is larger, and a damaged archive should not fill the disk."""
_SIMULATION_ERRORS = 8.0
"""Two right simulations differ by so many standard errors practically never."""
_PARAMETER_DIGITS = (17, 9)
"""Swept values may differ in their last digit, while those found for a target load may move."""


class Archive:
    """A zip file, or the folder that it was unpacked into. Nothing is extracted."""

    def __init__(self, root: Path | zipfile.Path, name: str) -> None:
        self._root, self.name = root, name
        if not (root / SUMS).is_file():
            raise ModelError(f"is not an archive: it has no {SUMS}", source=name)
        lines = [
            line.partition("  ") for line in self._read(SUMS).decode(errors="replace").splitlines()
        ]
        self.sums = {member: digest for digest, _, member in lines}
        for member in self.sums:
            if (
                not member
                or PurePosixPath(member).is_absolute()
                or ".." in PurePosixPath(member).parts
            ):
                raise ModelError(f"{SUMS} names {member!r}, which is not inside it", source=name)

    def _read(self, member: str) -> bytes:
        with (self._root / member).open("rb") as file:
            content: bytes = file.read(_LARGEST_MEMBER)
        return content

    def _digest(self, member: str) -> str:
        try:
            return hashlib.sha256(self._read(member)).hexdigest()
        except (zipfile.BadZipFile, zlib.error, EOFError):
            return "unreadable"

    def damage(self) -> Iterator[str]:
        """A message for each file that is missing or changed."""
        for member, digest in self.sums.items():
            if not (self._root / member).is_file():
                yield f"{member}: is missing"
            elif self._digest(member) != digest:
                yield f"{member}: its checksum is wrong"

    def without_log(self, results: Path) -> list[str]:
        """The studies that were not run again, since they replay a log that is not at hand."""
        marked = [PurePosixPath(m).parent.name for m in self.sums if m.endswith(f"/{NEEDS_LOG}")]
        return [study for study in marked if not (results / study).is_dir()]

    def runs(self, results: Path | None = None) -> list[str]:
        """The stored runs, relative to the results; with fresh `results`, those to compare."""
        inside = [m for m in self.sums if m.startswith(RESULTS + "/") and m.endswith(".h5")]
        names = [member.removeprefix(RESULTS + "/") for member in inside]
        skipped = self.without_log(results) if results else []
        return [name for name in names if name.partition("/")[0] not in skipped]

    def differences(self, results: Path, rtol: float, atol: float) -> Iterator[str]:
        """A message for each run that the fresh results lack, or that has other numbers."""

        @lru_cache(maxsize=1)
        def fresh(folder: Path) -> dict[str, Run]:
            # By parameters, since another version may name its files differently.
            found = [read_run(path, whole=False) for path in runs_in(folder)]
            return {_case(run, digits): run for digits in _PARAMETER_DIGITS for run in found}

        for name in self.runs(results):
            stored = read_run(io.BytesIO(self._read(f"{RESULTS}/{name}")), whole=False, name=name)
            folder = results / Path(name).parent
            matching = (fresh(folder).get(_case(stored, digits)) for digits in _PARAMETER_DIGITS)
            if other := next(filter(None, matching), None):
                yield from (f"{name}: {fault}" for fault in _compare(stored, other, rtol, atol))
            else:
                yield f"{name}: {folder} has no run with its parameters"


def _case(run: Run, digits: int) -> str:
    pairs = sorted(run.parameters.items())
    return str([digits, *((k, v if isinstance(v, str) else f"{v:.{digits}g}") for k, v in pairs)])


def _key(record: Record) -> str:
    return " ".join(filter(None, (record.measure, record.group, record.statistic)))


def _compare(stored: Run, fresh: Run, rtol: float, atol: float) -> Iterator[str]:
    others = {_key(record): record for record in fresh.records}
    if stored.status != fresh.status:
        yield f"was {stored.status}, and is now {fresh.status}"
    for record in stored.records:
        other = others.get(_key(record))
        if record.statistic == "seconds":
            continue
        if other is None or not np.array_equal(record.at, other.at):
            yield f"{_key(record)} is missing from the fresh run, or has other points"
            continue
        allowed = atol + rtol * np.abs(record.value)
        if record.error is not None and other.error is not None:
            allowed += _SIMULATION_ERRORS * np.maximum(record.error, other.error)
        with np.errstate(invalid="ignore"):
            same = (np.abs(record.value - other.value) <= allowed) | (record.value == other.value)
        if (differs := ~(same | (np.isnan(record.value) & np.isnan(other.value)))).any():
            i = differs.argmax()
            yield f"{_key(record)} was {record.value[i]:.12g}, and is now {other.value[i]:.12g}"


@contextmanager
def opened(path: Path) -> Iterator[Archive]:
    """The archive at a path."""
    if path.is_dir():
        yield Archive(path, str(path))
        return
    try:
        with zipfile.ZipFile(path) as file:
            yield Archive(zipfile.Path(file), str(path))
    except (zipfile.BadZipFile, zlib.error, FileNotFoundError) as error:
        raise ModelError(f"is not a readable zip file ({error})", source=str(path)) from None
