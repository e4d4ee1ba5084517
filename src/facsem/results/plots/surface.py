"""An outcome's prediction as a function of two predictors, with all others at their means."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from facsem.algebra.expressions import Expr, evaluate, leaves, substitute, total, unnamed, walk
from facsem.arrays import Matrix, Vector
from facsem.errors import FacsemError, listed
from facsem.model.structure import Equation, Model, Submodel
from facsem.results.plots import canvas
from facsem.results.plots.rows import Rows, on_grid
from facsem.sampling.run import Run

GRID = 101
_LATENT_REACH = 2.5  # standard deviations


@dataclass(frozen=True)
class Predictor:
    name: str
    value: Expr
    grid: Vector  # its range, or its categories' codes
    mean: float
    sd: float
    categories: tuple[str, ...] = ()  # if it has no order, or only two values


def scale_name(submodel: Submodel, equation: Equation) -> str:
    """Name an equation's left side with its scale, as in "y (log odds)"."""
    family = submodel.family.link_of(submodel, equation)
    name = canvas.label(family.left_side or equation.name)
    return f"{name} ({family.axis_note})" if family.axis_note else name


def _equations(model: Model) -> Iterator[tuple[Submodel, Equation]]:
    written = (each for each in model.submodels if not (each.automatic or each.effect))
    return ((submodel, equation) for submodel in written for equation in submodel.equations)


def _terms(model: Model, equation: Equation, varied: list[Expr]) -> list[tuple[Expr, Expr]]:
    """Return each term's coefficient and value, with random slopes at their predicted means."""
    random = {term.random for term in equation.terms} & {each.column for each in model.latents}
    inner = {
        own.response: total(c * x for c, x in _terms(model, own, varied))
        for own in model.equations
        if own.response in random and own.response not in varied
    }
    return [(term.coefficient, substitute(term.value, inner)) for term in equation.terms]


def _predictors(model: Model) -> dict[str, Expr]:
    terms = [term for _, equation in _equations(model) for term in equation.terms]
    used = set(walk(term.value for term in terms))
    known = {x.key: unnamed(x) for x in leaves("named", *(t.written for t in terms)) if x.key}
    known |= {
        t.name: t.value for t in terms if t.written.op in ("named", "column") and not t.random
    }
    known |= {lag.name: lag.column for lag in model.lags}
    for variable in model.variables.values():
        known[variable.name] = unnamed(variable.value)
        if variable.is_latent and variable.name.partition("[")[0] in known:
            known[variable.name.partition("[")[0]] = variable.column  # `x.mean`
        if variable.is_nominal:
            known |= {name: unnamed(code) for name, code in variable.dummy_codes().items()}
    return {name: value for name, value in known.items() if value in used}


def _predictor(model: Model, rows: Rows, name: object) -> Predictor:
    known = {own: (own, value) for own, value in _predictors(model).items()}
    own, value = canvas.pick(known, name, "predictor in this model")
    (mean, sd), values = rows.moments(value), np.unique(rows.values(value))
    variable = model.variables.get(own)
    if variable and variable.categories and (variable.is_nominal or values.size == 2):
        levels = variable.levels
        return Predictor(own, value, np.array(levels.codes, float), mean, sd, tuple(levels.names))
    if values.size == 2:
        return Predictor(own, value, values, mean, sd, tuple(f"{x:.4g}" for x in values))
    if variable and not variable.is_latent and not variable.gate:
        values = variable.values  # the observed range, which no stray imputation stretches
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    if any(value is each.column for each in model.latents):
        low, high = mean - _LATENT_REACH * sd, mean + _LATENT_REACH * sd
    return Predictor(own, value, np.linspace(low, high, GRID), mean, sd)


class Surface:
    def __init__(
        self,
        model: Model,
        rows: Rows,
        pair: tuple[Predictor, Predictor],
        own: tuple[Submodel, Equation],
    ) -> None:
        self.focal, self.moderator = pair
        self.rows, self.scale = rows, scale_name(*own)
        varied = [each.value for each in pair]
        self._terms = _terms(model, own[1], varied)
        self._point = rows.typical([value for _, value in self._terms], varied)

    def at(self, focal: Vector | float, moderator: Vector | float) -> Matrix:
        """Return the prediction at these values, by draw and grid point."""
        point = self._point | {self.moderator.value: moderator, self.focal.value: focal}
        size = np.broadcast(focal, moderator).size
        return np.asarray(sum(evaluate(c, point) * on_grid(x, point, size) for c, x in self._terms))

    def slopes(self, moderator: Vector) -> Matrix:
        """Return the focal predictor's slope at its mean, or its two categories' contrast."""
        focal = self.focal
        if focal.categories:
            return self.at(focal.grid[1], moderator) - self.at(focal.grid[0], moderator)
        centre = moderator if focal.value is self.moderator.value else focal.mean
        step = 1e-4 * focal.sd
        return (self.at(centre + step, moderator) - self.at(centre - step, moderator)) / (2 * step)

    def interacts(self) -> bool:
        xs, ws = (p.grid if p.categories else p.grid[5::15] for p in (self.focal, self.moderator))
        heights = np.array([self.at(xs, w)[-1] for w in ws])
        is_square = self.focal.value is self.moderator.value
        bends = np.diff(heights, 2) if is_square else np.diff(np.diff(heights), axis=0)
        return bool((np.abs(bends) > 1e-11 * np.abs(np.nan_to_num(heights)).max()).any())


def surface_of(run: Run, focal: object, moderator: object, outcome: object) -> Surface:
    model, rows = run.model, Rows(run)
    known = {own[1].name: own for own in _equations(model)}
    if not known:
        raise FacsemError("this fit only imputes, so it has no interaction; give it a MODEL")
    pair = _predictor(model, rows, focal), _predictor(model, rows, moderator)
    chosen = known.values() if outcome is None else [canvas.pick(known, outcome, "outcome")]
    surfaces = {own[1].name: Surface(model, rows, pair, own) for own in chosen}
    found = [name for name, each in surfaces.items() if each.interacts()]
    a, b = pair[0].name, pair[1].name
    if not found:
        where = "in any equation" if outcome is None else f"for '{outcome}'"
        raise FacsemError(
            f"the effect of '{a}' does not depend on '{b}' {where}; add {a}*{b} to the model"
        )
    if len(found) > 1:
        raise FacsemError(f"'{a}' and '{b}' interact for {listed(found)}; choose one with outcome=")
    return surfaces[found[0]]
