"""Assembling the HTML report. Its words and numbers are the text report's."""

from collections.abc import Iterable, Iterator

from facsem.results import report
from facsem.results.group_report import overview
from facsem.results.page import gallery, measures, provenance, styles
from facsem.results.page.markup import contents, element, sections
from facsem.results.result import Result
from facsem.results.text_layout import Table

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_MOST_OPEN_ROWS = 40

Part = tuple[str, list[str]]  # a title, and the HTML below it


def _titled(result: Result) -> list[tuple[str, Result]]:
    """Return the results that have a verdict of their own: each group of BYGROUP, or the whole."""
    if result.is_joint or not result.is_grouped:
        return [("", result)]
    return [
        (f"Where {g.title}", x)
        for g, x in zip(result.groups, result.by_group().values(), strict=False)
    ]


def _boxed(lines: list[str], is_good: bool) -> str:
    return f'<div class="verdict{" failed" * (not is_good)}">{"".join(lines)}</div>'


def _verdict(result: Result) -> str:
    """Return the box on convergence, with the warnings that say what to do about it."""
    runs = [each.reported for each in result.of_one_run()]
    ((_, pieces),) = sections(report.convergence_section(*runs))
    warnings = [element("p", f"Warning: {each}", "item") for each in result.warnings]
    return _boxed([*contents(pieces), *warnings], result.converged)


def _unsampled(result: Result) -> list[str]:
    return [_boxed([element("p", text)], False) for text in result.unsampled_warnings]


def _parts(pieces: Iterable[str], candidates: Iterable[gallery.Picture]) -> Iterator[Part]:
    yield from ((title, list(contents(own))) for title, own in sections(pieces))
    if pictures := gallery.images(candidates):
        yield "Pictures", pictures


def _main_parts(result: Result) -> Iterator[Part]:
    """Yield the parts of one model's report; under GROUP, those that concern all groups."""
    posteriors, fit = result.of_one_run(), measures.section(result.of_one_run())
    pictures = [*gallery.of_estimates(posteriors)]
    if result.is_joint:
        return _parts(overview(result.groups, result.sections()[-1][1], fit), pictures)
    pieces = [*result.body(posteriors[0]), *fit]
    return _parts(pieces, [*pictures, *gallery.of_rows(posteriors[0])])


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
    if result.is_joint or not result.is_grouped:
        yield _verdict(result)
        closing = [] if result.is_joint else _closing(result)
        yield from _linked_sections([*_main_parts(result), *closing], "h2", "part")
    if result.is_joint:
        for k, (group, own) in enumerate(result.fitted()):
            yield element("h2", f"Where {group.title}", "part")
            parts = _parts(result.body(own), gallery.of_rows(own))
            yield from _linked_sections(list(parts), "h3", f"group-{k}")
    elif result.is_grouped:
        yield from _separate_groups(result)
    if result.is_grouped:
        yield from _linked_sections(list(_closing(result)), "h2", "end", with_links=False)


def _separate_groups(result: Result) -> Iterator[str]:
    for title, own in _titled(result):
        yield _boxed(
            [element("p", f"{title}: {'' if own.converged else 'NOT '}converged.")], own.converged
        )
    yield from _unsampled(result)
    for number, (title, own) in enumerate(_titled(result)):
        yield from (element("h2", title, "part"), _verdict(own))
        yield from _linked_sections(list(_main_parts(own)), "h3", f"group-{number}")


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


def _folded(lines: Iterable[str], may_open: bool) -> Iterator[str]:
    for title, pieces in sections(lines):
        rows = sum(len(each.rows) for each in pieces if isinstance(each, Table))
        is_open = may_open and title == "Estimates" and rows <= _MOST_OPEN_ROWS
        yield f"<details{' open' * is_open}>{element('summary', title)}"
        yield from (*contents(pieces), "</details>")


def compact(result: Result) -> str:
    """Return the view for a notebook. It omits pictures and measures of fit, which take time."""
    lines = []
    for title, own in _titled(result):
        lines += [f"<p>{element('strong', title)}</p>"] * bool(title)
        lines.append(_verdict(own))
        if own.is_joint:
            lines += _folded(overview(own.groups, own.sections()[-1][1], []), may_open=False)
        for group, posterior in own.fitted():
            lines += [f"<p>{element('strong', f'Where {group.title}')}</p>"] * own.is_joint
            lines += _folded(own.body(posterior), may_open=len(result.posteriors) <= 2)
    body = "\n".join([*lines, *_unsampled(result)])
    return f'<div class="facsem-report"><style>{styles.REPORT}</style>\n{body}</div>'
