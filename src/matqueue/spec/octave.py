"""The text files that Octave's `save` writes by default."""

import re

import numpy as np

from matqueue import checks
from matqueue.base import Array
from matqueue.errors import ModelError

_NUMERIC = re.compile(r"(global )?(bool|((float|bool|u?int\d+) )?(scalar|matrix))")
_CONTAINERS = re.compile(r"(global )?(cell|(scalar )?struct|class)")
_HEAD_LINES, _HEAD_WIDTH = 20, 200
"""The first variable is announced within so many lines of so many characters."""
_SPACES_AN_ENTRY = 4
"""A sparse entry has three numbers. More spaces are refused before they are split."""


def is_octave_text(lines: list[str]) -> bool:
    """By the name and the type that its first variable starts with."""
    head = "\n".join(line[:_HEAD_WIDTH] for line in lines[:_HEAD_LINES])
    return bool(re.search(r"(?m)^[#%] name: .*\n[#%] type: ", head))


def _variables(lines: list[str]) -> dict[str, tuple[dict[str, str], list[str]]]:
    """The keywords and the lines of data of each, up to the first that holds others."""
    found: dict[str, tuple[dict[str, str], list[str]]] = {}
    keywords, data = dict[str, str](), list[str]()
    for line in lines:
        if keyword := re.fullmatch(r"[#%] (\w+): (.*)", line):
            if keyword[1] == "name":
                keywords, data = found[keyword[2].strip()] = {}, []
            keywords[keyword[1]] = keyword[2].strip()
            if keyword[1] == "type" and _CONTAINERS.fullmatch(keywords["type"]):
                # Its members look like variables, and may have the same names.
                break
        elif line.strip() and not line.startswith(("#", "%")):
            data.append(line)
    return found


def _numbers(data: list[str], most: int) -> Array:
    if sum(line.count(" ") for line in data) > _SPACES_AN_ENTRY * most + _HEAD_WIDTH:
        raise ValueError("it has more numbers than its size allows")
    return np.concatenate([np.zeros(0), *(np.array(line.split(), dtype=float) for line in data)])


def _matrix(keywords: dict[str, str], data: list[str]) -> Array:
    kind = keywords["type"].removeprefix("global ")
    if "ndims" in keywords:
        shape, data, order = tuple(map(int, data[0].split())), data[1:], "F"
    else:
        shape, order = (int(keywords.get("rows", 1)), int(keywords.get("columns", 1))), "C"
    if len(shape) != 2:
        raise ModelError("must hold a real matrix or vector")
    checks.order(max(shape), "the file")
    numbers = _numbers(data, 3 * shape[0] * shape[1])
    if _NUMERIC.fullmatch(kind):
        return numbers.reshape(shape[::-1]).T if order == "F" else numbers.reshape(shape)
    if kind in ("range", "double_range"):
        start, end, step = numbers[:3]
        checks.order(count := int((end - start) / step + checks.ROUNDING) + 1, "the file")
        return np.atleast_2d(start + step * np.arange(count))
    values = np.zeros(shape)
    if kind in ("diagonal matrix", "float diagonal matrix"):
        values[range(min(shape)), range(min(shape))] = numbers.reshape(min(shape))
    elif kind in ("sparse matrix", "sparse bool matrix"):
        rows, columns, entries = numbers.reshape(int(keywords["nnz"]), 3).T
        values[rows.astype(int) - 1, columns.astype(int) - 1] = entries
    else:
        raise ModelError(f"must hold a real matrix or vector, not Octave's {kind}")
    return values


def chosen_variable(variable: str | None, names: list[str]) -> str:
    """The one that is named, or the only one."""
    if variable is None and len(names) != 1:
        raise ModelError(f"holds {', '.join(names) or 'nothing'}; name one with `variable`")
    return checks.choice("variable", variable or names[0], names)


def read_octave(lines: list[str], variable: str | None) -> Array:
    """One variable, which may be left out if there is only one."""
    found = _variables(lines)
    if variable not in found and any(
        _CONTAINERS.fullmatch(k.get("type", "")) for k, _ in found.values()
    ):
        raise ModelError("holds a cell array or a struct; save the matrix before it, or with -v7")
    keywords, data = found[chosen_variable(variable, list(found))]
    try:
        if not re.search("complex|string", kind := keywords["type"]):
            return _matrix(keywords, data)
    except ModelError:
        raise
    except (ValueError, KeyError, IndexError, OverflowError) as error:
        raise ModelError(f"is not a readable Octave file ({error})") from None
    raise ModelError(f"must hold a real matrix or vector, not Octave's {kind}")
