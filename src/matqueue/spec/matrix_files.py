"""Matrices in files of their own: delimited text, NumPy's, MATLAB's and Octave's."""

import io
from functools import lru_cache
from pathlib import Path

import numpy as np

from matqueue import checks
from matqueue.base import Array
from matqueue.errors import ModelError
from matqueue.spec.delimited import split_lines
from matqueue.spec.matrix_tables import read_table
from matqueue.spec.octave import chosen_variable, is_octave_text, read_octave
from matqueue.spec.text import read_bytes, read_text

_TEXT_MEGABYTES, BINARY_MEGABYTES = 100, 300
"""About a matrix of the largest order."""
_OTHER_FORMATS = {
    b"MATLAB 7.3": "MATLAB's format 7.3",
    b"Octave-1-": "Octave's binary format",
    b"\x89HDF": "HDF5",
    b"\x1f\x8b": "gzip's format",
}
_HEADER_BYTES = 200
"""More than MATLAB's header of 128, which names the format."""


def read_matrix(path: Path, variable: str | None, *, vector: bool) -> Array:
    """A read-only matrix; or with `vector`, one row or column. Errors are about the key `file`."""
    try:
        stamp = path.stat().st_mtime_ns, path.stat().st_size
    except (OSError, ValueError):
        raise ModelError(f"no such file: {path}", "file") from None
    try:
        return _read(path.resolve(), variable, vector, stamp)
    except ModelError as error:
        raise ModelError(str(error) if error.source else f"{path}: {error}", "file") from None


@lru_cache(maxsize=32)
def _read(path: Path, variable: str | None, vector: bool, stamp: tuple[int, int]) -> Array:
    suffix = path.suffix.lower()
    if suffix in (".xls", ".xlsx", ".ods", ".npz"):
        raise ModelError("save the matrix as CSV, .npy or .mat")
    if suffix == ".npy" or (suffix == ".mat" and _is_binary(path)):
        values = _binary(path, variable)
    else:
        advice = "; use .npy or a binary .mat"
        lines = split_lines(read_text(path, _TEXT_MEGABYTES, advice, names=False), path)
        octave = is_octave_text(lines)
        values = read_octave(lines, variable) if octave else read_table(lines, path, vector=vector)
    values.setflags(write=False)
    return values


def _is_binary(path: Path) -> bool:
    """`save -ascii`, and Octave by default, write text under the same ending."""
    if not path.is_file():
        return True
    with path.open("rb") as file:
        start = file.read(_HEADER_BYTES)
    for mark, name in _OTHER_FORMATS.items():
        if start.startswith(mark):
            raise ModelError(f"is in {name}; save it with the option -v7")
    return start.startswith(b"MATLAB") or b"\0\0" in start


def _binary(path: Path, variable: str | None) -> Array:
    suffix = path.suffix.lower()
    try:
        with io.BytesIO(read_bytes(path, BINARY_MEGABYTES)) as stream:
            values = _npy(stream) if suffix == ".npy" else _mat(stream, variable)
    except (ModelError, MemoryError):
        raise
    except Exception as error:  # noqa: BLE001  (both readers raise many kinds on a damaged file)
        raise ModelError(f"is not a readable {suffix} file ({error})") from None
    if values.dtype.kind not in "fiub" or values.ndim > 2:
        raise ModelError("must hold a real matrix or vector")
    single, rows = values.dtype == np.float32, np.atleast_2d(values)
    result = np.asarray(rows, dtype=float)
    for target, row in zip(result, rows, strict=True) if single else ():
        # 0.1 in single precision stands for 0.1, not 0.10000000149.
        target[:] = row.astype(str)
    return result


def _npy(stream: io.BytesIO) -> Array:
    header = np.lib.format
    first = header.read_magic(stream) == (1, 0)
    shape = (header.read_array_header_1_0 if first else header.read_array_header_2_0)(stream)[0]
    checks.order(max(shape, default=1) if len(shape) < 3 else int(np.prod(shape)), "the file")
    stream.seek(0)
    return np.asarray(np.load(stream, allow_pickle=False))


def _mat(stream: io.BytesIO, variable: str | None) -> Array:
    import scipy.io
    import scipy.sparse

    found = {name: (shape, kind) for name, shape, kind in scipy.io.whosmat(stream)}
    name = chosen_variable(variable, list(found))
    shape, kind = found[name]
    if len(shape) != 2 or kind in ("cell", "struct", "object", "char"):
        raise ModelError("must hold a real matrix or vector")
    checks.order(max(shape), "the file")
    values = scipy.io.loadmat(stream, variable_names=[name])[name]
    return np.asarray(values.toarray() if scipy.sparse.issparse(values) else values)
