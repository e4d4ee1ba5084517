"""The parts of each outcome's variance, from which R2 and standardized estimates follow."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement, product

from facsem.algebra.calculus import derivative
from facsem.algebra.expressions import (
    ONE,
    ZERO,
    Expr,
    factors_of,
    shared,
    statistic,
    total,
)
from facsem.data.cells import folded
from facsem.language.syntax import Name
from facsem.levels import is_above
from facsem.model.reported.covariances import (
    Covariances,
    PathGraph,
    mean_scale,
    sample_mean,
    sample_variance,
)
from facsem.model.structure import Equation, Model, Submodel, Term


def residual_variance(submodel: Submodel, equation: Equation) -> Expr | None:
    """Return the residual variance for R2, averaged over the rows, if the family has one."""
    variance = equation.variance * mean_scale(equation, equation)
    return submodel.family.residual_variance(submodel, variance)


@dataclass(frozen=True)
class Decomposition:
    """An outcome's variance in parts that sum to it."""

    explained: Expr  # by the coefficients; it takes in the covariances between the parts
    random: dict[str, Expr]  # by the random intercepts and slopes of each level
    residual: Expr
    terms: Sequence[tuple[Term, Expr]]  # those that are standardized, with their own variances

    @property
    def total(self) -> Expr:
        return shared(total((self.explained, self.residual, *self.random.values())))


class Variances:
    """The decomposition of each outcome's variance: the implied one, or else Blimp's."""

    def __init__(self, model: Model) -> None:
        self._design, self._latents = model.design, {each.column for each in model.latents}
        self._equations = {equation.response: equation for equation in model.equations}
        self._graph = graph = PathGraph(model)
        self._covariances = cache(lambda level, drawn: Covariances(graph, level, drawn))
        # A cluster-level latent with an estimated loading is a factor, and no random effect.
        self._factors = {
            factor
            for equation in model.equations
            for term in equation.terms
            for factor in factors_of(term.value)
            if term.coefficient.varies and is_above(factor.level, equation.response.level)
        }
        # Blimp's formula takes the predictors to be unrelated to the residual, unlike a loop's.
        decompose = (
            self._as_in_blimp if model.has_blimp_defaults and not model.loops else self._implied
        )
        self.of = {
            equation: decompose(equation, variance)
            for submodel in model.submodels
            for equation in submodel.equations
            if not submodel.automatic and (variance := residual_variance(submodel, equation))
        }
        self._by_name = {folded(equation.name): parts for equation, parts in self.of.items()}

    def _intercept_latents(self, equation: Equation) -> list[Term]:
        """Return the terms that are random intercepts, or latents in the intercept's place."""
        unit = [t for t in equation.terms if t.value in self._latents and t.coefficient is ONE]
        return [term for term in unit if term.random] or unit[: equation.intercept is ZERO]

    def _as_in_blimp(self, equation: Equation, residual: Expr) -> Decomposition:
        """Decompose by sample moments. A latent in the intercept's place explains nothing."""
        level, left_out = equation.response.level, self._intercept_latents(equation)
        terms = [term for term in _predictors(equation) if term not in left_out]
        effects = {
            t.random: derivative(t.value, t.random)
            for t in equation.terms
            if t.is_effect and t.random
        }
        return Decomposition(
            sample_variance(total(term.coefficient * term.value for term in terms), level),
            self._random_parts([*effects.items()], level),
            residual,
            [(term, sample_variance(term.value, level)) for term in terms],
        )

    def _implied(self, equation: Equation, residual: Expr) -> Decomposition:
        """Decompose by the covariances that the model implies."""
        level, drawn = equation.response.level, self._graph.treated_as_exogenous(equation)
        covariances = self._covariances(level, drawn)
        effects: list[tuple[Expr, Expr]] = []
        fixed = covariances.combination(self._fixed_terms(equation, ONE, effects))
        random = [(ONE, covariances.residual(self._equations[u], z)) for u, z in effects]
        own = [(ONE, covariances.residual(equation))]
        overlap = covariances.between(fixed, [*random, *own]) + covariances.between(random, own)
        own_equations = ((self._equations[u], z) for u, z in effects)
        effects_drawn = [(each.residual, z) for each, z in own_equations if each in drawn]
        intercepts = [
            term for term in self._intercept_latents(equation) if self._effect(term, level)
        ]
        return Decomposition(
            covariances.variance(fixed)
            + 2 * shared(overlap)
            + _dependence_variance(effects_drawn, level),
            self._random_parts(effects, level),
            residual,
            [
                (term, covariances.variance(covariances.combination([(ONE, term.value)])))
                for term in _predictors(equation)
                if term not in intercepts
            ],
        )

    def _effect(self, term: Term, level: int) -> Expr | None:
        """Return the cluster-level latent that is this term's random intercept or slope, if any."""
        if term.coefficient is not ONE:
            return None
        written = [term.random] if term.random else []
        candidates = written or [u for u in factors_of(term.value) if u not in self._factors]
        latents = (u for u in candidates if u in self._latents and u in self._graph.linear)
        return next((u for u in latents if is_above(u.level, level)), None)

    def _fixed_terms(
        self, equation: Equation, multiplier: Expr, effects: list[tuple[Expr, Expr]]
    ) -> Iterator[tuple[Expr, Expr]]:
        """Yield (coefficient, value) pairs, with each random effect replaced by its equation.

        Each effect and its multiplier are appended to `effects`.
        """
        for term in equation.terms:
            if effect := self._effect(term, equation.response.level):
                effects.append((effect, own := multiplier * derivative(term.value, effect)))
                yield from self._fixed_terms(self._equations[effect], own, effects)
            else:
                yield term.coefficient, multiplier * term.value

    def _effect_covariance(self, u: Expr, v: Expr) -> Expr:
        a, b = self._equations[u], self._equations[v]
        return self._graph.residual_covariances.get(a, {}).get(b, ZERO) * mean_scale(a, b)

    def _level_name(self, level: int) -> str:
        """Return the usual name of a nested level. Crossed ones have no rank, only identifiers."""
        return self._design.levels[level].name if self._design.is_crossed else f"level-{level + 1}"

    def _random_parts(self, effects: Sequence[tuple[Expr, Expr]], level: int) -> dict[str, Expr]:
        """Return the variance due to each level's random intercepts and slopes.

        These are Rights and Sterba's mean(z)' V mean(z) and tr(V Cov(z)), where the effects of one
        level have covariance V and multiply the terms z.
        """
        parts: dict[str, Expr] = {}
        for (u, a), (v, b) in product(effects, repeat=2):
            if u.level == v.level:
                name, covariance = (
                    f"{self._level_name(u.level)} random",
                    self._effect_covariance(u, v),
                )
                shares = {f"{name} intercepts": sample_mean(a, level) * sample_mean(b, level)}
                if a.by_row and b.by_row:
                    shares[f"{name} slopes"] = statistic("covariance", level, a, b)
                parts |= {key: parts.get(key, ZERO) + covariance * x for key, x in shares.items()}
        return parts

    def intraclass(self, equation: Equation) -> dict[int, Expr]:
        """Return each cluster level's share of the residual variance, with predictors at 0."""
        above = [
            t.value
            for t in self._intercept_latents(equation)
            if is_above(t.value.level, equation.response.level)
        ]
        between = {u.level: self._effect_covariance(u, u) for u in above}
        whole = total([self.of[equation].residual, *between.values()])
        return {level: variance / whole for level, variance in between.items()}

    def by_suffix(self, name: Name, suffix: str) -> Expr:
        parts = self._by_name.get(folded(name.word))
        if parts is None:
            raise name.at.error(
                f"'{name.word}' has no equation with a residual, so it has no .{suffix}"
            )
        values = {"residvar": parts.residual, "totalvar": parts.total, "coefvar": parts.explained}
        return values[suffix]


def _dependence_variance(effects: Sequence[tuple[Expr, Expr]], level: int) -> Expr:
    """Return the variance added because random effects are related to the terms they multiply.

    A series with a higher autoregression, for one, has a more variable lag. Each effect is given
    as its drawn deviation from its mean, with its term.
    """
    parts = []
    for (j, (u, a)), (k, (v, b)) in combinations_with_replacement(enumerate(effects), 2):
        if a.by_row or b.by_row:
            if_unrelated = statistic("covariance", level, u, v) * sample_mean(a * b, level)
            excess = statistic("covariance", level, a * u, b * v) - if_unrelated
            parts.append((1 if j == k else 2) * shared(excess))
    return total(parts)


def _predictors(equation: Equation) -> list[Term]:
    terms = [term for term in equation.terms if term.value.by_row and term.coefficient is not ZERO]
    return [term for term in terms if not term.is_effect]
