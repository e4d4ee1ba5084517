"""The estimates table, the Wald tests and the latent scores."""

import numpy as np
import pandas as pd
from scipy import special

from facsem.data.cells import folded
from facsem.data.survey import Survey, student_to_normal_ratio
from facsem.errors import FacsemError
from facsem.sampling.adjusted_run import AdjustedRun
from facsem.sampling.diagnostics import Summary
from facsem.sampling.rotated_run import unrotated_run
from facsem.sampling.run import Run


def estimates(run: Run) -> pd.DataFrame:
    rows = [
        (q.outcome, q.kind, q.term, q.label, *run.summaries[q.value]) for q in run.model.quantities
    ]
    return pd.DataFrame(rows, columns=["outcome", "kind", "term", "label", *Summary._fields])


def wald_tests(run: Run) -> pd.DataFrame:
    """Compute each test's statistic m' C^-1 m, from its constraints' posterior moments.

    A constraint that follows from the others adds no degree of freedom.
    """
    rows = []
    for test in run.model.wald_tests:
        draws = np.array([run.draws[each].ravel() for each in test.constraints])
        statistic, df = np.nan, len(draws)
        if np.isfinite(draws).all() and (draws.std(axis=1) > 0).all():
            draws = draws / draws.std(axis=1, keepdims=True)
            sizes, directions = np.linalg.eigh(np.atleast_2d(np.cov(draws)))
            kept = sizes > 1e-10
            statistic = np.sum((draws.mean(axis=1) @ directions[:, kept]) ** 2 / sizes[kept])
            df = int(kept.sum())
            if isinstance(own := unrotated_run(run), AdjustedRun) and (
                survey := own.sampled.model.survey
            ):
                statistic = _by_design(float(statistic), df, survey)
        rows.append((test.number, df, statistic, special.chdtrc(df, statistic), test.text))
    return pd.DataFrame(rows, columns=["test", "df", "statistic", "p", "hypothesis"])


def _by_design(statistic: float, df: int, survey: Survey) -> float:
    """Return the chi-square that has the p of Korn and Graubard's (1990) F test.

    That test allows for a covariance estimated from few PSUs. It gives NaN for more constraints
    than the design has degrees of freedom.
    """
    rest = survey.degrees_of_freedom - df + 1
    if rest < 1:
        return np.nan
    ratio = (
        statistic
        * student_to_normal_ratio(survey.degrees_of_freedom) ** 2
        * rest
        / (survey.degrees_of_freedom * df)
    )
    p_value = special.fdtrc(df, rest, ratio)
    return float(special.chdtri(df, p_value)) if p_value > 1e-300 else statistic


def latent_scores(run: Run, cluster: str | None) -> pd.DataFrame:
    model = run.model
    model.dataset.require_rows("a latent score")
    if model.latents and not run.score_moments:
        raise FacsemError("a converted fit has no latent scores; take them from the original")
    numbers = {folded(level.name): number for number, level in model.design.clusters.items()}
    if cluster is not None and folded(str(cluster)) not in numbers:
        raise FacsemError(f"'{cluster}' is no cluster identifier of this model")
    lowest = min((each.level for each in model.latents), default=0)
    number = lowest if cluster is None else numbers[folded(cluster)]
    scores = {
        name: values
        for each in model.latents
        if each.level == number
        for name, values in zip(
            (each.name, f"{each.name}.sd"),
            run.score_moments[model.scores.get(each.column, each.column)],
            strict=True,
        )
    }
    if number:
        return pd.DataFrame(scores, model.design.levels[number].ids).reindex(
            model.whole.levels[number].ids
        )
    by_row = pd.DataFrame(scores, model.design.rows)[model.design.rows >= 0]
    return by_row.reindex(range(len(model.dataset))).set_axis(model.dataset.frame.index)
