"""Models whose size can be chosen."""

import warnings
from typing import Any

import numpy as np

import facsem
from validation import simulations


def _rng() -> np.random.Generator:
    return np.random.default_rng(1)


def ordinal_factor(rows: int, items: int) -> facsem.Model:
    data, names = simulations.ordinal_cfa(_rng(), rows, items), f"item1:item{items}"
    return facsem.Model(f"f -> {names};", data, latent="f", ordinal=names)


def incomplete_factor(rows: int, items: int) -> facsem.Model:
    data = simulations.incomplete_cfa(_rng(), rows, items)
    return facsem.Model(f"f -> item1:item{items};", data, latent="f")


def moderation(rows: int) -> facsem.Model:
    return facsem.Model("y ~ x m x*m z;", simulations.regression(_rng(), rows))


def latent_interaction(rows: int) -> facsem.Model:
    return facsem.Model(
        "f1 -> item1:item3; f2 -> item4:item6; f1 ~~ f2; y ~ f1 f2 f1*f2;",
        simulations.latent_interaction(_rng(), rows),
        latent="f1 f2",
    )


def random_slopes(clusters: int) -> facsem.Model:
    data = simulations.random_slopes(_rng(), clusters)
    return facsem.Model("y ~ x | x;", data, clusterid="cluster")


def dsem(clusters: int) -> facsem.Model:
    return facsem.Model(
        "y ~ 1@usual (y.lag - usual)@carry; var(y) ~ 1@noise; 1 -> usual carry noise;",
        simulations.dsem(_rng(), clusters),
        clusterid="person",
        timeid="time",
        latent="person = usual carry noise",
    )


def grouped_factor(groups: int) -> facsem.Model:
    """Scalar invariance, with 200 rows in each group."""
    data = simulations.incomplete_cfa(_rng(), 200 * groups)
    data["site"] = np.arange(len(data)) % groups
    return facsem.Model(
        "f -> item1:item6;", data, latent="f", group="site", equal="loadings intercepts"
    )


def unjudged_fit(model: facsem.Model, **controls: Any) -> facsem.Fit:
    """Of a set length, which need not be enough to converge."""
    with warnings.catch_warnings(action="ignore", category=facsem.FacsemWarning):
        return model.fit(seed=1, progress=False, **controls)


def load_kernels() -> None:
    unjudged_fit(moderation(100), chains=1, iterations=10)
