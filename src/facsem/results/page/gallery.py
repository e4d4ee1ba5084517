"""The pictures that suit a fit, as images that a page holds within itself."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

from facsem.errors import FacsemError
from facsem.language.syntax import spell
from facsem.results.page.markup import element, escaped
from facsem.results.plots import canvas

if TYPE_CHECKING:
    from facsem.results.fit import Fit

_SCREEN_DPI, _SHARPNESS, _MOST_PIXELS = 96, 1.5, 4000
_MOST_INTERACTIONS = 4


def _interactions(fit: Fit) -> list[tuple[str, str, str]]:
    """A focal predictor, a moderator and an outcome for each product; SIMPLE says which is which."""
    script, found = fit._recipe.script, dict[tuple[frozenset[str], str], tuple[str, str, str]]()
    asked = [(spell(s.focal), spell(m.value)) for s in script.simple for m in s.moderators]
    model = fit._sampled.model
    whole = {code: x.name for x in model.variables.values() for code in x.regressors()}
    with_simple = {each.outcome for each in model.quantities if each.kind == "simple"}
    for equation in model.equations:
        products = (t.name.split("*") for t in equation.terms if t.random is None)
        pairs = [(whole.get(p[0], p[0]), whole.get(p[1], p[1])) for p in products if len(p) == 2]
        for a, b in asked * (equation.name in with_simple) + pairs:
            found.setdefault(
                (frozenset((a.lower(), b.lower())), equation.name), (a, b, equation.name)
            )
    return list(found.values())[:_MOST_INTERACTIONS]


def _candidates(fit: Fit) -> Iterator[tuple[str, Callable[[], Any]]]:
    yield "Path diagram", fit.plot_diagram
    yield "Estimates and their intervals", fit.plot_forest
    for focal, moderator, outcome in _interactions(fit):
        title = f"{outcome} on {focal}, by {moderator}"
        for name, plot in (
            ("Conditional effects", fit.plot_conditional_effects),
            ("Johnson-Neyman regions", fit.plot_johnson_neyman),
        ):
            yield f"{name}: {title}", partial(plot, focal, moderator, outcome=outcome)
    yield "Item curves", fit.plot_item_curves
    yield "Residuals", fit.plot_residuals


def _image(title: str, drawn: Any) -> str:
    figure, buffer = drawn.figure, io.BytesIO()
    size = figure.get_size_inches()
    dpi = min(_SCREEN_DPI * _SHARPNESS, _MOST_PIXELS / size.max())
    figure.savefig(buffer, format="png", dpi=dpi, metadata={"Software": None})
    source = f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
    width, height = (size * _SCREEN_DPI).round().astype(int)
    image = f'<img alt="{escaped(title)}" width="{width}" height="{height}" src="{source}">'
    return f"<figure>{element('figcaption', title)}{image}</figure>"


def pictures(fit: Fit) -> list[str]:
    """Without those that the model has no use for."""
    found = []
    with canvas.offscreen(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables still spell the name
        for title, draw in _candidates(fit):
            try:
                found.append(_image(title, draw()))
            except FacsemError:
                continue
    return found
