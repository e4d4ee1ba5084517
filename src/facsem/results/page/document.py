"""Assembling the HTML report. Its words and numbers are the text report's."""

from collections.abc import Iterator

from facsem.results import report
from facsem.results.page import gallery, measures, provenance, styles
from facsem.results.page.markup import contents, element, sections
from facsem.results.posterior import Posterior
from facsem.results.result import Result
from facsem.results.text_layout import Table

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_MOST_OPEN_ROWS = 40

Part = tuple[str, list[str]]  # a title, and the HTML below it


def _titled(result: Result) -> list[tuple[str, Posterior]]:
    return [(f"Where {g.title}" if g.title else "", each) for g, each in result.fitted()]


def _boxed(lines: list[str], is_good: bool) -> str:
    return f'<div class="verdict{" failed" * (not is_good)}">{"".join(lines)}</div>'


def _verdict(posterior: Posterior) -> str:
    """Return the box on convergence, with the warnings that say what to do about it."""
    ((_, pieces),) = sections(report.convergence_section(posterior.reported))
    warnings = [element("p", f"Warning: {each}", "item") for each in posterior.warnings]
    return _boxed([*contents(pieces), *warnings], posterior.converged)


def _unsampled(result: Result) -> list[str]:
    return [_boxed([element("p", text)], False) for text in result.unsampled_warnings]


def _sections(result: Result, posterior: Posterior) -> Iterator[str]:
    options, table = posterior.recipe.script.options, result.translated_rows(posterior)
    return report.body(posterior.reported, (), options, table)


def _parts(result: Result, posterior: Posterior) -> Iterator[Part]:
    pieces = [*_sections(result, posterior), *measures.section(posterior)]
    yield from ((title, list(contents(own))) for title, own in sections(pieces))
    if pictures := gallery.images(posterior):
        yield "Pictures", pictures


def _closing(result: Result) -> Iterator[Part]:
    yield from ((t, list(contents(own))) for t, own in sections(report.saved_section(result.saved)))
    yield "Reproduction", list(provenance.reproduction(result))


def _linked_sections(
    parts: list[Part], tag: str, prefix: str, with_links: bool = True
) -> Iterator[str]:
    if with_links:
        links = (
            f'<a href="#{prefix}-{k}">{element("span", p[0])}</a>' for k, p in enumerate(parts)
        )
        yield f"<nav>{''.join(links)}</nav>"
    for number, (title, lines) in enumerate(parts):
        yield from (f'<section id="{prefix}-{number}">', element(tag, title), *lines, "</section>")


def _body(result: Result) -> Iterator[str]:
    if not result.is_grouped:
        yield _verdict(result.single())
        yield from _linked_sections(
            [*_parts(result, result.single()), *_closing(result)], "h2", "part"
        )
        return
    for title, own in _titled(result):
        yield _boxed(
            [element("p", f"{title}: {'' if own.converged else 'NOT '}converged.")], own.converged
        )
    yield from _unsampled(result)
    for number, (title, own) in enumerate(_titled(result)):
        yield from (element("h2", title, "part"), _verdict(own))
        yield from _linked_sections(list(_parts(result, own)), "h3", f"group-{number}")
    yield from _linked_sections(list(_closing(result)), "h2", "part", with_links=False)


def whole(result: Result) -> str:
    inputs = result.recipe.inputs
    title = "facsem report" + (f": {inputs[0].name}" if inputs else "")
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<link rel="icon" href="data:,">',  # or a browser would ask for one
        element("title", title),
        f'<style>{styles.PAGE}{styles.REPORT}</style>\n</head>\n<body class="facsem-report">',
        element("h1", title),
        *_body(result),
        "</body>\n</html>\n",
    ]
    return "\n".join(lines)


def _folded(result: Result, posterior: Posterior, may_open: bool) -> Iterator[str]:
    for title, pieces in sections(_sections(result, posterior)):
        rows = sum(len(each.rows) for each in pieces if isinstance(each, Table))
        is_open = may_open and title == "Estimates" and rows <= _MOST_OPEN_ROWS
        yield f"<details{' open' * is_open}>{element('summary', title)}"
        yield from (*contents(pieces), "</details>")


def compact(result: Result) -> str:
    """Return the view for a notebook. It omits pictures and measures of fit, which take time."""
    lines = []
    for title, own in _titled(result):
        lines += [f"<p>{element('strong', title)}</p>"] * bool(title)
        lines += [_verdict(own), *_folded(result, own, may_open=len(result.posteriors) <= 2)]
    body = "\n".join([*lines, *_unsampled(result)])
    return f'<div class="facsem-report"><style>{styles.REPORT}</style>\n{body}</div>'
