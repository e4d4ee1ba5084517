"""What statsmodels' linear mixed model does not give: its variances' precision, and any df.

MixedLM keeps each variance as a ratio to the residual variance, which it profiles out. Here the
variance parameters are in the outcome's units: the random effects' covariances, the variance
components, and last the residual variance. A group's covariance matrix is linear in them.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from facsem.arrays import Mask, Matrix, Stack, Vector


def variances(fit: Any) -> Vector:
    """Return the variance parameters of a fit."""
    return np.append(np.asarray(fit.params)[fit.k_fe :] * fit.scale, fit.scale)


def free_variances(fit: Any) -> Mask:
    """Return which variance parameters were estimated, and not held by MixedLM's `free`."""
    if fit.freepat is None:
        return np.ones(len(variances(fit)), bool)
    return np.append(fit.freepat.get_packed(use_sqrt=False) != 0, True)


def levels(fit: Any) -> Vector:
    """Return how many random effects or rows each variance describes, and 0 for a covariance."""
    of_groups = np.equal(*np.tril_indices(fit.k_re)) * fit.model.n_groups
    components = [sum(x.shape[1] for x in each) for each in fit.model.exog_vc.mats]
    return np.array([*of_groups, *components, fit.df_resid], float)


def _groups(model: Any) -> Iterator[tuple[Matrix, Vector, Stack, int]]:
    """Yield each group's X, y, covariance per unit of each variance, and count of omitted rows.

    The rows are rotated so that all but a few are zero, and those are omitted. They are
    independent with the residual variance, and a large group costs no more than a small one.
    """
    for k, (x, y) in enumerate(zip(model.exog_li, model.endog_li, strict=True)):
        blocks = [model.exog_re_li[k][:, [j]] for j in range(model.k_re)]
        blocks += [each[k] for each in model.exog_vc.mats]
        blocks = [each.toarray() if hasattr(each, "toarray") else each for each in blocks]
        rotated = np.linalg.qr(np.column_stack([*blocks, x, y]), mode="r")
        *z, rest = np.split(rotated, np.cumsum([each.shape[1] for each in blocks]), axis=1)
        units = [
            z[i] @ z[j].T + (i != j) * z[j] @ z[i].T
            for i, j in zip(*np.tril_indices(model.k_re), strict=True)
        ]
        units += [each @ each.T for each in z[model.k_re :]] + [np.eye(len(rotated))]
        yield rest[:, :-1], rest[:, -1], np.array(units), len(y) - len(rotated)


def log_likelihood(model: Any, parameters: Vector) -> float:
    """Return the log-likelihood, not the restricted one, at fixed effects followed by variances."""
    fixed, theta = np.split(parameters, [model.k_fe])
    deviance = model.n_totobs * math.log(2 * math.pi)
    for x, y, units, omitted in _groups(model):
        covariance, residuals = np.tensordot(theta, units, 1), y - x @ fixed
        deviance += np.linalg.slogdet(covariance)[1] + omitted * math.log(theta[-1])
        deviance += residuals @ np.linalg.solve(covariance, residuals)
    return float(-deviance / 2)


def precision(fit: Any) -> tuple[Matrix, Matrix, Vector]:
    """Return the covariances of the fixed effects and of the variances, and the former's df.

    Both come from the expected information, of the restricted likelihood for the variances. Unlike
    the observed information, it stays positive when a variance is estimated at zero. The degrees
    of freedom are Satterthwaite's, with `p` and `q` as in Kenward and Roger (1997).
    """
    theta, free, size = variances(fit), free_variances(fit), fit.k_fe
    xvx, p = np.zeros((size, size)), np.zeros((len(theta), size, size))
    q, traces = np.zeros((len(theta), *p.shape)), np.zeros((len(theta), len(theta)))
    for x, _, units, omitted in _groups(fit.model):
        inverse = np.linalg.inv(np.tensordot(theta, units, 1))
        weighted, shares = inverse @ x, inverse @ units
        moved = units @ weighted
        xvx += x.T @ weighted
        p += weighted.T @ moved
        q += moved.transpose(0, 2, 1)[:, None] @ (inverse @ moved)
        traces += np.einsum("jab,kba->jk", shares, shares)
        traces[-1, -1] += omitted / theta[-1] ** 2
    fixed = _inverse(xvx)
    twice = traces - 2 * np.einsum("ab,jkba->jk", fixed, q)
    twice += np.einsum("jab,kba->jk", fixed @ p, fixed @ p)
    spread, part = np.zeros_like(twice), np.ix_(free, free)
    spread[part] = _inverse(twice[part] / 2)
    slopes = np.einsum("jaa->aj", fixed @ p @ fixed)  # of each fixed effect's sampling variance
    df = 2 * np.diag(fixed) ** 2 / np.einsum("aj,jk,ak->a", slopes, spread, slopes)
    return fixed, spread, np.clip(df, 1, fit.df_resid)


def _inverse(information: Matrix) -> Matrix:
    """Invert an information matrix in any units. What it does not identify gets no variance."""
    roots = np.sqrt(np.abs(np.diag(information)))
    scales = np.outer(*[np.where(roots > 0, roots, 1)] * 2)
    return np.asarray(np.linalg.pinv(information / scales, hermitian=True) / scales)
