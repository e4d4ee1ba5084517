"""Item curves: each category's probability along a latent."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from facsem.algebra.expressions import Expr, evaluate, leaves
from facsem.errors import FacsemError
from facsem.model.structure import Model, Submodel, Variable
from facsem.results.plots import canvas
from facsem.results.plots.rows import Rows, on_grid
from facsem.sampling.run import Run

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_STEPS = np.linspace(-3, 3, 61)  # standard deviations
_DRAWS, _MOST_ITEMS = 1000, 100


def _measured(model: Model, item: Submodel) -> list[Variable]:
    """Return the latents that an item measures, without random effects and cluster means."""
    traits = {
        each.variable.column: each.variable
        for each in model.submodels
        if each.variable.is_latent and not (each.automatic or each.effect)
    }
    used = leaves("column", *(equation.mean for equation in item.equations))
    return [traits[each] for each in used if each in traits]


def _chosen(model: Model, items: object, latent: object) -> list[tuple[Submodel, Variable]]:
    found = [
        (item, trait)
        for item in model.submodels
        if item.variable.categories and not item.automatic
        for trait in _measured(model, item)
    ]
    if not found:
        raise FacsemError(
            "item curves need a probit or logit outcome of a latent, and this model has none; "
            "list categorical indicators under ORDINAL or NOMINAL"
        )
    what = "categorical item of a latent"
    if latent is not None:
        wanted = canvas.pick({x.name: x for _, x in found}, latent, "latent with categorical items")
        found = [pair for pair in found if pair[1] is wanted]
        what = f"categorical item of '{wanted.name}'"
    chosen = canvas.pick_several({item.variable.name: item for item, _ in found}, items, what)
    if len(chosen) > _MOST_ITEMS:
        raise canvas.TooCrowded(f"{len(chosen)} items could not be read; choose some with items=")
    return [pair for item in chosen for pair in found if pair[0] is item]


def _draw_item(axes: Axes, rows: Rows, item: Submodel, trait: Variable, score: Expr) -> None:
    """Draw one item. `score` is the trait as reported: a linear function of the sampled one."""
    mean, sd = rows.moments(score)
    grid, names = mean + sd * _STEPS, item.variable.levels.names
    roots = [term.value for equation in item.equations for term in equation.all_terms]
    point = rows.typical(roots, [trait.column], _DRAWS)
    zero, one = (evaluate(score, point | {trait.column: x}) for x in (0.0, 1.0))
    point[trait.column] = (grid - zero) / (one - zero)
    by_category = item.family.category_probabilities(item, lambda x: on_grid(x, point, grid.size))
    for number in range(len(names) == 2, len(names)):
        canvas.draw_curve(axes, grid, by_category[number], names[number], number)
    axes.set(ylim=(0, 1), xlim=(grid[0], grid[-1]), yticks=(0, 0.5, 1))
    axes.set_xlabel(canvas.label(trait.name, 24), fontsize=9, labelpad=1)
    axes.set_title(canvas.label(item.variable.name, 22), fontsize=10, fontweight="bold", pad=3)


def plot_item_curves(run: Run, items: object, latent: object) -> Figure:
    chosen, rows = _chosen(run.model, items, latent), Rows(run)
    figure, panels = canvas.panels(len(chosen), 4 if len(chosen) == 8 else None)
    for axes, (item, trait) in zip(panels, chosen, strict=True):
        _draw_item(axes, rows, item, trait, run.model.scores.get(trait.column, trait.column))
    if len({tuple(item.variable.levels.names) for item, _ in chosen}) == 1:
        lines = panels[0].lines
        across = min(len(lines), 3 if max(len(str(x.get_label())) for x in lines) > 6 else 7)
        figure.legend(
            handles=lines, loc="outside upper center", ncols=across, frameon=False, title="category"
        )
    else:
        for axes in panels:
            axes.legend(fontsize=7, framealpha=0.7, edgecolor="none", labelspacing=0.2)
    figure.supylabel("probability, with 95% band", fontsize=10)
    return figure
