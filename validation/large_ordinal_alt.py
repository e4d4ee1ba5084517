"""Time of an ALT model of three ordinal series, one of them a rare binary: 5,309 persons, six
waves.

The margins are those of Bianconcini and Bollen's Table 1. Run
`python -m validation.large_ordinal_alt [PARAMETERIZATION]` (Linux, for the memory figure).
"""

import sys

import numpy as np
import pandas as pd

import facsem
from facsem import templates
from validation.measuring import measured

PERSONS, WAVES = 5309, 6
MARGINS = {  # the shares of all categories but the last
    "drugs": [[0.930], [0.937], [0.943], [0.950], [0.960], [0.968]],
    "mood": [
        [0.637, 0.297, 0.054],
        [0.639, 0.296, 0.052],
        [0.687, 0.262, 0.043],
        [0.721, 0.238, 0.035],
        [0.718, 0.242, 0.032],
        [0.732, 0.230, 0.030],
    ],
    "health": [
        [0.006, 0.052, 0.241, 0.330],
        [0.006, 0.061, 0.254, 0.369],
        [0.005, 0.065, 0.264, 0.371],
        [0.007, 0.070, 0.271, 0.373],
        [0.008, 0.076, 0.298, 0.375],
        [0.013, 0.094, 0.293, 0.368],
    ],
}
PATHS = np.array([[0.3, 0.05, -0.05], [0.05, 0.15, -0.05], [0, -0.05, 0.2]])


def simulate(rng: np.random.Generator) -> pd.DataFrame:
    between = np.array([[1, 0.25, -0.2], [0.25, 1, -0.35], [-0.2, -0.35, 1]])
    starts, slopes, *shocks = rng.multivariate_normal(np.zeros(3), between, (2 + WAVES, PERSONS))
    waves = [0.8 * starts + shocks[0]]
    for t in range(1, WAVES):
        waves.append(0.7 * starts + 0.13 * t * slopes + waves[-1] @ PATHS.T + shocks[t])
    return pd.DataFrame(
        {
            f"{name}{t + 1}": np.searchsorted(
                np.quantile(waves[t][:, k], np.cumsum(shares)), waves[t][:, k]
            )
            for k, (name, margins) in enumerate(MARGINS.items())
            for t, shares in enumerate(margins)
        }
    )


if __name__ == "__main__":
    data = simulate(np.random.default_rng(1))
    series = {name: f"{name}1:{name}{WAVES}" for name in MARGINS}
    form = sys.argv[1] if len(sys.argv) > 1 else "alternative 1"
    script = templates.alt(data, series, ordinal=True, parameterization=form, equal_lags=True)
    with measured() as cost:
        fit = facsem.fit(script, data, seed=1)
    print(cost)
    print(str(fit).split("\n\n")[1])
    print(
        fit.summary()
        .query("label.str.contains('_on_')")
        .drop_duplicates("label")
        .round(3)
        .to_string()
    )
