"""Rotating many loading matrices at once, and giving their factors one order and sign.

A rotation is a matrix M with rows of length 1. It turns uncorrelated factors f into M f, with
correlations M M', and loadings A into A M^-1. It is found by gradient projection (Jennrich, 2001,
2002), with the step sizes of Barzilai and Borwein (1988).
"""

import numpy as np

from facsem.arrays import Matrix, Stack, Vector
from facsem.model.loading_rules import Criterion

_STARTS = 60
_TOLERANCE, _MOST_STEPS = 1e-6, 1000  # the first is of the projected gradient's length
_LONGEST_STEP = 0.2  # so that a draw stays with the nearest minimum
_SALIENT = 0.8  # of a factor's largest loading


def _sum(values: Stack) -> Vector:
    return np.asarray(np.einsum("dij->d", values))


def _transposed(matrices: Stack) -> Stack:
    return matrices.swapaxes(-1, -2)


def criterion_values(criterion: Criterion, loadings: Stack) -> tuple[Vector, Stack]:
    """Return the criterion for each matrix of loadings, and its gradient in them."""
    squares, (_, size, count) = loadings * loadings, loadings.shape
    if criterion.name == "geomin":
        squares += criterion.epsilon
        means = np.exp(np.log(squares) @ np.full((count, 1), 1 / count))
        return _sum(means), (2 / count) * loadings / squares * means
    if criterion.name == "target":
        return _sum(squares * criterion.zeros), 2 * loadings * criterion.zeros
    if criterion.name == "oblimin":
        weights = squares @ (1 - np.eye(count))
    else:
        weights = np.full((1, size), 1 / size) @ squares - squares
    return _sum(squares * weights) / 4, loadings * weights


def _value_and_slope(criterion: Criterion, unrotated: Stack, turns: Stack) -> tuple[Vector, Stack]:
    """Return the criterion at each rotation, and its gradient along the set of rotations."""
    inverses = _transposed(turns) if criterion.is_orthogonal else np.linalg.inv(turns)
    loadings = unrotated @ inverses
    values, gradients = criterion_values(criterion, loadings)
    slopes = -_transposed(inverses @ (_transposed(gradients) @ loadings))
    if criterion.is_orthogonal:
        return values, (slopes - turns @ _transposed(slopes) @ turns) / 2
    return values, slopes - np.einsum("dij,dij->di", slopes, turns)[..., None] * turns


def _nearest_rotations(criterion: Criterion, matrices: Stack) -> Stack:
    if not criterion.is_orthogonal:
        return np.asarray(matrices / np.linalg.norm(matrices, axis=2, keepdims=True))
    for _ in range(4):  # Newton-Schulz steps, which suffice so near an orthogonal matrix
        matrices = 1.5 * matrices - 0.5 * matrices @ _transposed(matrices) @ matrices
    return matrices


def _minimized(criterion: Criterion, unrotated: Stack, starts: Stack) -> tuple[Stack, Vector]:
    """Return the local minimum below each start, and the criterion there."""
    turns, rates = starts.copy(), np.full(len(starts), 0.1)
    values, slopes = _value_and_slope(criterion, unrotated, turns)
    for _ in range(_MOST_STEPS):
        lengths = np.sqrt(_sum(slopes * slopes))
        if not (k := np.flatnonzero((lengths > _TOLERANCE) & (rates > 1e-9))).size:
            break
        rate = np.minimum(rates[k], _LONGEST_STEP / lengths[k])
        trials = _nearest_rotations(criterion, turns[k] - rate[:, None, None] * slopes[k])
        new_values, new_slopes = _value_and_slope(criterion, unrotated[k], trials)
        is_better = new_values < values[k]
        moves, changes = trials - turns[k], new_slopes - slopes[k]
        curvatures = _sum(moves * changes)
        secant = np.where(curvatures > 0, curvatures / (_sum(changes * changes) + 1e-300), 2 * rate)
        rates[k], moved = np.where(is_better, secant, rate / 3), k[is_better]
        turns[moved], values[moved] = trials[is_better], new_values[is_better]
        slopes[moved] = new_slopes[is_better]
    return turns, values


def _weighted(criterion: Criterion, unrotated: Stack) -> Stack:
    """Varimax comes with Kaiser's normalization, which gives each item's loadings a length of 1."""
    if criterion.name != "varimax":
        return unrotated
    return np.asarray(unrotated / np.linalg.norm(unrotated, axis=2, keepdims=True))


def _procrustes(unrotated: Stack, aim: Matrix) -> Stack:
    """Return the orthogonal Q that brings each A Q nearest the aim."""
    left, _, right = np.linalg.svd(_transposed(unrotated) @ aim)
    return np.asarray(left @ right)


def reference(criterion: Criterion, unrotated: Stack) -> tuple[Matrix, Matrix]:
    """Return the mean of some standardized loadings, and its best rotation from many starts.

    Each factor's loadings have a positive sum, and the factors come in the order of their salient
    items (Asparouhov and Muthén, 2009). A target gives the order itself.
    """
    centre, count = unrotated[0], unrotated.shape[2]
    for _ in range(3):
        centre = (unrotated @ _procrustes(unrotated, centre)).mean(axis=0)
    starts = np.linalg.qr(np.random.default_rng(0).normal(size=(_STARTS, count, count)))[0]
    copies = _weighted(criterion, np.tile(centre, (_STARTS, 1, 1)))
    turns, values = _minimized(criterion, copies, starts)
    turn = turns[values.argmin()]
    loadings = centre @ np.linalg.inv(turn)
    is_expected = ~np.array(criterion.zeros or False)
    turn = turn * np.where((loadings * is_expected).sum(axis=0) < 0, -1, 1)[:, None]
    if criterion.zeros:
        return centre, turn
    is_salient = np.abs(loadings) >= _SALIENT * np.abs(loadings).max(axis=0)
    places = np.arange(len(centre)) @ is_salient / is_salient.sum(axis=0)
    return centre, turn[np.argsort(places, kind="stable")]


def rotations(criterion: Criterion, unrotated: Stack, centre: Matrix, turn: Matrix) -> Stack:
    """Rotate each matrix from the reference's solution, and match its factors to those."""
    starts = turn @ _transposed(_procrustes(unrotated, centre))
    turns, _ = _minimized(criterion, _weighted(criterion, unrotated), starts)
    overlaps = (centre @ np.linalg.inv(turn)).T @ unrotated @ np.linalg.inv(turns)
    places = np.arange(len(turn))
    orders = np.tile(places, (len(turns), 1))
    is_doubtful = (np.abs(overlaps).argmax(axis=2) != places).any(axis=1)
    for draw in () if criterion.zeros else np.flatnonzero(is_doubtful):
        from scipy.optimize import linear_sum_assignment  # slow to import

        orders[draw] = linear_sum_assignment(np.abs(overlaps[draw]), maximize=True)[1]
    signs = np.where(np.take_along_axis(overlaps, orders[..., None], axis=2) < 0, -1.0, 1.0)
    return signs * np.take_along_axis(turns, orders[..., None], axis=1)
