"""What the figures share: colours, new figures and axes, labels, and choosing variables by name."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from facsem.arrays import Vector
from facsem.data.cells import folded
from facsem.errors import FacsemError, listed, suggestion
from facsem.folders import import_library
from facsem.language.keywords import listed_names
from facsem.results.columns import Column

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# They differ in lightness too, for print and for colour-blind readers.
OBSERVED, IMPUTED, LEFT_MISSING = "#b9cfe3", "#d1491f", "#3b3b3b"
INK, FAINT = "#1f4e79", "#8a8a8a"
SERIES = (INK, IMPUTED, "#3a9a7a", "#d9a400", "#8e5ea2", "#56b4e9", LEFT_MISSING)
_LONGEST_LABEL = 28
_is_offscreen = ContextVar("is_offscreen", default=False)

T = TypeVar("T")


class TooCrowded(FacsemError):
    """A picture that suits the model, but would hold too much to be read."""


def load_matplotlib() -> None:
    """Import the parts of matplotlib that need a folder, with a plain error if there is none."""
    import_library("matplotlib.font_manager")


@contextmanager
def offscreen() -> Iterator[None]:
    """Draw figures for a file only, so that no window shows them and no style alters them."""
    load_matplotlib()
    from matplotlib import style

    token = _is_offscreen.set(True)
    try:
        with style.context("default"):
            yield
    finally:
        _is_offscreen.reset(token)


def new_figure(width: float, height: float) -> Figure:
    """Make a figure that a notebook and `plt.show()` will display, unless it is offscreen."""
    load_matplotlib()
    from matplotlib.figure import Figure

    if _is_offscreen.get():
        figure = Figure(figsize=(width, height))
    else:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(width, height))
    figure.set_layout_engine("constrained", h_pad=0.08, w_pad=0.06)
    return figure


def panel(given: object, width: float = 6.0, height: float = 4.0) -> Axes:
    """Return the user's axes, or new ones if `given` is None."""
    load_matplotlib()
    from matplotlib.axes import Axes

    if given is None:
        given = new_figure(width, height).add_subplot()
        given.spines[["top", "right"]].set_visible(False)
    if not isinstance(given, Axes):
        raise FacsemError(f"ax is one matplotlib Axes, not {type(given).__name__}")
    return given


def panels(count: int, across: int | None = None) -> tuple[Figure, list[Axes]]:
    across = across or (count if count < 4 else min(math.ceil(math.sqrt(count)), 5))
    down = math.ceil(count / across)
    width, height = (3.4, 2.5) if across < 3 else (2.3, 1.75)
    figure = new_figure(max(width * across, 4.5) + 0.3, height * down + 0.7)
    made = [figure.add_subplot(down, across, place + 1) for place in range(count)]
    for axes in made:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8)
        axes.locator_params(nbins=5)
    return figure, made


def band(draws: np.ndarray) -> np.ndarray:
    """Return the 2.5th, 50th and 97.5th percentiles of each column."""
    return np.asarray(np.quantile(draws, [0.025, 0.5, 0.975], axis=0))


def draw_curve(axes: Axes, grid: Vector, draws: np.ndarray, name: str, number: int) -> None:
    """Draw a median with its 95% band. `number` picks its colour and its dashes."""
    draw_band(axes, grid, band(draws), name, number)


def draw_band(axes: Axes, grid: Vector, curves: Iterable[Vector], name: str, number: int) -> None:
    lower, middle, upper = curves
    colour, dashes = SERIES[number % len(SERIES)], ("-", "--", "-.", ":")[number % 4]
    axes.fill_between(grid, lower, upper, color=colour, alpha=0.15, linewidth=0)
    axes.plot(grid, middle, color=colour, linestyle=dashes, label=legend_label(name))


def legend_label(text: str) -> str:
    """Make a legend's label, which matplotlib would hide if it began with an underscore."""
    return " " * text.startswith("_") + label(text)


def short_number(value: float) -> str:
    """Format a number with a true minus sign, since a hyphen is lost on a dashed line."""
    return _digits(value).replace("-", "\N{MINUS SIGN}")


def _digits(value: float) -> str:
    """Format a number with two decimals, more if it is small, and fewer if it is large."""
    if not math.isfinite(value):
        return "undefined"
    if value and not 1e-4 <= abs(value) < 1e6:
        return f"{value:.1e}"
    size = float(f"{abs(value):.3g}") or 1
    decimals = max(
        2 - (size >= 100) - (size >= 1000), (1 - math.floor(math.log10(size))) * (size < 1)
    )
    return f"{value:.{decimals}f}"


def pick(known: Mapping[str, T], name: object, what: str) -> T:
    """Look up a name, ignoring case. `what` completes the error "'x' is no ..."."""
    for own, value in known.items():
        if folded(own) == folded(str(name)):
            return value
    hint = suggestion(str(name), known) or f"; there are {listed(list(known), 12) or 'none'}"
    raise FacsemError(f"'{name}' is no {what}{hint}")


def pick_several(known: Mapping[str, T], names: object, what: str) -> list[T]:
    """Look up a name, a list, or text that may hold ranges. None takes all."""
    if names is None:
        return list(known.values())
    if isinstance(names, str):
        is_whole = folded(names) in map(folded, known)
        names = [names] if is_whole else names.strip() and listed_names(names)
    if not isinstance(names, Iterable) or not (wanted := list(names)):
        raise FacsemError(f"name at least one {what}, or leave the argument out for all")
    return [pick(known, each, what) for each in wanted]


def label(text: str, longest: int = _LONGEST_LABEL) -> str:
    """Shorten a name in the middle, as names often differ at the end, and escape any `$`."""
    text = " ".join(text.split())
    if len(text) > longest:
        text = f"{text[: longest - 1 - longest // 3]}…{text[-(longest // 3) :]}"
    return text.replace("$", r"\$")


def chosen(columns: Sequence[Column], variables: object) -> list[Column]:
    """Return the columns that a label, or a list of labels, names."""
    wanted = [variables]
    if isinstance(variables, Iterable) and not isinstance(variables, str):
        wanted = list(variables)
    if not wanted:
        raise FacsemError("variables is empty; name a column, or leave it out for all")
    found = []
    for each in wanted:
        if not (matches := [column for column in columns if column.header == each]):
            names = [column.name for column in columns]
            hint = suggestion(str(each), names) or f"; there are {listed(names, 12)}"
            raise FacsemError(f"there is no column {each!r}{hint}")
        found += matches
    return found
