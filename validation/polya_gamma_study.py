"""Effective draws a CPU second of Pólya-gamma and Hamiltonian steps, for equations with no latent.

Run `python -m validation.polya_gamma_study`. Each figure is the least bulk or tail ESS among the
coefficients of one chain, over the CPU time of the whole fit, warm-up included. It is
the geometric mean of three data sets.
"""

import time
import warnings
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
from scipy.stats import gmean

import facsem
from facsem.sampling.planning import problem

DRAWS, SEEDS = 2000, (1, 2, 3)


class Design(NamedTuple):
    outcome: str  # logit, multinomial or count
    rows: int
    slopes: int  # of each equation
    intercept: float = 0.0
    spread: float = 1.0  # roughly, the SD of the linear predictor

    @property
    def script(self) -> str:
        return f"y ~ x1:x{self.slopes}; {'COUNT' if self.outcome == 'count' else 'NOMINAL'}: y;"


DESIGNS = [
    Design("logit", 100, 3),
    Design("logit", 2000, 3),
    Design("logit", 2000, 3, intercept=-4),
    Design("logit", 400, 30),
    Design("logit", 2000, 60),
    Design("logit", 400, 60),
    Design("logit", 400, 60, spread=3),
    Design("logit", 400, 60, intercept=-2),
    Design("logit", 1000, 100),
    Design("multinomial", 1000, 3),
    Design("multinomial", 300, 20),
    Design("count", 1000, 3),
    Design("count", 400, 60),
    Design("count", 1000, 3, intercept=5),
]


def simulate(design: Design, rng: np.random.Generator) -> pd.DataFrame:
    """Predictors correlate 0.5. A multinomial has four categories, a count a dispersion of 0.5."""
    x = (rng.normal(size=(design.rows, design.slopes)) + rng.normal(size=(design.rows, 1))) / 2**0.5
    slopes = rng.normal(0, design.spread / design.slopes**0.5, (design.slopes, 3))
    means = design.intercept + x @ slopes
    outcomes = {
        "logit": rng.logistic(means[:, 0]) > 0,
        "multinomial": rng.gumbel(np.c_[np.zeros(design.rows), means]).argmax(axis=1),
        "count": rng.poisson(rng.gamma(2, np.exp(means[:, 0]) / 2)),
    }
    return pd.DataFrame(x, columns=[f"x{k + 1}" for k in range(design.slopes)]).assign(
        y=1 * outcomes[design.outcome]
    )


def measure(design: Design, sampler: str, seed: int) -> tuple[float, float]:
    data = simulate(design, np.random.default_rng(seed))
    run = {"seed": seed, "chains": 1, "iterations": DRAWS, "jobs": 1, "progress": False}
    started = time.process_time()
    fit = facsem.fit(design.script, data, sampler=sampler, **run)
    seconds, table = time.process_time() - started, fit.summary().query("kind == 'coefficient'")
    ess = table[["ess_bulk", "ess_tail"]].min(axis=None)
    return ess / DRAWS, ess / seconds


def compare(design: Design) -> dict[str, object]:
    with mock.patch.object(problem, "faster_regressions", lambda *_: ()):
        paths = gmean([measure(design, "auto", seed) for seed in SEEDS])
    weights = gmean([measure(design, "polya-gamma", seed) for seed in SEEDS])
    plan = facsem.Model(design.script, simulate(design, np.random.default_rng(1))).plan()
    names = [f"{step}, a {unit}" for step in ("Hamiltonian", "PG") for unit in ("draw", "second")]
    figures = dict(zip(names, [*paths, *weights], strict=True))
    return design._asdict() | figures | {"PG is chosen": "Pólya-gamma" in plan}


if __name__ == "__main__":
    warnings.simplefilter("ignore", facsem.FacsemWarning)
    measure(DESIGNS[0], "polya-gamma", 1)  # so that no figure includes loading the kernels
    print(pd.DataFrame(map(compare, DESIGNS)).round(2).to_string(index=False))
