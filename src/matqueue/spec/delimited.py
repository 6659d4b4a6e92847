"""Delimited text, as spreadsheets in any locale export it."""

import csv
import io
import re
from pathlib import Path

from matqueue.errors import ModelError
from matqueue.spec.text import read_text

Row = tuple[int, list[str]]
"""A line number and its cells."""


def read_rows(path: Path, *, names: bool) -> list[Row]:
    """The rows that are not empty or comments, trimmed, without empty columns at either side."""
    text = read_text(path, 100, "; use .npy or .mat", names=names)
    # A spreadsheet's #DIV/0! or #N/A starts no comment.
    text = re.sub(r"(?m)^[ \t]*(%|#(?![A-Z/0]+[!?]|N/?[AV]\b|#+[,;\t])).*$", "", text)
    if declared := re.match(r'"?sep=(.)"?\n', text):
        delimiter, text = declared[1], text[declared.end() - 1 :]
    else:
        # A title may hold any sign, so the last line decides; a semicolon before a decimal comma.
        lines = re.sub(r'"[^"]*"', "", text).strip().splitlines() or [""]
        sample = max(lines[:3], key=len) if names else lines[-1]
        marks = [mark for mark in "\t;|," if mark in sample] or [" "]
        delimiter = max(marks, key=sample.count) if names else marks[0]
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise ModelError(f"is not a table: {error}", source=f"{path}:{reader.line_num}") from None
    rows = [(line, cells) for line, cells in rows if any(cells)]
    if not rows:
        raise ModelError("is empty", source=str(path))
    margin = min(next(i for i, cell in enumerate(cells) if cell) for _, cells in rows)
    for _, cells in rows:
        del cells[:margin]
        while not cells[-1]:
            cells.pop()
    return rows
