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
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table.grid(padding=(0, 2))
    for column in range(len(cells[0])):
        table.add_column(justify="left" if column < texts else "right", no_wrap=True)
    for row in cells:
        table.add_row(*(Text(clean(cell)) for cell in row))
    # A narrow terminal wraps the lines, which is better than losing digits.
    for line in Console(width=sys.maxsize).render_lines(table, pad=False):
        print("".join(segment.text for segment in line).rstrip())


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
