"""From draws of the unrotated model to those of the model as it is reported."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from facsem.algebra.expressions import Expr, evaluate
from facsem.arrays import Matrix, Stack
from facsem.model.exploratory import criteria
from facsem.model.structure import Basis, Model, Point, Rotation

References = Sequence[tuple[Matrix, Matrix]]  # for each basis, as `criteria.reference` gives them


def as_reported(model: Model) -> Model:
    """Return the model with its exploratory factors rotated, which has them as the script does.

    It is not identified, so it can be evaluated and simulated, but not sampled.
    """
    if not (rotation := model.rotation):
        return model
    rotated = rotation.rotated
    unturned: Point = {x: 0.0 for basis in rotation.bases for x in basis.entries}
    unturned |= {m[k][k]: 1.0 for b in rotation.bases for m in b.matrices for k in range(len(m))}
    start = model.start | unturned
    start |= {x: evaluate(rotation.values[x], start) for x in rotated.parameters if x not in start}
    priors = [each for each in model.priors if rotated.parameters.keys() >= {*each.parameters}]
    return replace(
        model,
        submodels=rotated.submodels,
        blocks=rotated.blocks,
        parameters={x: model.parameters.get(x, p) for x, p in rotated.parameters.items()},
        shared=rotated.shared,
        priors=(*priors, *rotated.priors),
        quantities=rotated.quantities,
        wald_tests=rotated.wald_tests,
        start=start,
    )


def _standardized(basis: Basis, draws: Point) -> Stack:
    """Return the standardized loadings by draw, item and factor."""
    cells = np.broadcast_arrays(*(evaluate(x, draws) for row in basis.loadings for x in row))
    return np.stack(cells, axis=-1).reshape(-1, len(basis.loadings), len(basis.turn))


def references(rotation: Rotation, draws: Point) -> References:
    return [criteria.reference(b.criterion, _standardized(b, draws)) for b in rotation.bases]


def rotated_draws(rotation: Rotation, draws: Point, aims: References) -> dict[Expr, np.ndarray]:
    """Return the draws of every group's rotated parameters, and of the rotations themselves."""
    found: dict[Expr, np.ndarray] = {}
    for basis, aim in zip(rotation.bases, aims, strict=True):
        turns = criteria.rotations(basis.criterion, _standardized(basis, draws), *aim)
        shape = np.shape(evaluate(basis.loadings[0][0], draws))
        table = np.stack([turns, np.linalg.inv(turns)], axis=1).reshape(len(turns), -1)
        found |= {
            x: own.reshape(shape).copy() for x, own in zip(basis.entries, table.T, strict=True)
        }
    point = draws | found
    return found | {x: evaluate(value, point) for x, value in rotation.values.items()}
