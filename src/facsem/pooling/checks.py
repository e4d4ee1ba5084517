"""Whether the fits are one sound analysis, repeated on every imputation."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from facsem.errors import FacsemError, listed, warn_user
from facsem.pooling.kinds import covariance_type, is_penalized, model_name, model_of


def check_fits(fits: Sequence[Any]) -> None:
    """Refuse fits that estimate different things, and warn of those that should not be trusted."""
    kinds = [f"{model_name(fit)} ({covariance_type(fit)})" for fit in fits]
    if other := next((k for k, each in enumerate(kinds) if each != kinds[0]), None):
        raise FacsemError(
            f"analysis 1 is {kinds[0]}, and analysis {other + 1} is {kinds[other]}; fit the same "
            "model, with the same kind of standard errors, to every imputation"
        )
    _check_identification(fits)
    if failed := [number for number, fit in enumerate(fits, 1) if not _has_converged(fit)]:
        warn_user(
            f"statsmodels did not converge in these analyses: {listed(failed)}. The pooled results "
            "include them. Fit them again with a larger maxiter or another method, and look for "
            "a predictor that separates the outcome."
        )
    if len(rows := {np.shape(getattr(model_of(fit), "endog", ()))[:1] for fit in fits} - {()}) > 1:
        warn_user(
            f"The analyses have from {min(rows)[0]} to {max(rows)[0]} rows. That is expected if "
            "rows were selected by an imputed variable. Otherwise, check that the incomplete data "
            "are not among the imputations."
        )
    if is_penalized(fits[0]):
        warn_user("The fits are penalized, so the pooled tests and intervals may not hold.")


def _has_converged(fit: Any) -> bool:
    fit = getattr(fit, "results_constrained", fit)  # the outer result takes no step of its own
    report = getattr(fit, "mle_retvals", None)
    optimizer = report.get("converged", True) if isinstance(report, dict) else True
    return bool(np.all(optimizer) and np.all(getattr(fit, "converged", True)))


def _unidentified(fit: Any) -> list[str]:
    """Return the exactly collinear predictors, for which statsmodels still gives numbers."""
    model = model_of(fit)
    design, names = getattr(model, "exog", None), getattr(model, "exog_names", None)
    is_restricted = hasattr(fit, "constraints") or hasattr(model, "penal")
    if not isinstance(design, np.ndarray) or design.ndim != 2 or not names or is_restricted:
        return []
    if not design.size or not np.isfinite(design).all():
        return []
    lengths = np.linalg.norm(design, axis=0)
    _, values, axes = np.linalg.svd(np.linalg.qr(design / np.where(lengths, lengths, 1), mode="r"))
    shares = (axes[np.count_nonzero(values > 1e-13 * values[0]) :] ** 2).sum(axis=0)
    return [name for name, share in zip(names, shares, strict=False) if share > 1e-12]


def _check_identification(fits: Sequence[Any]) -> None:
    found = [_unidentified(fit) for fit in fits]
    if any(each != found[0] for each in found):
        number, terms = max(enumerate(found, 1), key=lambda each: len(each[1]))
        raise FacsemError(
            f"analysis {number} cannot estimate {listed(terms)}, though others can, most likely "
            "since a category is empty in that imputation; merge the rare categories"
        )
    if found[0]:
        warn_user(
            f"The predictors {listed(found[0])} are empty or exactly collinear, so their pooled "
            "estimates mean nothing. Remove one of them from the model."
        )
