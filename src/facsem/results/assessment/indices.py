"""The posterior predictive p, and the fit indices of Garnier-Villarreal and Jorgensen (2020).

At each draw, the discrepancy is twice the log likelihood by which the saturated model is better.
"""

import numpy as np
import pandas as pd

from facsem.model.checks import rank
from facsem.model.linear_form import LinearForm
from facsem.model.structure import Model
from facsem.results.assessment.saturated import Saturated
from facsem.sampling.integrals.likelihood import Likelihood


def fit_indices(
    model: Model, form: LinearForm, likelihood: Likelihood, saturated: Saturated
) -> pd.DataFrame:
    outcomes, rows = [form.submodels[k] for k in form.manifest], likelihood.at_mean.size
    margins = sum(len(each.thresholds) or 2 for each in outcomes)
    every = (
        margins
        + len(outcomes) * (len(form.regressors) - 1)
        + len(outcomes) * (len(outcomes) - 1) // 2
    )
    moments = int(rank.covered(form, every).sum())
    totals = likelihood.pointwise.sum(axis=1)
    highest = saturated.log_likelihood(likelihood)
    discrepancy = 2 * (highest - totals)
    if any(prior.chosen for prior in model.priors) or model.degrees_of_freedom is None:
        df = moments - 2 * (likelihood.at_mean.sum() - totals.mean())
    else:
        df = model.degrees_of_freedom
    replicated = np.sort(saturated.replicated(moments, rows))
    ppp = 1 - np.searchsorted(replicated, discrepancy).mean() / replicated.size

    overfit = saturated.overfit(moments)
    excess = discrepancy - moments - overfit
    baseline, baseline_df = 2 * (highest - saturated.independent) - overfit, moments - margins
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
