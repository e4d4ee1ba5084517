"""The posterior predictive p, and the fit indices of Garnier-Villarreal and Jorgensen (2020).

At each draw, the discrepancy is twice the log likelihood by which the saturated model is better.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
import pandas as pd

from facsem.arrays import Vector
from facsem.model.structure import Model, joint_priors
from facsem.sampling.integrals.likelihood import Likelihood


class Reference(Protocol):
    """A saturated model of one level or of two. `saturated.py` describes its members."""

    moments: int
    margins: int

    @property
    def independent(self) -> float: ...
    def log_likelihood(self, fitted: Likelihood) -> float: ...
    def overfit(self) -> float: ...
    def replicated(self, rows: int) -> Vector: ...


def fit_indices(
    models: Sequence[Model], likelihoods: Sequence[Likelihood], saturated: Sequence[Reference]
) -> pd.DataFrame:
    """Compute the indices from each group's model, likelihood and saturated model."""
    groups = [*zip(saturated, likelihoods, strict=True)]
    moments, margins = sum(x.moments for x in saturated), sum(x.margins for x in saturated)
    totals = np.sum([each.pointwise.sum(axis=1) for each in likelihoods], axis=0)
    highest = sum(best.log_likelihood(own) for best, own in groups)
    discrepancy, df = 2 * (highest - totals), models[0].degrees_of_freedom or 0.0
    if any(p.chosen for p in joint_priors(models)) or models[0].degrees_of_freedom is None:
        df = moments - 2 * (sum(each.at_mean.sum() for each in likelihoods) - totals.mean())
    replicated = np.sort(np.sum([x.replicated(own.at_mean.size) for x, own in groups], axis=0))
    ppp = 1 - np.searchsorted(replicated, discrepancy).mean() / replicated.size

    overfit, independent = (
        sum(x.overfit() for x in saturated),
        sum(x.independent for x in saturated),
    )
    excess = discrepancy - moments - overfit
    baseline, baseline_df = 2 * (highest - independent) - overfit, moments - margins
    # Steiger (1998) takes the mean group's size, so that RMSEA does not fall with more groups.
    rows = np.mean([each.at_mean.size for each in likelihoods])
    if models[0].design.clusters:  # the likelihood's units are then clusters
        rows = np.mean([len(each.design) for each in models])
    draws = {"chi_square": excess + df}
    if df >= 0.5:
        draws["rmsea"] = np.sqrt(np.maximum(excess, 0) / (df * rows))
    if df >= 0.5 and baseline > max(baseline_df, df) and baseline_df > 0:
        draws["cfi"] = np.clip(1 - excess / (baseline - baseline_df), 0, 1)
        draws["tli"] = 1 - (excess / df) / (baseline / baseline_df - 1)
        draws["ifi"] = 1 - excess / (baseline - df)
    table = {name: np.quantile(values, [0.5, 0.025, 0.975]) for name, values in draws.items()}
    table |= {name: np.array([value, np.nan, np.nan]) for name, value in (("ppp", ppp), ("df", df))}
    found = pd.DataFrame.from_dict(table, "index", columns=["estimate", "lower", "upper"])
    return found.reindex(["ppp", "chi_square", "df", "rmsea", "cfi", "tli", "ifi"])
