"""The estimates table, the Wald tests and the latent scores."""

import numpy as np
import pandas as pd
from scipy import special

from facsem.sampling.diagnostics import Summary
from facsem.sampling.run import Run


def estimates(run: Run) -> pd.DataFrame:
    rows = [
        (q.outcome, q.kind, q.term, q.label, *run.summaries[q.value]) for q in run.model.quantities
    ]
    return pd.DataFrame(rows, columns=["outcome", "kind", "term", "label", *Summary._fields])


def wald_tests(run: Run) -> pd.DataFrame:
    """Each test's constraints have a posterior mean m and covariance C. The statistic is m' C^-1 m.

    A constraint that follows from the others adds no degree of freedom.
    """
    rows = []
    for number, test in enumerate(run.model.wald_tests, 1):
        draws = np.array([run.draws[each].ravel() for each in test.constraints])
        statistic, df = np.nan, len(draws)
        if np.isfinite(draws).all() and (draws.std(axis=1) > 0).all():
            draws = draws / draws.std(axis=1, keepdims=True)
            sizes, directions = np.linalg.eigh(np.atleast_2d(np.cov(draws)))
            kept = sizes > 1e-10
            statistic = np.sum((draws.mean(axis=1) @ directions[:, kept]) ** 2 / sizes[kept])
            df = int(kept.sum())
        rows.append((number, df, statistic, special.chdtrc(df, statistic), test.text))
    return pd.DataFrame(rows, columns=["test", "df", "statistic", "p", "hypothesis"])


def latent_scores(run: Run) -> pd.DataFrame:
    model = run.model
    names = [name for each in model.latents for name in (each.name, f"{each.name}.sd")]
    scores = np.full((len(model.dataset), len(names)), np.nan)
    scores[model.rows] = run.score_moments.transpose(2, 1, 0).reshape(model.rows.size, len(names))
    return pd.DataFrame(scores, index=model.dataset.frame.index, columns=names)
