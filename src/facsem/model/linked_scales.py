"""Which variables an equality puts on one scale, across groups or across waves.

Rescaling each of them alone would break the equality, so they all follow the first. Across groups
they are variables of the same name. Across waves they are indicators of different factors.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from facsem.algebra.expressions import ONE, Expr, leaves
from facsem.model.graphs import connected
from facsem.model.structure import Equation, Model, joint_priors


class _Site(NamedTuple):
    """A place for a parameter, with the variables whose scales it depends on."""

    value: Expr
    kind: str
    variables: tuple[Equation, ...]  # the first is the one whose equation it is in


class LinkedScales:
    """`units` and `origins` map each variable that follows another to the one that it follows."""

    def __init__(self, models: Sequence[Model]) -> None:
        """Take the groups' models, the reference first."""
        self._group = {e: k for k, m in enumerate(models) for s in m.in_order for e in s.equations}
        self._cuts = {e: s.thresholds for m in models for s in m.submodels for e in s.equations}
        self._factors: dict[Equation, list[Equation]] = {}  # of each manifest variable
        sites = [site for model in models for site in self._sites(model)]
        # Parameters that a prior holds near one another count as equal.
        near = connected(
            leaves("parameter", p.log_density) for p in joint_priors(models) if p.chosen
        )
        self._first_near = {each: linked[0] for linked in near for each in linked}
        self._unit_links: list[Sequence[Equation]] = []
        self._origin_links: list[Sequence[Equation]] = []
        users = defaultdict(list)
        for site in sites:
            for each in leaves("parameter", site.value):
                users[self._first_near.get(each, each), site.kind].append(site)
        for pair in (pair for own in users.values() for pair in self._counterparts(own)):
            self._link(*pair)
        for pair in self._markers(sites):
            self._link(*pair)
        self.units = self._leaders([*self._unit_links, *self._origin_links])
        self.origins = self._leaders(self._origin_links)

    def _sites(self, model: Model) -> Iterator[_Site]:
        equations = {each.response: each for each in model.equations}
        latents = {equations[each.column] for each in model.latents}
        for own in model.equations:
            factors = [x for t in own.terms if (x := equations.get(t.value)) and x in latents]
            self._factors[own] = [] if own in latents else factors
            yield _Site(own.variance, "variance", (own,))
            yield from (_Site(each, "threshold", (own,)) for each in self._cuts[own])
            for term in own.terms:
                sources = [equations[x] for x in leaves("column", term.value) if x in equations]
                kind = "intercept" if term.value is ONE else "slope"
                yield _Site(term.coefficient, kind, (own, *sources))
        for block in model.blocks:
            for (i, j), value in block.covariances.items():
                yield _Site(value, "covariance", (block.equations[i], block.equations[j]))

    def _counterparts(self, sites: Sequence[_Site]) -> Iterator[tuple[_Site, _Site]]:
        """Pair the uses of one parameter that are the same place in other groups or waves."""
        by_name, by_group = defaultdict(list), defaultdict(list)
        for site in sites:
            by_name[tuple(each.name for each in site.variables)].append(site)
            by_group[self._group[site.variables[0]]].append(site)
        for own in by_name.values():
            yield from pairwise(own)
        for own in by_group.values():
            factors = [self._factors[each.variables[0]] for each in own]
            if all(factors) and len(set().union(*factors)) == sum(map(len, factors)):
                yield from pairwise(own)

    def _markers(self, sites: Sequence[_Site]) -> Iterator[tuple[_Site, _Site]]:
        """Pair the fixed loadings of factors that share a unit, which are equal without a label."""
        units, fixed = self._leaders(self._unit_links), defaultdict(list)
        for site in (each for each in sites if not each.value.varies and len(each.variables) == 2):
            if site.variables[1] in self._factors[site.variables[0]]:
                fixed[site.variables[1]].append(site)
        for factor, leader in units.items():
            pairs = zip(fixed[leader], fixed[factor], strict=False)
            yield from (pair for pair in pairs if pair[0].value is pair[1].value)

    def _link(self, first: _Site, second: _Site) -> None:
        self._unit_links += zip(first.variables, second.variables, strict=False)
        a, b = first.variables[0], second.variables[0]
        has_same_cuts = first.kind == "threshold" or self._cuts[a] == self._cuts[b]
        if first.kind in ("intercept", "threshold") or (self._factors[a] and has_same_cuts):
            self._origin_links.append((a, b))
            # An equal intercept puts a difference in the item's level down to its factors.
            if first.kind == "intercept" or a.intercept is b.intercept:
                self._origin_links += zip(self._factors[a], self._factors[b], strict=False)

    def _leaders(self, links: Sequence[Sequence[Equation]]) -> dict[Equation, Equation]:
        return {
            each: linked[0]
            for linked in connected([*([x] for x in self._group), *links])
            for each in linked[1:]
        }


def with_earlier_groups(models: Sequence[Model]) -> list[Model]:
    """Tell each group's model of the earlier ones in which its shared parameters first occur."""
    found, first = list[Model](), dict[Expr, int]()
    for number, model in enumerate(models):
        earlier = sorted({first.setdefault(each, number) for each in model.shared} - {number})
        found.append(replace(model, earlier_groups=tuple(found[k] for k in earlier)))
    return found
