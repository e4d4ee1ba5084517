"""The pieces of the text report as HTML. All text passes through `escaped`."""

import html
import re
from collections.abc import Iterable, Iterator, Sequence

from facsem.results.text_layout import Heading, Paragraph, Table

Section = tuple[str, list[str]]  # a title, and the pieces below it
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f\ud800-\udfff]")


def escaped(text: str) -> str:
    return html.escape(_UNPRINTABLE.sub("\ufffd", text))


def element(tag: str, text: str, kind: str = "") -> str:
    opening = f'{tag} class="{kind}"' if kind else tag
    return f"<{opening}>{escaped(text)}</{tag}>"


def sections(pieces: Iterable[str]) -> list[Section]:
    found: list[Section] = []
    for piece in pieces:
        if isinstance(piece, Heading):
            found.append((piece.text, []))
        elif piece.strip():
            found[-1][1].append(piece)
    return found


def _row(cells: Sequence[str], table: Table, tag: str) -> str:
    width = len(table.rows[0])
    if len(cells) == 1:
        return f'<tr><th class="name group" colspan="{width}">{escaped(cells[0])}</th></tr>'
    written = (
        element(
            tag, cell.strip(), "name" + " inner" * cell.startswith(" ") if k < table.left else ""
        )
        for k, cell in enumerate([*cells, *[""] * (width - len(cells))])
    )
    return f"<tr>{''.join(written)}</tr>"


def _table(table: Table) -> str:
    head, *rest = table.rows
    body = "\n".join(_row(each, table, "td") for each in rest)
    return (
        f'<div class="wide"><table><thead>{_row(head, table, "th")}</thead>\n'
        f"<tbody>{body}</tbody></table></div>"
    )


def contents(pieces: Iterable[str]) -> Iterator[str]:
    for piece in pieces:
        if isinstance(piece, Table):
            yield _table(piece)
        elif isinstance(piece, Paragraph) and "-" in piece.opening:
            yield element("p", piece.text, "item")
        else:
            text = piece.text if isinstance(piece, Paragraph) else piece.removeprefix("    ")
            # An indented line is an equation or a pattern, whose blanks set its parts apart.
            yield element("p", text, "inner typed" * piece.startswith("    "))
