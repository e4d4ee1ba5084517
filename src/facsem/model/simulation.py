"""Drawing every modelled variable from the model, given its parameters and fixed predictors."""

import numpy as np

from facsem.algebra.expressions import evaluate, numbers
from facsem.arrays import Matrix, Vector
from facsem.model.families import DiscreteFamily, NormalFamily
from facsem.model.structure import Block, Equation, Model, Point, Submodel


def covariance_matrix(block: Block, point: Point) -> Matrix:
    size = len(block.equations)
    matrix = np.eye(size)
    for (i, j), value in block.correlations.items():
        matrix[i, j] = matrix[j, i] = evaluate(value, point)
    variances = numbers([equation.variance for equation in block.equations], point)
    sds = np.sqrt(np.where(variances > 0, variances, np.nan))
    return np.asarray(matrix * np.outer(sds, sds))


def draw_discrete(submodel: Submodel, point: Point, size: int, rng: np.random.Generator) -> Vector:
    assert isinstance(submodel.family, DiscreteFamily)
    means = np.array(
        [np.broadcast_to(evaluate(each.mean, point), size) for each in submodel.equations]
    )
    return submodel.family.sample(submodel.variable, means, evaluate(submodel.shape, point), rng)


def simulate(model: Model, given: Point, size: int, rng: np.random.Generator) -> Point:
    """A value is NaN where a transformation cannot be reversed, or a term is undefined."""
    point, residuals = dict(given), dict[Equation, Vector]()
    for block in model.blocks:
        factor = np.linalg.cholesky(covariance_matrix(block, point))
        residuals.update(
            zip(block.equations, factor @ rng.normal(size=(len(factor), size)), strict=True)
        )
    for submodel in model.in_order:
        if not isinstance(submodel.family, NormalFamily):
            point[submodel.variable.column] = draw_discrete(submodel, point, size, rng)
            continue
        lefts = np.array(
            [
                evaluate(each.mean, point)
                + residuals[each] * np.exp(evaluate(each.log_scale, point))
                for each in submodel.equations
            ]
        )
        point.update(zip(submodel.responses, lefts, strict=True))
        point[submodel.variable.column] = submodel.family.observe(submodel, lefts, point)
    return point
