"""Self-contained HTML pages, for the report."""

from collections.abc import Sequence
from html import escape

from matqueue.report.markup import Cells, Heading
from matqueue.store.files import is_number

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; margin: 2em auto; max-width: 70em; padding: 0 1em }
table { border-collapse: collapse; margin: 1em 0 2em }
th, td { border-bottom: 1px solid #ccc; padding: .25em .8em; text-align: left }
th { border-bottom: 2px solid #333 }
.number { text-align: right; font-variant-numeric: tabular-nums }
"""


def html_page(title: str, parts: Sequence[str | Cells]) -> str:
    """A text part is a paragraph or a `Heading`; any other is a table."""
    body = [f"<h1>{escape(title)}</h1>"]
    for part in parts:
        if isinstance(part, str):
            tag = "h2" if isinstance(part, Heading) else "p"
            body.append(f"<{tag}>{escape(part)}</{tag}>")
            continue
        body.append("<table>")
        for index, row in enumerate(part):
            tag = "td" if index else "th"
            classes = [' class="number"' if is_number(cell) else "" for cell in row]
            cells = (
                f"<{tag}{c}>{escape(cell)}</{tag}>" for c, cell in zip(classes, row, strict=True)
            )
            body.append(f"<tr>{''.join(cells)}</tr>")
        body.append("</table>")
    head = f'<meta charset="utf-8"><title>{escape(title)}</title><style>{_STYLE}</style>'
    return (
        f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n'
        + "\n".join(body)
        + "\n</body></html>\n"
    )
