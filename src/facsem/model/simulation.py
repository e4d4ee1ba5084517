"""Drawing the modelled variables from the model, given its parameters and fixed predictors."""

from collections.abc import Iterator

import numpy as np

from facsem.algebra.expressions import evaluate, exp, numbers
from facsem.arrays import Ints, Mask, Matrix, Vector
from facsem.data.design import Design
from facsem.model.families import DensityFamily, NormalFamily
from facsem.model.feedback import reduced_form
from facsem.model.structure import Block, Equation, Model, Point


def covariance_matrix(block: Block, point: Point) -> Matrix:
    size = len(block.equations)
    matrix = np.eye(size)
    for (i, j), value in block.correlations.items():
        matrix[i, j] = matrix[j, i] = evaluate(value, point)
    variances = numbers([equation.variance for equation in block.equations], point)
    sds = np.sqrt(np.where(variances > 0, variances, np.nan))
    return np.asarray(matrix * np.outer(sds, sds))


def is_possible(block: Block, point: Point, margin: float = 0.0) -> bool:
    """Whether the variances are positive, and the correlations' eigenvalues above `margin`."""
    matrix = covariance_matrix(block, point)
    if not np.isfinite(matrix).all():
        return block.has_no_residual
    sds = np.sqrt(np.diag(matrix))
    return bool(np.linalg.eigvalsh(matrix / np.outer(sds, sds))[0] > margin)


def in_rows(point: Point, rows: Ints) -> Point:
    return {key: value[rows] if key.by_row else value for key, value in point.items()}


def draw_units(
    model: Model, level: int, point: Point, observed: Point, size: int, rng: np.random.Generator
) -> Point:
    """Draw the variables of one level, for units that are independent of one another."""
    residuals, drawn = dict[Equation, Vector](), Point()
    for block in (each for each in model.blocks if each.equations[0].response.level == level):
        matrix = covariance_matrix(block, point)
        factor = np.zeros((1, 1)) if block.has_no_residual else np.linalg.cholesky(matrix)
        residuals.update(
            zip(block.equations, factor @ rng.normal(size=(len(factor), size)), strict=True)
        )
    for submodel in (each for each in model.in_order if each.variable.level == level):
        now, column = point | drawn, submodel.variable.column
        if isinstance(submodel.family, NormalFamily):
            scales = [np.exp(evaluate(each.log_scale, now)) for each in submodel.equations]
            lefts = np.array(
                [
                    evaluate(e.mean, now) + residuals[e] * s
                    for e, s in zip(submodel.equations, scales, strict=True)
                ]
            )
            drawn.update(zip(submodel.responses, lefts, strict=True))
            drawn[column] = submodel.family.observe(submodel, lefts, now)
        else:
            assert isinstance(submodel.family, DensityFamily)
            drawn[column] = submodel.family.draw(submodel, now, size, rng)
        if column in observed:
            drawn[column] = np.where(np.isnan(observed[column]), drawn[column], observed[column])
    return drawn


def _batches(model: Model, design: Design, fresh: Mask) -> Iterator[tuple[int, Ints]]:
    """Yield each level with the first rows of the units to draw: top down, then by occasion."""
    for number, level in reversed([*design.levels.items()]):
        rows = level.first[level.totals(~fresh) == 0]
        if number == 0 and model.lags:
            rows = rows[np.argsort(design.position[rows], kind="stable")]
            yield from (
                (0, each)
                for each in np.split(rows, np.flatnonzero(np.diff(design.position[rows])) + 1)
            )
        else:
            yield number, rows


def _fill_lags(
    model: Model, point: Point, rows: Ints, design: Design, rng: np.random.Generator
) -> None:
    """Set the lags of rows that are all at the same occasion of their series."""
    for lag in model.lags:
        law, noise = lag.first, rng.normal(size=rows.size)
        if design.position[rows].any():
            point[lag.column][rows] = evaluate(lag.source, in_rows(point, rows - 1))
        else:
            drawn = law.mean + law.sd * exp(law.log_scale) * lag.column  # there, a standard score
            left = evaluate(drawn, in_rows(point, rows) | {lag.column: noise})
            point[lag.column][rows] = evaluate(law.inverse, {lag.column: left})


def simulate(
    model: Model,
    given: Point,
    design: Design,
    rng: np.random.Generator,
    fresh: Mask | None = None,
    observed: Point | None = None,
) -> Point:
    """Simulate the `fresh` rows, and the clusters that have only such rows. Keep `observed` cells.

    A value is NaN where a transformation cannot be reversed, or a term is undefined.
    """
    model = reduced_form(model)
    point = {key: np.array(value) if key.by_row else value for key, value in given.items()}
    for number, rows in _batches(
        model, design, np.ones(len(design), bool) if fresh is None else fresh
    ):
        if number == 0:
            _fill_lags(model, point, rows, design, rng)
        level = design.levels[number]
        members = np.flatnonzero(np.isin(level.index, level.index[rows])) if number else rows
        unit = np.searchsorted(level.index[rows], level.index[members])
        drawn = draw_units(
            model, number, in_rows(point, rows), in_rows(observed or {}, rows), rows.size, rng
        )
        for column, values in drawn.items():
            point[column][members] = values[unit]
    return point


def next_centres(centres: Point, means: Point, old_centres: Point, old_means: Point) -> Point:
    """Update the centres by the secant method.

    Just taking the means would diverge under a centred lag, where a higher centre can lower the
    mean by more.
    """
    found = {}
    for key, centre in centres.items():
        slope = np.divide(means[key] - old_means[key], centre - old_centres[key])
        damping = 1 - np.where(np.isfinite(slope) & (slope < 0), slope, 0)
        found[key] = centre + (means[key] - centre) / damping
    return found
