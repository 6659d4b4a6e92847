"""Output on a terminal."""

import json
import math
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from matqueue.errors import ModelError


def clean(text: str) -> str:
    """Without control characters, which a name could use to drive the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


def warn(messages: Iterable[str]) -> None:
    """On the error stream, so that JSON stays whole."""
    for message in messages:
        print(f"Warning: {clean(message)}", file=sys.stderr)


def print_table(cells: Sequence[Sequence[str]], texts: int) -> None:
    """The first `texts` columns are aligned left, and the numbers after them right."""
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        pairs = enumerate(zip(row, widths, strict=True))
        print(
            clean(
                "  ".join(c.ljust(w) if n < texts else c.rjust(w) for n, (c, w) in pairs)
            ).rstrip()
        )


def print_json(data: Any) -> None:
    """NaN and infinity, which JSON lacks, become null."""

    def finite(node: Any) -> Any:
        if isinstance(node, dict):
            return {key: finite(value) for key, value in node.items()}
        if isinstance(node, list):
            return [finite(value) for value in node]
        return None if isinstance(node, float) and not math.isfinite(node) else node

    print(json.dumps(finite(data), indent=2))


@contextmanager
def working(description: str, total: int | None = None) -> Iterator[Callable[[], None]]:
    """A progress bar on a terminal, and nothing elsewhere. Yields the call that advances it."""
    if not sys.stderr.isatty():
        yield lambda: None
        return
    from rich import console, progress

    columns = (*progress.Progress.get_default_columns()[:3], progress.TimeElapsedColumn())
    with progress.Progress(*columns, console=console.Console(stderr=True), transient=True) as bar:
        task = bar.add_task(description, total=total)
        yield lambda: bar.advance(task)


@contextmanager
def about(path: Path) -> Iterator[None]:
    """Name the file in an error that comes up after it was read."""
    try:
        yield
    except ModelError as error:
        error.source = error.source or str(path)
        raise
