"""The 22 models of Enders and Keller, on simulated data. See docs/papers/enders-keller.md."""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd

import facsem

ITEMS = "LATENT: eta; ORDINAL: xc1:xc4; MODEL: eta -> xc1@lo1 xc2:xc4; xc3 ~~ xc4;"
BINARY = f"ORDINAL: m_bin; {ITEMS} eta@1; eta ~~ m_bin;"
REGRESSED = f"NOMINAL: m_nom; {ITEMS} eta@1; eta ~ m_nom;"
CORRELATED = f"NOMINAL: m_nom; {ITEMS} eta@1; eta ~~ m_nom;"
NORMAL = "LATENT: eta; MODEL: eta@1; eta -> x1@lo1 x2:x4;"
CLUSTERS = "CLUSTERID: l2id; NOMINAL: m_bin; CENTER: groupmean = x;"
MIXED = f"{CLUSTERS} MODEL: y ~ x x*m_bin x.mean m_bin x.mean*m_bin | x;"
EXPLICIT = f"""{CLUSTERS} LATENT: l2id = alpha eta; MODEL: y ~ 1@alpha x@eta;
    alpha ~ 1 x.mean m_bin x.mean*m_bin; eta ~ 1 m_bin; alpha ~~ eta;"""

# Each model's data set, its script, the row of the table that shows what is new in it, and that
# row's median on the authors' own files. The paper prints no estimates, so those medians are from
# `--data`. The simulations below take their values from fits of the same files.
MODELS = {
    "1": (1, f"{NORMAL} y ~ eta;", "y ~ eta", 0.97),
    "2": (1, f"{NORMAL} eta ~ m1 m2; y ~ eta m1 m2;", "eta ~ m1", 0.25),
    "3": (1, f"{NORMAL} eta ~~ m1; x3 ~~ x4; y ~ eta m1;", "x3 correlation x4", 0.26),
    "4": (1, f"{BINARY} y ~ eta m_bin;", "eta correlation m_bin", 0.16),
    "5": (1, f"{BINARY} y ~ eta m_bin.latent;", "y ~ m_bin.latent", -0.06),
    "6": (1, f"{REGRESSED} y ~ eta m_nom;", "eta ~ m_nom.2", 0.79),
    "7": (1, f"NOMINAL: y_bin; {CORRELATED} y_bin ~ eta m_nom;", "eta correlation m_nom.2", 0.39),
    "7a": (1, f"NOMINAL: y_bin; {REGRESSED} y_bin ~ eta m_nom;", "y_bin.1 ~ eta", 0.92),
    "7b": (1, f"NOMINAL: y_nom; {REGRESSED} y_nom ~ eta m_nom;", "y_nom.2 ~ eta", 1.29),
    "8": (1, f"COUNT: y_cnt; {CORRELATED} y_cnt ~ eta m_nom;", "y_cnt dispersion", 0.99),
    "9": (
        1,
        """LATENT: eta; ORDINAL: m_bin; MODEL: eta@1; eta ~~ m_bin;
        eta -> yjt(xs1)@lo1 yjt(xs2:xs4); xs3 ~~ xs4; y ~ eta m_bin;""",
        "xs1 shape",
        0.17,
    ),
    "10": (
        1,
        f"NOMINAL: m_nom; {ITEMS} eta ~ m_nom; var(eta) ~ 1@0 m_nom; y ~ eta m_nom;",
        "eta log_variance m_nom.2",
        0.47,
    ),
    "11": (
        1,
        f"{REGRESSED} y ~ eta m_nom eta*m_nom; SIMPLE: eta | m_nom;",
        "y ~ eta*m_nom.2",
        0.95,
    ),
    "12": (1, f"{REGRESSED} y ~ eta eta^2 m_nom eta*m_nom (eta^2)*m_nom;", "y ~ eta^2", 0.13),
    "13": (
        2,
        """LATENT: alpha eta; MODEL: 1 m_bin -> alpha eta; alpha ~~ eta; x1 ~ 1@alpha eta@0;
        { t in 2:4 } : x[t] ~ 1@alpha eta@[t-1] (x[t-1] - alpha - [t-2]*eta)@rho;
        y ~ m_bin alpha eta;""",
        "x2 ~ x1-alpha-0*eta",
        0.29,
    ),
    "14": (1, "ORDINAL: m_bin xc1:xc4; MODEL: y ~ xc1:+:xc4 m_bin;", "y ~ xc1:+:xc4", 0.23),
    "15": (
        1,
        "ORDINAL: xc1:xc4; NOMINAL: m_bin; MODEL: y ~ xc1:+:xc4 m_bin (xc1:+:xc4)*m_bin;",
        "y ~ xc1:+:xc4*m_bin.1",
        0.07,
    ),
    "16": (3, EXPLICIT, "eta ~ m_bin.1", 0.19),
    "17": (3, MIXED, "y ~ x*m_bin.1", 0.19),
    "18": (3, f"{MIXED} OPTIONS: hev;", "y heterogeneity", 0.58),
    "19": (
        3,
        f"""{EXPLICIT} var(y) ~ 1@omega x; omega ~ 1 x.mean m_bin; alpha eta ~~ omega;
        LATENT: l2id = omega;""",
        "omega ~ m_bin.1",
        0.58,
    ),
    "20": (
        1,
        """LATENT: eta; ORDINAL: xc1:xc4; NOMINAL: m_nom; TWOPART: y_2pt = floor;
        MODEL: eta ~ m_nom; eta -> xc1:xc4; xc3 ~~ xc4; y_2pt ~ eta m_nom;""",
        "y_2pt.above ~ eta",
        0.32,
    ),
    "21": (
        4,
        """LATENT: alpha eta; MODEL: alpha ~~ eta; { t in 1:3 } : x[t] ~~ y[t];
        { t in 1:3 } : x[t] ~ 1@mux[t] alpha@1; { t in 1:2 } : x[t]res = x[t] - (mux[t] + alpha);
        { t in 1:3 } : y[t] ~ 1@muy[t] eta@1; { t in 1:2 } : y[t]res = y[t] - (muy[t] + eta);
        { v in x y, t in 1:2 } : [v][t+1] ~ x[t]res y[t]res;""",
        "y2 ~ x1res",
        0.22,
    ),
    "22": (
        5,
        """CLUSTERID: l2id; TIMEID: time; LATENT: l2id = alpha eta;
        MODEL: x ~ 1@alpha (x.lag - alpha) (y.lag - eta); y ~ 1@eta (y.lag - eta) (x.lag - alpha);
        x ~~ y; 1 -> alpha eta; alpha ~~ eta;""",
        "y ~ x.lag-alpha",
        0.1,
    ),
}


def normals(rng: np.random.Generator, size: int, variances: list[float], *correlations: float):
    """Draw correlated normal columns. The correlations are the upper triangle, row by row."""
    matrix = np.eye(len(variances))
    matrix[np.triu_indices_from(matrix, 1)] = correlations
    draws = np.linalg.cholesky(np.triu(matrix, 1).T + matrix) @ rng.normal(size=(len(matrix), size))
    return np.sqrt(variances)[:, None] * draws


def numbered(stem: str, columns) -> dict[str, np.ndarray]:
    return {f"{stem}{k}": each for k, each in enumerate(columns, 1)}


def factor_data(n: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """One factor with three kinds of items and five kinds of outcomes, for models 1-15 and 20."""
    m = rng.choice(3, n, p=[0.21, 0.48, 0.31])
    eta = rng.normal(np.take([0, 0.71, 0.78], m), np.take([0.88, 1.01, 1.08], m))
    standard = (eta - 0.58) / 1.05
    errors = normals(rng, n, [1] * 4, 0, 0, 0, 0, 0, 0.26)
    x = np.c_[[0.77, 0.74, 0.7, 0.71]] * standard + np.c_[[0.62, 0.69, 0.7, 0.7]] * errors
    power = np.where(x > 0, 0.18, 2 - 0.18)  # to reverse a Yeo-Johnson transformation
    skewed = np.sign(x) * ((1 + power * abs(x)) ** (1 / power) - 1)
    responses = np.c_[[0.28, 0.91, 0.44, 0.92]] + np.c_[[1.22, 1.02, 0.98, 1]] * eta + errors
    m1, m2 = np.c_[[0.37, 0.38]] * standard + normals(rng, n, [0.85, 0.85], 0.42)
    y = rng.normal(np.take([9.59, 9.31, 9.15], m) + np.take([0.27, 1.07, 1.22], m) * eta, 1.81)
    utilities = [0 * eta, 1.06 + 0.48 * eta - 0.33 * (m > 0), -0.19 + 1.29 * eta - 0.24 * (m > 0)]
    return {
        **numbered("x", x),
        **numbered("xs", skewed),
        **numbered("xc", 1 + np.searchsorted([0, 1.5, 2.4, 3.2], responses)),
        "m1": m1,
        "m2": m2,
        "m_nom": m,
        "m_bin": 1 * (m == 2),
        "y": y,
        "y_bin": 1 * (rng.logistic(-1.59 + 0.94 * eta) > 0),
        "y_nom": rng.gumbel(utilities).argmax(axis=0),
        "y_cnt": rng.poisson(rng.exponential(np.exp(1.91 + 0.31 * eta + 0.19 * (m == 1)))),
        "y_2pt": np.maximum(y, 8),
    }


def growth_data(n: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    m = rng.binomial(1, 0.3, n)
    alpha, eta = np.c_[[2.57, 0.29]] + np.c_[[0.51, 0.45]] * m + normals(rng, n, [0.17, 0.07], 0.25)
    residuals = rng.normal(0, np.sqrt([[0.33], [0.26], [0.23], [0.28]]), (4, n))
    for t in range(1, 4):
        residuals[t] += 0.29 * residuals[t - 1]
    y = rng.normal(6.91 + 0.93 * m + 0.98 * alpha + 0.36 * eta, 1.93)
    return numbered("x", alpha + np.c_[0:4] * eta + residuals) | {"m_bin": m, "y": y}


def clustered_data(n: int, rng: np.random.Generator, size: int) -> dict[str, np.ndarray]:
    cluster = np.repeat(np.arange(n), size)
    m, between = rng.binomial(1, 0.3, n)[cluster], rng.normal(0, 0.94, n)[cluster]
    alpha, eta, omega = normals(rng, n, [0.43, 0.05, 1.5], -0.14, 0.44, -0.15)[:, cluster]
    within = rng.normal(size=cluster.size)
    mean = 4.93 + (0.35 + 0.26 * between) * m + alpha + (0.22 + 0.18 * m + eta) * within
    y = rng.normal(mean, np.exp((-1.12 + 0.11 * between + 0.61 * m + omega) / 2))
    return {"l2id": cluster, "m_bin": m, "x": between + within, "y": y}


def panel_data(n: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    first = normals(rng, n, [5.3, 6.8], 0.34)
    second = [[0.32, -0.03], [0.22, 0.03]] @ first + normals(rng, n, [3.4, 6.65], 0.15)
    third = [[0.37, -0.02], [0.18, 0.21]] @ second + normals(rng, n, [3.24, 7.28], 0.25)
    means = np.array([[2.63, 3.95], [2.11, 3.86], [2.09, 3.71]])[..., None]
    waves = means + normals(rng, n, [0.73, 3.39], 0.64) + [first, second, third]
    return numbered("x", waves[:, 0]) | numbered("y", waves[:, 1])


def diary_data(n: int, rng: np.random.Generator, size: int) -> dict[str, np.ndarray]:
    states = rng.normal(0, 2.46, (size + 10, 2, n))  # ten occasions to reach stationarity
    for t in range(1, len(states)):
        states[t] += [[0.3, 0.1], [0.1, 0.3]] @ states[t - 1]
    days = states[10:] + np.c_[[6.44, 6.1]] + normals(rng, n, [6.62, 6.63], -0.09)
    day, person = np.indices((size, n)).reshape(2, -1)
    return {"l2id": person, "time": day, "x": days[:, 0].ravel(), "y": days[:, 1].ravel()}


def simulate(share: float, rng: np.random.Generator) -> list[pd.DataFrame]:
    """Return the five data sets, with this share of the authors' clusters and of their rows."""
    persons, clusters, size = int(1000 * share), int(200 * share), int(50 * share)
    tables = [
        factor_data(persons, rng),
        growth_data(persons, rng),
        clustered_data(clusters, rng, size),
        panel_data(int(1189 * share), rng),
        diary_data(clusters // 2, rng, size),
    ]
    return [*map(pd.DataFrame, tables)]


def study(
    quick: bool = False, data: Path | None = None, models: list[str] | None = None
) -> dict[str, pd.DataFrame]:
    """Fit each model, and return one row of its table. `quick` is for small data and short runs."""
    tables = simulate(0.2 if quick else 1, np.random.default_rng(2025))
    if data:
        tables = [pd.read_csv(data / f"data{k}.csv") for k in range(1, 6)]
    run = {"seed": 1, "jobs": 1, "progress": False}
    run |= {"chains": 1, "burn": 20, "iterations": 40} if quick else {}
    rows = {}
    for name in models or MODELS:
        (number, script, shown, theirs), started = MODELS[name], time.process_time()
        fit = facsem.fit(script, tables[number - 1], **run)
        seconds, table = time.process_time() - started, fit.summary()
        names = table.outcome + " " + table.kind.replace("coefficient", "~") + " " + table.term
        row = table.set_index(names.str.strip()).loc[shown, ["median", "lower", "upper"]]
        rows[name] = {"estimate": shown, "their data": theirs, **row}
        rows[name] |= {"converged": fit.converged, "seconds": seconds}
    return {"Models": pd.DataFrame.from_dict(rows, orient="index")}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder with the authors' five CSV files")
    parser.add_argument("--models", nargs="+", choices=MODELS, help="by default, all")
    print(study(**vars(parser.parse_args()))["Models"].round(2).to_string())
