"""The rows of the estimates table, each an expression that is evaluated at every draw."""

from collections.abc import Iterator, Sequence

from facsem.algebra.expressions import ONE, ZERO, Expr, call, sqrt, total
from facsem.language.syntax import Name
from facsem.model.drafts import Pair
from facsem.model.scope import Labels
from facsem.model.structure import Equation, Model, Quantity, Term


def sample_variance(value: Expr) -> Expr:
    return call("covariance", value, value) if value.by_row else ZERO


def _explaining(equation: Equation, latents: Sequence[Expr]) -> list[Term]:
    """As in Blimp, a latent that stands in for the intercept explains nothing."""
    terms = [term for term in equation.terms if term.value.by_row and term.coefficient is not ZERO]
    unit = [term for term in terms if term.value in latents and term.coefficient is ONE]
    stand_ins = [term for term in unit if term.random] or unit[: equation.intercept is ZERO]
    return [term for term in terms if term not in stand_ins]


class Variances:
    """The parts of each outcome's variance."""

    def __init__(self, model: Model) -> None:
        latents = [variable.column for variable in model.latents]
        self._equations = {
            equation.name.lower(): equation
            for submodel in model.submodels
            for equation in submodel.equations
            if not submodel.automatic
        }
        self.terms = {each: _explaining(each, latents) for each in self._equations.values()}

    def explained(self, equation: Equation) -> Expr:
        return sample_variance(
            total(term.coefficient * term.value for term in self.terms[equation])
        )

    def total(self, equation: Equation) -> Expr:
        return self.explained(equation) + equation.variance

    def by_suffix(self, name: Name, suffix: str) -> Expr:
        equation = self._equations.get(name.key)
        if equation is None:
            raise name.at.error(f"'{name.word}' has no equation in MODEL, so it has no .{suffix}")
        if suffix == "residvar":
            return equation.variance
        return self.total(equation) if suffix == "totalvar" else self.explained(equation)


def parameter_rows(model: Model, pairs: Sequence[Pair], labels: Labels) -> Iterator[Quantity]:
    variances = {equation.name: equation.variance for equation in model.equations}
    for submodel in (each for each in model.submodels if not each.automatic):
        for equation in submodel.equations:
            for term in equation.terms:
                yield Quantity(
                    equation.name, "coefficient", term.name, term.coefficient, term.label
                )
            yield Quantity(
                equation.name, "variance", "", equation.variance, equation.variance_label
            )
        for k, value in enumerate(submodel.thresholds, 1):
            label = value.key if value.op == "parameter" and labels.has(value.key.lower()) else ""
            yield Quantity(submodel.variable.name, "threshold", str(k), value, label)
    for pair in pairs:
        covariance = pair.correlation * sqrt(variances[pair.left]) * sqrt(variances[pair.right])
        yield Quantity(pair.left, "covariance", pair.right, covariance)
        yield Quantity(pair.left, "correlation", pair.right, pair.correlation, pair.label)


def standardized_rows(variances: Variances) -> Iterator[Quantity]:
    for equation, terms in variances.terms.items():
        whole = variances.total(equation)
        for term in terms:
            value = term.coefficient * sqrt(sample_variance(term.value) / whole)
            yield Quantity(equation.name, "standardized", term.name, value)
        if terms:
            yield Quantity(
                equation.name, "r2", "coefficients", variances.explained(equation) / whole
            )
            yield Quantity(equation.name, "r2", "residual variation", equation.variance / whole)


def derived_rows(labels: Labels) -> Iterator[Quantity]:
    assigned = [statement.name for statement in labels.assigned.statements.values()]
    for name in (*labels.free.values(), *assigned):
        yield Quantity("", "derived", name.word, labels.name(name), name.word)
