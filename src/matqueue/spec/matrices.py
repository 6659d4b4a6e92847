"""Matrices in a model file: nested lists, MATLAB's notation, or a file of their own."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from matqueue import checks
from matqueue.base import Array
from matqueue.errors import ModelError, within
from matqueue.spec.expressions import Value, evaluate, normalized
from matqueue.spec.matrix_files import read_matrix


def matrix(
    given: Any, parameters: Mapping[str, Value], folder: Path, *, vector: bool = False
) -> Array:
    """A matrix in any of its forms. A vector comes as one row, and a number as 1 x 1.

    `vector` says that one is expected, which helps to read a file.
    """
    if isinstance(given, np.ndarray) and given.dtype.kind in "fiu":
        return np.atleast_2d(np.asarray(given))
    if isinstance(given, Mapping):
        for key in given:
            with within(key):
                checks.choice("key", key, ("file", "variable"))
        if not isinstance(given.get("file"), str | Path):
            raise ModelError("needs the name of a file", "file")
        path, variable = folder / str(given["file"]).replace("\\", "/"), given.get("variable")
        return read_matrix(path, None if variable is None else str(variable), vector=vector)
    rows = _rows(given.tolist() if isinstance(given, np.ndarray) else given)
    values = []
    for i, row in enumerate(rows):
        try:
            if len(row) != len(rows[0]):
                raise ModelError(f"has {len(row)} entries, but row 1 has {len(rows[0])}")
            values.append([evaluate(entry, parameters) for entry in row])
        except ModelError as error:
            raise ModelError(f"row {i + 1}: {error.cause}") from None
    return np.array(values)


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple | np.ndarray)


def _rows(given: Any) -> Sequence[Sequence[Any]]:
    if isinstance(given, str):
        return _matlab(given) if given.startswith("[") or ";" in given else [[given]]
    if not _is_list(given):
        return [[given]]
    if given and all(map(_is_list, given)):
        return [_rows(list(row))[0] if len(row) == 1 else row for row in given]
    # Without quotes, YAML reads [1 2; 3 4] as a list of texts.
    texts = all(isinstance(entry, str) for entry in given)
    if given and texts and (len(given) == 1 or any(";" in entry for entry in given)):
        return _matlab(",".join(given))
    return [given]


def _matlab(text: str) -> list[list[str]]:
    """Spaces separate entries, except around an operator: `a - b` is one, and `a -b` two."""
    body = re.sub(r"\.\.\..*\n?", " ", normalized(text))
    if body.startswith("[") and body.endswith("]"):
        body = body[1:-1]
    rows = []
    for line in filter(str.strip, re.split(r"[;\n]", body)):
        tokens = re.findall(r"\s+|[^\s,()]+|.", line.strip())
        entries, depth = [""], 0
        for token, following in zip(tokens, [*tokens[1:], ""], strict=True):
            depth += (token == "(") - (token == ")")
            if token.isspace():
                binary = following in ("+", "-", ",") or following[0] in "*/"
                if depth == 0 and entries[-1] and entries[-1][-1] not in "+-*/" and not binary:
                    entries.append("")
                elif entries[-1]:
                    entries[-1] += "" if entries[-1][-1] in "+-*/" or binary else " "
            elif token == "," and depth == 0:
                entries.append("")
            else:
                entries[-1] += token
        rows.append(entries if entries[-1] else entries[:-1])
    return rows or [[]]
