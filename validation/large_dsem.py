"""Time and memory of a bivariate DSEM of 1,000 persons by 100 occasions, a fifth of them missing.

Run `python -m validation.large_dsem` (Linux, for the memory figure).
"""

import numpy as np
import pandas as pd

import facsem
from validation.measuring import measured

PERSONS, OCCASIONS = 1000, 100
MODEL = """
  x ~ 1@mx (x.lag - mx)@xx (y.lag - my)@yx;
  y ~ 1@my (x.lag - mx)@xy (y.lag - my)@yy;
  x ~~ y;  mx ~~ my;
"""


def simulate(rng: np.random.Generator) -> pd.DataFrame:
    means = rng.multivariate_normal([2, 5], [[1, 0.3], [0.3, 1]], PERSONS)
    carry = rng.normal([[0.4, 0.1], [0.2, 0.3]], 0.1, (PERSONS, 2, 2))
    states = [np.zeros((PERSONS, 2))]
    for _ in range(OCCASIONS + 20):
        shocks = rng.multivariate_normal([0, 0], [[1, 0.3], [0.3, 1]], PERSONS)
        states.append(np.einsum("pij,pj->pi", carry, states[-1]) + shocks)
    values = (np.array(states[-OCCASIONS:]) + means).transpose(1, 0, 2).reshape(-1, 2)
    values[rng.random(len(values)) < 0.2] = np.nan
    person, time = np.indices((PERSONS, OCCASIONS)).reshape(2, -1)
    return pd.DataFrame({"person": person, "time": time, "x": values[:, 0], "y": values[:, 1]})


if __name__ == "__main__":
    data = simulate(np.random.default_rng(1))
    with measured() as cost:
        fit = facsem.fit(
            MODEL,
            data,
            clusterid="person",
            timeid="time",
            latent="person = mx my xx yx xy yy",
            seed=1,
        )
    print(cost)
    print(str(fit).split("\n\n")[1])
    print(fit.summary().query("kind == 'coefficient' and sd > 0").round(3).to_string())
