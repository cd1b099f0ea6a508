"""How objects show themselves in a notebook."""

import html
from collections.abc import Iterable, Sequence

from flowmodel.errors import printable


def html_table(title: str, rows: Iterable[Sequence[object]], notes: Iterable[str] = ()) -> str:
    """Return a small table with some notes under it. All text is escaped."""
    cells = ("".join(f'<td style="text-align: left">{_escape(cell)}</td>' for cell in row) for row in rows)
    body = "".join(f"<tr>{row}</tr>" for row in cells)
    remarks = "".join(f"<p>{_escape(note)}</p>" for note in notes)
    return f"<div><p><strong>{_escape(title)}</strong></p><table>{body}</table>{remarks}</div>"


def _escape(text: object) -> str:
    return html.escape(printable(str(text)))
