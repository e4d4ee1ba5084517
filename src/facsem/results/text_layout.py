"""Headings, paragraphs and aligned tables in plain text.

Each is a string that also keeps its parts, so that the HTML page can render the same report.
"""

import math
import textwrap
from collections.abc import Iterator, Sequence

WIDTH = 100


class Heading(str):
    text: str


class Paragraph(str):
    text: str
    opening: str  # its first line's indent or bullet


class Table(str):
    rows: Sequence[Sequence[str]]  # the first names the columns
    left: int


def heading(title: str) -> str:
    piece = Heading(f"\n{title}\n{'-' * len(title)}")
    piece.text = title
    return piece


def paragraph(text: str, first: str = "  ", rest: str = "  ") -> str:
    filled = textwrap.fill(
        text,
        WIDTH,
        initial_indent=first,
        subsequent_indent=rest,
        break_on_hyphens=False,
        break_long_words=False,
    )
    piece = Paragraph(filled)
    piece.text, piece.opening = text, first
    return piece


def format_number(value: float, scale: float) -> str:
    """Format a number to three decimals, or to as many as show two digits of `scale`."""
    if not math.isfinite(value):
        return "undefined"
    if abs(value) >= 1e7 or 0 < scale < 1e-5:
        return f"{value:.4e}"
    decimals = max(3, 1 - math.floor(math.log10(scale))) if scale > 0 else 3
    return f"{round(value, decimals) + 0.0:.{decimals}f}"


def aligned(rows: Sequence[Sequence[str]], left: int = 1) -> Iterator[str]:
    """Make a table with `left` columns flush left. A row of one cell is a subheading."""
    piece = Table("\n".join(_aligned_lines(rows, left)))
    piece.rows, piece.left = rows, left
    yield piece


def _aligned_lines(rows: Sequence[Sequence[str]], left: int) -> Iterator[str]:
    full = [row for row in rows if len(row) > 1]
    widths = [
        max(len(row[j]) for row in full if j < len(row))
        for j in range(max(map(len, full), default=0))
    ]
    for row in rows:
        cells = [
            cell.ljust(width) if j < left else cell.rjust(width)
            for j, (cell, width) in enumerate(zip(row, widths, strict=False))
        ]
        yield ("  " + "  ".join(cells if len(row) > 1 else row)).rstrip()
