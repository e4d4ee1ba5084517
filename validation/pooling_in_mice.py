"""R reads facsem's exports, and must come to the same pooled tables and tests as `facsem.pool`.

Run `python -m validation.pooling_in_mice`. It needs statsmodels, and R with mice, mitml, lme4,
pbkrtest and sandwich.
"""

import math
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from statsmodels.miscmodels.ordinal_model import OrderedModel

import facsem

# Relative, by the first word of a comparison's name. Iterations stop by each program's own rule.
TOLERANCES = {
    "linear": 1e-8,
    "clustered": 1e-8,
    "logistic": 1e-6,
    "cox": 1e-6,
    "multinomial": 1e-6,
    "ordered": 1e-4,
    "mixed": 1e-3,
}
SMALLEST = 1e-6  # below this, differences are absolute: mitml's p is 1 less a probability
SITES = ["north", "east", "süd"]  # not in alphabetical order, so that R must restore it
CLINICS = 25


def simulate(rng: np.random.Generator, rows: int = 200) -> pd.DataFrame:
    age, site = rng.normal(45, 12, rows), rng.integers(3, size=rows)
    smoker, clinic = rng.random(rows) < 0.3, rng.permutation(rows) % CLINICS
    score = 0.05 * age + 0.4 * (site == 1) - 0.6 * smoker + rng.normal(size=rows)
    level, slope = rng.normal(0, [[6], [2]], (2, CLINICS))[:, clinic]
    frame = pd.DataFrame(
        {
            "score": score,
            "age": age,
            "site": pd.Categorical.from_codes(site, SITES),
            "smoker": pd.array(smoker),
            "passed": (score + rng.logistic(size=rows) > 2).astype(float),
            "grade": np.digitize(score + rng.logistic(size=rows), [1, 2, 3.5]),
        }
    )
    return frame.mask(rng.random(frame.shape) < 0.15).assign(
        time=rng.exponential(np.exp(-0.3 * score)),
        clinic=clinic,
        urban=clinic % 2,
        gain=50 + level + (1 + slope) * score + rng.normal(0, 3, rows),
        **{"case id": [f"P{k:03}" for k in range(rows)], "seen on": pd.Timestamp("2024-03-01")},
    )


def in_python(imputations: Sequence[pd.DataFrame]) -> dict[str, pd.DataFrame | pd.Series]:
    frames = [frame.astype({"smoker": bool}) for frame in imputations]

    def fits(model: Any, formula: str, how: dict[str, Any] | None = None, **options: Any) -> Any:
        return [model(formula, frame, **options).fit(**how or {}) for frame in frames]

    quiet, exact = {"disp": 0}, {"method": "bfgs", "gtol": 1e-8, "disp": 0}
    by_clinic = {"cov_type": "cluster", "cov_kwds": {"groups": frames[0]["clinic"]}}
    full, reduced = (fits(smf.ols, f"score ~ {x} smoker + age") for x in ("site +", ""))
    linear, large = facsem.pool(full), facsem.pool(full, df=math.inf)
    logistic = facsem.pool(fits(smf.logit, "passed ~ site + score", quiet))
    slopes = fits(smf.mixedlm, "gain ~ score + urban", groups="clinic", re_formula="~score")
    mixed, first = facsem.pool(slopes), facsem.pool([slopes[0]] * 2).summary()
    ordered = fits(OrderedModel.from_formula, "grade ~ score + smoker", exact, distr="logit")
    return {
        "linear": linear.summary(),
        "linear_d1": linear.wald_test("site"),
        "linear_d2": linear.wald_test("site", method="D2"),
        "linear_d2_of_likelihoods": linear.likelihood_ratio_test(reduced, method="D2"),
        "linear_d3": linear.likelihood_ratio_test(reduced),
        "linear_r2": pd.DataFrame([linear.r_squared(), linear.r_squared(adjusted=True)]),
        "linear_large": large.summary(),
        "linear_large_d1": large.wald_test("site"),
        "clustered": facsem.pool(fits(smf.ols, "score ~ site + smoker + age", by_clinic)).summary(),
        "logistic": logistic.summary(),
        "logistic_d3": logistic.likelihood_ratio_test(fits(smf.logit, "passed ~ score", quiet)),
        "cox": facsem.pool(fits(smf.phreg, "time ~ score + age", status="passed")).summary(),
        "multinomial": facsem.pool(fits(smf.mnlogit, "site.cat.codes ~ score", quiet)).summary(),
        "ordered": facsem.pool(ordered).summary().iloc[[1, 0, 2, 3, 4]],  # in R's order
        "mixed": mixed.summary(),
        "mixed_df": first.iloc[:3],
        "mixed_variances": first.iloc[3:],
        "mixed_d3": mixed.likelihood_ratio_test(fits(smf.mixedlm, "gain ~ score", groups="clinic")),
    }


def main() -> bool:
    data = simulate(np.random.default_rng(1))
    imputations = facsem.impute(
        data, m=20, exclude=["clinic", "urban"], seed=1, jobs=1, progress=False
    ).imputations
    agree = True
    with tempfile.TemporaryDirectory() as folder:
        for reader in ("mice", "mitml"):
            imputations.export(Path(folder, f"{reader}.csv"), reader)
        script = Path(__file__).resolve().with_suffix(".R")
        subprocess.run(["Rscript", script], cwd=folder, check=True)
        for name, found in in_python(imputations).items():
            ours = found.to_frame().T if isinstance(found, pd.Series) else found
            theirs = pd.read_csv(Path(folder, f"{name}.csv"))
            gaps = np.abs(ours[theirs.columns].to_numpy() - theirs.to_numpy())
            gap = (gaps / np.maximum(np.abs(theirs.to_numpy()), SMALLEST)).max()
            agree &= gap < TOLERANCES[name.split("_")[0]]
            print(f"\n{name}: {theirs.size} figures, largest relative difference {gap:.1e}")
            print(ours.round(4).to_string())
    print("\nThey agree." if agree else "\nThey DIFFER.")
    return agree


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
