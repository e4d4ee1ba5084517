"""The rows of the estimates table, each an expression that is evaluated at every draw."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

from facsem.algebra.calculus import derivative
from facsem.algebra.expressions import (
    ONE,
    ZERO,
    Expr,
    call,
    constant,
    exp,
    shared,
    sqrt,
    statistic,
    total,
)
from facsem.language.syntax import Name
from facsem.model.families import DiscreteFamily
from facsem.model.reading.drafts import Pair
from facsem.model.reading.scope import Labels
from facsem.model.structure import Equation, Model, Quantity, Submodel, Term


def sample_variance(value: Expr, level: int) -> Expr:
    if not value.by_row:
        return ZERO
    return call("max", statistic("covariance", level, value, value), 0.0)  # against rounding


def _stand_ins(equation: Equation, latents: Sequence[Expr]) -> list[Term]:
    """The latents that take the place of the intercept, or that are random intercepts."""
    unit = [term for term in equation.terms if term.value in latents and term.coefficient is ONE]
    return [term for term in unit if term.random] or unit[: equation.intercept is ZERO]


def _explaining(equation: Equation, latents: Sequence[Expr]) -> list[Term]:
    """As in Blimp, a latent that stands in for the intercept explains nothing."""
    left_out = _stand_ins(equation, latents)
    terms = [term for term in equation.terms if term.value.by_row and term.coefficient is not ZERO]
    return [term for term in terms if not term.is_effect and term not in left_out]


def _mean(value: Expr, level: int) -> Expr:
    return statistic("mean", level, value) if value.by_row else value


def _mean_scale(a: Equation, b: Equation) -> Expr:
    """What var() multiplies their residuals' covariance by, on average."""
    return _mean(exp(a.log_scale + b.log_scale), a.response.level)


def residual_variance(submodel: Submodel, equation: Equation) -> Expr | None:
    """Its mean over the rows. A logit has that of a logistic distribution, and a count none."""
    if not isinstance(submodel.family, DiscreteFamily):
        return equation.variance * _mean_scale(equation, equation)
    imagined = submodel.family.latent_variance
    return None if imagined is None else constant(imagined)


class Variances:
    """The parts of each outcome's variance."""

    def __init__(self, model: Model) -> None:
        latents = self._latents = [variable.column for variable in model.latents]
        self.covariances = {
            (a.response, b.response): block.covariance(i, j) * _mean_scale(a, b)
            for block in model.blocks
            for (i, a), (j, b) in product(enumerate(block.equations), repeat=2)
            if a.response in latents
        }
        self.residual = {
            equation: variance
            for submodel in model.submodels
            for equation in submodel.equations
            if not submodel.automatic and (variance := residual_variance(submodel, equation))
        }
        self._equations = {equation.name.lower(): equation for equation in self.residual}
        self.terms = {each: _explaining(each, latents) for each in self.residual}

    def explained(self, equation: Equation) -> Expr:
        predicted = total(term.coefficient * term.value for term in self.terms[equation])
        return sample_variance(predicted, equation.response.level)

    def random_parts(self, equation: Equation) -> dict[str, Expr]:
        """With z the random effects' terms and V their covariance: mean(z)' V mean(z), and tr(V
        Cov(z)).
        """
        own, parts = equation.response.level, dict[str, Expr]()
        effects = {
            t.random: derivative(t.value, t.random)
            for t in equation.terms
            if t.is_effect and t.random
        }
        for (u, a), (v, b) in product(effects.items(), repeat=2):
            if u.level == v.level:
                name, covariance = f"level-{u.level + 1} random", self.covariances.get((u, v), ZERO)
                shares = {f"{name} intercepts": _mean(a, own) * _mean(b, own)}
                if a.by_row and b.by_row:
                    shares[f"{name} slopes"] = statistic("covariance", own, a, b)
                parts |= {key: parts.get(key, ZERO) + covariance * x for key, x in shares.items()}
        return parts

    def total(self, equation: Equation) -> Expr:
        parts = (
            self.explained(equation),
            self.residual[equation],
            *self.random_parts(equation).values(),
        )
        return shared(total(parts))

    def intraclass(self, equation: Equation) -> dict[int, Expr]:
        """Each cluster level's share of the variance that is left when the predictors are at 0."""
        above = [
            t.value
            for t in _stand_ins(equation, self._latents)
            if t.value.level > equation.response.level
        ]
        between = {u.level: self.covariances[u, u] for u in above}
        return {
            k: v / total([self.residual[equation], *between.values()]) for k, v in between.items()
        }

    def by_suffix(self, name: Name, suffix: str) -> Expr:
        equation = self._equations.get(name.key)
        if equation is None:
            raise name.at.error(
                f"'{name.word}' has no equation with a residual, so it has no .{suffix}"
            )
        if suffix == "residvar":
            return self.residual[equation]
        return self.total(equation) if suffix == "totalvar" else self.explained(equation)


def _term_rows(equation: Equation, kind: str, terms: Sequence[Term]) -> Iterator[Quantity]:
    return (
        Quantity(equation.name, kind, each.name, each.coefficient, each.label)
        for each in terms
        if not each.is_effect
    )


def _submodel_rows(submodel: Submodel, labels: Labels) -> Iterator[Quantity]:
    def label(value: Expr) -> str:
        return str(value.key) if value.op == "parameter" and labels.has(value.key.lower()) else ""

    name, family = submodel.variable.name, submodel.family
    for equation in submodel.equations:
        yield from _term_rows(equation, "coefficient", equation.terms)
        if isinstance(family, DiscreteFamily):
            ratios = _term_rows(equation, family.ratio_kind, equation.terms)
            yield from (
                replace(each, value=exp(each.value)) for each in ratios if each.value.varies
            )
        elif variance := residual_variance(submodel, equation):
            yield Quantity(equation.name, "variance", "", variance, equation.variance_label)
        yield from _term_rows(equation, "log_variance", equation.variance_terms)
    for k, value in enumerate(submodel.thresholds, 1):
        yield Quantity(name, "threshold", str(k), value, label(value))
    if family.shape_role:
        yield Quantity(name, family.shape_role, "", submodel.shape, label(submodel.shape))


def parameter_rows(model: Model, pairs: Sequence[Pair], labels: Labels) -> Iterator[Quantity]:
    effects = {
        s.variable.name: (*s.effect, f"[{model.design.levels[s.variable.level].name}]")
        for s in model.submodels
        if s.effect
    }
    for submodel in (each for each in model.submodels if not each.automatic):
        own = submodel.equations[0]
        if submodel.effect is None or own.mean is not ZERO:
            yield from _submodel_rows(submodel, labels)
        elif submodel.family.shape_role:
            yield Quantity(submodel.effect[0], submodel.family.shape_role, "", submodel.shape)
        else:
            outcome, term, level = effects[own.name]
            variance = own.variance * _mean_scale(own, own)
            yield Quantity(outcome, "random_variance", term + level, variance, own.variance_label)
            yield from _term_rows(own, "log_variance", own.variance_terms)
    equations = {equation.name: equation for equation in model.equations}
    for pair in pairs:
        a, b = equations[pair.left], equations[pair.right]
        sds = sqrt(a.variance) * sqrt(b.variance) * _mean_scale(a, b)
        outcome, kind, term = pair.left, "", pair.right
        left, right = effects.get(pair.left), effects.get(pair.right)
        if left and right and left[0] == right[0]:
            outcome, kind, term = left[0], "random_", f"{left[1]},{right[1]}{left[2]}"
        yield Quantity(outcome, f"{kind}covariance", term, pair.correlation * sds)
        yield Quantity(outcome, f"{kind}correlation", term, pair.correlation, pair.label)


def standardized_rows(model: Model, variances: Variances) -> Iterator[Quantity]:
    normal = {equation for block in model.blocks for equation in block.equations}
    for equation, terms in variances.terms.items():
        name, whole = equation.name, variances.total(equation)
        for term in terms if equation in normal else ():
            value = term.coefficient * sqrt(
                sample_variance(term.value, equation.response.level) / whole
            )
            yield Quantity(name, "standardized", term.name, value)
        random = variances.random_parts(equation)
        if terms or random:
            yield Quantity(name, "r2", "coefficients", variances.explained(equation) / whole)
            yield from (
                Quantity(name, "r2", source, part / whole) for source, part in random.items()
            )
            yield Quantity(name, "r2", "residual variation", variances.residual[equation] / whole)
        for level, share in variances.intraclass(equation).items():
            yield Quantity(name, "icc", f"[{model.design.levels[level].name}]", share)


def derived_rows(labels: Labels) -> Iterator[Quantity]:
    assigned = [statement.name for statement in labels.assigned.statements.values()]
    for name in (*labels.free.values(), *assigned):
        yield Quantity("", "derived", name.word, labels.name(name), name.word)
