"""A linear approximation of a category, count or transformed value in its linear predictors.

It is found by simulation at the start values, so it needs nothing of a family but its sampler.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from facsem.algebra.expressions import ONE, Expr, constant, evaluate
from facsem.arrays import Vector
from facsem.model.families import DensityFamily, NormalFamily
from facsem.model.simulation import in_rows
from facsem.model.structure import Equation, Model, Submodel, Term

_DRAWS = 20_000
_STEP = 0.5  # of the central difference, in residual SDs, or on the scale of a link


@dataclass(frozen=True)
class ResponseSlopes:
    slopes: dict[Equation, float]  # of the value's expectation, averaged over the rows
    variance: float  # of the value, given the linear predictors


def response_slopes(value: Expr, submodels: Sequence[Submodel], model: Model) -> ResponseSlopes:
    """Linearise `value`, which is a function of the variables of these submodels."""
    point = in_rows(model.start, np.linspace(0, len(model.design) - 1, _DRAWS).round().astype(int))
    steps = {
        equation: _STEP * float(np.mean(evaluate(equation.sd, point)))
        if isinstance(each.family, NormalFamily)
        else _STEP
        for each in submodels
        for equation in each.equations
    }

    def draw(shifts: dict[Equation, float], seed: int = 0) -> Vector:
        rng, drawn = np.random.default_rng(seed), {}
        for each in submodels:
            family, equations = each.family, tuple(_shifted(e, shifts) for e in each.equations)
            if isinstance(family, NormalFamily):
                means = np.array(
                    [np.broadcast_to(evaluate(e.mean, point), _DRAWS) for e in equations]
                )
                noise = [evaluate(e.sd, point) * rng.normal(size=_DRAWS) for e in equations]
                drawn[each.variable.column] = family.observe(each, means + noise, point)
            else:
                assert isinstance(family, DensityFamily)
                moved = replace(each, equations=equations)
                drawn[each.variable.column] = family.draw(moved, point, _DRAWS, rng)
        return np.asarray(evaluate(value, drawn))

    with np.errstate(all="ignore"):
        slopes = {
            equation: float(np.nanmean(draw({equation: step}) - draw({equation: -step}))) / step / 2
            for equation, step in steps.items()
        }
        return ResponseSlopes(slopes, float(np.nanmean((draw({}) - draw({}, 1)) ** 2)) / 2)


def _shifted(equation: Equation, shifts: dict[Equation, float]) -> Equation:
    shift = Term("shift", constant(shifts.get(equation, 0.0)), ONE, ONE)
    return replace(equation, terms=(*equation.terms, shift))
