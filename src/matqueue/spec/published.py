"""The numbers that a paper prints, as printed, with their errata."""

import re
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from matqueue import checks
from matqueue.errors import ModelError, within
from matqueue.spec.delimited import read_rows
from matqueue.spec.expressions import evaluate, normalized

_REQUIRED = ("item", "cell", "printed")
_OWN = (*_REQUIRED, "expect", "corrected", "tolerance", "note")
_EXPECTED = ("match", "near", "erratum", "timing")


@dataclass(frozen=True)
class Printed:
    """A number, and the unit of its last digit. A fraction is exact."""

    text: str
    value: float
    unit: float

    @classmethod
    def parse(cls, text: str) -> "Printed":
        """From `0.0556`, `1.021e6` or `1/16`."""
        plain = normalized(text).replace(",", ".")
        value = evaluate(plain, {})
        if not re.fullmatch(r"[-+]?[\d.]+([eE][-+]?\d{1,3})?", plain):
            return cls(text, value, 1e-12 * abs(value))
        return cls(text, value, float(Decimal(1).scaleb(int(Decimal(plain).as_tuple().exponent))))

    def agrees(self, computed: float) -> bool:
        """Within one unit of the last digit, since some papers truncate."""
        return abs(computed - self.value) <= self.unit * (1 + 1e-9)


@dataclass(frozen=True)
class Published:
    """One row. `select` picks the computed number that it is compared with."""

    source: str
    item: str
    cell: str
    printed: Printed
    select: dict[str, list[str]]
    expect: str
    corrected: Printed | None
    tolerance: float
    note: str


def read_published(path: Path, columns: list[str]) -> list[Published]:
    """Besides its own columns, the file may have any of the results' `columns`."""
    (first, header), *rows = read_rows(path, names=True)
    spelling = {name.lower(): name for name in (*columns, *_OWN)}
    header = [name if name in columns else spelling.get(name.lower(), name) for name in header]
    try:
        for name in header:
            checks.choice("column", name, [*_OWN, *columns])
            if header.count(name) > 1:
                raise ModelError(f"the column {name!r} is given twice")
        for name in set(_REQUIRED) - set(header):
            raise ModelError(f"needs the column {name!r}")
    except ModelError as error:
        raise ModelError(error.cause, source=f"{path}:{first}") from None
    result = []
    for line, cells in rows:
        try:
            if len(cells) > len(header):
                raise ModelError(f"has {len(cells)} cells, but the header has {len(header)}")
            row = {name: cell for name, cell in zip(header, cells, strict=False) if cell}
            result.append(_entry(row, f"{path}:{line}"))
        except ModelError as error:
            error.source = f"{path}:{line}"
            raise
    return result


def _entry(row: dict[str, str], source: str) -> Published:
    with within("expect"):
        expect = checks.choice("verdict", row.get("expect", "match"), _EXPECTED)
    needs = {"erratum": ("corrected", "note"), "near": ("tolerance", "note")}.get(expect, ())
    for name in (*_REQUIRED, *needs):
        if name not in row:
            raise ModelError(
                "is empty" + f", but a row that expects {expect} needs it" * (name in needs), name
            )
    numbers = {}
    for name in {"printed", "corrected", "tolerance"} & set(row):
        with within(name):
            numbers[name] = Printed.parse(row[name])
    return Published(
        source=source,
        item=row["item"],
        cell=row["cell"],
        printed=numbers["printed"],
        select={name: [cell] for name, cell in row.items() if name not in _OWN},
        expect=expect,
        corrected=numbers.get("corrected"),
        tolerance=numbers["tolerance"].value if "tolerance" in numbers else 0.0,
        note=row.get("note", ""),
    )
