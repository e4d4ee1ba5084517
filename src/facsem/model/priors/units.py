"""Which latents and latent responses share a unit, within a model and across groups."""

from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from typing import TypeVar

from facsem.algebra.expressions import ZERO, Expr, leaves
from facsem.model.graphs import connected
from facsem.model.priors.standardization import Standardization
from facsem.model.structure import Equation, Model, Submodel

Member = TypeVar("Member", Equation, Submodel)


class Units:
    """Latents that share a loading share a unit, as do responses that share a threshold.

    A latent is known here by its equation, since its column has the same name in every group.
    """

    def __init__(
        self, models: Sequence[Model], terms: Sequence[Standardization], free: Collection[Expr]
    ) -> None:
        """`free` are the parameters that get default priors."""
        self._free = free
        self._loadings: dict[Equation, list[Expr]] = {
            equation: [*own.loadings[equation.response].values()]
            for model, own in zip(models, terms, strict=True)
            for equation in model.equations
            if equation.response in own.loadings
        }
        links: list[list[Hashable]] = [
            [latent, *(x for x in values if x in free)] for latent, values in self._loadings.items()
        ]
        submodels = [each for model in models for each in model.submodels]
        self._latents = _sets(links, self._loadings)
        self._responses = _sets(
            [[s, *leaves("parameter", *s.thresholds)] for s in submodels], submodels
        )
        parameters = {each for model in models for each in model.parameters}
        self._variance_keys: dict[Equation, Hashable] = {
            e: e.variance
            if e.variance in parameters or (e.variance is ZERO and not s.thresholds)  # sets no unit
            else self._latents.get(e) or self._responses[s]
            for s in submodels
            for e in s.equations
        }
        self._uses = Counter(self._variance_keys.values())

    def of_response(self, submodel: Submodel) -> Hashable:
        """Return a key for the unit of a latent response."""
        return self._responses[submodel]

    def variance_uses(self, equation: Equation) -> int:
        """Count the equations that have this free variance, or whose fixed one sets this unit."""
        return self._uses[self._variance_keys[equation]]

    def set_by(self, loading: Expr, latent: Equation) -> Sequence[Hashable]:
        """Return a key for each unit or origin that a fixed loading determines.

        It sets the latent's unit. If the latent's mean is free, it also sets the rate at which a
        fixed intercept determines that mean.
        """
        linked = self._latents[latent]
        if loading.varies:  # a constraint, as in effects coding, serves if nothing else does
            values = [x for each in linked for x in (*self._loadings[each], each.variance)]
            if not all(x.varies or x is ZERO for x in values):
                return []
        has_free_mean = all(each.intercept in self._free for each in linked)
        return [(linked, "unit"), (linked, "origin")][: 1 + has_free_mean]


def _sets(
    links: Sequence[Sequence[Hashable]], members: Collection[Member]
) -> dict[Member, tuple[Member, ...]]:
    """Map each member to those with which the links connect it."""
    known: dict[Hashable, Member] = {each: each for each in members}
    sets = [tuple(known[x] for x in linked if x in known) for linked in connected(links)]
    return {member: own for own in sets for member in own}
