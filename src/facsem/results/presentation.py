"""The methods of a fit that show it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from facsem.language.keywords import listed_names
from facsem.results.plots.trajectories import plot_trajectories
from facsem.sampling.run import Run

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Presentation:
    _sampled: Run
    _run: Run  # as it is reported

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
        return plot_trajectories(self._sampled, names, when, ax)
