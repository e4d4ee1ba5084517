"""The text report of a fit."""

import math
from collections.abc import Collection, Iterator, Sequence
from itertools import product

import pandas as pd

from facsem.model.structure import Quantity
from facsem.results import model_report, tables
from facsem.results.text_layout import aligned, format_number, heading, paragraph
from facsem.sampling import divergences
from facsem.sampling.convergence import limits, together
from facsem.sampling.diagnostics import Summary
from facsem.sampling.run import Run
from facsem.version import __version__

_COLUMNS = ("", "median", "sd", "2.5%", "97.5%", "p", "ESS", "R-hat")
_TESTED = (
    "coefficient",
    "log_variance",
    "covariance",
    "correlation",
    "standardized",
    "derived",
    "simple",
)
_SECTIONS = {
    "Estimates": ("coefficient", "variance", "threshold", "dispersion", "shape", "heterogeneity"),
    "Random effects": ("random_variance", "random_covariance", "random_correlation"),
    "Log variances": ("log_variance",),
    "Odds ratios": ("odds_ratio",),
    "Rate ratios": ("rate_ratio",),
    "Covariances and correlations": ("covariance", "correlation"),
    "Standardized estimates": ("standardized",),
    "Variance explained (R2)": ("r2",),
    "Intraclass correlations, given the predictors": ("icc",),
    "Standardized within each series, and averaged": ("within_standardized",),
    "Derived quantities": ("derived",),
    "Conditional effects": ("simple",),
    "Predictor model": tuple(
        f"predictor_{x}" for x in ("mean", "coefficient", "variance", "threshold")
    ),
}
_IN_TABLE = ("coefficient", "variance", "covariance", "threshold")
_OPERATORS = {
    "=~": "Loadings",
    "~": "Regressions",
    "~~": "Covariances",
    "~1": "Intercepts",
    "|": "Thresholds",
    "variance": "Variances",
    "~*~": "Scale factors",
}


def report(
    run: Run,
    warnings: Sequence[str],
    options: Collection[str],
    assessment: Sequence[str],
    saved: Sequence[str],
    table: pd.DataFrame | None = None,
) -> str:
    pieces = [*convergence_section(run), *body(run, warnings, options, table), *assessment]
    return "\n".join([f"facsem {__version__}", *pieces, *saved_section(saved)])


def body(
    run: Run, warnings: Sequence[str], options: Collection[str], table: pd.DataFrame | None = None
) -> Iterator[str]:
    """Yield the sections. A translated model's `table` takes the place of the script's rows."""
    model = run.model
    yield from model_report.description(model, warnings, options)
    if table is not None:
        yield heading("Estimates")
        yield from aligned([_COLUMNS, *_table_rows(table)])
    yield from estimate_sections(run, () if table is None else _IN_TABLE)
    yield ""
    yield paragraph(
        "p refers (mean / sd)^2 to a chi-square. ESS is the bulk effective sample size."
    )
    for share in (run.summaries[q.value] for q in model.quantities if q.kind == "nonstationary"):
        yield heading("Stationarity")
        yield f"  {share.mean:.2%} of the draws, over all series, are not stationary."
    yield from wald_section(run)


def estimate_sections(run: Run, left_out: Collection[str] = ()) -> Iterator[str]:
    shown = [each for each in run.model.quantities if each.kind not in left_out]
    for title, kinds in _SECTIONS.items():
        if quantities := [each for each in shown if each.kind in kinds]:
            yield heading("Correlations" if left_out and "correlation" in kinds else title)
            yield from aligned([_COLUMNS, *_rows(run, quantities)])


def saved_section(saved: Sequence[str]) -> list[str]:
    return (
        [heading("Saved files"), *(paragraph(each, rest="      ") for each in saved)]
        if saved
        else []
    )


def convergence_section(*runs: Run) -> Iterator[str]:
    """Give the verdict on one run of the chains, from the draws of all the groups in it."""
    run, verdict = runs[0], together([each.convergence for each in runs])
    settings, wanted = run.judged_as, limits(run.judged_as)
    judged = "moment of the completed data" if settings.only_imputes else "parameter"
    yield heading("Convergence")
    if not math.isfinite(verdict.ess) and verdict.reached:
        yield "  The model has no free parameter."
    elif verdict.reached:
        yield paragraph(
            f"Converged. The chains agree (R-hat is at most {verdict.rhat:.3f}), and every "
            f"{judged} rests on at least {verdict.ess:,.0f} effective draws."
            + " That is what imputations need; the estimates below may be less precise."
            * settings.only_imputes
        )
    elif not verdict.unconverged:
        yield paragraph("NOT converged: the chain may have missed a mode. See the warnings.")
    else:
        yield paragraph(
            f"NOT converged: some {judged} has an R-hat above {wanted.rhat} or fewer than "
            f"{wanted.ess} effective draws. See the warnings before you use these "
            + ("imputations." if settings.only_imputes else "estimates.")
        )
    yield paragraph(
        f"{settings.chains} chain{'s' * (settings.chains > 1)} of {run.length:,} draws, after "
        f"{run.schedule.warm_up:,} of warm-up. Seed {settings.seed}. "
        + divergences.count(run.diverging, run.length)
    )
    if text := run.search.description():
        yield paragraph(text)


def row_name(quantity: Quantity) -> str:
    kind = quantity.kind.removeprefix("predictor_")
    if kind in ("covariance", "correlation"):
        name = f"{kind} with {quantity.term}"
    elif kind.startswith("random_"):
        name = f"{kind.removeprefix('random_')} of {quantity.term}"
    elif kind == "threshold":
        name = f"threshold {quantity.term}"
    else:
        name = quantity.term or {"variance": "residual variance"}.get(kind, kind)
    return name + f" @{quantity.label}" * (quantity.label not in ("", name))


def _rows(run: Run, quantities: Sequence[Quantity]) -> Iterator[Sequence[str]]:
    by_outcome: dict[str, list[Quantity]] = {}
    for quantity in quantities:
        by_outcome.setdefault(quantity.outcome, []).append(quantity)
    for outcome, members in by_outcome.items():
        if outcome:
            yield (outcome,)
        for quantity in members:
            name = "  " * bool(outcome) + row_name(quantity)
            yield name, *_cells(run.summaries[quantity.value], quantity.kind in _TESTED)


def _table_rows(table: pd.DataFrame) -> Iterator[Sequence[str]]:
    kinds = table["op"].mask((table["op"] == "~~") & (table["lhs"] == table["rhs"]), "variance")
    for level, (kind, title) in product(table["level"].unique(), _OPERATORS.items()):
        rows = table[(table["level"] == level) & (kinds == kind)]
        if len(rows):
            yield (f"{title} ({level})" if level else title,)
        for row in rows.to_dict("records"):
            name = f"{row['lhs']} {row['op']} {row['rhs']}".strip()
            summary = Summary(*(row[field] for field in Summary._fields))
            label = f" ({row['label']})" * bool(row["label"])
            yield f"  {name}{label}", *_cells(summary, kind in ("=~", "~", "~~", "~1"))


def _cells(summary: Summary, is_tested: bool) -> Sequence[str]:
    if summary.sd == 0:
        return format_number(summary.median, abs(summary.median)), "fixed"
    p_value = math.erfc(abs(summary.mean / summary.sd) / math.sqrt(2))
    shown = (summary.median, summary.sd, summary.lower, summary.upper)
    return (
        *(format_number(value, summary.sd) for value in shown),
        _probability(p_value) if is_tested else "",
        f"{summary.ess_bulk:.0f}",
        f"{summary.rhat:.3f}",
    )


def _probability(p_value: float) -> str:
    return "<.001" if p_value < 0.001 else f"{p_value:.3f}"


def wald_section(run: Run) -> Iterator[str]:
    if run.model.wald_tests:
        yield heading("Wald tests")
    for number, df, statistic, p_value, text in tables.wald_tests(run).itertuples(index=False):
        yield paragraph(f"{number}. {text}", rest="     ")
        yield f"     chi-square {statistic:.3f} on {df} df, p {_probability(p_value)}"
