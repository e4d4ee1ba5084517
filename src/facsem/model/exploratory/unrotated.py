"""The identified model that is sampled in place of one with exploratory factors.

As written, such a model is the same under any rotation of its factors. The sampled one has
uncorrelated factors of variance 1, and loadings that are triangular in some anchor items. Each
written parameter is then a function of the sampled ones and of a rotation, which is found for each
draw afterwards. Sets of factors that share loadings, in several groups or waves, share a rotation,
and only the first has its variances fixed.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations

from facsem.algebra.expressions import (
    ONE,
    ZERO,
    Expr,
    log,
    parameter,
    sqrt,
    substitute,
    substitute_all,
    total,
)
from facsem.algebra.matrices import Rows, cholesky
from facsem.model.exploratory.invariance import Turning, refusal, refuse_priors
from facsem.model.exploratory.statistics import (
    at_observed_data,
    in_unrotated_columns,
    statistics_in,
)
from facsem.model.graphs import connected
from facsem.model.loading_rules import FactorSet
from facsem.model.priors import distributions
from facsem.model.reported.variances import Variances
from facsem.model.starts.principal_axes import anchor_items
from facsem.model.structure import Basis, Block, Equation, Model, Prior, Quantity, Rotation

_PRIOR = "weak, and the same under every rotation"


def _loadings(model: Model, factors: FactorSet) -> Rows:
    terms = {e.name: {t.value: t.coefficient for t in e.terms} for e in model.equations}
    return [[terms[item][each] for each in factors.factors] for item in factors.items]


def _block(model: Model, factors: FactorSet) -> tuple[Block, int]:
    """Return the factors' own part of their block, and how many others they correlate with."""
    block = next(b for b in model.blocks for e in b.equations if e.response in factors.factors)
    own = [k for k, each in enumerate(block.equations) if each.response in factors.factors]
    if len(own) < len(factors.factors):
        raise refusal(factors, "their correlations are fixed. Ask for an orthogonal rotation")
    cells = {(b, a): (j, i) for (a, i), (b, j) in combinations(enumerate(own), 2)}
    part = Block(
        tuple(block.equations[k] for k in own),
        {new: block.correlation(*old) for new, old in cells.items()},
        {new: block.covariances[old] for new, old in cells.items() if old in block.covariances},
    )
    others = (k for k in range(len(block.equations)) if k not in own)
    return part, sum(block.correlation(own[0], k) is not ZERO for k in others)


def _correlation_parameters(block: Block) -> list[Expr]:
    values = {**block.correlations, **block.covariances}.values()
    return [each for each in values if each.op == "parameter"]


def _tied(models: Sequence[Model]) -> list[list[tuple[Model, FactorSet]]]:
    """Group the sets of factors that share a loading."""
    owners = {each: model for model in models for each in model.factor_sets}
    links: list[list[object]] = [
        [each, *(x for row in _loadings(model, each) for x in row if x.varies)]
        for each, model in owners.items()
    ]
    return [[(m, x) for x, m in owners.items() if x in linked] for linked in connected(links)]


def _substituted(model: Model, values: Mapping[Expr, Expr]) -> Model:
    """Return the model with some parameters fixed or renamed, and without their priors."""

    def renewed(equation: Equation) -> Equation:
        terms = (replace(t, coefficient=substitute(t.coefficient, values)) for t in equation.terms)
        return replace(equation, terms=tuple(terms), variance=substitute(equation.variance, values))

    def cells(old: Mapping[tuple[int, int], Expr]) -> dict[tuple[int, int], Expr]:
        return {
            cell: x for cell, value in old.items() if (x := substitute(value, values)) is not ZERO
        }

    new = {each: renewed(each) for each in model.equations}
    parameters = {values.get(x, x): each for x, each in model.parameters.items()}
    return replace(
        model,
        submodels=tuple(
            replace(s, equations=tuple(new[e] for e in s.equations)) for s in model.submodels
        ),
        blocks=tuple(
            Block(tuple(new[e] for e in b.equations), cells(b.correlations), cells(b.covariances))
            for b in model.blocks
        ),
        parameters={x: each for x, each in parameters.items() if x.varies},
        shared={own for x in model.shared if (own := values.get(x, x)).varies},
        priors=tuple(each for each in model.priors if values.keys().isdisjoint(each.parameters)),
    )


def _with_rows(model: Model, values: Sequence[Expr]) -> Model:
    """Return the model with new values for its quantities, and then for its tests."""
    found = iter(values)
    rows = tuple(replace(each, value=next(found)) for each in model.quantities)
    tests = (
        replace(t, constraints=tuple(next(found) for _ in t.constraints)) for t in model.wald_tests
    )
    return replace(model, quantities=rows, wald_tests=tuple(tests))


def _row_values(model: Model) -> list[Expr]:
    return [
        *(q.value for q in model.quantities),
        *(x for t in model.wald_tests for x in t.constraints),
    ]


def with_unit_variances(models: Sequence[Model]) -> list[Model]:
    """Fix the variances of exploratory factors, and if they are orthogonal their correlations."""
    fixed: dict[Expr, Expr] = {}
    for (model, first), *others in _tied(models):
        shape = first.criterion, len(first.factors), len(first.items)
        for each in (x for _, x in others if (x.criterion, len(x.factors), len(x.items)) != shape):
            raise refusal(each, "they share loadings with factors of another number or rotation")
        block = _block(model, first)[0]
        own = {e.variance: ONE for e in block.equations if e.variance.op == "parameter"}
        if first.criterion.is_orthogonal:
            own |= dict.fromkeys(_correlation_parameters(block), ZERO)
        refuse_priors(model, own)
        fixed |= own
    if not fixed:
        return list(models)
    return [
        _with_rows(_substituted(each, fixed), substitute_all(_row_values(each), fixed))
        for each in models
    ]


def _symbols(name: str, size: int) -> Rows:
    return [[parameter(f"{name}[{i}, {j}]") for j in range(size)] for i in range(size)]


def _standardized(model: Model, factors: FactorSet) -> Rows:
    """Return the loadings in units of the items' implied standard deviations."""
    parts = Variances(replace(model, has_blimp_defaults=False)).of
    whole = {equation.name: each.total for equation, each in parts.items()}
    variances = at_observed_data([whole.get(name, ONE) for name in factors.items], model)
    rows = zip(_loadings(model, factors), variances, strict=True)
    return [[x / sqrt(variance) for x in row] for row, variance in rows]


def _covariance_prior(model: Model, factors: FactorSet) -> Iterator[Prior]:
    """Yield an inverse Wishart, which no rotation alters, for factors that follow another set.

    Uniform correlations with other variables would depend on the rotation, but for the last term.
    """
    block, partners = _block(model, factors)
    if block.equations[0].variance.varies:
        if block.covariances:
            raise refusal(factors, "their covariances are constrained. Leave those free")
        size = len(block.equations)
        prior = distributions.inverse_wishart(block, 1.0, size + 1)
        factor = cholesky([[block.correlation(i, j) for j in range(i + 1)] for i in range(size)])
        change = -partners * total(log(row[-1]) for row in factor)
        yield replace(
            prior, log_density=prior.log_density + change, log_jacobian=prior.log_jacobian + change
        )


def _rotated_values(models: Sequence[Model], turnings: Sequence[Turning]) -> dict[Expr, Expr]:
    found: dict[Expr, Expr] = {}
    others = {each for turning in turnings for each in turning.other_uses()}
    for value, rotated, factors in (use for each in turnings for use in each.uses()):
        if found.setdefault(value, rotated) is not rotated or value in others:
            raise refusal(
                factors,
                f"'{value.key}' is held equal to a parameter that would turn differently. Between "
                "groups or waves, make an item's loadings equal on all the factors; only then can "
                "their other parameters be equal too",
            )
    for model in (each for each in models if each.factor_sets):
        refuse_priors(model, found)
    return found


def unrotated(models: Sequence[Model]) -> list[Model]:
    """Return the models to sample. Each one's `rotation` leads back to the one that was given."""
    if not (ties := _tied(models)):
        return list(models)
    zeros, positive = dict[Expr, Expr](), set[Expr]()
    sets, bases = dict[FactorSet, FactorSet](), dict[FactorSet, Basis]()
    for number, tie in enumerate(ties):
        (model, first), size = tie[0], len(tie[0][1].factors)
        anchors, loadings = anchor_items(model, first), _loadings(model, first)
        zeros |= {
            x: ZERO for k, item in enumerate(anchors) for x in loadings[item][k + 1 :] if x.varies
        }
        zeros |= dict.fromkeys(_correlation_parameters(_block(model, first)[0]), ZERO)
        # The last factor may be too weak to have a sign, and its rotation gives it one.
        positive.update(loadings[item][k] for k, item in enumerate(anchors[:-1]))
        basis = Basis(
            first.criterion,
            _symbols(f"rotation {number}", size),
            _symbols(f"inverse {number}", size),
        )
        for _, each in tie:
            sets[each] = replace(each, anchors=anchors, follows=each is not first)
            bases[sets[each]] = basis
    models = [replace(m, factor_sets=tuple(sets[x] for x in m.factor_sets)) for m in models]
    turnings = [Turning(model, bases, zeros) for model in models]
    values = _rotated_values(models, turnings)
    names = {x: parameter(f"{x.key} (unrotated)") for x in values} | zeros
    values = dict(zip(values, substitute_all(values.values(), names), strict=True))
    sampled = [_substituted(model, names) for model in models]
    leaders = tuple(
        replace(bases[each], loadings=_standardized(model, each))
        for model in sampled
        for each in model.factor_sets
        if not each.follows
    )
    found = []
    for written, model, turning in zip(models, sampled, turnings, strict=True):
        rows = in_unrotated_columns(_row_values(written), turning.scores, names)
        own = tuple(each for each in written.parameters if each in values)
        written = replace(_with_rows(written, rows), priors=(Prior(own, ZERO, _PRIOR),) * bool(own))
        bounds = {names[x]: replace(written.parameters[x], lower=0) for x in own if x in positive}
        priors = [p for each in model.factor_sets for p in _covariance_prior(model, each)]
        # A saved fit finds its draws by name, so a statistic's name follows from its content.
        statistics = (
            Quantity("", "derived", f"statistic {x.order}", x) for x in statistics_in(rows)
        )
        found.append(
            replace(
                model,
                parameters={**model.parameters, **bounds},
                priors=(*model.priors, *priors),
                quantities=tuple(statistics),
                wald_tests=(),
                rotation=Rotation(leaders, values, turning.scores, written),
            )
        )
    return found
