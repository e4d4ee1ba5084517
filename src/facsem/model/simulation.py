"""Drawing every modelled variable from the model, given its parameters and fixed predictors."""

from collections.abc import Sequence

import numpy as np

from facsem.algebra.expressions import Expr, evaluate
from facsem.arrays import Matrix, Vector
from facsem.model.structure import Block, Equation, Model, Point


def numbers(values: Sequence[Expr], point: Point) -> Vector:
    return np.array([evaluate(value, point) for value in values], dtype=np.float64)


def covariance_matrix(block: Block, point: Point) -> Matrix:
    size = len(block.equations)
    matrix = np.eye(size)
    for (i, j), value in block.correlations.items():
        matrix[i, j] = matrix[j, i] = evaluate(value, point)
    variances = numbers([equation.variance for equation in block.equations], point)
    sds = np.sqrt(np.where(variances > 0, variances, np.nan))
    return np.asarray(matrix * np.outer(sds, sds))


def simulate(model: Model, given: Point, size: int, rng: np.random.Generator) -> Point:
    point, residuals = dict(given), dict[Equation, Vector]()
    for block in model.blocks:
        factor = np.linalg.cholesky(covariance_matrix(block, point))
        residuals.update(
            zip(block.equations, factor @ rng.normal(size=(len(factor), size)), strict=True)
        )
    for submodel in model.in_order:
        responses = np.array(
            [evaluate(each.mean, point) + residuals[each] for each in submodel.equations]
        )
        point.update(zip(submodel.responses, responses, strict=True))
        thresholds = numbers(submodel.thresholds, point)
        variable = submodel.variable
        point[variable.column] = submodel.family.observe(variable, responses, thresholds)
    return point
