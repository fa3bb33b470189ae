"""Tables, pictures and pages. In HTML, everything that goes in as text is escaped."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from importlib import resources
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def shown_score(score: float) -> str:
    """A score with three decimals."""
    return f"{round(score, 3) + 0.0:.3f}"  # Adding 0.0 turns -0.0 into 0.0.


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> str:
    """A table of cells that are Markdown already. The first `text_columns` are aligned left, and the rest right."""
    rule = ["---" if column < text_columns else "--:" for column in range(len(header))]
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))


def html_table(header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1) -> str:
    """A table of plain cells. The first `text_columns` are aligned left, and the rest right."""
    head = _html_row("th", header, text_columns)
    body = "\n".join(_html_row("td", row, text_columns) for row in rows)
    return f'<div class="wide"><table><thead>{head}</thead><tbody>{body}</tbody></table></div>'


def _html_row(tag: str, row: Sequence[object], text_columns: int) -> str:
    cells = []
    for column, cell in enumerate(row):
        attributes = ' class="text"' if column < text_columns else ""
        cells.append(f"<{tag}{attributes}>{escape(str(cell))}</{tag}>")
    return f"<tr>{''.join(cells)}</tr>"


def html_picture(figure: "Figure", description: str) -> str:
    """An image element that holds `figure` itself, so that the page needs no other file."""
    picture = io.BytesIO()
    figure.savefig(picture, format="png")
    encoded = base64.b64encode(picture.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{encoded}">'


def html_page(title: str, parts: Iterable[str]) -> str:
    """A whole page, with its style sheet inside. `parts` are HTML already."""
    style = resources.files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    body = "\n".join(parts)
    return (
        f'<!doctype html>\n<html lang="en"><head><meta charset="utf-8"><title>{escape(title)}</title>'
        f'<meta name="viewport" content="width=device-width, initial-scale=1"><style>{style}</style></head>'
        f"<body><h1>{escape(title)}</h1>\n{body}</body></html>\n"
    )
