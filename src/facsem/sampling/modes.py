"""Several modes: what the search for them found, and whether the chains sit in different ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from facsem.algebra.expressions import Expr
from facsem.arrays import Matrix
from facsem.errors import listed
from facsem.model.structure import Quantity
from facsem.sampling.diagnostics import summarize

_TAIL = 0.02  # of a chain's draws may reach towards another mode
_LEAST_ESS = 15  # of a typical chain alone; with less, the chains may only be slow


@dataclass(frozen=True)
class Search:
    starts: int = 1
    modes: int = 1  # of comparable mass; the chains are shared among them
    minor_modes: int = 0  # of negligible mass, which are left out

    def description(self) -> str:
        """A sentence or two for the report; empty if only one start was tried."""
        if self.starts == 1:
            return ""
        text = f"The posterior could have several modes, so {self.starts} starts were tried. "
        if self.modes > 1:
            return text + f"The chains began at the {self.modes} best places found."
        if self.minor_modes:
            return text + "The chains began at the mode found, which dwarfs the others."
        return text + "All led to the same one."


def _centres(draws: Matrix) -> list[float]:
    """The medians of groups of chains that do not overlap, though each chain mixes by itself."""
    draws = draws[np.argsort(np.median(draws, axis=1))]
    lows, highs = np.quantile(draws, [_TAIL, 1 - _TAIL], axis=1)
    gaps = [k for k in range(1, len(draws)) if highs[:k].max() < lows[k:].min()]
    if not gaps or not np.median([summarize(x[None]).ess_bulk for x in draws]) >= _LEAST_ESS:
        return []
    return [float(np.median(group)) for group in np.split(draws, gaps)]


def separated(
    quantities: Sequence[Quantity], draws: Mapping[Expr, np.ndarray]
) -> dict[str, list[float]]:
    """The quantities on which the chains sit in different modes, with their values in each."""
    found = ((q.name, _centres(draws[q.value])) for q in quantities if q.value in draws)
    return {name: centres for name, centres in found if centres}


def warning(apart: Mapping[str, Sequence[float]], cause: str = "") -> str:
    places = [f"{name} ({' or '.join(f'{x:.3g}' for x in own)})" for name, own in apart.items()]
    return (
        f"The chains sit in different modes of the posterior, which differ in {listed(places, 4)}. "
        "The estimates mix them in arbitrary shares, and a longer run will not help. "
    ) + (cause or "Choose a mode with a prior or a bound in PARAMETERS, or change the model.")


UNVISITED = (
    "The starts that were tried led to different places of similar probability, so the posterior "
    "may have several modes, which one chain cannot show. Run four chains."
)
