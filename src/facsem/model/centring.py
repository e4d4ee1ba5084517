"""CENTER and cluster means: the expressions that replace a variable wherever it predicts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from facsem.algebra.expressions import (
    ZERO,
    Expr,
    column,
    constant,
    evaluate,
    leaves,
    substitute,
    unnamed,
)
from facsem.data.design import Design
from facsem.language.syntax import Name, Script
from facsem.levels import WHOLE_SAMPLE, nests_in
from facsem.model.predictors import PredictorModel
from facsem.model.reading.catalog import Catalog, ClusterMean
from facsem.model.structure import Lag, Point, Submodel, Term, Variable

_GRAND_MEAN, _GROUP_MEAN = ("grandmean", "cgm"), ("groupmean", "cwc")


@dataclass(frozen=True)
class CentringRequest:
    """One entry of CENTER."""

    name: str
    within: int | None  # the level of the clusters at whose means it is centred, if any
    mean: Expr | None = None  # if it is the variable's cluster mean that is centred

    @property
    def text(self) -> str:
        return f"{self.mean or self.name} at the {'cluster' if self.within else 'grand'} mean"


def centring_requests(script: Script, catalog: Catalog) -> list[CentringRequest]:
    found: dict[tuple[str, Expr | None], CentringRequest] = {}
    for member in script.lists.get("center", []):
        name, group = member.name, member.group
        if group and group.key not in (*_GRAND_MEAN, *_GROUP_MEAN):
            raise group.at.error("write 'grandmean =' or 'groupmean =' here")
        within, mean = bool(group and group.key in _GROUP_MEAN), None
        if name.key.endswith(".mean") and not catalog.has(name.word):
            name = replace(name, word=name.word.rpartition(".")[0], level=None)
            _refuse_mean_of_nominal(name, catalog)
            mean = catalog.cluster_mean(catalog.variable(name), member.name)
        word = catalog.column_name(name)
        level = _centring_level(name, member.name, mean, catalog) if within else None
        request = CentringRequest(word, level, mean)
        if found.setdefault((request.name, mean), request) != request:
            raise name.at.error(f"'{name.word}' is centred in two ways; keep one")
    return list(found.values())


def _centring_level(name: Name, written: Name, mean: Expr | None, catalog: Catalog) -> int:
    """Return the level just above a variable or its `mean`. Brackets choose among crossed ones."""
    own = (mean or catalog.variable(name)).level
    if not catalog.design.above(own):
        top = catalog.design.levels[own].name
        raise name.at.error(
            f"'{written.word}' has one value for each cluster of '{top}', so it cannot be "
            "centred within them; use grandmean"
            if top
            else f"'{name.word}' has no clusters above it; add CLUSTERID, or use grandmean"
        )
    return catalog.above(own, name if catalog.design.is_crossed else replace(name, level=None))


def _refuse_mean_of_nominal(name: Name, catalog: Catalog) -> None:
    stem = name if catalog.has(name.word) else replace(name, word=name.word.rpartition(".")[0])
    if catalog.has(stem.word) and (variable := catalog.variable(stem)).is_nominal:
        example = next(iter(variable.dummy_codes()), variable.name)
        raise name.at.error(
            "CENTER does not take the cluster means of dummy codes; subtract a number in MODEL, "
            f"as in '({example}.mean - 0.3)'"
        )


class Centring:
    """Finds each centre and cluster mean, and substitutes them into the terms."""

    def __init__(
        self,
        variables: Mapping[str, Variable],
        design: Design,
        predictors: PredictorModel,
        written: Sequence[Submodel],
        catalog: Catalog,
    ) -> None:
        self._variables, self._design, self._predictors = variables, design, predictors
        self._written, self._remarks = (
            {each.variable.name: each for each in written},
            catalog.remarks,
        )
        self._membership, self._is_manifest = (
            catalog.membership,
            "manifest" in catalog.script.options,
        )
        self.centres: dict[Expr, Expr] = {}  # by column or dummy code
        self._means: dict[Expr, Expr] = {}  # what each `x.mean` is
        self.held: dict[Expr, Expr] = {}
        self.known: Point = {}
        self.observed_means: dict[Expr, Expr] = {}
        self.response_scales = predictors.response_scales

    def read(
        self,
        requests: Sequence[CentringRequest],
        means: Mapping[Expr, ClusterMean],
        lags: Sequence[Lag],
    ) -> None:
        """Find the centres. The written submodels must be ordered with predictors first."""
        order = [*(name for name in self._variables if name not in self._written), *self._written]
        for name in order:
            variable = self._variables[name]
            for symbol, mean in (each for each in means.items() if each[1].name == name):
                self._means[symbol] = self._cluster_mean(variable, mean.of, mean.level)
            for request in (each for each in requests if each.name == name):
                for value in variable.regressors(first=0).values():
                    target = request.mean or value
                    self.centres[target] = (
                        self._cluster_mean(variable, value, request.within)
                        if request.within
                        else self._grand_mean(variable, value)
                    )
        for lag in lags:
            if lag.source in self.centres:
                self.centres[lag.column] = self.centres[lag.source]

    def _grand_mean(self, variable: Variable, value: Expr) -> Expr:
        # All groups get one centre, or their intercepts would refer to different values.
        parts = filter(None, (variable, variable.gate))
        if (pooled := self._membership.pooled_values(parts, value)) is not None:
            return constant(float(np.nanmean(pooled)))
        if self._predictors.has_mean(variable):
            return self._predictors.mean(variable, WHOLE_SAMPLE)
        if not (variable.gate or variable).inexact.any():
            return constant(variable.observed_mean(value))
        self.held[centre := self._membership.parameter(f"mean({value.key})")] = unnamed(value)
        return centre

    def _cluster_mean(self, variable: Variable, value: Expr, level: int) -> Expr:
        if self._is_manifest:
            return self._observed_cluster_mean(variable, value, level)
        if self._predictors.has_mean(variable):
            return self._predictors.mean(variable, level)
        if implied := self._implied_mean(variable, level):
            return implied
        if variable.name in self._written or variable.unknown.any():
            self._remarks.notes.append(
                f"The cluster means of '{value.key}' are the observed ones, not latent."
            )
        return self._observed_cluster_mean(variable, value, level)

    def _observed_cluster_mean(self, variable: Variable, value: Expr, level: int) -> Expr:
        means = self._design.levels[level].means(evaluate(value, variable.plausible_data))
        symbol = column(f"the observed mean of {value.key}", level)
        self.known[symbol] = np.where(np.isnan(means), variable.observed_mean(value), means)
        self.observed_means[symbol] = unnamed(value)
        return symbol

    def _implied_mean(self, variable: Variable, level: int) -> Expr | None:
        """Return the variable's equation at its predictors' cluster means, if that is its mean."""
        own = self._written.get(variable.name)
        if own is None or not own.family.has_identity_link or variable.gate:
            return None
        mean, means = self.centred(own).equations[0].mean, {}
        by_column = {each.column: each for each in self._variables.values()}
        for each in (c for c in leaves("column", mean) if not nests_in(level, c.level)):
            other = by_column.get(each)
            if other and other.name in self._written and self._written[other.name].effect:
                means[each] = ZERO
            elif other and (other.is_continuous or other.is_ordinal):
                means[each] = self._cluster_mean(other, each, level)
            else:
                return None
        return substitute(mean, means)

    def apply(self, written: Expr) -> Expr:
        """Return a written value with its variables centred and its cluster means filled in."""
        new = {value: value * scale for value, scale in self.response_scales.items()} | self._means
        new |= {value: new.get(value, value) - centre for value, centre in self.centres.items()}
        return unnamed(substitute(written, new))

    def centred(self, submodel: Submodel) -> Submodel:
        equations = [
            replace(
                each, terms=self._terms(each.terms), variance_terms=self._terms(each.variance_terms)
            )
            for each in submodel.equations
        ]
        return replace(submodel, equations=tuple(equations))

    def _terms(self, terms: tuple[Term, ...]) -> tuple[Term, ...]:
        return tuple(replace(term, value=self.apply(term.written)) for term in terms)
