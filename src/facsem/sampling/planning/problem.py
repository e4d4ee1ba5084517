"""What the planning rules know of a model: its unknowns, sorted by how they enter the density."""

from collections.abc import Sequence
from functools import cached_property

from facsem.algebra.calculus import jumps
from facsem.algebra.expressions import Expr, leaves
from facsem.sampling.density.layout import Layout
from facsem.sampling.density.systems import Response
from facsem.sampling.planning import latent_planner
from facsem.sampling.planning.latent_planner import Group
from facsem.sampling.planning.parameter_moves import independent_groups
from facsem.sampling.planning.plan import ordered
from facsem.sampling.steps import polya_gamma
from facsem.sampling.steps.banded_rows import with_lags
from facsem.sampling.steps.polya_gamma_regression import Regression, faster_regressions, regressions


class Problem:
    """A model's unknowns and the form of its density. Nothing here depends on any rule.

    It settles the choices of parameterisation that several rules must share: which latents are
    non-centred, and which likelihoods are augmented with Pólya-gamma weights.
    """

    def __init__(self, layout: Layout, asks_for_weights: bool = False) -> None:
        self.layout, self._asks_for_weights = layout, asks_for_weights
        self.responses = [
            Response(s, k) for s in layout.categorical for k in range(len(s.equations))
        ]
        self.thresholds = set[Expr]().union(*layout.threshold_slots.values())
        parts = [part for factor in layout.factors for part in (*factor.atoms, factor.rest)]
        # The slots in which the density jumps; and those that are neither that nor thresholds.
        self.discontinuous = set(leaves("slot", *(each for part in parts for each in jumps(part))))
        self.smooth = layout.parameter_slots - self.thresholds - self.discontinuous

    @cached_property
    def normal_responses(self) -> list[Response]:
        """The latent responses that are truncated normal, given everything else."""
        layout = self.layout
        return [r for r in self.responses if layout.is_linear(*with_lags(layout, [r.column]))]

    @cached_property
    def integrable_responses(self) -> list[Response]:
        """The normal responses that have no lag, and so can be integrated out row by row."""
        return [r for r in self.normal_responses if not self.layout.series.involves(r.column)]

    @cached_property
    def regressions(self) -> list[Regression]:
        """The equations whose coefficients are drawn by Pólya-gamma weights of their own."""
        chosen = regressions if self._asks_for_weights else faster_regressions
        return [x for each in self.layout.discrete for x in chosen(self.layout, each, self.smooth)]

    @cached_property
    def _groups(self) -> list[Group]:
        slots = self.smooth.difference(*(each.columns for each in self.regressions))
        return list(independent_groups(self.layout, slots))

    @cached_property
    def noncentred_groups(self) -> list[Group]:
        """The independent groups of smooth slots whose latents are better non-centred."""
        return [
            (slots, latents)
            for slots, latents in self._groups
            if latents and latent_planner.suits_noncentring(self.layout, latents)
        ]

    @cached_property
    def centred_groups(self) -> list[Group]:
        """The other independent groups of smooth slots, some of which have no latents."""
        return [each for each in self._groups if each not in self.noncentred_groups]

    @cached_property
    def well_measured(self) -> set[Expr]:
        """The centred latents that are not normal, and that are better left so."""
        layout = self.layout
        latents = [u for _, each in self.centred_groups for u in each if not layout.is_linear(u)]
        return {u for u in latents if latent_planner.is_well_measured(layout, u)}

    @cached_property
    def augmented(self) -> list[polya_gamma.Augmented]:
        """The likelihoods whose Pólya-gamma weights make a centred latent conditionally normal.

        The latent can then be integrated out. A missing cell or a well-measured latent gets no
        weights, since a Newton proposal does as well at a fraction of the cost.
        """
        layout = self.layout
        latents = [
            u for _, each in self.centred_groups for u in each if u not in self.well_measured
        ]
        latents = latent_planner.allowed_by_weights(layout, latents)
        candidates = [
            polya_gamma.Augmented(layout, submodel)
            for submodel, factor in layout.discrete.items()
            if factor.involves(latents) and polya_gamma.is_efficient(submodel, layout)
        ]
        trial = self._given(candidates)
        normal = [each for each in latents if trial.is_linear(each)]
        return [each for each in candidates if each.likelihood.involves(normal)]

    @cached_property
    def augmented_layout(self) -> Layout:
        """The density given the Pólya-gamma weights."""
        return self._given(self.augmented)

    @cached_property
    def augmented_groups(self) -> list[Group]:
        """The centred groups that have latents, with the slots that can move given the weights."""
        fixed = set[Expr]().union(*(each.fixed_slots for each in self.augmented))
        return [(ordered(set(slots) - fixed), us) for slots, us in self.centred_groups if us]

    def _given(self, augmented: Sequence[polya_gamma.Augmented]) -> Layout:
        return self.layout.with_factors({each.likelihood: each.factor for each in augmented})
