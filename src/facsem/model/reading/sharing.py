"""EQUAL: which parameters the groups share, by their labels, their statements or their kinds."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

from facsem.algebra.expressions import ONE, Expr, leaves, parameter
from facsem.errors import DataError, suggestion
from facsem.language.syntax import (
    Covariance,
    Equal,
    Loadings,
    Name,
    Node,
    Regression,
    Thresholds,
    names_in,
    spell,
)
from facsem.model.graphs import connected
from facsem.model.reading.drafts import Drafts
from facsem.model.reading.membership import Membership
from facsem.model.reading.outcomes import VARIANCE, read_outcome
from facsem.model.reading.scope import Scope
from facsem.model.reading.terms import term_values
from facsem.model.structure import Submodel, Variable

KINDS = (
    *("loadings", "intercepts", "thresholds", "residuals"),
    *("slopes", "means", "variances", "correlations"),
)

Place = tuple[str, ...]  # an operator and its operands, alike in every group


class _Site(NamedTuple):
    """A place in one group's model where a free parameter stands."""

    place: Place
    kinds: tuple[str, ...]
    value: Expr


@dataclass(frozen=True)
class Reading:
    """One group's statements, as read."""

    scope: Scope
    drafts: Drafts


def with_shared_parameters(
    equals: Sequence[Equal], readings: Sequence[Reading]
) -> list[Membership]:
    """Return memberships that share what EQUAL lists. In the readings, nothing is shared yet."""
    sites = [[*_sites(each)] for each in readings]
    links: list[list[Hashable]] = []
    exempt = {
        site.value
        for equal in equals
        if equal.is_exception
        for site in _selected(equal, readings, sites)
    }
    for equal in (each for each in equals if not each.is_exception):
        chosen = _selected(equal, readings, sites)
        links += [[site.value, site.place] for site in chosen if site.value not in exempt]
    shared: dict[Expr, Expr] = {}
    for linked in connected(links):
        own = [each for each in linked if isinstance(each, Expr)]
        shared |= dict.fromkeys(own, parameter(own[0].key.rpartition(" [")[0]))
    _check_references(readings, shared)
    return [
        replace(
            each.scope.catalog.membership,
            equal=shared,
            free_means=_compared_means(each, shared) if number else (),
        )
        for number, each in enumerate(readings)
    ]


def _check_references(readings: Sequence[Reading], shared: Mapping[Expr, Expr]) -> None:
    """Refuse to share a coefficient that would compare with another category in each group."""
    references: dict[tuple[Expr, str], set[str]] = {}
    for reading in readings:
        nominal = [each for each in reading.scope.catalog.known.values() if each.is_nominal]
        for submodel, variable in product(reading.drafts.submodels(), nominal):
            for value, own in _references(submodel, variable):
                if value in shared and own:
                    common = references.setdefault((shared[value], variable.name), own)
                    common &= own
    for (value, name), common in references.items():
        if not common:
            raise DataError(
                f"'{value.key}' cannot be EQUAL, since the groups do not all have the reference "
                f"category of '{name}'. Choose one that all have, as in 'NOMINAL: {name}(code);', "
                "or write out each dummy code of a predictor"
            )


def _references(submodel: Submodel, variable: Variable) -> Iterator[tuple[Expr, set[str]]]:
    """Yield each coefficient that compares with some categories of a nominal, and their codes."""
    codes = variable.dummy_codes(0)
    for equation in submodel.equations:
        if submodel.variable.name == variable.name:
            yield from ((term.coefficient, {next(iter(codes))}) for term in equation.terms)
        elif written := {term.written for term in equation.terms} & {*codes.values()}:
            for term in equation.terms:
                if term.written is ONE or variable.column in leaves("column", term.written):
                    yield term.coefficient, {x for x in codes if codes[x] not in written}


def _sites(reading: Reading) -> Iterator[_Site]:
    labels, drafts = reading.scope.labels, reading.drafts
    found = [site for submodel in drafts.submodels() for site in _of_submodel(submodel, drafts)]
    for pair in drafts.pairs():
        place = ("~~", *sorted((pair.left, pair.right)))
        found += [
            _Site(place, ("correlations",), pair.correlation),
            _Site(place, (), pair.covariance or ONE),
        ]
    for name in (*labels.in_model.values(), *labels.free.values()):
        found.append(_Site(("label", name.key), (), labels.name(name)))
    return (each for each in found if each.value.op == "parameter")


def _of_submodel(submodel: Submodel, drafts: Drafts) -> Iterator[_Site]:
    variable = submodel.variable
    # With its first threshold at 0, an ordinal variable's intercept stands for that threshold.
    is_anchored = bool(submodel.thresholds) and not submodel.thresholds[0].varies
    intercept = ("means",) if variable.is_latent else ("intercepts", *["thresholds"] * is_anchored)
    spread = ("variances",) if variable.is_latent else ("residuals",)
    for equation in submodel.equations:
        for term in equation.terms:
            kind = "loadings" if (variable.name, term.written) in drafts.loadings else "slopes"
            kinds = intercept if term.written is ONE else (kind,)
            yield _Site(("~", equation.name, term.name.lower()), kinds, term.coefficient)
        for term in equation.variance_terms:
            place = ("~", f"{VARIANCE}({equation.name})", term.name.lower())
            yield _Site(place, spread, term.coefficient)
        yield _Site(("~~", variable.name, variable.name), spread, equation.variance)
    if submodel.family.shape_role:
        operator = "shape" if submodel.family.has_variance else "~~"
        yield _Site((operator, variable.name, variable.name), spread, submodel.shape)
    for k, value in enumerate(submodel.thresholds, 1):
        yield _Site(("|", variable.name, f"t{k}"), ("thresholds",), value)


def _selected(
    equal: Equal, readings: Sequence[Reading], sites: Sequence[Sequence[_Site]]
) -> list[_Site]:
    """Return the sites, in all groups, that one entry of EQUAL names. It must name some."""
    what, found = equal.what, list[_Site]()
    is_label = isinstance(what, Name) and readings[0].scope.labels.has(what.key)
    latents = {key for each in readings for key in each.scope.catalog.latents}
    for reading, own in zip(readings, sites, strict=True):
        if isinstance(what, Name):
            found += [
                x
                for x in own
                if (x.place == ("label", what.key) if is_label else what.key in x.kinds)
            ]
        elif all(
            x.key in reading.scope.catalog.latents for x in names_in(what) if x.key in latents
        ):
            places = set(_places(what, reading.scope))
            found += [each for each in own if each.place in places]
    if found:
        return found
    if not isinstance(what, Name):
        raise what.at.error("no group's model has a free parameter of this kind to make equal")
    if is_label:
        raise what.at.error(f"'{what.word}' is computed from other labels; make those equal")
    if what.key in KINDS:
        hint = ", or write them with '->'" * (what.key == "loadings")
        raise what.at.error(f"the model has no free {what.key}; take them out of EQUAL{hint}")
    words = [word for each in readings for word in each.scope.labels.words]
    hint = suggestion(what.word, [*KINDS, *words]) or f"; the kinds are {', '.join(KINDS)}"
    raise what.at.error(f"'{what.word}' is no label and no kind of parameter{hint}")


def _places(
    statement: Regression | Loadings | Covariance | Thresholds, scope: Scope
) -> list[Place]:
    """Return the places that a statement names in one group."""
    match statement:
        case Regression():
            return [x for t in statement.terms for x in _slopes(statement.outcome, t.value, scope)]
        case Loadings():
            pairs = [(t.value, s.value) for s in statement.sources for t in statement.targets]
            return [x for outcome, term in pairs for x in _slopes(outcome, term, scope)]
        case Covariance():
            sides = (_equations(x, scope) for x in (statement.left, statement.right))
            return [("~~", *sorted(pair)) for pair in product(*sides)]
        case Thresholds():
            name = read_outcome(statement.variable, scope).variable.name
            return [("|", name, spell(term.value).lower()) for term in statement.terms]


def _equations(outcome: Node, scope: Scope) -> list[str]:
    """Name the equations for which a left side stands in one group."""
    if scope.catalog.membership.lacks(spell(outcome)):
        return []
    found = read_outcome(outcome, scope)
    if found.part == VARIANCE:
        return [f"{VARIANCE}({found.variable.name})"]
    return [found.part] if found.part else [*found.variable.regressors()]


def _slopes(outcome: Node, term: Node, scope: Scope) -> list[Place]:
    if not (equations := _equations(outcome, scope)):
        return []
    return [("~", e, name.lower()) for e in equations for name, _ in term_values(term, scope)]


def _compared_means(reading: Reading, shared: dict[Expr, Expr]) -> set[str]:
    """Return the latents that have an indicator whose intercept and loading are the same in all.

    That indicator's mean can differ between groups only through the latent's.
    """
    submodels = reading.drafts.submodels()
    latents = {s.variable.column: s.variable.name for s in submodels if s.variable.is_latent}
    return {
        latents[term.written]
        for submodel in submodels
        for equation in submodel.equations
        if equation.intercept in shared
        or (submodel.thresholds and submodel.thresholds[0] in shared)
        for term in equation.terms
        if term.written in latents and term.random is None
        if term.coefficient in shared or not term.coefficient.varies
    }
