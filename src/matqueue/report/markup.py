"""Tables as Markdown and LaTeX, with every name and title kept as text."""

import re
from collections.abc import Sequence

from matqueue.store.files import is_number

Cells = Sequence[Sequence[str]]


class Heading(str):
    """The title of a section, among the paragraphs and tables of a page."""


_LATEX = {char: "\\" + char for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
}


def one_line(text: str) -> str:
    """Without line breaks or control characters."""
    return " ".join(re.sub(r"[\x00-\x1f\x7f]", " ", text).split())


def markdown_text(text: str) -> str:
    """Text that is neither Markdown nor HTML."""
    plain = one_line(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"[\\`*\[\]|$#~]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", plain)


def markdown_paragraph(text: str) -> str:
    """The same at the start of a line, where it could also open a list or draw a rule."""
    return re.sub(r"^(\d+(?=[.)](?: |$))|(?=[-+=]))", r"\1\\", markdown_text(text))


def rst_text(text: str) -> str:
    """reStructuredText without markup or directives."""
    return re.sub(r"[^\w\s]|_", r"\\\g<0>", one_line(text))


def latex_text(text: str) -> str:
    """Text without commands."""
    return "".join(_LATEX.get(char, char) for char in one_line(text))


def _numeric(cells: Cells) -> list[bool]:
    columns = zip(*cells[1:], strict=True) if cells[1:] else [()] * len(cells[0])
    return [all(is_number(cell) or not cell for cell in column) for column in columns]


def markdown_table(cells: Cells) -> str:
    """The first row is the header."""
    lines = [[markdown_text(cell) for cell in row] for row in cells]
    lines.insert(1, ["---:" if right else "---" for right in _numeric(cells)])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def latex_table(cells: Cells, caption: str) -> str:
    """A `table` environment that needs no package."""
    header, *body = (" & ".join(map(latex_text, row)) + r" \\" for row in cells)
    columns = "".join("r" if right else "l" for right in _numeric(cells))
    lines = [r"\begin{table}", r"\centering", rf"\caption{{{latex_text(caption)}}}"]
    lines += [rf"\begin{{tabular}}{{{columns}}}", r"\hline", header, r"\hline", *body, r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", r"\end{table}", ""])
