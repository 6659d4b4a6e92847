"""One document, written as Markdown and as HTML."""

from collections.abc import Sequence
from pathlib import Path

from matqueue.report.html import html_page
from matqueue.report.markup import Cells, Heading, markdown_paragraph, markdown_table, markdown_text
from matqueue.store.files import write_text


def _markdown(part: str | Cells) -> str:
    if not isinstance(part, str):
        return markdown_table(part)
    return ("## " * isinstance(part, Heading)) + markdown_paragraph(part) + "\n"


def write_page(path: Path, title: str, parts: Sequence[str | Cells]) -> None:
    """`path` gets the endings .md and .html. The parts are those of `html_page`."""
    blocks = [f"# {markdown_text(title)}\n", *map(_markdown, parts)]
    write_text(path.with_suffix(".md"), "\n".join(blocks))
    write_text(path.with_suffix(".html"), html_page(title, parts))
