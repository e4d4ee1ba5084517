"""The pictures that suit a fit, as images embedded in its page."""

import base64
import io
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NoReturn

from facsem.errors import FacsemError
from facsem.language.syntax import spell
from facsem.model.structure import Equation, Model
from facsem.results import pictures
from facsem.results.page.markup import element, escaped
from facsem.results.plots import canvas
from facsem.results.posterior import Posterior

_SCREEN_DPI, _SHARPNESS, _MOST_PIXELS = 96, 1.5, 4000
_MOST_INTERACTIONS = 4

Picture = tuple[str, Callable[[], Any]]  # a title, and what draws it


def _factors(model: Model, equation: Equation) -> Iterator[tuple[str, str]]:
    """Yield the two sides of each product, and for a latent slope its cross-level interactions."""
    own = {each.response: each for each in model.equations}
    for term in equation.terms:
        if term.random in own:
            focal = term.name.rpartition("*")[0]
            yield from ((focal, x.name) for x in own[term.random].terms if focal and x.value.by_row)
        elif len(names := term.name.split("*")) == 2:
            yield names[0], names[1]


def _interactions(posterior: Posterior) -> Iterator[tuple[str, str, str]]:
    """Yield each interaction's focal predictor, moderator and outcome, as SIMPLE has them."""
    script, model = posterior.recipe.script, posterior.sampled.model
    asked = [(spell(s.focal), spell(m.value)) for s in script.simple for m in s.moderators]
    nominal = (each for each in model.variables.values() if each.is_nominal)
    whole = {code: each.name for each in nominal for code in each.regressors()}
    turned = {(b.lower(), a.lower()) for a, b in asked}
    for equation in model.equations:
        pairs = ((whole.get(a, a), whole.get(b, b)) for a, b in _factors(model, equation))
        for a, b in dict.fromkeys(pairs):
            yield (
                (b, a, equation.name) if (a.lower(), b.lower()) in turned else (a, b, equation.name)
            )


def of_estimates(posteriors: Sequence[Posterior]) -> Iterator[Picture]:
    """Yield the pictures that show all groups at once."""
    yield "Path diagram", partial(pictures.plot_diagram, posteriors)
    if any(
        each.sampled.model.factor_sets or each.sampled.model.cross_loadings for each in posteriors
    ):
        yield "Loadings", partial(pictures.plot_loadings, posteriors)
    yield "Estimates and their intervals", partial(pictures.plot_forest, posteriors)
    yield "Derived quantities", partial(pictures.plot_forest, posteriors, "derived")


def of_rows(posterior: Posterior) -> Iterator[Picture]:
    """Yield the pictures of one group's interactions, items and residuals."""
    for number, (focal, moderator, outcome) in enumerate(_interactions(posterior)):
        if number == _MOST_INTERACTIONS:
            yield "Further interactions", _refuse_more
            break
        title = f"{outcome} on {focal}, by {moderator}"
        for name, plot in (
            ("Conditional effects", pictures.plot_conditional_effects),
            ("Johnson-Neyman regions", pictures.plot_johnson_neyman),
        ):
            yield f"{name}: {title}", partial(plot, posterior, focal, moderator, outcome)
    yield "Item curves", partial(pictures.plot_item_curves, posterior)
    yield "Residuals", partial(pictures.plot_residuals, posterior)


def _refuse_more() -> NoReturn:
    raise canvas.TooCrowded("draw them with plot_conditional_effects or plot_johnson_neyman")


def _image(title: str, drawn: Any) -> str:
    figure, buffer = drawn.figure, io.BytesIO()
    size = figure.get_size_inches()
    dpi = min(_SCREEN_DPI * _SHARPNESS, _MOST_PIXELS / size.max())
    figure.savefig(buffer, format="png", dpi=dpi, metadata={"Software": None})
    source = f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
    width, height = (size * _SCREEN_DPI).round().astype(int)
    image = f'<img alt="{escaped(title)}" width="{width}" height="{height}" src="{source}">'
    return f"<figure>{element('figcaption', title)}{image}</figure>"


def images(candidates: Iterable[Picture]) -> list[str]:
    """Return the HTML of each of these pictures that applies to the model."""
    found = []
    with canvas.offscreen(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables still spell the name
        for title, draw in candidates:
            try:
                found.append(_image(title, draw()))
            except canvas.TooCrowded as reason:
                found.append(element("p", f"{title}, left out: {reason}."))
            except FacsemError:
                continue
    return found
