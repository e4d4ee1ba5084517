"""Indicators of one latent that are copies of each other."""

import numpy as np
import pandas as pd

from facsem.algebra.expressions import Expr, factors_of
from facsem.errors import DataError
from facsem.model.reading.catalog import Remarks
from facsem.model.structure import Model, Submodel

_FEWEST_SHARED = 20  # in fewer rows, two items may agree by chance


def check_indicators(model: Model, unrestricted: set[Expr], remarks: Remarks) -> None:
    """Refuse or flag two indicators of a latent that are perfectly correlated.

    The latent would become that variable, and both residual variances would vanish.
    """
    indicators: dict[Expr, list[Submodel]] = {each.column: [] for each in model.latents}
    for own in model.submodels:
        if (own.variable.is_continuous or own.variable.is_ordinal) and not own.automatic:
            factors = {f for term in own.equations[0].terms for f in factors_of(term.value)}
            for latent in (f for f in factors if f in indicators and f.level == own.variable.level):
                indicators[latent].append(own)
    for latent, members in (each for each in indicators.items() if len(each[1]) > 1):
        units = model.design.levels[latent.level].first
        table = pd.DataFrame(np.transpose([each.variable.values[units] for each in members]))
        closeness = table.corr(min_periods=_FEWEST_SHARED).abs().to_numpy()
        for i, j in np.argwhere(np.triu(closeness > 1 - 1e-12, 1)):
            first, second = members[i], members[j]
            fault = (
                f"'{first.variable.name}' and '{second.variable.name}' are copies of each other, "
                f"and both are indicators of '{latent.key}'"
            )
            if (
                first.equations[0].variance in unrestricted
                and second.equations[0].variance in unrestricted
            ):
                raise DataError(f"{fault}, so neither has a residual variance; remove one of them")
            remarks.warn(f"{fault}, which overstates how well they measure it. Remove one of them.")
