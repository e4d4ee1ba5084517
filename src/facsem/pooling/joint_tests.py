"""The three tests of several constraints at once, each of which gives an F statistic.

D1 combines the estimates and their covariances, D2 the chi-square statistics alone, and D3 the
likelihoods. `increase` is the relative increase in variance that the missing values cause.
"""

import math

import numpy as np
import pandas as pd
from scipy import special

from facsem.arrays import Matrix, Vector


def d1(gap: Vector, within: Matrix, added: Matrix, m: int, adjusted_df: float) -> pd.Series:
    """Test that the pooled estimates `gap` are zero (Li, Raghunathan and Rubin, 1991)."""
    count = len(gap)
    increase = float(np.trace(np.linalg.solve(within, added))) / count
    statistic = float(gap @ np.linalg.solve(within, gap)) / (count * (1 + increase))
    return _f_test(statistic, count, _denominator_df(count, m, increase, adjusted_df), increase)


def d2(statistics: Vector, count: float) -> pd.Series:
    """Combine chi-square statistics of `count` df (Li, Meng, Raghunathan and Rubin, 1991)."""
    m, roots = len(statistics), np.sqrt(statistics)
    increase = (1 + 1 / m) * float(np.var(roots - roots[0], ddof=1))
    statistic = (statistics.mean() / count - (m + 1) / (m - 1) * increase) / (1 + increase)
    df = count ** (-3 / m) * (m - 1) * (1 + 1 / increase) ** 2 if increase else math.inf
    return _f_test(statistic, count, df, increase)


def d3(own: Vector, at_pooled: Vector, count: int) -> pd.Series:
    """Combine likelihood ratios at the own and at the pooled estimates (Meng and Rubin, 1992).

    A negative estimate of the increase would make the test bolder than with complete data, so it
    is taken as zero.
    """
    m = len(own)
    increase = max((m + 1) / (count * (m - 1)) * float(np.mean(own - at_pooled)), 0)
    statistic = float(at_pooled.mean()) / (count * (1 + increase))
    return _f_test(statistic, count, _denominator_df(count, m, increase, math.inf), increase)


def _f_test(statistic: float, count: float, df: float, increase: float) -> pd.Series:
    statistic = max(statistic, 0)  # D2 and D3 can fall below zero by chance
    is_finite = df < 1e12  # beyond that, the F distribution loses digits
    p = (
        special.fdtrc(count, df, statistic)
        if is_finite
        else special.chdtrc(count, count * statistic)
    )
    return pd.Series({"F": statistic, "df1": count, "df2": df, "p": p, "riv": increase})


def _denominator_df(count: int, m: int, increase: float, adjusted: float) -> float:
    """Return the denominator degrees of freedom of the D1 test of `count` constraints.

    They are Li, Raghunathan and Rubin's (1991) in large samples, and Reiter's (2007) in finite
    ones.
    """
    t = count * (m - 1)
    if increase <= 0:
        return adjusted
    if t <= 4:
        large = t * (1 + 1 / count) * (1 + 1 / increase) ** 2 / 2
    else:
        a = increase * t / (t - 2)
        large = 4 + (t - 4) * (1 + 1 / a) ** 2
        near, far = adjusted - 2 * (1 + a), adjusted - 4 * (1 + a)
        if 0 < far < math.inf:
            series = (
                near / ((1 + a) ** 2 * far)
                + (8 * near / far + 4) / ((1 + a) * far)
                + 4 / (far * near)
                + 16 * near / far**3
                + 8 / far**2
            )
            return 4 + 1 / (1 / far + a**2 * series / (t - 4))
    # Where Reiter's expansion does not exist, combine the two as Barnard and Rubin do.
    return 1 / (1 / large + (1 + increase) / adjusted)
