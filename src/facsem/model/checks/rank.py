"""Local identification of a linear model: the rank of the Jacobian of its implied moments.

The rank is the same at almost every point, so it is taken at a random one, whatever the data's
scales. Derivatives come by complex steps, which lose no digits.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from facsem.algebra.expressions import Expr
from facsem.arrays import Mask, Matrix
from facsem.levels import ROWS
from facsem.model.linear_form import LinearForm, Moments
from facsem.model.structure import Model, Point

_STEP = 1e-30
_BATCH = 32  # parameters at a time, each of which takes its own copy of the model's matrices
_MOST_ENTRIES = 80_000  # of a matrix, in all those copies
_TOLERANCE = 1e-11  # of a singular value, when each parameter's column has a length of 1
_RANGES = {"variance": (0.7, 1.5), "correlation": (0.05, 0.25), "covariance": (0.05, 0.25)}
_MOST_WORK = 4e8  # parameters times the cube of the responses: about two seconds
_MOST_PARAMETERS = 2000  # of all groups together


def differentiate(
    function: Callable[[Point], np.ndarray],
    point: Point,
    parameters: Sequence[Expr],
    at_once: int = _BATCH,
) -> np.ndarray:
    """Return the Jacobian by complex steps. Its last axes are the values and the parameters."""
    steps, parts = 1j * _STEP * np.eye(len(parameters)), []
    here = {key: np.asarray(value)[..., None] for key, value in point.items() if not key.by_row}
    for batch in np.split(steps, range(at_once, len(steps), at_once), axis=1):
        moved = {key: here[key] + step for key, step in zip(parameters, batch, strict=True)}
        with np.errstate(all="ignore"):
            parts.append(np.swapaxes(function(here | moved).imag, -1, -2) / _STEP)
    return np.concatenate(parts, axis=-1)


def null_space(jacobian: Matrix) -> Matrix:
    """Return a basis of the null space, with a row for each direction in the parameters."""
    lengths = np.linalg.norm(jacobian, axis=0)
    scaled = jacobian / np.where(lengths > 1e-13, lengths, np.inf)
    square = np.asarray(np.linalg.qr(scaled, mode="r"))
    square = np.pad(square, [(0, lengths.size - len(square)), (0, 0)])
    _, sizes, directions = np.linalg.svd(square, full_matrices=False)
    return np.asarray(directions[sizes < _TOLERANCE])


def covered(form: LinearForm, count: int) -> Mask:
    """Mark the moments that the data show: all but correlations of pairs never seen together."""
    together = form.seen_together[np.tril_indices(len(form.manifest), -1)]
    return np.concatenate([np.ones(count - together.size, bool), together])


def _points(
    models: Sequence[Model], parameters: Sequence[Expr], rng: np.random.Generator
) -> Iterator[Point]:
    """Yield two random points, then one near the start in case constraints rule those out."""
    roles = {x: each.role for model in models for x, each in model.parameters.items()}
    start = {x: value for model in models for x, value in model.start.items() if not x.by_row}
    for _ in range(2):
        yield start | {x: rng.uniform(*_RANGES.get(roles[x], (0.3, 0.8))) for x in parameters}
    yield start | {
        x: start[x] * rng.uniform(0.9, 1.1) or rng.uniform(0.01, 0.05) for x in parameters
    }


def _single_level_moments(form: LinearForm, point: Point) -> np.ndarray:
    moments = form.moments(point)
    return form.estimable(point, moments.slopes, moments.covariances)


def _cluster_moments(
    form: LinearForm, point: Point, rows: Sequence[dict[Expr, float]]
) -> np.ndarray:
    """Return the moments of invented rows of one cluster, and the covariances between them."""
    found: list[Moments] = [form.moments(point, row) for row in rows]
    parts = []
    for row, own in zip(rows, found, strict=True):
        means = own.slopes @ np.array([[1.0], *([row[x]] for x in form.regressors[1:])])
        parts.append(form.estimable(point, means, own.covariances))
    levels, seen = np.array([each.variable.level for each in form.submodels]), form.manifest
    for pair in pairwise(found):
        first, second = (
            m.effects[..., seen, :] / np.sqrt(m.covariances[..., seen, seen])[..., None]
            for m in pair
        )
        for level in np.unique(levels[levels != ROWS]):
            common = first * (levels == level) @ pair[0].residuals @ np.swapaxes(second, -1, -2)
            parts.append(common.reshape(*common.shape[:-2], -1))
    return np.concatenate(parts, axis=-1)


def _cluster_jacobian(form: LinearForm, point: Point, rng: np.random.Generator) -> Matrix:
    """Return the Jacobian for a cluster of random rows, adding rows until its rank stops rising."""
    varying = [*form.regressors[1:], *form.multipliers]
    jacobian, nullity = np.zeros((0, len(form.parameters))), len(form.parameters) + 1
    while True:
        rows = [{x: rng.normal() for x in varying} for _ in range(3)]
        more = differentiate(lambda at: _cluster_moments(form, at, rows), point, form.parameters)  # noqa: B023
        if not np.isfinite(more).all():
            return more
        jacobian = np.asarray(np.linalg.qr(np.vstack([jacobian, more]), mode="r"))
        if (now := len(null_space(jacobian))) in (0, nullity):
            return jacobian
        nullity = now


def is_plain(model: Model, form: LinearForm) -> bool:
    """Whether the rows are independent and all have the same covariance matrix."""
    return len(model.design.levels) == 1 and not form.multipliers


def _is_within_reach(model: Model, form: LinearForm) -> bool:
    work = len(form.parameters) * len(form.submodels) ** 3 * (1 if is_plain(model, form) else 6)
    return 0 < work <= _MOST_WORK and bool(form.manifest)


def overidentification(model: Model, form: LinearForm) -> int | None:
    """Return the degrees of freedom of a model of many variables, if a short test identifies it.

    The test replaces the correlations by a few random sums of them, so that the Jacobian does not
    grow with the cube of the variables. That can only lower its rank, so a full rank is a proof.
    """
    size, pairs = len(form.parameters), math.comb(len(form.manifest), 2)
    if pairs < 3 * size or not (is_plain(model, form) and _is_within_reach(model, form)):
        return None
    rng = np.random.default_rng(0)
    weights, starts = rng.normal(size=pairs), np.arange(size) * pairs // size
    order = rng.permutation(pairs) - pairs  # the correlations come last

    def summed(at: Point) -> np.ndarray:
        moments = _single_level_moments(form, at)
        sums = np.add.reduceat(moments[..., order] * weights, starts, axis=-1)
        return np.concatenate([moments[..., :-pairs], sums], axis=-1)

    point = next(_points([model], form.parameters, rng))
    at_once = min(max(_MOST_ENTRIES // len(form.submodels) ** 2, 1), _BATCH)
    jacobian = differentiate(summed, point, form.parameters, at_once)
    if not (form.seen_together.all() and _is_defined(jacobian)) or len(null_space(jacobian)):
        return None
    return len(jacobian) - len(starts) + pairs - size


def _is_defined(jacobian: Matrix) -> bool:
    """False if a root of a negative variance was taken."""
    return bool(np.all(np.abs(jacobian) < 1e-12 / _STEP))


def highest_rank_jacobians(
    models: Sequence[Model], forms: Sequence[LinearForm], parameters: Sequence[Expr]
) -> tuple[int, list[Matrix]] | None:
    """Return the least nullity at a few trial points, and there each group's Jacobian.

    Return None if the model is too large, or its moments are undefined at every trial point.
    """
    groups, position = [*zip(models, forms, strict=True)], {x: k for k, x in enumerate(parameters)}
    if len(parameters) > _MOST_PARAMETERS or not all(map(_is_within_reach, models, forms)):
        return None
    rng, found = np.random.default_rng(0), list[tuple[int, int, list[Matrix]]]()
    for point in _points(models, parameters, rng):
        blocks = []
        for model, form in groups:
            own = _jacobian(
                model, form, {x: point[x] for x in (*model.parameters, *model.held)}, rng
            )
            blocks.append(np.zeros((len(own), len(parameters))))
            blocks[-1][:, [position[each] for each in form.parameters]] = own
        jacobian = np.vstack(blocks)
        blocks = np.split(jacobian, np.cumsum([*map(len, blocks[:-1])], dtype=int))  # views
        if _is_defined(jacobian):
            found.append((len(null_space(jacobian)), len(found), blocks))
            if found[-1][0] == 0 or len(found) == 2:
                break
    return min(found)[::2] if found else None


def _jacobian(model: Model, form: LinearForm, point: Point, rng: np.random.Generator) -> Matrix:
    if not is_plain(model, form):
        return _cluster_jacobian(form, point, rng)
    return differentiate(lambda at: _single_level_moments(form, at), point, form.parameters)
