"""An expression whose mean over random inputs is each top-level unit's observed-data likelihood.

Unknowns that are jointly normal given the rest are integrated out exactly. The other latents of the
top level are inputs, which the caller proposes and importance-weights. Everything else is simulated
in the model's order, given what precedes it, from uniform inputs. A latent response is simulated
within its category, as in the GHK simulator (Hajivassiliou, McFadden and Ruud, 1996).
"""

from collections.abc import Sequence
from functools import partial, reduce

import numpy as np

from facsem.algebra import matrices
from facsem.algebra.expressions import (
    ONE,
    ZERO,
    Expr,
    call,
    choose,
    column,
    constant,
    exp,
    log,
    log_mass,
    shared,
    substitute,
    temporary_column,
    total,
    truncated_quantile,
)
from facsem.arrays import Vector
from facsem.errors import FacsemError
from facsem.kernels.normal import FAR
from facsem.model.structure import Equation, Model, Submodel, Variable
from facsem.sampling.density.factors import Factor
from facsem.sampling.density.integration import Elimination
from facsem.sampling.density.intervals import beyond, bounds, select
from facsem.sampling.density.layout import Layout, category_column
from facsem.sampling.density.systems import Response


class Integrand:
    def __init__(self, layout: Layout, submodels: Sequence[Submodel], smooth: bool = False) -> None:
        """Build the integrand of these submodels, which must be in the model's order.

        A missing category is read from its latent response, so it jumps as the parameters move.
        With `smooth` it is an input instead, and the expression can be differentiated.
        """
        self._smooth = smooth
        self._layout, self.top = layout, layout.model.design.top
        equations = {each for submodel in submodels for each in submodel.equations}
        self._normal = [f for f in layout.factors if f.block and f.block.equations[0] in equations]
        self._discrete = [layout.discrete[each] for each in submodels if each in layout.discrete]
        unknown = [
            u
            for s in reversed(submodels)
            for u in ([s.variable.column] if s in layout.discrete else s.responses)
            if u in layout.unknown or u in layout.censored
        ]
        unknown.sort(key=lambda u: u in layout.latents)
        exact, self._sequential = self._divided(unknown)

        self.latents = {
            u: temporary_column(f"the proposed {u.key.name}", u.level)
            for u in unknown
            if u not in exact and u in layout.latents and u.level == self.top
        }
        self.uniforms: list[Expr] = []  # inputs that are uniform
        self.codes: dict[Variable, Expr] = {}  # inputs that stand for missing discrete values
        self._values: dict[Expr, Expr] = dict(self.latents)
        self._scores: dict[Equation, Expr] = {}
        self._parts: list[tuple[int, Expr]] = []
        self._order = [each for submodel in submodels for each in submodel.equations]
        for submodel in submodels:
            self._take(submodel)
        self._integrate(exact)
        self.log_weight = total(
            layout.hierarchy.lift(part, level, self.top) for level, part in self._parts
        )

    def _divided(self, unknown: Sequence[Expr]) -> tuple[list[Expr], list[Factor]]:
        """The unknowns to integrate exactly, and the normal factors to simulate one by one."""
        layout, factors = self._layout, self._normal + self._discrete
        drawn = {u for each in layout.categorical for u in each.responses} | {*layout.censored}
        while True:
            sequential = [f for f in self._normal if drawn & {e.response for e in _equations(f)}]
            exact: list[Expr] = []
            for u in unknown:
                is_held = any(u in factor.columns for factor in sequential)
                if not is_held and all(factor.is_linear([*exact, u]) for factor in factors):
                    exact.append(u)
            rest = {u for u in unknown if u not in exact}
            rest -= {u for u in layout.latents if u.level == self.top}
            if rest <= drawn:
                return exact, sequential
            drawn |= rest

    def _substituted(self, value: Expr) -> Expr:
        """A model expression, with the values that have been simulated so far in place."""
        return shared(substitute(self._layout.lower_all([value])[0], self._values))

    def _uniform_input(self, name: str, level: int) -> Expr:
        self.uniforms.append(temporary_column(f"the share of {name}", level))
        return self.uniforms[-1]

    def _take(self, submodel: Submodel) -> None:
        variable = submodel.variable
        if submodel in self._layout.discrete:
            if variable.is_latent and variable.column not in self.latents:
                raise FacsemError("the likelihood under hev cannot be computed for three levels")
            if (
                not variable.is_latent
                and variable.inexact.any()
                and self._layout.predicts(submodel)
            ):
                code = self.codes[variable] = temporary_column(variable.name, variable.level)
                self._values[variable.column] = code - self._layout.offsets.get(variable.column, 0)
            density = substitute(self._layout.discrete[submodel].rest, self._values)
            self._parts.append((variable.level, density))
        elif submodel in self._layout.categorical:
            self._take_categorical(submodel)
        elif any(submodel.equations[0] in _equations(factor) for factor in self._sequential):
            self._take_continuous(submodel)

    def _conditional(self, equation: Equation) -> tuple[Expr, Expr]:
        """The equation's mean and SD, given the residuals before it in its block."""
        block = next(f.block for f in self._sequential if f.block and equation in f.block.equations)
        members = [each for each in self._order if each in block.equations]
        places = [block.equations.index(each) for each in members[: members.index(equation) + 1]]
        *weights, sd = matrices.cholesky(
            [[block.covariance(i, j) for j in places] for i in places]
        )[-1]
        shift = total(
            self._substituted(w) * self._scores[e] for w, e in zip(weights, members, strict=False)
        )
        scale = self._substituted(exp(equation.log_scale))
        return shared(
            self._substituted(equation.mean) + scale * shared(shift)
        ), scale * self._substituted(sd)

    def _take_continuous(self, submodel: Submodel) -> None:
        (equation,), variable, family = submodel.equations, submodel.variable, submodel.family
        (mean, sd), u, counted = self._conditional(equation), equation.response, ONE
        score = (self._substituted(equation.left) - mean) / sd
        density = (
            -0.5 * shared(score) * shared(score)
            - log(sd)
            + self._substituted(equation.log_jacobian)
        )
        if variable.inexact.any() and u not in self.latents:
            lower, upper = constant(-FAR), constant(FAR)
            if u in self._layout.censored:
                limit = self._substituted(family.left(submodel.limit, submodel.shape)[0])
                lower, upper = beyond(submodel, (limit - mean) / sd)
                self._parts.append((u.level, log_mass(lower, upper, u.level)))
            noise = truncated_quantile(lower, upper, self._uniform_input(equation.name, u.level))
            counted, drawn = variable.is_observed, shared(mean + sd * noise)
            drawn = family.invert_left(drawn, self._substituted(submodel.shape))
            self._values[u] = shared(choose(counted, u, drawn - self._layout.offsets[u]))
            score = choose(counted, score, noise)
        self._scores[equation] = shared(score)
        self._parts.append((u.level, call("mask", counted, density)))

    def _take_categorical(self, submodel: Submodel) -> None:
        variable, category, best = submodel.variable, category_column(submodel), ZERO
        is_input = self._smooth and variable.unknown.any() and self._layout.predicts(submodel)
        proposed = {}
        if is_input:
            code = self.codes[variable] = temporary_column(variable.name, variable.level)
            self._values[variable.column] = code
            places = (k * call("eq", code, each) for k, each in enumerate(variable.levels.codes))
            proposed[category] = shared(total(places))
        for k, equation in enumerate(submodel.equations, 1):
            if submodel.family.has_thresholds:
                ends = bounds(self._layout, Response(submodel))
            else:  # the chosen one beats those before it, and those after it do not
                ends = (
                    choose(call("eq", category, k), best, -FAR),
                    choose(call("lt", category, k), best, FAR),
                )
            (mean, sd), level = self._conditional(equation), variable.level
            if shift := self._layout.response_shifts.get(equation.response):
                mean = shared(mean - self._substituted(shift))
            lower, upper = (shared((substitute(end, proposed) - mean) / sd) for end in ends)
            self._scores[equation] = truncated_quantile(
                lower, upper, self._uniform_input(equation.name, level)
            )
            self._values[equation.response] = shared(mean + sd * self._scores[equation])
            self._parts.append((level, log_mass(lower, upper, level)))
            best = call("max", best, self._values[equation.response])
        if variable.unknown.any() and not is_input:
            self._values[variable.column] = self._code(submodel)

    def _code(self, submodel: Submodel) -> Expr:
        codes = [constant(each) for each in submodel.variable.levels.codes]
        drawn = [self._values[each] for each in submodel.responses]
        if submodel.family.picks_largest:
            best = reduce(partial(call, "max"), drawn, ZERO)
            return select([call("eq", each, best) for each in (ZERO, *drawn)], codes)
        passed = total(call("lt", cut, drawn[0]) for cut in self._layout.thresholds[submodel])
        return select([call("eq", shared(passed), k) for k in range(len(codes))], codes)

    def _integrate(self, exact: Sequence[Expr]) -> None:
        """Integrate out the normal unknowns.

        Where a cell is observed, its unknown is a dummy standard normal, whose integral is
        constant.
        """
        stand_ins = {u: column(f"the unknown {u.key.name}", u.level) for u in exact}
        values, factors = self._values | stand_ins, []
        for u in (each for each in exact if each not in self._layout.latents):
            seen = self._layout.continuous[u].variable.is_observed
            values[u] = choose(seen, u, stand_ins[u])
            factors.append(Factor(u.level, (call("mask", seen, stand_ins[u]),), [[ONE]]))
        factors += [f.substituted(values) for f in self._normal if f not in self._sequential]
        elimination = Elimination(self._layout, factors, [*stand_ins.values()])
        self._parts += [(f.level, f.log_density) for f in elimination.factors_at_zero()]
        self._parts += elimination.log_integrals()
        self._values, self._elimination = values, elimination

    def draws(self, columns: Sequence[Expr]) -> dict[Expr, Expr]:
        """Each column with its unknown cells drawn. Those integrated out get new inputs."""
        if not columns:
            return {}
        drawn = self._elimination.values(
            [self._normal_input(u.key.name, u.level) for u in self._elimination.unknowns]
        )
        return {u: substitute(self._substituted(u), drawn) for u in columns}

    def _normal_input(self, name: str, level: int) -> Expr:
        return truncated_quantile(constant(-FAR), constant(FAR), self._uniform_input(name, level))


def _equations(factor: Factor) -> Sequence[Equation]:
    return factor.block.equations if factor.block else ()


def row_constants(model: Model, submodels: Sequence[Submodel]) -> Vector:
    """The terms that the densities omit, constants and fixed Jacobians, in each unit's first row.

    A proposal's density lacks the normal's constant, as a normal latent's does. So a latent of
    another family needs it added.
    """
    found = np.zeros(len(model.design))
    for submodel in submodels:
        variable, family = submodel.variable, submodel.family
        first = model.design.levels[variable.level].first
        found[first] += np.where(variable.inexact, 0, family.log_constant(variable))[first]
        if variable.is_latent and not family.has_normal_residual:
            found[first] += 0.5 * np.log(2 * np.pi)
    return found


def constant_part(layout: Layout, submodels: Sequence[Submodel]) -> Vector:
    """The sum of those terms in each top-level unit."""
    design = layout.model.design
    return design.levels[design.top].totals(row_constants(layout.model, submodels))
