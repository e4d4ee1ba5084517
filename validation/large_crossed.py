"""Time to convergence with 2,000 persons crossed with 100 items, for three families.

Run `python -m validation.large_crossed`. Each fit runs its four chains in one process.
"""

import time

import numpy as np
import pandas as pd

import facsem

PERSONS, ITEMS = 2000, 100
MODELS = {
    "normal, with slopes": "score ~ x age length | x;",
    "probit": "right ~ x age length; ORDINAL: right;",
    "logit": "logit(agrees) ~ x age length; ORDINAL: agrees;",
}


def simulate(rng: np.random.Generator) -> pd.DataFrame:
    person, item = np.indices((PERSONS, ITEMS)).reshape(2, -1)
    age, ability, own_slope = rng.normal(0, [[1], [1], [0.3]], (3, PERSONS))[:, person]
    length, ease, item_slope = rng.normal(0, [[1], [0.7], [0.2]], (3, ITEMS))[:, item]
    x = rng.normal(size=person.size)
    mean = 0.3 * x + 0.4 * age - 0.5 * length + ability + ease
    outcomes = {
        "score": rng.normal(mean + (own_slope + item_slope) * x),
        "right": (rng.normal(mean) > 0) * 1,
        "agrees": (rng.logistic(mean) > 0) * 1,
    }
    predictors = {"x": x, "age": age, "length": length}
    return pd.DataFrame({"person": person, "item": item, **predictors, **outcomes})


if __name__ == "__main__":
    data = simulate(np.random.default_rng(1))
    for name, text in MODELS.items():
        started = time.process_time()
        fit = facsem.fit(text, data, clusterid="person item", seed=1, jobs=1, progress=False)
        print(f"{name}: {time.process_time() - started:.0f} CPU seconds")
        print(str(fit).split("\n\n")[1], flush=True)
