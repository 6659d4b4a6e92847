"""Picking rows of the results, and naming them by templates."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from matqueue import checks
from matqueue.errors import ModelError, within
from matqueue.store.files import is_number, read_csv

Row = dict[str, str]
Selection = Mapping[str, Sequence[str]]

# `w_{1}` keeps its braces, as `P{w = n}` does: neither holds a plain name.
_PLACEHOLDER = re.compile(r"\{([^\W\d]\w*)\}")


def _same(cell: str, wanted: str) -> bool:
    if cell == wanted:
        return True
    return (
        is_number(cell)
        and is_number(wanted)
        and math.isclose(float(cell), float(wanted), rel_tol=1e-11)
    )


def matches(row: Row, select: Selection) -> bool:
    """Whether each selected column has one of its listed values."""
    return all(any(_same(row.get(k, ""), v) for v in values) for k, values in select.items())


def selected(rows: Sequence[Row], select: Selection) -> list[Row]:
    """The matching rows; there must be some."""
    found = [row for row in rows if matches(row, select)]
    if not found:
        raise ModelError("selects no result", "select")
    return found


def check_selection(select: Selection, columns: Collection[str], measures: Collection[str]) -> None:
    """Raise for a column or a measure that the study lacks."""
    for key, values in select.items():
        with within(key):
            checks.choice("column", key, columns)
            for value in values if key == "measure" else ():
                checks.choice("measure", value, measures)


def check_template(template: str, columns: Collection[str]) -> None:
    """Raise for a placeholder that names no column."""
    for name in _PLACEHOLDER.findall(template):
        checks.choice("column", name, columns)


def fill(template: str, row: Row) -> str:
    """The template with each `{column}` replaced. Long decimals are shortened to six digits."""

    def cell(match: re.Match[str]) -> str:
        text = row.get(match[1], "")
        return f"{float(text):.6g}" if len(text) > 9 and "." in text and is_number(text) else text

    return _PLACEHOLDER.sub(cell, template).strip()


def number(cell: str) -> float:
    """An empty cell is a gap."""
    return float(cell) if cell else math.nan


def labelled_rows(path: Path, labels: Mapping[str, str]) -> list[Row]:
    """The rows of a study's measures, each with its measure's `label` filled in."""
    rows = read_csv(path)
    for row in rows:
        row["label"] = fill(labels.get(row["measure"], "{measure} {group}"), row)
    return rows
