"""A study's tables."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matqueue.errors import ModelError
from matqueue.report.markup import latex_table
from matqueue.report.pages import write_page
from matqueue.report.selection import Row, fill, number, selected
from matqueue.store.files import write_csv, write_text


def collision(first: Row, second: Row, where: str) -> ModelError:
    """The error for two results in one place, with the columns that tell them apart."""
    columns = [k for k in first if " " not in k and k not in ("case", "value", "label", "load")]
    differing = [k for k in columns if first[k] != second[k]]
    return ModelError(
        f"several results fall on {where}; they differ in {', '.join(differing)}: "
        "select one value of that, or put it in a template"
    )


def write_table(rows: Sequence[Row], table: Mapping[str, Any], path: Path) -> None:
    """As CSV with every digit, and rounded as Markdown, HTML and LaTeX. A gap is an empty cell."""
    grid: dict[str, dict[str, Row]] = {}
    columns: dict[str, None] = {}
    for row in selected(rows, table["select"]):
        name, column = fill(table["rows"], row), fill(table["columns"], row)
        columns[column] = None
        if grid.setdefault(name, {}).setdefault(column, row) is not row:
            raise collision(grid[name][column], row, f"the cell ({name}, {column})")
    header = [table["corner"], *columns]
    values = {
        name: [number(line[c]["value"]) if c in line else math.nan for c in columns]
        for name, line in grid.items()
    }
    write_csv(path.with_suffix(".csv"), header, ([name, *line] for name, line in values.items()))
    cells = [header]
    for name, line in values.items():
        cells.append([name, *("" if math.isnan(v) else format(v, table["format"]) for v in line)])
    write_page(path, path.stem.replace("_", " ").capitalize(), [table["caption"], cells])
    write_text(path.with_suffix(".tex"), latex_table(cells, table["caption"]))
