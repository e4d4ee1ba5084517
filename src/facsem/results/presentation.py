"""The methods of a fit that show it."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from facsem.errors import FacsemError
from facsem.language.keywords import listed_names
from facsem.model.groups import Group
from facsem.model.recipe import Recipe
from facsem.results import page
from facsem.results.files import check_outputs, writing
from facsem.results.plots import diagram, forest, interactions, residuals
from facsem.results.plots.items import plot_item_curves
from facsem.results.plots.surface import surface_of
from facsem.results.plots.trajectories import plot_trajectories
from facsem.sampling.run import Run

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from facsem.results.fit import Fit

Names = str | Sequence[str] | None


class Presentation:
    _adjusted: Run
    _run: Run  # as it is reported
    _recipe: Recipe
    _groups: Sequence[Group] = ()  # under BYGROUP

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """The report with its pictures, as one self-contained page. It is written to any `path`."""
        if path is None:
            return page.whole(cast("Fit", self))
        if not isinstance(path, str | os.PathLike):
            raise FacsemError(f"to_html takes a path, not {type(path).__name__}")
        check_outputs([target := Path(path).expanduser()], self._recipe.inputs)
        text = self.to_html()
        with writing(target) as file:
            file.write(text)
        return text

    def _repr_html_(self) -> str | None:
        try:
            return page.compact(cast("Fit", self))
        except FacsemError:  # a script that only simulates has no tables, so its text is shown
            return None

    def plot_diagram(self, *, standardized: bool = False, ax: Axes | None = None) -> Axes:
        """The model's paths, with their posterior medians."""
        return diagram.plot_diagram(self._run, bool(standardized), ax)

    def plot_forest(
        self, kinds: Names = None, *, outcomes: Names = None, ax: Axes | None = None
    ) -> Axes:
        """Medians and 95% intervals of some `kinds` of the summary's rows; by default, slopes."""
        return forest.plot_forest(self._run, kinds, outcomes, ax)

    def plot_conditional_effects(
        self,
        focal: str,
        moderator: str,
        *,
        outcome: str | None = None,
        at: Sequence[float | str] | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """The prediction along `focal`, `at` some raw values or categories of the moderator."""
        surface = surface_of(self._adjusted, focal, moderator, outcome)
        return self._marked(interactions.plot_conditional_effects(surface, at, ax))

    def plot_johnson_neyman(
        self, focal: str, moderator: str, *, outcome: str | None = None, ax: Axes | None = None
    ) -> Axes:
        """The effect of `focal` along the moderator, and where its 95% interval excludes zero."""
        surface = surface_of(self._adjusted, focal, moderator, outcome)
        return self._marked(interactions.plot_johnson_neyman(surface, ax))

    def _marked(self, axes: Axes) -> Axes:
        """A rescaled fit has new estimates, but the equations that are drawn are the script's."""
        if self._run.model.scores:
            axes.set_ylabel(f"{axes.get_ylabel()}\n(on the script's own scales)")
        return axes

    def plot_item_curves(self, items: Names = None, *, latent: str | None = None) -> Figure:
        """For each probit or logit item, its categories' probabilities along its latent."""
        run = self._run if self._run.model.scores else self._adjusted
        return plot_item_curves(run, items, latent)

    def plot_residuals(self, outcomes: Names = None) -> Figure:
        """Each observed outcome's residuals, which are standard normal if the model is right."""
        return residuals.plot_residuals(self._adjusted, outcomes)

    def plot_trajectories(
        self,
        waves: str | Sequence[str],
        times: str | Sequence[str] | Sequence[float] | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Some rows' observed trajectories, and the fitted one. `times` are numbers or columns."""
        names = listed_names(waves)
        when: Any = list(range(len(names))) if times is None else times
        if isinstance(when, str) or any(isinstance(each, str) for each in when):
            when = listed_names(when)
        return plot_trajectories(self._adjusted, names, when, ax)
