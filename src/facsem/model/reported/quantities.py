"""The rows of the estimates table, each an expression that is evaluated at every draw."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from facsem.algebra.expressions import ZERO, Expr, exp, sqrt
from facsem.model.reading.covariances import Pair
from facsem.model.reading.labels import Labels
from facsem.model.reported.covariances import mean_scale
from facsem.model.reported.variances import Variances
from facsem.model.structure import Equation, Model, Quantity, Submodel, Term


def _term_rows(equation: Equation, kind: str, terms: Sequence[Term]) -> Iterator[Quantity]:
    return (
        Quantity(equation.name, kind, each.name, each.coefficient, each.label)
        for each in terms
        if not each.is_effect
    )


def _submodel_rows(submodel: Submodel, labels: Labels) -> Iterator[Quantity]:
    def label(value: Expr) -> str:
        return labels.by_parameter[value].word if value in labels.by_parameter else ""

    name, family = submodel.variable.name, submodel.family
    for equation in submodel.equations:
        yield from _term_rows(equation, "coefficient", equation.terms)
        if ratio_kind := family.link_of(submodel, equation).ratio_kind:
            ratios = _term_rows(equation, ratio_kind, equation.terms)
            yield from (
                replace(each, value=exp(each.value)) for each in ratios if each.value.varies
            )
        if family.has_variance:
            variance = equation.variance * mean_scale(equation, equation)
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
            variance = own.variance * mean_scale(own, own)
            yield Quantity(outcome, "random_variance", term + level, variance, own.variance_label)
            yield from _term_rows(own, "log_variance", own.variance_terms)
    equations = {equation.name: equation for equation in model.equations}
    for pair in pairs:
        a, b = equations[pair.left], equations[pair.right]
        sds = sqrt(a.variance) * sqrt(b.variance) * mean_scale(a, b)
        outcome, kind, term = pair.left, "", pair.right
        left, right = effects.get(pair.left), effects.get(pair.right)
        if left and right and left[0] == right[0]:
            outcome, kind, term = left[0], "random_", f"{left[1]},{right[1]}{left[2]}"
        covariance = pair.covariance or pair.correlation * sds
        yield Quantity(outcome, f"{kind}covariance", term, covariance, pair.covariance_label)
        yield Quantity(outcome, f"{kind}correlation", term, pair.correlation, pair.label)


def standardized_rows(model: Model, variances: Variances) -> Iterator[Quantity]:
    scaled = {equation for block in model.blocks for equation in block.equations}
    scaled.update(e for s in model.submodels if not s.variable.is_nominal for e in s.equations)
    for equation, parts in variances.of.items():
        name, whole = equation.name, parts.total
        if whole is ZERO:
            continue
        for term, variance in parts.terms if equation in scaled else ():
            value = term.coefficient * sqrt(variance / whole)
            yield Quantity(name, "standardized", term.name, value)
        if parts.terms or parts.random:
            shares = {"coefficients": parts.explained, **parts.random}
            for source, part in (shares | {"residual variation": parts.residual}).items():
                yield Quantity(name, "r2", source, part / whole)
        for level, share in variances.intraclass(equation).items():
            yield Quantity(name, "icc", f"[{model.design.levels[level].name}]", share)


def derived_rows(labels: Labels) -> Iterator[Quantity]:
    assigned = [statement.name for statement in labels.assigned.statements.values()]
    for name in (*labels.free.values(), *assigned):
        yield Quantity("", "derived", name.word, labels.name(name), name.word)
