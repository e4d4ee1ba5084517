"""The text report of a fit."""

import math
from collections.abc import Collection, Iterator, Sequence

from facsem.model.structure import Quantity
from facsem.results import model_report, tables
from facsem.results.text_layout import aligned, format_number, heading, paragraph
from facsem.sampling import divergences
from facsem.sampling.convergence import HIGHEST_RHAT, LEAST_ESS, together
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


def report(
    run: Run,
    warnings: Sequence[str],
    options: Collection[str],
    assessment: Sequence[str],
    saved: Sequence[str],
) -> str:
    pieces = [*convergence_section(run), *body(run, warnings, options), *assessment]
    return "\n".join([f"facsem {__version__}", *pieces, *saved_section(saved)])


def body(run: Run, warnings: Sequence[str], options: Collection[str]) -> Iterator[str]:
    model = run.model
    yield from model_report.description(model, warnings, options)
    yield from estimate_sections(run)
    yield ""
    yield paragraph(
        "p refers (mean / sd)^2 to a chi-square. ESS is the bulk effective sample size."
    )
    for share in (run.summaries[q.value] for q in model.quantities if q.kind == "nonstationary"):
        yield heading("Stationarity")
        yield f"  {share.mean:.2%} of the draws, over all series, are not stationary."
    yield from wald_section(run)


def estimate_sections(run: Run) -> Iterator[str]:
    for title, kinds in _SECTIONS.items():
        if quantities := [each for each in run.model.quantities if each.kind in kinds]:
            yield heading(title)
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
    settings = run.settings
    yield heading("Convergence")
    if not math.isfinite(verdict.ess) and verdict.reached:
        yield "  The model has no free parameter."
    elif verdict.reached:
        yield paragraph(
            f"Converged. The chains agree (R-hat is at most {verdict.rhat:.3f}), and every "
            f"parameter rests on at least {verdict.ess:,.0f} effective draws."
        )
    elif not verdict.unconverged:
        yield paragraph("NOT converged: the chain may have missed a mode. See the warnings.")
    else:
        yield paragraph(
            f"NOT converged: some parameter has an R-hat above {HIGHEST_RHAT} or fewer than "
            f"{LEAST_ESS} effective draws. See the warnings before you use these estimates."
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
            name, summary = (
                "  " * bool(outcome) + row_name(quantity),
                run.summaries[quantity.value],
            )
            if summary.sd == 0:
                yield name, format_number(summary.median, abs(summary.median)), "fixed"
                continue
            p_value = math.erfc(abs(summary.mean / summary.sd) / math.sqrt(2))
            shown = (summary.median, summary.sd, summary.lower, summary.upper)
            yield (
                name,
                *(format_number(value, summary.sd) for value in shown),
                _probability(p_value) if quantity.kind in _TESTED else "",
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
