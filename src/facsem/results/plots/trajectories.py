"""Observed trajectories, and the fitted one of a person with typical growth factors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from facsem.algebra.expressions import evaluate
from facsem.arrays import Matrix, Vector
from facsem.data.cells import folded
from facsem.errors import FacsemError, suggestion
from facsem.model.families import NormalFamily
from facsem.model.feedback import reduced_form
from facsem.model.simulation import in_rows
from facsem.model.structure import Model, Point, Variable
from facsem.results.plots import canvas
from facsem.sampling.run import Run
from facsem.sampling.settings import generator

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN_ROWS, _AVERAGED_ROWS, _DRAWS, _POINTS_A_WAVE = 60, 100, 200, 12


def _variable(model: Model, name: str) -> Variable:
    for variable in model.variables.values():
        if folded(variable.name) == folded(name):
            return variable
    raise FacsemError(f"'{name}' is no variable of this model{suggestion(name, model.variables)}")


def _without_residuals(model: Model, point: Point) -> Point:
    """Set every normal outcome to its predicted mean, by draw and row."""
    point = dict(point)
    for submodel in (each for each in reduced_form(model).in_order if not each.automatic):
        for equation in submodel.equations:
            if equation.left is equation.response and isinstance(submodel.family, NormalFamily):
                point[equation.response] = evaluate(equation.mean, point)
    return point


def _fitted(
    run: Run, waves: Sequence[Variable], time_columns: Sequence[Variable], times: Vector
) -> tuple[Vector, Matrix]:
    """Return a grid of times, and the fitted curve on it at each draw.

    With persons' own times, each wave's equation gives one stretch of the curve.
    """
    model, rng = run.layout.written, generator(0)
    chosen = rng.permutation(run.length * run.settings.chains)[:_DRAWS]
    point = in_rows(model.start, rng.permutation(len(model.design))[:_AVERAGED_ROWS])
    point |= {
        each: run.draws[each].ravel()[chosen, None] for each in model.parameters
    } | run.layout.held
    means = {each.variable.name: each.equations[0].mean for each in model.submodels}
    if missing := [each.name for each in waves if each.name not in means]:
        raise FacsemError(f"'{missing[0]}' has no equation, so it has no fitted trajectory")
    point, grid, curve = _without_residuals(model, point), [], []
    edges = times
    if time_columns:
        middles = (times[1:] + times[:-1]) / 2
        edges = np.array(
            [np.nanmin(time_columns[0].values), *middles, np.nanmax(time_columns[-1].values)]
        )
    for k, wave in enumerate(waves):
        for time in (
            np.linspace(edges[k], edges[k + 1], _POINTS_A_WAVE) if time_columns else [times[k]]
        ):
            values = evaluate(
                means[wave.name], point | {each.column: time for each in time_columns[k : k + 1]}
            )
            curve.append(np.mean(values + np.zeros((chosen.size, 1)), axis=1))
            grid.append(time)
    return np.array(grid), np.transpose(curve)


def plot_trajectories(
    run: Run, names: Sequence[str], times: Sequence[float] | Sequence[str], axes: Axes | None
) -> Axes:
    model = run.layout.written
    if len(model.design.levels) > 1 or model.lags or len(times) != len(names) or len(names) < 2:
        raise FacsemError(
            "this takes two or more waves of a model of wide data, and a time for each"
        )
    waves = [_variable(model, each) for each in names]
    time_columns = [_variable(model, each) for each in times if isinstance(each, str)]
    own = np.array([each.values for each in time_columns] or np.transpose([times]), float)
    centres = np.nanmean(own, axis=1)
    grid, curves = _fitted(run, waves, time_columns, centres)
    axes = canvas.panel(axes, 6.4, 4.4)
    is_raw = all(s.family.has_identity_link for s in model.submodels if s.variable in waves)
    if is_raw and all(each.is_continuous for each in waves):
        values = np.array([each.recorded for each in waves])
        rows = generator(0).permutation(values.shape[1])[:_SHOWN_ROWS]
        lines = axes.plot(
            np.broadcast_to(own, values.shape)[:, rows], values[:, rows], color="0.8", linewidth=0.6
        )
        lines[0].set_label(f"{rows.size} of the rows")
        axes.plot(
            centres,
            np.nanmean(values, axis=1),
            "o",
            color="black",
            label="means of the observed values",
            zorder=4,
        )
    lower, middle, upper = canvas.band(curves)
    axes.fill_between(grid, lower, upper, alpha=0.35, linewidth=0, zorder=3)
    axes.plot(grid, middle, label="fitted at the mean growth factors, with its 95% band", zorder=3)
    span = f"{canvas.label(waves[0].name, 20)} to {canvas.label(waves[-1].name, 20)}"
    axes.set(xlabel="time", ylabel=span + "\non the model's scale" * (not is_raw))
    if not time_columns and len(waves) <= 12:
        axes.set_xticks(centres)
    axes.legend(frameon=False, fontsize=9, loc="lower left", bbox_to_anchor=(0, 1))
    return axes
