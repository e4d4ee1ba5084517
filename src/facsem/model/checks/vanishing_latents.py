"""A warning for slopes on a latent whose variance may be zero, where the data allow any slope.

The slope then has tails like Cauchy's, which the sampler visits too seldom. Power-scaling may miss
this, since a default prior that is flat, or flat in standardized terms, has nothing to scale.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from facsem.algebra.expressions import Expr, factors_of, leaves
from facsem.errors import listed
from facsem.model.checks.markers import weak_marker_warnings
from facsem.model.structure import Model

# Of a variance's lower limit to its median. A variance 2 standard errors above zero gives 0.15,
# and that limit has a large Monte Carlo error.
_LEAST_RATIO = 0.2


def varies_only_with(value: Expr, latent: Expr) -> bool:
    """Whether some factor of a term would be constant if the latent were."""
    return any(leaves("column", each) == [latent] for each in factors_of(value))


def unbounded_slopes(model: Model, draws: Mapping[Expr, np.ndarray]) -> Iterator[str]:
    chosen = {x for prior in model.priors if prior.chosen for x in prior.parameters}
    default = model.parameters.keys() - chosen
    for submodel in model.submodels:
        if not submodel.variable.is_latent:
            continue
        own, latent = submodel.equations[0], submodel.variable.column
        if own.variance not in model.parameters or own.mean.by_row:
            continue
        slopes = [
            f"{equation.name} ~ {term.name}"
            for equation in (e for s in model.submodels if not s.automatic for e in s.equations)
            for term in equation.terms
            if term.coefficient in default and varies_only_with(term.value, latent)
        ]
        if slopes:
            lower, median = np.quantile(draws[own.variance], [0.025, 0.5])
            if lower < _LEAST_RATIO * median and own.name not in weak_marker_warnings(model):
                yield (
                    f"The variance of '{own.name}' may be zero, so the data hardly bound "
                    f"{listed(slopes)}. Such a slope has no reliable mean or SD, and its interval "
                    "may be too narrow. Give it a prior, or leave it out."
                )
