"""The order of a page's parts. Their words and numbers are the text report's."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from facsem.results import report
from facsem.results.page import gallery, measures, provenance, styles
from facsem.results.page.markup import contents, element, sections
from facsem.results.text_layout import Table

if TYPE_CHECKING:
    from facsem.results.fit import Fit

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_MOST_OPEN_ROWS = 40

Part = tuple[str, list[str]]  # a title, and the HTML below it


def _titled(fit: Fit) -> list[tuple[str, Fit]]:
    titles = [f"Where {each.title}" for each in fit._groups] or [""]
    return list(zip(titles, fit._parts, strict=False))


def _boxed(lines: list[str], is_good: bool) -> str:
    return f'<div class="verdict{" failed" * (not is_good)}">{"".join(lines)}</div>'


def _verdict(fit: Fit) -> str:
    """With the warnings, which say what to do about a run that has not converged."""
    ((_, pieces),) = sections(report.convergence_section(fit._run))
    warnings = [element("p", f"Warning: {each}", "item") for each in fit.warnings]
    return _boxed([*contents(pieces), *warnings], fit.converged)


def _unreached(fit: Fit) -> list[str]:
    missing = len(fit._groups) - len(fit._parts)
    return [_boxed([element("p", x)], False) for x in fit.warnings[-missing:] if missing > 0]


def _parts(fit: Fit) -> Iterator[Part]:
    pieces = [*report.body(fit._run, (), fit._recipe.script.options), *measures.section(fit)]
    yield from ((title, list(contents(own))) for title, own in sections(pieces))
    if pictures := gallery.pictures(fit):
        yield "Pictures", pictures


def _closing(fit: Fit) -> Iterator[Part]:
    yield from ((t, list(contents(own))) for t, own in sections(report.saved_section(fit._saved)))
    yield "Reproduction", list(provenance.reproduction(fit))


def _set(parts: list[Part], tag: str, prefix: str, with_links: bool = True) -> Iterator[str]:
    if with_links:
        links = (
            f'<a href="#{prefix}-{k}">{element("span", p[0])}</a>' for k, p in enumerate(parts)
        )
        yield f"<nav>{''.join(links)}</nav>"
    for number, (title, lines) in enumerate(parts):
        yield from (f'<section id="{prefix}-{number}">', element(tag, title), *lines, "</section>")


def _body(fit: Fit) -> Iterator[str]:
    if not fit._groups:
        yield _verdict(fit)
        yield from _set([*_parts(fit), *_closing(fit)], "h2", "part")
        return
    for title, own in _titled(fit):
        yield _boxed(
            [element("p", f"{title}: {'' if own.converged else 'NOT '}converged.")], own.converged
        )
    yield from _unreached(fit)
    for number, (title, own) in enumerate(_titled(fit)):
        yield from (element("h2", title, "part"), _verdict(own))
        yield from _set(list(_parts(own)), "h3", f"group-{number}")
    yield from _set(list(_closing(fit)), "h2", "part", with_links=False)


def whole(fit: Fit) -> str:
    inputs = fit._recipe.inputs
    title = "facsem report" + (f": {inputs[0].name}" if inputs else "")
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<link rel="icon" href="data:,">',  # or a browser would ask for one
        element("title", title),
        f'<style>{styles.PAGE}{styles.REPORT}</style>\n</head>\n<body class="facsem-report">',
        element("h1", title),
        *_body(fit),
        "</body>\n</html>\n",
    ]
    return "\n".join(lines)


def _folded(fit: Fit, may_open: bool) -> Iterator[str]:
    for title, pieces in sections(report.body(fit._run, (), fit._recipe.script.options)):
        rows = sum(len(each.rows) for each in pieces if isinstance(each, Table))
        is_open = may_open and title == "Estimates" and rows <= _MOST_OPEN_ROWS
        yield f"<details{' open' * is_open}>{element('summary', title)}"
        yield from (*contents(pieces), "</details>")


def compact(fit: Fit) -> str:
    """With no picture and no measure of fit, since those take time."""
    lines = []
    for title, own in _titled(fit):
        lines += [f"<p>{element('strong', title)}</p>"] * bool(title)
        lines += [_verdict(own), *_folded(own, may_open=len(fit._parts) <= 2)]
    body = "\n".join([*lines, *_unreached(fit)])
    return f'<div class="facsem-report"><style>{styles.REPORT}</style>\n{body}</div>'
