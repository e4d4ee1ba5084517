"""The posterior predictive p, and the fit indices of Garnier-Villarreal and Jorgensen (2020).

At each draw, the discrepancy is twice the log likelihood by which the saturated model is better.
"""

import numpy as np
import pandas as pd

from facsem.arrays import Vector
from facsem.model.checks import rank
from facsem.model.linear_form import LinearForm
from facsem.model.structure import Model
from facsem.results.assessment.saturated import Saturated
from facsem.sampling.integrals.likelihood import Likelihood

_REPLICATES = 20_000


def _replicated(moments: int, size: int, regressors: int, rows: int) -> Vector:
    """The discrepancy of data from the model itself.

    For complete normal data it has this distribution whatever the parameters, by Bartlett's
    decomposition. Each further moment adds a chi-square, as it does in large samples.
    """
    rng = np.random.default_rng(0)
    squares = rng.chisquare(np.maximum(rows - regressors - np.arange(size), 1), (_REPLICATES, size))
    own = np.sum(squares - rows * np.log(squares / rows) - rows, axis=1)
    return np.sort(own + rng.chisquare(moments - size, _REPLICATES))


def fit_indices(
    model: Model, form: LinearForm, likelihood: Likelihood, best: Saturated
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
    discrepancy = 2 * (best.log_likelihood - totals)
    if any(prior.chosen for prior in model.priors) or model.degrees_of_freedom is None:
        df = moments - 2 * (likelihood.at_mean.sum() - totals.mean())
    else:
        df = model.degrees_of_freedom
    continuous = sum(not each.thresholds for each in outcomes)
    replicated = _replicated(moments, continuous, len(form.regressors), rows)
    ppp = 1 - np.searchsorted(replicated, discrepancy).mean() / _REPLICATES

    excess = discrepancy - moments
    baseline, baseline_df = 2 * (best.log_likelihood - best.independent), moments - margins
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
