"""Moving start values to where the model's constraints hold."""

import math
from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise

import numpy as np

from facsem.algebra.calculus import derivative
from facsem.algebra.expressions import Expr, evaluate, leaves, numbers
from facsem.errors import ScriptError, listed
from facsem.model.simulation import is_possible
from facsem.model.structure import Model, Parameter, Point

_MARGIN = 0.02  # by which an inequality is to hold, in the parameters' usual sizes
_LEAST_GAIN = 0.3  # by which a step must raise a computed variance, once that is positive


def inside(value: float, parameter: Parameter, spread: float) -> float:
    """Return the nearest value that is a little within the parameter's fixed bounds."""
    margin = min(0.05 * spread, 0.02 * (parameter.upper - parameter.lower))
    return float(np.clip(value, parameter.lower + margin, parameter.upper - margin))


def restore_feasibility(
    model: Model,
    point: Point,
    sizes: Mapping[Expr, float],
    held: Collection[Expr],
    rng: np.random.Generator,
) -> bool:
    """Search near the point until the constraints hold. Return whether any value moved.

    `sizes` has the usual size of each parameter, as far as it is known. The `held` ones stay.
    """
    if not (first := _violations(model, point)):
        return False
    origin, constrained = dict(point), [x for x in _constrained_parameters(model) if x not in held]
    has_covariances = any(block.covariances for block in model.blocks)
    is_guided = _positive_values(model) or has_covariances or _computed_variances(model)
    for attempt in range(-1 if is_guided else 0, 400):
        for value in constrained if attempt >= 0 else ():
            parameter, now = model.parameters[value], origin[value]
            if attempt < 10 and parameter.role != "threshold":
                guess = now * 0.6 ** (attempt + 1)
            elif parameter.role == "variance":
                guess = now * math.exp(2 * rng.normal())
            else:
                guess = now + rng.normal() * (attempt >= 10) * (abs(now) + 1) * attempt / 200
            point[value] = inside(guess, parameter, abs(guess) or 1.0)
        _make_room_for_remainders(model, point, held, 300 if attempt < 2 else 3)
        _make_room_for_covariances(model, point, held)
        _meet_inequalities(model, point, sizes, held, 300 if attempt < 2 else 3)
        if not _violations(model, point):
            return True
    raise ScriptError(
        f"no start values were found that meet the model's constraints: {first[0]}. Check its "
        "fixed values and the constraints in PARAMETERS"
    )


def _violations(model: Model, point: Point) -> list[str]:
    faults = []
    for submodel in model.submodels:
        if not (np.diff(numbers(submodel.thresholds, point)) > 0).all():
            faults.append(f"the thresholds of '{submodel.variable.name}' are out of order")
    for block in (each for each in model.blocks if not is_possible(each, point, 1e-10)):
        names = listed([repr(equation.name) for equation in block.equations])
        faults.append(f"the residual variances and correlations of {names} are impossible")
    for equation in model.equations:
        if not np.isfinite(numbers([t.coefficient for t in equation.terms], point)).all():
            faults.append(f"a coefficient of '{equation.name}' is undefined")
    if broken := [text for value, text in model.inequalities if not evaluate(value, point) > 0]:
        faults.append(f"'{broken[0]}' does not hold")
    return faults


def _constrained_parameters(model: Model) -> Sequence[Expr]:
    """Return the parameters that constraints, or fixed values beside them, can make infeasible."""
    parts = [value for block in model.blocks for value in block.correlations.values()]
    parts += [value for submodel in model.submodels for value in submodel.thresholds]
    for equation in model.equations:
        own = [equation.variance, *(term.coefficient for term in equation.terms)]
        parts += [value for value in own if value.op != "parameter"]
    return leaves("parameter", *parts, *(value for value, _ in model.inequalities))


def _positive_values(model: Model) -> list[Expr]:
    """Return the inequalities, with the gaps between all thresholds if a constraint sets any."""
    cuts = [each.thresholds for each in model.submodels]
    is_set = any(x.varies and x.op != "parameter" for own in cuts for x in own)
    gaps = [upper - lower for own in cuts if is_set for lower, upper in pairwise(own)]
    return [*(value for value, _ in model.inequalities), *(each for each in gaps if each.varies)]


def _computed_variances(model: Model) -> list[Expr]:
    variances = (each.variance for each in model.equations)
    return [each for each in variances if each.varies and each.op != "parameter"]


def _make_room_for_remainders(
    model: Model, point: Point, held: Collection[Expr], rounds: int
) -> None:
    """Make each computed variance positive, by shrinking the parameters that take most from it.

    Their sizes can differ by many powers of ten, as do the variances of a level and of a
    quadratic term, so no one factor suits them all.
    """

    def shrunk(each: Expr, factor: float) -> Point:
        value = factor * point[each]
        return {each: inside(value, model.parameters[each], abs(value))}

    variances = _computed_variances(model)
    if (numbers(variances, point) > 0).all():
        return
    for variance in variances:
        free = [each for each in leaves("parameter", variance) if each not in held]
        for _ in range(rounds * bool(free)):
            trials = [shrunk(each, 0.6) for each in free]
            now, *values = (float(evaluate(variance, point | x)) for x in ({}, *trials))
            best = int(np.argmax(np.nan_to_num(values, nan=-np.inf)))
            if values[best] - now < _LEAST_GAIN * now or not values[best] > now:
                break
            point |= trials[best]


def _make_room_for_covariances(model: Model, point: Point, held: Collection[Expr]) -> None:
    """Raise the free variances beside a covariance that the script sets, until it is possible."""
    for block in (each for each in model.blocks if each.covariances):
        variances = [block.equations[k].variance for cell in block.covariances for k in cell]
        free = [
            x
            for x in leaves("parameter", *variances)
            if model.parameters[x].role == "variance" and x not in held
        ]
        before = {each: point[each] for each in free}
        for _ in range(200 * bool(free)):
            if is_possible(block, point, 0.05):
                break
            point |= {x: inside(1.5 * point[x], model.parameters[x], point[x]) for x in free}
        else:
            point |= before


def _meet_inequalities(
    model: Model, point: Point, sizes: Mapping[Expr, float], held: Collection[Expr], rounds: int
) -> None:
    """Step along the gradient of each broken inequality in turn, until it holds with a margin."""
    gradients = {
        value: {
            each: derivative(value, each) for each in leaves("parameter", value) if each not in held
        }
        for value in _positive_values(model)
    }
    for done in range(rounds):
        if all(evaluate(value, point) > 0 for value in gradients):
            return
        for value, gradient in gradients.items():
            units = np.array([sizes.get(each) or abs(point[each]) or 1.0 for each in gradient])
            slopes = numbers(gradient.values(), point) * units
            length, shrinkage = float(np.linalg.norm(slopes)), 0.95**done
            shortfall = _MARGIN * shrinkage * length - evaluate(value, point)
            if shortfall > 0 and 0 < length < math.inf:
                for each, unit, slope in zip(gradient, units, slopes, strict=True):
                    moved = point[each] + unit * slope * shortfall / length**2
                    point[each] = inside(moved, model.parameters[each], unit * shrinkage)
