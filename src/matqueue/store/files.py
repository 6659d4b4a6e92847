"""Writing files so that a killed job leaves none half-written, and text stays text."""

import csv
import hashlib
import io
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_ACTIVE = ("=", "+", "-", "@", "\t", "\r", "'")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary name beside `path`, which takes its place once the block has succeeded."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def final_name(path: Path) -> str | None:
    """The name that a temporary file was to get; None for any other file."""
    found = re.fullmatch(r"\.(.+)\.\d+\.partial", path.name)
    return found[1] if found else None


def write_text(path: Path, text: str) -> None:
    """As UTF-8."""
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8")


def is_number(text: str) -> bool:
    """Whether the text is a plain decimal number."""
    return bool(_NUMBER.fullmatch(text))


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "" if value != value else repr(float(value)).removesuffix(".0")
    text = str(value)
    # A spreadsheet would run this as a formula.
    return "'" + text if text.startswith(_ACTIVE) and not is_number(text) else text


def _write_rows(file: IO[str], header: Sequence[object], rows: Iterable[Iterable[object]]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)


def write_csv(path: Path, header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """NaN becomes an empty cell, and text that looks like a formula gets a leading apostrophe."""
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        _write_rows(file, header, rows)


def csv_text(header: Sequence[object], rows: Iterable[Iterable[object]]) -> str:
    """What `write_csv` would write."""
    _write_rows(text := io.StringIO(), header, rows)
    return text.getvalue()


def read_csv(path: Path) -> list[dict[str, str]]:
    """The rows that `write_csv` wrote, as text."""
    with path.open(encoding="utf-8", newline="") as file:
        return [{k: v.removeprefix("'") for k, v in row.items()} for row in csv.DictReader(file)]


def file_digest(path: Path) -> str:
    """SHA-256."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
