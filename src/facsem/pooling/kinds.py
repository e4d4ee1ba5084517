"""What each kind of statsmodels result means by its estimates, and its degrees of freedom.

Kinds are known by the names of their classes, so that statsmodels need not be installed.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import scipy

from facsem.arrays import Matrix, Vector
from facsem.errors import FacsemError
from facsem.pooling import mixed

_NUMBERS = "pool the numbers that you need with pool(estimates, covariances)"
_TEST = "it is a test; pool the fits and use wald_test, or pass chi-squares to pool_chi_square"
_POOLED = "it is already pooled; pass one fit for each imputation"
_SELECTED = (
    "a penalty chose its terms, so its standard errors do not hold; choose the terms, and fit them "
    "to every imputation with .fit()"
)
_REFUSED = {
    "RegularizedResults": _SELECTED,
    "MICEResults": _POOLED,
    "MIResults": _POOLED,
    "Pooled": _POOLED,
    "WaldTestResults": _TEST,
    "RollingRegressionResults": f"it has estimates for every window; {_NUMBERS}",
    "Fit": "a facsem fit allows for missing values by itself; fit the incomplete data once",
}


@dataclass(frozen=True)
class Analysis:
    """The analysis of one imputed data set."""

    estimates: Any
    covariance: Any
    df: float | Vector = math.inf  # with complete data: for all terms, or for each
    levels: float | Vector = 0  # for a term that is a variance, the number of effects it describes
    notes: tuple[str, ...] = ()  # for the reader of the pooled table


def lineage(thing: object) -> list[str]:
    """Return the names of an object's class and of its ancestors, inside statsmodels' wrapper."""
    return [each.__name__ for each in type(getattr(thing, "_results", thing)).__mro__]


def model_of(fit: Any) -> Any:
    """Return the model behind a result, or None."""
    return getattr(fit.results if hasattr(fit, "margeff_options") else fit, "model", None)


def model_name(fit: Any) -> str:
    """Name a result's model and the scale of its estimates, as in `GLM Binomial Logit`."""
    model = model_of(fit)
    family = getattr(model, "__dict__", {}).get("family")  # if the user chose it
    parts = [
        type(fit if model is None else model).__name__,
        family and type(family).__name__,
        family and type(getattr(family, "link", None)).__name__,
        getattr(getattr(model, "distr", None), "name", None),
        "QuantRegResults" in lineage(fit) and f"q={fit.q}",
        getattr(fit, "margeff_options", {}).get("method"),
    ]
    return " ".join(each for each in parts if each)


def covariance_type(fit: Any) -> str:
    """Return statsmodels' name for the kind of a result's standard errors."""
    if "PHRegResults" in lineage(fit) and _cox_groups(fit) is not None:
        return "cluster"
    return str(getattr(fit, "cov_type", "nonrobust"))


def is_penalized(fit: Any) -> bool:
    """Return whether a result came from `fit_regularized`, which drops terms."""
    return getattr(fit, "regularized", False) is True or hasattr(fit, "trimmed")


def read_fit(fit: Any, number: int) -> Analysis:
    """Return the analysis that a fitted model holds, or refuse it by name."""
    names = lineage(fit)
    try:
        if reason := next((_REFUSED[each] for each in names if each in _REFUSED), None):
            raise FacsemError(reason)
        return _read(fit)
    except FacsemError as fault:
        raise FacsemError(f"analysis {number} ({names[0]}) cannot be pooled: {fault}") from None


def _read(fit: Any) -> Analysis:
    return next((_READERS[each] for each in lineage(fit) if each in _READERS), _plain)(fit)


def _plain(fit: Any) -> Analysis:
    if not (hasattr(fit, "params") and hasattr(fit, "cov_params")):
        raise FacsemError(
            "it has no params and cov_params(); pass what each model's .fit() returned, or call "
            "pool(estimates, covariances)"
        )
    if is_penalized(fit) and not (np.asarray(fit.bse) > 0).all():
        raise FacsemError(_SELECTED)
    try:
        estimates, matrix = fit.params, np.asarray(fit.cov_params(), dtype=np.float64)
    except (ValueError, TypeError, NotImplementedError, AttributeError) as fault:
        raise FacsemError(
            f"it has no covariance matrix ({fault}); use a method that gives one"
        ) from None
    names = getattr(getattr(model_of(fit), "data", None), "param_names", None) or ()
    if np.ndim(estimates) == 2:
        estimates = _flattened(fit, matrix)
    elif not isinstance(estimates, pd.Series) and len(names) == np.size(estimates):
        estimates = pd.Series(estimates, names)
    if isinstance(clustered := getattr(fit, "df_resid_inference", None), Real):
        return _by_clusters(Analysis(estimates, matrix), int(float(clustered)) + 1)
    return Analysis(estimates, matrix, _positive(getattr(fit, "df_resid", None)))


def _positive(df: object) -> float:
    return float(df) if isinstance(df, Real) and float(df) > 0 else math.inf


def _by_clusters(analysis: Analysis, count: int) -> Analysis:
    note = "The complete-data degrees of freedom are the number of clusters less 1."
    return replace(analysis, df=max(count - 1, 1), notes=(note,))


def _flattened(fit: Any, matrix: Matrix) -> pd.Series:
    """Flatten the estimates of a model with several equations, in its covariances' order.

    Some models order those by equation and some by predictor, which their standard errors reveal.
    """
    table, errors = pd.DataFrame(fit.params), np.ravel(getattr(fit, "bse", np.nan))
    cells = [(i, j) for i in range(table.shape[0]) for j in range(table.shape[1])]
    if not (errors.size == len(matrix) and np.allclose(errors**2, np.diag(matrix), atol=0)):
        cells.sort(key=lambda cell: cell[1])
    equations = list(table.columns)
    labelled = getattr(fit.cov_params(), "index", None)
    if isinstance(labelled, pd.MultiIndex) and isinstance(table.columns, pd.RangeIndex):
        equations = list(labelled.unique(0))  # the outcome's categories, which params only numbers
    return pd.Series({f"{equations[j]}: {table.index[i]}": table.iat[i, j] for i, j in cells})


def _mixed(fit: Any) -> Analysis:
    own, size = _plain(fit), fit.k_fe
    fixed, spread, df = mixed.precision(fit)
    estimated = np.flatnonzero(np.diag(own.covariance))
    with np.errstate(invalid="ignore"):
        roots = np.sqrt(np.diag(own.covariance)[estimated])
    scaled = own.covariance[np.ix_(estimated, estimated)] / np.outer(roots, roots)
    # The fit's own standard errors hold unless its Hessian failed, as it may at a zero variance.
    if np.isfinite(scaled).all() and np.linalg.eigvalsh(scaled)[0] > 0:
        fixed = own.covariance[:size, :size]
    names = [*pd.Series(own.estimates).index, "residual variance (scale)"]
    return Analysis(
        pd.Series([*np.asarray(fit.params)[:size], *mixed.variances(fit)], names),
        scipy.linalg.block_diag(fixed, spread),
        np.append(df, [math.inf] * len(spread)),
        np.append(np.zeros(size), mixed.levels(fit)),
        (
            "The complete-data degrees of freedom are Satterthwaite's.",
            "A variance has no t test, and its interval is not symmetric.",
        ),
    )


def _bayesian_mixed(fit: Any) -> Analysis:
    """Keep the fixed effects and the log standard deviations, and drop each cluster's effects."""
    names = [*fit.model.fep_names, *(f"{each} log SD" for each in fit.model.vcp_names)]
    matrix, size = np.asarray(fit.cov_params()), len(names)
    return Analysis(pd.Series(fit.params[:size], names), matrix[(slice(size),) * matrix.ndim])


def _ordered(fit: Any) -> Analysis:
    """Give the thresholds themselves. OrderedModel keeps the first, and the logs of their gaps."""
    own, count = _plain(fit), fit.model.k_levels - 1
    estimates = pd.Series(own.estimates, copy=True)
    first, *log_gaps = estimates.iloc[-count:]
    estimates.iloc[-count:] = np.cumsum([first, *np.exp(log_gaps)])
    jacobian = np.eye(len(estimates))
    jacobian[-count:, -count:] = np.tri(count) * np.exp([0, *log_gaps])
    note = "The thresholds are on the latent scale, not the logarithms of the gaps between them."
    covariance = jacobian @ own.covariance @ jacobian.T
    return replace(own, estimates=estimates, covariance=covariance, notes=(*own.notes, note))


def _estimating_equations(fit: Any) -> Analysis:
    return _by_clusters(_plain(fit), len(pd.unique(np.asarray(fit.model.groups))))


def _cox_groups(fit: Any) -> Any:
    return getattr(fit, "groups", fit.model.groups)  # older versions keep them in the model only


def _cox(fit: Any) -> Analysis:
    """Count the events, since censored rows carry little information."""
    own = _plain(fit)
    df = max(float(np.sum(fit.model.status)) - len(own.covariance), 1)
    if (groups := _cox_groups(fit)) is not None and (count := len(pd.unique(groups))) <= df:
        return _by_clusters(own, count)
    note = "The complete-data degrees of freedom are the number of events less that of the terms."
    return replace(own, df=df, notes=(note,))


def _marginal_effects(margins: Any) -> Analysis:
    if not hasattr(margins, "margeff_cov"):
        raise FacsemError('it has an effect for every row; use get_margeff(at="overall")')
    effects = margins.summary_frame().iloc[:, 0]
    effects.index = [": ".join(map(str, x)) if isinstance(x, tuple) else x for x in effects.index]
    return replace(_read(margins.results), estimates=effects, covariance=margins.margeff_cov)


def _contrasts(test: Any) -> Analysis:
    if getattr(test, "sd", None) is None:
        raise FacsemError(_TEST)
    estimates = pd.Series(np.ravel(test.effect), test.c_names)
    return Analysis(estimates, np.ravel(test.sd) ** 2, _positive(getattr(test, "df_denom", None)))


_READERS: dict[str, Callable[[Any], Analysis]] = {
    "MixedLMResults": _mixed,
    "BayesMixedGLMResults": _bayesian_mixed,
    "OrderedResults": _ordered,
    "GEEResults": _estimating_equations,
    "QIFResults": _estimating_equations,
    "PHRegResults": _cox,
    "DiscreteMargins": _marginal_effects,
    "GEEMargins": _marginal_effects,
    "ContrastResults": _contrasts,
}
