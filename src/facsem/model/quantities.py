"""The rows of the estimates table, each an expression that is evaluated at every draw."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from facsem.algebra.expressions import ONE, ZERO, Expr, call, constant, exp, sqrt, total
from facsem.language.syntax import Name
from facsem.model.drafts import Pair
from facsem.model.families import DiscreteFamily
from facsem.model.scope import Labels
from facsem.model.structure import Equation, Model, Quantity, Submodel, Term


def sample_variance(value: Expr) -> Expr:
    return call("covariance", value, value) if value.by_row else ZERO


def _explaining(equation: Equation, latents: Sequence[Expr]) -> list[Term]:
    """As in Blimp, a latent that stands in for the intercept explains nothing."""
    terms = [term for term in equation.terms if term.value.by_row and term.coefficient is not ZERO]
    unit = [term for term in terms if term.value in latents and term.coefficient is ONE]
    stand_ins = [term for term in unit if term.random] or unit[: equation.intercept is ZERO]
    return [term for term in terms if term not in stand_ins]


def _mean(value: Expr) -> Expr:
    return call("mean", value) if value.by_row else value


def residual_variance(submodel: Submodel, equation: Equation) -> Expr | None:
    """Its mean over the rows. A logit has that of a logistic distribution, and a count none."""
    if not isinstance(submodel.family, DiscreteFamily):
        return equation.variance * _mean(exp(2 * equation.log_scale))
    imagined = submodel.family.latent_variance
    return None if imagined is None else constant(imagined)


class Variances:
    """The parts of each outcome's variance."""

    def __init__(self, model: Model) -> None:
        latents = [variable.column for variable in model.latents]
        self.residual = {
            equation: variance
            for submodel in model.submodels
            for equation in submodel.equations
            if not submodel.automatic and (variance := residual_variance(submodel, equation))
        }
        self._equations = {equation.name.lower(): equation for equation in self.residual}
        self.terms = {each: _explaining(each, latents) for each in self.residual}

    def explained(self, equation: Equation) -> Expr:
        return sample_variance(
            total(term.coefficient * term.value for term in self.terms[equation])
        )

    def total(self, equation: Equation) -> Expr:
        return self.explained(equation) + self.residual[equation]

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
        Quantity(equation.name, kind, each.name, each.coefficient, each.label) for each in terms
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
    for submodel in (each for each in model.submodels if not each.automatic):
        yield from _submodel_rows(submodel, labels)
    equations = {equation.name: equation for equation in model.equations}
    for pair in pairs:
        a, b = equations[pair.left], equations[pair.right]
        sds = sqrt(a.variance) * sqrt(b.variance) * _mean(exp(a.log_scale + b.log_scale))
        yield Quantity(pair.left, "covariance", pair.right, pair.correlation * sds)
        yield Quantity(pair.left, "correlation", pair.right, pair.correlation, pair.label)


def standardized_rows(model: Model, variances: Variances) -> Iterator[Quantity]:
    normal = {equation for block in model.blocks for equation in block.equations}
    for equation, terms in variances.terms.items():
        name, whole = equation.name, variances.total(equation)
        for term in terms if equation in normal else ():
            value = term.coefficient * sqrt(sample_variance(term.value) / whole)
            yield Quantity(name, "standardized", term.name, value)
        if terms:
            yield Quantity(name, "r2", "coefficients", variances.explained(equation) / whole)
            yield Quantity(name, "r2", "residual variation", variances.residual[equation] / whole)


def derived_rows(labels: Labels) -> Iterator[Quantity]:
    assigned = [statement.name for statement in labels.assigned.statements.values()]
    for name in (*labels.free.values(), *assigned):
        yield Quantity("", "derived", name.word, labels.name(name), name.word)
