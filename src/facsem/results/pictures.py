"""The plots of a posterior: each takes the stage of its draws that suits it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from facsem.language.keywords import listed_names
from facsem.results.plots import (
    diagram,
    forest,
    interactions,
    items,
    loadings,
    residuals,
    trajectories,
)
from facsem.results.plots.surface import surface_of
from facsem.results.posterior import Posterior

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_diagram(
    posteriors: Sequence[Posterior], standardized: bool = False, ax: Axes | None = None
) -> Axes:
    return diagram.plot_diagram([each.reported for each in posteriors], standardized, ax)


def plot_forest(
    posteriors: Sequence[Posterior],
    kinds: object = None,
    outcomes: object = None,
    ax: Axes | None = None,
) -> Axes:
    return forest.plot_forest([each.reported for each in posteriors], kinds, outcomes, ax)


def plot_loadings(posteriors: Sequence[Posterior]) -> Figure:
    return loadings.plot_loadings([each.reported for each in posteriors])


def plot_conditional_effects(
    posterior: Posterior,
    focal: str,
    moderator: str,
    outcome: str | None,
    at: Sequence[float | str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    surface = surface_of(posterior.adjusted, focal, moderator, outcome)
    return _with_scale_note(posterior, interactions.plot_conditional_effects(surface, at, ax))


def plot_johnson_neyman(
    posterior: Posterior, focal: str, moderator: str, outcome: str | None, ax: Axes | None = None
) -> Axes:
    surface = surface_of(posterior.adjusted, focal, moderator, outcome)
    return _with_scale_note(posterior, interactions.plot_johnson_neyman(surface, ax))


def _with_scale_note(posterior: Posterior, axes: Axes) -> Axes:
    """Note on a rescaled fit's plot that the equations are drawn on the script's scales."""
    if posterior.is_rescaled:
        axes.set_ylabel(f"{axes.get_ylabel()}\n(on the script's own scales)")
    return axes


def plot_item_curves(posterior: Posterior, names: object = None, latent: object = None) -> Figure:
    run = posterior.reported if posterior.is_rescaled else posterior.adjusted
    return items.plot_item_curves(run, names, latent)


def plot_residuals(posterior: Posterior, outcomes: object = None) -> Figure:
    posterior.recipe.dataset.require_rows("a plot of residuals")
    return residuals.plot_residuals(posterior.adjusted, outcomes)


def plot_trajectories(posterior: Posterior, waves: object, times: Any, ax: Axes | None) -> Axes:
    posterior.recipe.dataset.require_rows("a plot of trajectories")
    names = listed_names(waves)
    when = list(range(len(names))) if times is None else times
    if isinstance(when, str) or any(isinstance(each, str) for each in when):
        when = listed_names(when)
    return trajectories.plot_trajectories(posterior.adjusted, names, when, ax)
