"""Rogosa and Willett's (1985) covariances come from a growth curve, yet look autoregressive.

The ALT model holds both accounts, and should choose the growth curve (Bollen and Curran, 2004).
Run `python -m validation.rogosa_willett`.
"""

import numpy as np
import pandas as pd

import facsem
from facsem import templates

ROWS = 500
LOWER_TRIANGLE = [
    [0.619],
    [0.453, 0.595],
    [0.438, 0.438, 0.587],
    [0.422, 0.430, 0.438, 0.595],
    [0.406, 0.422, 0.438, 0.453, 0.619],
]


def data_with_those_covariances() -> pd.DataFrame:
    lower = np.array([row + [0] * (5 - len(row)) for row in LOWER_TRIANGLE])
    noise = np.random.default_rng(1).normal(size=(ROWS, 5))
    white = np.linalg.qr(noise - noise.mean(axis=0))[0] * np.sqrt(ROWS - 1)
    values = white @ np.linalg.cholesky(lower + np.tril(lower, -1).T).T
    return pd.DataFrame(values, columns=[f"y{t}" for t in range(1, 6)])


if __name__ == "__main__":
    data = data_with_those_covariances()
    fits = {
        each.__name__: facsem.fit(each(data, "y1:y5"), data, seed=1)
        for each in (templates.autoregressive, templates.growth, templates.alt)
    }
    print(pd.DataFrame({name: fit.fit_indices().estimate for name, fit in fits.items()}).round(3))
    comparison = facsem.compare(fits)
    print(comparison.round(1).to_string())
    table = fits["alt"].summary()
    lags = table[(table.kind == "coefficient") & table.term.isin(data.columns)]
    spreads = table[(table.kind == "variance") & ~table.outcome.isin(data.columns)]
    print(
        pd.concat([lags, spreads])[["outcome", "kind", "term", "median", "lower", "upper"]].round(3)
    )
    assert ((lags.lower < 0) & (lags.upper > 0)).all() and comparison.index[0] == "growth"
    print("No autoregression of the ALT model differs from zero, and LOO prefers the growth curve.")
