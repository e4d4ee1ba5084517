"""The likelihoods of statsmodels fits, at their own estimates and at the pooled ones."""

import math
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from copy import copy
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from facsem.arrays import Vector
from facsem.errors import FacsemError
from facsem.pooling import mixed
from facsem.pooling.kinds import covariance_type, is_penalized, lineage, model_name, model_of

_FIXED_SCALE = ("Binomial", "Poisson", "NegativeBinomial")
_OWN_LOGLIKE = {"DiscreteModel", "GenericLikelihoodModel", "PHReg", "_ConditionalModel"}
# A model that is another's limit, as one of that model's variances goes to zero.
_LIMITS = {
    "OLS": ("MixedLM",),
    "Poisson": ("NegativeBinomial", "NegativeBinomialP", "GeneralizedPoisson"),
    "GLM Poisson Log": ("NegativeBinomial", "NegativeBinomialP", "GeneralizedPoisson"),
    "ZeroInflatedPoisson": ("ZeroInflatedNegativeBinomialP", "ZeroInflatedGeneralizedPoisson"),
}
_DATA = ("endog", "status", "wendog", "freq_weights", "var_weights")  # wendog is weighted
_ROUNDING = 0.02  # by which an optimizer may miss the largest log-likelihood


class _Likelihood(NamedTuple):
    maximum: Vector  # the estimates of all parameters, including any residual variance
    log_at: Callable[[Vector], float]
    free: int  # the number of parameters that were estimated


def likelihood_ratios(full: Sequence[Any], reduced: Sequence[Any]) -> tuple[Vector, Vector, int]:
    """Return each imputation's statistic at its own and at the pooled estimates, and their df."""
    if len(full) != len(reduced):
        raise FacsemError(
            f"the full model has {len(full)} fits and the reduced one {len(reduced)}; fit both to "
            "every imputation"
        )
    larger, smaller = ([_likelihood(fit) for fit in fits] for fits in (full, reduced))
    if (count := larger[0].free - smaller[0].free) < 1:
        raise FacsemError(
            f"the reduced model has {smaller[0].free} parameters, and the full one "
            f"{larger[0].free}; pool the larger model, and pass the fits of the smaller"
        )
    for number, pair in enumerate(zip(full, reduced, strict=True), 1):
        _check_nesting(*pair, number)
    own, pooled = 2 * (_log_likelihoods(larger) - _log_likelihoods(smaller))
    if own.min() < -2 * _ROUNDING:
        raise FacsemError(
            f"the reduced model fits imputation {own.argmin() + 1} better than the full one; check "
            "that it is a special case of the full one, and that both converged"
        )
    return np.maximum(own, 0), pooled, count


def _log_likelihoods(each_fit: Sequence[_Likelihood]) -> Any:
    mean = np.mean([each.maximum for each in each_fit], axis=0)
    return np.array([[each.log_at(each.maximum), each.log_at(mean)] for each in each_fit]).T


def _check_nesting(full: Any, reduced: Any, number: int) -> None:
    names = model_name(full), model_name(reduced)
    if names[0] not in (names[1], *_LIMITS.get(names[1], ())):
        raise FacsemError(
            f"the reduced model, {names[1]}, is no special case of {names[0]}; fit both with the "
            "same class, family and link"
        )
    shared = (x for x in _DATA if hasattr(full.model, x) and hasattr(reduced.model, x))
    if not all(np.array_equal(getattr(full.model, x), getattr(reduced.model, x)) for x in shared):
        raise FacsemError(
            f"the two models have different outcomes, rows or weights in analysis {number}; fit "
            "both to the same imputations, in the same order"
        )
    if getattr(reduced.model, "exog", None) is None:
        return
    # With a constant, for the models whose thresholds or baseline hazard stand in for it.
    given = [] if full.model.exog is None else [full.model.exog]
    span = np.column_stack([np.ones(len(full.model.endog)), *given])
    span, inner = (
        x / np.maximum(np.linalg.norm(x, axis=0), 1e-300) for x in (span, reduced.model.exog)
    )
    if np.linalg.norm(inner - span @ np.linalg.lstsq(span, inner)[0]) > 1e-6:
        raise FacsemError(
            f"in analysis {number}, the reduced model has predictors that the full one lacks; the "
            "models must be nested, and fitted to the same imputations in the same order"
        )


def _likelihood(fit: Any) -> _Likelihood:
    """Return a fit's likelihood, or refuse a fit whose inference does not rest on one."""
    model = model_of(fit)
    kinds = set(lineage(model))
    reason = f"{model_name(fit)} does not maximize a likelihood that facsem knows"
    if kinds & {"GEE", "GLMGam", "GLSAR", "PenalizedMixin"} or not hasattr(fit, "params"):
        pass
    elif is_penalized(fit) or getattr(fit, "cov_pen", None) or getattr(model, "fe_pen", None):
        reason = "these fits are penalized"
    elif covariance_type(fit) != "nonrobust":
        reason = f"it would ignore the fits' {covariance_type(fit)} standard errors"
    elif getattr(model, "endog", None) is None:
        reason = "remove_data() has taken the data from these fits"
    elif "MixedLM" in kinds:
        return _mixed(fit)
    elif kinds & {"WLS", "GLS"}:
        return _linear(fit)
    elif "GLM" in kinds:
        if found := _generalized_linear(fit):
            return found
        reason = f"{model_name(fit)} with an estimated scale has only a quasi-likelihood"
    elif kinds & _OWN_LOGLIKE:
        maximum = np.ravel(np.asarray(fit.params), order="F")
        if math.isclose(model.loglike(maximum), fit.llf, rel_tol=1e-6):
            return _Likelihood(maximum, model.loglike, len(maximum) - getattr(fit, "k_constr", 0))
    raise FacsemError(f"there is no likelihood ratio test, since {reason}; use wald_test")


def _linear(fit: Any) -> _Likelihood:
    model, rows = fit.model, fit.nobs
    variance = fit.ssr / rows
    of_weights = fit.llf + rows / 2 * (math.log(variance) + 1)

    def log_at(parameters: Vector) -> float:
        squares = np.sum((model.wendog - model.wexog @ parameters[:-1]) ** 2)
        return float(of_weights - (rows * math.log(parameters[-1]) + squares / parameters[-1]) / 2)

    return _Likelihood(np.append(fit.params, variance), log_at, round(rows - fit.df_resid) + 1)


def _generalized_linear(fit: Any) -> _Likelihood | None:
    from scipy import optimize

    model, estimates = fit.model, np.asarray(fit.params)
    family, free = type(model.family).__name__, round(model.wnobs - fit.df_resid)
    if family in _FIXED_SCALE and fit.scale == 1:
        return _Likelihood(estimates, partial(model.loglike, scale=1.0), free)
    if family in (*_FIXED_SCALE, "Tweedie"):
        return None
    # The fit's scale is Pearson's, which does not maximize the likelihood.
    best = optimize.minimize_scalar(
        lambda shift: -model.loglike(estimates, fit.scale * math.exp(shift)), (-0.1, 0.1)
    )
    maximum = np.append(estimates, fit.scale * math.exp(best.x))
    return _Likelihood(maximum, lambda each: model.loglike(each[:-1], each[-1]), free + 1)


def _mixed(fit: Any) -> _Likelihood:
    if fit.reml:  # restricted likelihoods of different fixed effects cannot be compared
        fit = _by_maximum_likelihood(fit)
    maximum = np.append(fit.fe_params, mixed.variances(fit))
    free = fit.k_fe + int(mixed.free_variances(fit).sum())
    return _Likelihood(maximum, partial(mixed.log_likelihood, fit.model), free)


def _by_maximum_likelihood(fit: Any) -> Any:
    """Fit a mixed model again. Near a zero variance, only a method without gradients converges."""
    held = fit.freepat is not None  # which statsmodels holds by zeroing their gradient
    for method in ("bfgs", "lbfgs", "cg") if held else ("bfgs", "powell", "nm"):
        with warnings.catch_warnings(), suppress(np.linalg.LinAlgError):
            warnings.simplefilter("ignore")
            # A copy, since a model remembers how it was last fitted.
            again = copy(fit.model).fit(fit.params_object, False, free=fit.freepat, method=method)
            if again.converged:
                return again
    raise FacsemError(
        "a MixedLM did not converge when it was fitted again by maximum likelihood; pass fits that "
        "were made with reml=False, or use wald_test"
    )
