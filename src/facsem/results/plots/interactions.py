"""Conditional effects, and Johnson-Neyman regions."""

from __future__ import annotations

import math
from collections.abc import Iterable
from itertools import pairwise
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from facsem.arrays import Matrix, Vector
from facsem.errors import FacsemError
from facsem.results.plots import canvas
from facsem.results.plots.surface import Predictor, Surface

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TICKS = 300  # in the rug


def _settings(moderator: Predictor, at: object) -> dict[str, float]:
    """Return the moderator's values to draw curves at, by their labels in the legend."""
    if at is None and not moderator.categories:
        steps = {"-1 SD": -1, "mean": 0, "+1 SD": 1}
        values = {text: moderator.mean + k * moderator.sd for text, k in steps.items()}
        places = max(2 - math.floor(math.log10(moderator.sd) + 0.5), 0)
        return {f"{round(x, places) + 0.0:.{places}f} ({text})": x for text, x in values.items()}
    codes = dict(zip(moderator.categories, moderator.grid.tolist(), strict=False))
    if at is None:
        return codes
    wanted: list[Any] = list(at) if isinstance(at, Iterable) and not isinstance(at, str) else [at]
    if wanted and codes:
        names = (f"{x:g}" if isinstance(x, float) else str(x) for x in wanted)
        return {x: canvas.pick(codes, x, f"category of '{moderator.name}'") for x in names}
    if not wanted or not all(isinstance(x, Real) and math.isfinite(x) for x in wanted):
        raise FacsemError(f"at lists values of '{moderator.name}', such as [0, 1], not {at!r}")
    return {f"{float(x):g}": float(x) for x in wanted}


def _draw_intervals(axes: Axes, places: Vector, draws: Matrix, name: str, number: int) -> None:
    lower, middle, upper = canvas.band(draws)
    colour, marker = canvas.SERIES[number % len(canvas.SERIES)], "os^Dv"[number % 5]
    axes.vlines(places, lower, upper, color=colour)
    joined = ":" * (places.size == 2)  # a contrast reads as a slope
    axes.plot(places, middle, marker + joined, color=colour, label=canvas.legend_label(name))


def _name_categories(axes: Axes, predictor: Predictor) -> None:
    names = [canvas.label(each, 18) for each in predictor.categories]
    axes.set_xticks(range(len(names)), names)
    if max(map(len, names)) * len(names) > 50:
        axes.set_xticks(range(len(names)), names, rotation=30, ha="right", rotation_mode="anchor")
    axes.set_xlim(-0.5, len(names) - 0.5)


def plot_conditional_effects(surface: Surface, at: object, given: Axes | None) -> Axes:
    focal, moderator = surface.focal, surface.moderator
    if focal.value is moderator.value:
        raise FacsemError(
            "the focal predictor cannot be its own moderator here; plot_johnson_neyman shows how "
            "its slope changes"
        )
    settings, axes = _settings(moderator, at), canvas.panel(given, 6.6, 4.0)
    for number, (name, value) in enumerate(settings.items()):
        draws = surface.at(focal.grid, value)
        if focal.categories:
            shift = 0.4 * ((number + 0.5) / len(settings) - 0.5)
            _draw_intervals(
                axes, shift + np.arange(focal.grid.size, dtype=float), draws, name, number
            )
        else:
            canvas.draw_curve(axes, focal.grid, draws, name, number)
    if focal.categories:
        _name_categories(axes, focal)
    axes.set(xlabel=canvas.label(focal.name), ylabel=surface.scale)
    axes.set_title(
        "Predictions with 95% intervals, other predictors at their means", size=9, loc="left"
    )
    title = canvas.label(moderator.name, 20)
    axes.legend(title=title, frameon=False, fontsize=9, loc="center left", bbox_to_anchor=(1, 0.5))
    return axes


def _boundaries(surface: Surface, ends: Matrix) -> list[float]:
    """Return the moderator's values at which an end of the slope's interval crosses zero."""
    from scipy.optimize import brentq

    def end(value: float, which: int) -> float:
        return float(canvas.band(surface.slopes(np.array([value])))[which, 0])

    grid = surface.moderator.grid
    return sorted(
        float(brentq(end, grid[k], grid[k + 1], args=(which,), xtol=1e-6 * (grid[1] - grid[0])))
        for which in (0, 2)
        for k in np.flatnonzero(ends[which, :-1] * ends[which, 1:] < 0)
    )


def _draw_regions(axes: Axes, surface: Surface) -> None:
    grid = surface.moderator.grid
    bounds = _boundaries(surface, canvas.band(surface.slopes(grid)))
    named = set()
    for start, stop in pairwise([grid[0], *bounds, grid[-1]]):
        part = np.union1d([start, (start + stop) / 2, stop], grid[(start < grid) & (grid < stop)])
        lower, _, upper = canvas.band(surface.slopes(part))
        is_clear = bool((lower * upper)[part.size // 2] > 0)
        name = f"95% interval {'excludes' if is_clear else 'holds'} 0"
        colour = canvas.OBSERVED if is_clear else "0.92"
        axes.fill_between(part, lower, upper, color=colour, lw=0, label=name * (name not in named))
        named.add(name)
    axes.plot(grid, canvas.band(surface.slopes(grid))[1], color=canvas.INK, gid="median")
    for number, bound in enumerate(bounds):
        axes.axvline(bound, color=canvas.IMPUTED, linestyle="--", linewidth=1, gid="boundary")
        text, shift = canvas.short_number(bound), (3, -11 - 11 * (number % 2))
        axes.annotate(text, (bound, 1), shift, ("data", "axes fraction"), "offset points", size=9)
    axes.set_xlim(grid[0], grid[-1])
    axes.legend(frameon=False, fontsize=9, loc="lower left", bbox_to_anchor=(0, 1), ncols=2)


def _draw_rug(axes: Axes, values: Vector) -> None:
    """Mark where the data lie, and so which regions matter."""
    shown = np.quantile(values, np.linspace(0, 1, _MOST_TICKS), method="nearest")
    place = axes.get_xaxis_transform()
    axes.plot(shown, 0 * shown + 0.015, "|", color="0.3", alpha=0.3, transform=place)


def plot_johnson_neyman(surface: Surface, given: Axes | None) -> Axes:
    focal, moderator = surface.focal, surface.moderator
    if len(focal.categories) > 2:
        raise FacsemError(
            f"'{focal.name}' has an effect for each category; name one, as in "
            f"'{focal.name}.{focal.categories[1]}'"
        )
    axes = canvas.panel(given)
    if moderator.categories:
        places = np.arange(moderator.grid.size, dtype=float)
        _draw_intervals(axes, places, surface.slopes(moderator.grid), "", 0)
        _name_categories(axes, moderator)
        axes.set_title("Medians with 95% intervals", size=9, loc="left")
    else:
        _draw_regions(axes, surface)
        _draw_rug(axes, surface.rows.values(moderator.value))
    axes.axhline(0, color="0.3", linewidth=0.8)
    name = canvas.label(focal.name)
    effect = f"slope of {name}"
    if focal.categories:
        first, second = (canvas.label(each, 12) for each in focal.categories)
        effect = f"effect of {name} ({second} against {first})"
    axes.set(xlabel=canvas.label(moderator.name), ylabel=f"{effect}\non {surface.scale}")
    return axes
