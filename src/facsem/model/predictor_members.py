"""The variables of the predictor model, with the latents that they get in their clusters."""

from collections.abc import Mapping, Sequence

import numpy as np

from facsem.algebra.expressions import ONE, Expr, shared
from facsem.arrays import Mask
from facsem.data.design import Design
from facsem.levels import nests_in
from facsem.model.families import predictor_family
from facsem.model.families.family import marginal_thresholds
from facsem.model.structure import Term, Variable
from facsem.model.variation import levels_of_variation

_ORDER = ("latent", "continuous", "ordinal", "nominal")


def _typical_response(variable: Variable) -> float:
    if variable.is_continuous:
        return variable.observed_mean(variable.column)
    return -float(marginal_thresholds(variable)[0]) if variable.is_ordinal else 0.0


class Members:
    def __init__(
        self,
        modelled: Sequence[Variable],
        design: Design,
        follow_ups: Sequence[str],
        trends: Mapping[str, Variable],
    ) -> None:
        """`trends` gives the time on which a variable has a random slope."""
        self._design, self._follow_ups = design, list(follow_ups)
        self.variables = list(modelled)
        self.owners = {each.name: each for each in modelled}  # the manifest variable of each
        # For each response and cluster mean, the latents that sum to its own cluster mean.
        self.above: dict[Expr, list[Expr]] = {}
        self.names: dict[Expr, str] = {}  # of their equations
        self.trends: dict[Expr, Term] = {}  # a response's random slope times the centred time
        self.typicals: dict[Expr, float] = {}
        for variable in modelled:
            levels = list(levels_of_variation(variable, design))
            for name, response in predictor_family(variable).responses(variable).items():
                self.names[response], self.typicals[response] = name, _typical_response(variable)
                stem, inner = name + ".latent" * (variable.categories is not None), response
                for level in levels:
                    if nests_in(inner.level, level):
                        mean = self._latent(f"{stem}.mean", level, variable, has_mean=True)
                        self.above[inner], inner = [mean], mean
                        self.typicals[mean] = self.typicals[response]
                    else:
                        self.above[response].append(
                            self._latent(f"{stem}.deviation", level, variable)
                        )
                if (time := trends.get(name)) and levels:
                    slope = self._latent(f"{name}${time.name}", levels[0], variable)
                    value = slope * shared(time.column - time.observed_mean(time.column))
                    self.trends[response] = Term(self.names[slope], ONE, value, value, random=slope)

    def _latent(self, stem: str, level: int, owner: Variable, has_mean: bool = False) -> Expr:
        name = f"{stem}[{self._design.levels[level].name}]"
        latent = Variable(name, "latent", np.full(len(self._design), np.nan), level=level)
        self.owners[name], self.names[latent.column] = owner, name
        if has_mean:
            self.variables.append(latent)
        else:  # it goes before those with a free mean, so that its own mean is 0
            self.variables.insert(0, latent)
            self.above[latent.column] = []
        return latent.column

    def place(self, variable: Variable) -> tuple[int, int]:
        """Return a key that sorts the variables into their sequence."""
        name = self.owners[variable.name].name
        later = self._follow_ups.index(name) if name in self._follow_ups else -1
        return later, _ORDER.index(variable.scale)

    def answered(self, variable: Variable) -> Mask | None:
        """Return the rows in which a follow-up is observed, or None for another variable."""
        owner = self.owners[variable.name]
        return ~owner.unknown if owner.name in self._follow_ups else None
