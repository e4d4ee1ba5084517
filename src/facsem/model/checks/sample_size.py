"""Equations with too few rows, or too few clusters, for their parameters."""

import math

from facsem.algebra.expressions import Expr
from facsem.errors import DataError
from facsem.model.checks.identification import covariance_priors
from facsem.model.priors.shrinkage import shrunk_submodels
from facsem.model.reading.catalog import Remarks
from facsem.model.structure import Block, Model


def check_sample_size(
    block: Block, model: Model, unrestricted: set[Expr], remarks: Remarks
) -> None:
    """Refuse an equation that the data cannot identify, or whose posterior is improper.

    Where only the default priors keep the posterior proper, it warns.
    """
    size, doubts = len(block.equations), []
    priors = covariance_priors(model, block)
    wishart = next(
        (p.wishart for p in priors if p.parameters == tuple(block.covariance_parameters)), None
    )
    has_defaults = not priors and unrestricted.issuperset(block.covariance_parameters)
    for submodel in (s for s in model.submodels if s.equations[0] in block.equations):
        variable, equation = submodel.variable, submodel.equations[0]
        if not (variable.is_continuous or variable.level):
            continue
        level, is_latent = model.design.levels[variable.level], variable.is_latent
        seen = len(level) if is_latent else int((~variable.unknown[level.first]).sum())
        count = sum(term.coefficient in unrestricted for term in equation.terms)
        count *= math.isinf(submodel.family.coefficient_variance)
        # The residual degrees of freedom: that the estimates need, and that flat priors would.
        least = ample = 0
        if wishart and equation.variance in unrestricted:
            least = ample = max(0, math.ceil(size - wishart[1]))
        elif has_defaults and not submodel.automatic:
            least, ample = 1, 2 * size + 1
        unit = "cluster" if variable.level else "row"
        fact = f"'{variable.name}' is informed by {seen} {unit}{'s' * (seen != 1)}"
        is_nuisance = submodel.automatic and is_latent and not model.has_blimp_defaults
        if seen < count + least and submodel in shrunk_submodels(model):
            continue
        if seen < count + least and not is_nuisance:
            raise DataError(
                f"{fact}, and its equation needs at least {count + least} under these priors; "
                "simplify the model, or give its parameters priors in PARAMETERS"
            )
        if seen < count + ample:
            doubts.append(
                f"{fact}, too few for the data alone to bound its "
                f"{'variance' if ample else 'coefficients'}"
                f"{' and covariances' * (size > 1)}, so the estimates rest partly on the priors."
            )
    for text in doubts[:1]:
        remarks.warn(text)
