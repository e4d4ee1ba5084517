"""What a study found, with Monte Carlo errors as in Morris, White and Crowther (2019)."""

import math
from collections.abc import Sequence
from numbers import Real

import numpy as np
import pandas as pd

from facsem.arrays import Vector
from facsem.errors import FacsemError
from facsem.studies.replication import ESTIMATE, TEST, Record

_SHOWN = ("bias", "rmse", "coverage", "power")
_MEASURES = (*_SHOWN, "empirical_sd", "posterior_sd", "convergence")
_COLUMNS = (
    *("condition", "parameter", "truth", "estimate"),
    *(each for name in _MEASURES for each in (name, f"{name}_mcse")),
    *("used", "failed"),
)


def _mean(values: Vector) -> tuple[float, float]:
    """Return the mean, and its standard error."""
    return float(values.mean()), _spread(values)[0] / math.sqrt(values.size)


def _share(events: Vector) -> tuple[float, float]:
    """Return the proportion of events, and its standard error."""
    share = float(events.mean())
    return share, math.sqrt(share * (1 - share) / events.size)


def _root_mean_square(values: Vector) -> tuple[float, float]:
    """Return the root mean square, and its standard error by the delta method."""
    square, error = _mean(values**2)
    root = math.sqrt(square)
    return root, error / (2 * root) if root else error


def _spread(values: Vector) -> tuple[float, float]:
    """Return the standard deviation, and its standard error under normality."""
    if values.size < 2:
        return math.nan, math.nan
    spread = float(values.std(ddof=1))
    return spread, spread / math.sqrt(2 * (values.size - 1))


def _holds(lower: Vector, upper: Vector, value: Vector | float) -> Vector:
    """Return 1 where an interval covers the value, 0 where it does not, and NaN if unknown."""
    return np.where(np.isnan(lower + upper + value), np.nan, (lower <= value) & (value <= upper))


def _performance(rows: pd.DataFrame) -> dict[str, float]:
    truth, median, sd, lower, upper = (rows[each].to_numpy(np.float64) for each in ESTIMATE)
    measures = {
        "bias": _mean(median - truth),
        "rmse": _root_mean_square(median - truth),
        "coverage": _share(_holds(lower, upper, truth)),
        "power": _share(1 - _holds(lower, upper, 0)),
        "empirical_sd": _spread(median),
        "posterior_sd": _root_mean_square(sd),
    }
    return {
        "truth": float(truth.mean() if np.ptp(truth) else truth[0]),
        "estimate": float(median.mean()),
        **{name: pair[0] for name, pair in measures.items()},
        **{f"{name}_mcse": pair[1] for name, pair in measures.items()},
    }


class Study:
    """The results of `facsem.study`. Printing it gives the summary.

    Examples
    --------
    >>> values = {"y ~ 1": 0, "variance(y)": 1}
    >>> study = facsem.study(facsem.Model("y ~ 1;"), values, 50, replications=2, seed=1, jobs=1)
    >>> print(str(study).splitlines()[0])
    Replications: 2. Seed 1. Monte Carlo errors are in parentheses.
    """

    def __init__(self, records: Sequence[Record], seed: int) -> None:
        self._records, self._seed = records, seed

    @property
    def seed(self) -> int:
        """The seed that repeats the whole study.

        Examples
        --------
        >>> values = {"y ~ 1": 0, "variance(y)": 1}
        >>> study = facsem.study(facsem.Model("y ~ 1;"), values, 50, replications=2, seed=1, jobs=1)
        >>> study.seed
        1
        """
        return self._seed

    def replications(self) -> pd.DataFrame:
        """Return how each replication went.

        Returns
        -------
        DataFrame
            A row for each `condition` and `replication`, with its `seed`, whether it `converged`,
            its `error` if it failed, and its `warnings`.

        Examples
        --------
        >>> values = {"y ~ 1": 0, "variance(y)": 1}
        >>> study = facsem.study(facsem.Model("y ~ 1;"), values, 50, replications=2, seed=1, jobs=1)
        >>> study.replications()["converged"].tolist()
        [True, True]
        """
        rows = [
            (r.condition, r.number, r.seed, r.converged, r.error, "\n".join(r.warnings))
            for r in self._records
        ]
        columns = ["condition", "replication", "seed", "converged", "error", "warnings"]
        return pd.DataFrame(rows, columns=columns)

    def estimates(self) -> pd.DataFrame:
        """Return the estimates of each replication that did not fail.

        Returns
        -------
        DataFrame
            A row for each `condition`, `replication` and `parameter`, with the `truth` and the
            posterior `median`, `sd`, `lower` and `upper`.

        Examples
        --------
        >>> values = {"y ~ 1": 0, "variance(y)": 1}
        >>> study = facsem.study(facsem.Model("y ~ 1;"), values, 50, replications=2, seed=1, jobs=1)
        >>> study.estimates().query("parameter == 'variance(y)'")["truth"].tolist()
        [1.0, 1.0]
        """
        rows = [
            (r.condition, r.number, r.converged, name, *numbers)
            for r in self._records
            for name, numbers in r.estimates.items()
        ]
        columns = ["condition", "replication", "converged", "parameter", *ESTIMATE]
        return pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(ESTIMATE, float))

    def summary(self, *, converged_only: bool = False) -> pd.DataFrame:
        """Return the performance of the estimates over the replications.

        Parameters
        ----------
        converged_only : bool, default False
            Leave out the replications that did not converge.

        Returns
        -------
        DataFrame
            A row for each `condition` and `parameter`, with `bias`, `rmse`, `coverage`, `power`,
            `empirical_sd`, `posterior_sd` and `convergence`. Each has its Monte Carlo standard
            error, in `bias_mcse` and so on.

        Examples
        --------
        >>> values = {"y ~ 1": 0, "variance(y)": 1}
        >>> study = facsem.study(facsem.Model("y ~ 1;"), values, 50, replications=2, seed=1, jobs=1)
        >>> study.summary()["used"].tolist()
        [2, 2]
        """
        estimates, rows = self.estimates(), list[dict[str, object]]()
        used = estimates[estimates.converged.astype(bool)] if converged_only else estimates
        for condition, own in self.replications().groupby("condition", sort=False):
            share, error = _share(own.converged.to_numpy(np.float64))
            common = {
                "condition": condition,
                "convergence": share,
                "convergence_mcse": error,
                "failed": int((own.error != "").sum()),
            }
            groups = used[used.condition == condition].groupby("parameter", sort=False)
            rows += [
                {**common, "parameter": name, "used": len(each), **_performance(each)}
                for name, each in groups
            ] or [{**common, "parameter": "", "used": 0}]
        return pd.DataFrame(rows, columns=list(_COLUMNS))

    def wald_tests(self, alpha: float = 0.05, *, converged_only: bool = False) -> pd.DataFrame:
        """Return how often each WALDTEST rejected: its power, or under a true hypothesis its size.

        Parameters
        ----------
        alpha : float, default 0.05
            The significance level.
        converged_only : bool, default False
            Leave out the replications that did not converge.

        Returns
        -------
        DataFrame
            A row for each `condition` and `hypothesis`, with its `df`, its mean `statistic`, the
            share of `rejections` with its `rejections_mcse`, and the replications `used`.

        Examples
        --------
        >>> model = facsem.Model("y ~ 1@m;", waldtest="m = 0")
        >>> study = facsem.study(model, {"m": 1, "variance(y)": 1}, 50, replications=2, jobs=1)
        >>> study.wald_tests()["rejections"].tolist()
        [1.0]
        """
        if not (isinstance(alpha, Real) and 0 < alpha < 1):
            raise FacsemError(f"alpha is a number between 0 and 1, not {alpha!r}")
        found = [
            (r.condition, name, *numbers)
            for r in self._records
            for name, numbers in r.tests.items()
            if r.converged or not converged_only
        ]
        keys = ["condition", "hypothesis"]
        table = pd.DataFrame(found, columns=[*keys, *TEST]).dropna()
        rows = [
            (*key, int(x.df.max()), x.statistic.mean(), *_share(x.p.to_numpy() < alpha), len(x))
            for key, x in table.groupby(keys, sort=False)
        ]
        columns = [*keys, "df", "statistic", "rejections", "rejections_mcse", "used"]
        return pd.DataFrame(rows, columns=columns)

    def __str__(self) -> str:
        count = f"Replications: {len(self._records):,}"
        lines = [f"{count}. Seed {self.seed}. Monte Carlo errors are in parentheses."]
        tests = self.wald_tests()
        for condition, own in self.summary().groupby("condition", sort=False):
            first, title = own.iloc[0], f"{condition!s}: " if condition else ""
            rate = f"{first.convergence:.1%} ({first.convergence_mcse:.1%})"
            lines += ["", f"{title}{rate} converged, and {first.failed} failed."]
            lines += [_shown(own)] if first.used else []
            lines += [
                f"  Wald test of {x.hypothesis}: rejected at 5% in "
                f"{x.rejections:.1%} ({x.rejections_mcse:.1%})."
                for _, x in tests[tests.condition == condition].iterrows()
            ]
        return "\n".join(lines)

    def __repr__(self) -> str:
        return str(self)


def _cell(value: float, error: float) -> str:
    return f"{value:.3f}" * math.isfinite(value) + f" ({error:.3f})" * math.isfinite(error)


def _shown(rows: pd.DataFrame) -> str:
    table = {"truth": ["" if math.isnan(x) else f"{x:.4g}" for x in rows.truth]}
    for name in _SHOWN:
        table[name] = list(map(_cell, rows[name], rows[f"{name}_mcse"]))
    return pd.DataFrame(table, [f"  {name}" for name in rows.parameter]).to_string()
