"""Matrices in a model file: nested lists, MATLAB's notation, or a CSV, .npy or .mat file."""

import io
import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from matqueue import checks
from matqueue.base import Array, frozen
from matqueue.errors import ModelError, within
from matqueue.spec.delimited import Row, read_rows
from matqueue.spec.expressions import Value, evaluate, normalized
from matqueue.spec.text import read_bytes

_BINARY_MEGABYTES = 300


def matrix(given: Any, parameters: Mapping[str, Value], folder: Path) -> Array:
    """A matrix in any of its forms. A vector comes as one row, and a number as 1 x 1."""
    if isinstance(given, np.ndarray) and given.dtype.kind in "fiu":
        return np.atleast_2d(np.asarray(given))
    if isinstance(given, Mapping):
        for key in given:
            with within(key):
                checks.choice("key", key, ("file", "variable"))
        if not isinstance(given.get("file"), str | Path):
            raise ModelError("needs the name of a file", "file")
        return _from_file(folder / str(given["file"]).replace("\\", "/"), given.get("variable"))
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


def _from_file(path: Path, variable: object) -> Array:
    try:
        stamp = path.stat().st_mtime_ns, path.stat().st_size
    except (OSError, ValueError):
        raise ModelError(f"no such file: {path}", "file") from None
    try:
        return _read(path.resolve(), None if variable is None else str(variable), stamp)
    except ModelError as error:
        raise ModelError(str(error) if error.source else f"{path}: {error}", "file") from None


@lru_cache(maxsize=32)
def _read(path: Path, variable: str | None, stamp: tuple[int, int]) -> Array:
    suffix = path.suffix.lower()
    if suffix in (".xls", ".xlsx", ".ods", ".npz"):
        raise ModelError("save the matrix as CSV, .npy or .mat")
    if suffix not in (".npy", ".mat"):
        return frozen(_csv(path))
    raw = read_bytes(path, _BINARY_MEGABYTES)
    try:
        values = _npy(raw) if suffix == ".npy" else _mat(raw, variable)
    except ModelError:
        raise
    except Exception as error:  # noqa: BLE001  (both readers raise many kinds on a damaged file)
        raise ModelError(f"is not a readable {suffix} file ({error})") from None
    if values.dtype.kind not in "fiub" or values.ndim > 2:
        raise ModelError("must hold a real matrix or vector")
    if values.dtype == np.float32:
        # 0.1 in single precision stands for 0.1, not 0.10000000149.
        values = values.astype(str)
    return frozen(np.atleast_2d(values.astype(float)))


def _npy(raw: bytes) -> Array:
    stream, header = io.BytesIO(raw), np.lib.format
    first = header.read_magic(stream) == (1, 0)
    shape = (header.read_array_header_1_0 if first else header.read_array_header_2_0)(stream)[0]
    checks.order(max(shape, default=1) if len(shape) < 3 else int(np.prod(shape)), "the file")
    return np.asarray(np.load(io.BytesIO(raw), allow_pickle=False))


def _mat(raw: bytes, variable: str | None) -> Array:
    import scipy.io
    import scipy.sparse

    if raw.startswith(b"MATLAB 7.3"):
        raise ModelError("is in MATLAB's format 7.3; save it with the option -v7")
    found = {name: (shape, kind) for name, shape, kind in scipy.io.whosmat(io.BytesIO(raw))}
    if variable is None and len(found) != 1:
        raise ModelError(f"holds {', '.join(found) or 'nothing'}; name one with `variable`")
    name = checks.choice("variable", variable or next(iter(found)), found)
    shape, kind = found[name]
    if len(shape) != 2 or kind in ("cell", "struct", "object", "char"):
        raise ModelError("must hold a real matrix or vector")
    checks.order(max(shape), "the file")
    values = scipy.io.loadmat(io.BytesIO(raw), variable_names=[name])[name]
    return np.asarray(values.toarray() if scipy.sparse.issparse(values) else values)


def _is_number(cell: str) -> bool:
    return bool(
        re.fullmatch(r"[-+(]?[\d.,][-+\d.,eE/ %()]*|[-+]?(nan|inf)|#.*", normalized(cell), re.I)
    )


def _without_labels(rows: list[Row]) -> list[Row]:
    """Titles and a header come first. Under a header's corner cell, the rows have labels."""
    header: list[str] = []
    while rows and not any(map(_is_number, rows[0][1])):
        header = rows.pop(0)[1]
    if not rows:
        raise ModelError("holds no numbers")
    head = rows[0][1]
    named = all(not _is_number(cells[0]) and len(cells) > 1 for _, cells in rows)
    counting = [str(n + (head[1:2] == ["1"])) for n in range(len(head) - 1)]
    numbered = len(rows) > 1 and head[1:] == counting and not _is_number(head[0])
    if numbered and (not named or len(rows) == len(head)):
        header = ["", *rows.pop(0)[1][1:]]
    labelled = named or (len(header) == len(head) and header[0] == "")
    labels, columns = [cells[0] for _, cells in rows], header[-len(rows) :]
    if labelled and labels != columns and sorted(labels) == sorted(columns):
        raise ModelError("the columns are named in another order than the rows")
    remarks = len(header) == len(head) and not any(_is_number(cells[-1]) for _, cells in rows)
    return [(line, cells[labelled : len(cells) - remarks]) for line, cells in rows]


def _csv(path: Path) -> Array:
    rows = _without_labels(read_rows(path, names=False))
    checks.order(max(len(rows), len(rows[0][1])), "the file")
    points = any("." in cell for _, cells in rows for cell in cells)
    values = []
    for line, cells in rows:
        try:
            if len(cells) != len(rows[0][1]):
                raise ModelError(
                    f"has {len(cells)} entries, but the first row has {len(rows[0][1])}"
                )
            values.append([_cell(cell, points=points) for cell in cells])
        except ModelError as error:
            raise ModelError(error.cause, source=f"{path}:{line}") from None
    return np.array(values)


def _cell(cell: str, *, points: bool) -> float:
    if not cell:
        raise ModelError("has an empty cell; write 0")
    if "," in cell and points:
        raise ModelError(f"{cell!r} has a comma, but other numbers have a point; use one mark")
    if cell.startswith("("):
        raise ModelError(f"{cell!r} is ambiguous; write a negative number with a minus sign")
    if not _is_number(cell):
        raise ModelError(f"{cell!r} is not a number")
    return evaluate(cell.removesuffix("%").replace(",", "."), {}) / (100 if cell[-1] == "%" else 1)
