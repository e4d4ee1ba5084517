"""The parameters of all parts of the rows: their slots, and their prior in terms of those."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise

from facsem.algebra.calculus import terms_holding
from facsem.algebra.expressions import (
    Expr,
    call,
    constant,
    leaves,
    log,
    slot,
    substitute_all,
    total,
)
from facsem.model.structure import Model, joint_priors
from facsem.sampling.density.coordinates import Coordinates


class ParameterSpace:
    """All that the parts' layouts have in common. Parameters of one name are one parameter."""

    def __init__(self, models: Sequence[Model], held: Mapping[Expr, float] | None = None) -> None:
        """`held` fixes the centring means, which are otherwise at their start values."""
        self.models, self.coordinates = models, Coordinates(models)
        self.slots = list(self.coordinates.slots.values())  # and then those that steps ask for
        # A threshold is held as a gap from the one before, which may be another part's own.
        values = self.coordinates.values
        self.by_part = [set(leaves("slot", *(values[x] for x in m.parameters))) for m in models]
        uses = Counter(each for slots in self.by_part for each in slots)
        self.shared = {each for each, count in uses.items() if count > 1}
        self.held = {x: (held or model.start)[x] for model in models for x in model.held}
        self.lowering = self.coordinates.values | {x: constant(v) for x, v in self.held.items()}
        # Each term of the log prior, with the slots on which it depends.
        self.priors = [(x, set(leaves("slot", x))) for x in self._log_priors() if x.varies]
        walls = [prior.log_density for prior in joint_priors(models) if prior.is_wall]
        self.walled = set(leaves("slot", *substitute_all(walls, self.lowering)))

    def _log_priors(self) -> list[Expr]:
        densities = [prior.log_density for prior in joint_priors(self.models)]
        for submodel in (each for model in self.models for each in model.submodels):
            densities += [log(call("lt", a, b)) for a, b in pairwise(submodel.thresholds)]
        return substitute_all(densities, self.lowering) + self.coordinates.log_jacobians

    def log_prior(self, moved: Collection[Expr]) -> Expr:
        """The terms of the log prior, Jacobians included, that depend on these slots."""
        moved = set(moved)
        whole = total(density for density, slots in self.priors if not slots.isdisjoint(moved))
        return total(terms_holding(whole, moved))

    def new_slot(self) -> Expr:
        self.slots.append(slot(len(self.slots)))
        return self.slots[-1]
