"""A panel for each case: how far each quantity's ranks are from uniform, within the rule's band."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from validation.calibration.distributions import Array
from validation.calibration.outcome import LEVEL, Outcome
from validation.calibration.replication import RANKS
from validation.calibration.uniformity import Counts, band

_COLUMNS = 5
_SHARES = np.linspace(0, 1, RANKS + 1)


def _excess(cumulative: Counts) -> Array:
    return np.r_[0, cumulative / cumulative[-1]] - _SHARES


def _panel(axes: Axes, outcome: Outcome) -> None:
    limits = band(len(outcome.replications), RANKS, LEVEL / len(outcome.counts))
    axes.fill_between(_SHARES, *map(_excess, limits), color="0.9", linewidth=0)
    for counts in outcome.counts.values():
        axes.plot(_SHARES, _excess(counts.cumsum()), color="#7fa6c9", linewidth=0.7)
    worst = _excess(outcome.counts[outcome.worst].cumsum())
    colour = "#123a5e" if outcome.is_uniform else "#c0271d"
    axes.plot(_SHARES, worst, color=colour, linewidth=1.5, label=outcome.worst)
    axes.legend(loc="lower left", frameon=False, fontsize=9, handlelength=1, borderaxespad=0)
    axes.set_title(f"{outcome.case.name}: {outcome.verdict}", fontsize=10)
    axes.set_xticks([0, 0.5, 1])
    axes.spines[["top", "right"]].set_visible(False)


def save_picture(outcomes: Sequence[Outcome], path: Path) -> None:
    columns, rows = min(len(outcomes), _COLUMNS), math.ceil(len(outcomes) / _COLUMNS)
    figure = Figure(figsize=(1 + 2.4 * columns, 1.9 + 1.5 * rows), layout="constrained")
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    for axes, outcome in zip(panels, outcomes, strict=False):
        _panel(axes, outcome)
    for axes in panels[len(outcomes) :]:
        axes.remove()
    figure.supxlabel("Fractional rank of the true value")
    figure.supylabel("Cumulative share of ranks, less the uniform")
    figure.savefig(path, dpi=85)
    with Image.open(path) as full:  # a palette makes the file a fifth of the size
        full.convert("RGB").quantize(64, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)
