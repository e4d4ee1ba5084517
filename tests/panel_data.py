"""Simulated long data with a variable of each kind."""

import numpy as np
import pandas as pd


def panel(clusters=60, size=6, seed=0):
    """By row: continuous x, m, y; binary b; nominal g; count c; two-part tp. By cluster: v, vb."""
    rng, n = np.random.default_rng(seed), clusters * size
    rows, shared = rng.normal(size=(6, n)), np.repeat(rng.normal(size=(5, clusters)), size, axis=1)
    x = rows[0] + shared[0]
    return pd.DataFrame(
        {
            "id": np.repeat(np.arange(clusters), size),
            "t": np.tile(np.arange(size), clusters),
            "x": x,
            "m": 0.5 * x + shared[1] + rows[1],
            "y": 0.5 * x + shared[2] + rows[2],
            "b": 1 * (rows[3] > 0),
            "g": rng.integers(1, 4, n),
            "c": rng.poisson(2, n),
            "tp": (rows[4] + 0.5 * x > 0) * np.exp(rows[5] / 2),
            "v": shared[3],
            "vb": 1 * (shared[4] > 0),
        }
    )


def with_holes(frame, *names):
    """A fifth of each named column is missing."""
    rng = np.random.default_rng(1)
    return frame.assign(**{name: frame[name].mask(rng.random(len(frame)) < 0.2) for name in names})
