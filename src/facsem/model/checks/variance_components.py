"""Random effects whose variances the rows of the clusters cannot tell apart.

Given the predictors, an outcome's covariance matrix over all rows is linear in the variances and
covariances of its random effects, and in its residual variance. They are identified only if the
matrices that they multiply are linearly independent. The inner
products of those matrices need only each cluster's cross-products.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from facsem.algebra.calculus import derivative
from facsem.algebra.expressions import Expr, evaluate, leaves
from facsem.arrays import Mask, Matrix, Vector
from facsem.data.design import Level
from facsem.errors import listed
from facsem.levels import is_above
from facsem.model.checks.identification import unshared
from facsem.model.reading.catalog import Remarks
from facsem.model.structure import Block, Equation, Model, Submodel, constant_term

_SINGULAR = 1e-11  # an eigenvalue of the inner products, when each matrix has a length of 1


class _Component(NamedTuple):
    """A variance or covariance, with the matrix that it multiplies in the outcome's covariances.

    For rows a and b of one unit, that has `first[a] * second[b] + first[b] * second[a]`.
    """

    name: str
    level: int
    first: Vector
    second: Vector


def check_variance_components(model: Model, remarks: Remarks) -> None:
    """Warn of variance components that the data cannot identify, whatever their priors."""
    free = unshared(model)
    columns = {e: leaves("column", *(t.value for t in e.all_terms)) for e in model.equations}
    uses = Counter(each for own in columns.values() for each in own)
    for submodel in (each for each in model.submodels if not each.automatic):
        variable = submodel.variable
        above = {each.column for each in model.latents if is_above(each.level, variable.level)}
        for equation in submodel.equations:
            # What another equation uses may be identified there, and is taken as known.
            effects = [u for u in columns[equation] if u in above and uses[u] == 1]
            if effects and (text := _warning(model, submodel, equation, effects, free)):
                remarks.warn(text)


def _warning(
    model: Model, submodel: Submodel, equation: Equation, effects: Sequence[Expr], free: set[Expr]
) -> str:
    variable, levels = submodel.variable, model.design.levels
    rows: Mask = np.zeros(len(model.design), bool)
    rows[levels[variable.level].first] = True
    rows &= variable.unknown.all() or ~variable.unknown
    weights = {u: _multipliers(model, equation, u) * rows for u in effects}
    # An orthogonal basis loses no digits to a time such as 2005, but it would blame the wrong ones.
    for basis in (_orthogonalized(model, weights, free), weights):
        components = [*_effect_components(model, basis, free)]
        if not (names := components and _unidentified(model, submodel, components, rows, free)):
            return ""
    level = levels[min(u.level for u in effects)]
    most = int(level.totals(rows).max())
    return (
        f"In the model of '{equation.name}', these are not identified: {listed(names, 8)}. The "
        f"clusters of '{level.name}', with at most {most:,} observation{'s' * (most > 1)} each, "
        "cannot tell them apart, so their estimates rest on the priors. Remove a random effect, or "
        "fix one of these with '@'."
    )


def _unidentified(
    model: Model, submodel: Submodel, components: list[_Component], rows: Mask, free: set[Expr]
) -> list[str]:
    variable, equation = submodel.variable, submodel.equations[0]
    if variable.is_nominal or (variable.categories and len(variable.levels) == 2):
        # Such data show only how different rows agree.
        diagonals = np.array([each.first * each.second for each in components])
        products = _inner_products(model, components) - 2 * diagonals @ diagonals.T
    else:
        spreads = [equation.variance, constant_term(equation.variance_terms), submodel.shape]
        # The latent response of an ordinal variable has no unit, so its fixed variance is no help.
        if variable.categories or not free.isdisjoint(spreads):
            ones = rows.astype(np.float64)
            components = [*components, _Component("the residual variance", 0, ones, ones)]
        products = _inner_products(model, components)
    return [components[k].name for k in _dependent(products)]


def _multipliers(model: Model, equation: Equation, effect: Expr) -> Vector:
    """Return an effect's uncentred multiplier in each row, scaled to a largest size of 1."""
    values = np.zeros(len(model.design))
    for term in equation.terms:
        values += evaluate(derivative(term.coefficient * term.written, effect), model.start)
    return values / (np.abs(values).max() or 1.0)


def _effect_components(
    model: Model, weights: Mapping[Expr, Vector], free: set[Expr]
) -> Iterator[_Component]:
    names = {
        s.variable.column: f"'{s.effect[1]}[{model.design.levels[s.variable.level].name}]'"
        if s.effect
        else f"'{s.variable.name}'"
        for s in model.submodels
    }
    for block in model.blocks:
        members = _members(block, weights)
        for i, u in members.items():
            if block.equations[i].variance in free:
                yield _Component(f"the variance of {names[u]}", u.level, weights[u], weights[u])
            for j, v in members.items():
                if j < i and block.covariances.get((i, j), block.correlation(i, j)) in free:
                    name = f"the covariance of {names[v]} and {names[u]}"
                    yield _Component(name, u.level, weights[u], weights[v])


def _members(block: Block, weights: Mapping[Expr, Vector]) -> dict[int, Expr]:
    """Return the block's random effects, keyed by their positions in it."""
    responses = enumerate(each.response for each in block.equations)
    return {k: u for k, u in responses if np.any(weights.get(u, 0))}


def _orthogonalized(
    model: Model, weights: Mapping[Expr, Vector], free: set[Expr]
) -> dict[Expr, Vector]:
    """Orthogonalize the multipliers in each block whose covariance matrix is wholly free."""
    found = dict(weights)
    for block in (each for each in model.blocks if free.issuperset(each.covariance_parameters)):
        basis: list[Vector] = []
        for u in _members(block, weights).values():
            rest = weights[u] - sum(unit * (unit @ weights[u]) for unit in basis)
            if (length := np.linalg.norm(rest)) > 1e-9 * np.linalg.norm(weights[u]):
                basis.append(rest / length)
                found[u] = rest / np.abs(rest).max()
    return found


def _inner_products(model: Model, components: Sequence[_Component]) -> Matrix:
    sums: dict[tuple[Level, int, int], Vector] = {}
    shared_units = cache(lambda j, k: model.design.levels[j].intersection(model.design.levels[k]))

    def cross(level: Level, x: Vector, y: Vector) -> Vector:
        if (key := (level, id(x), id(y))) not in sums:
            sums[key] = level.totals(x * y)
        return sums[key]

    found = np.empty((len(components), len(components)))
    for i, a in enumerate(components):
        for j, b in enumerate(components[: i + 1]):
            level = shared_units(a.level, b.level)
            straight = cross(level, a.first, b.first) @ cross(level, a.second, b.second)
            crossed = cross(level, a.first, b.second) @ cross(level, a.second, b.first)
            found[i, j] = found[j, i] = straight + crossed
    return found


def _dependent(products: Matrix) -> list[int]:
    """Return the vectors that take part in a linear dependence, given their Gram matrix."""
    lengths = np.sqrt(np.maximum(np.diag(products), 0))
    lengths[lengths < 1e-6 * max(lengths.max(), 1.0)] = np.inf
    sizes, directions = np.linalg.eigh(products / np.outer(lengths, lengths))
    return np.flatnonzero(np.linalg.norm(directions[:, sizes < _SINGULAR], axis=1) > 1e-4).tolist()
