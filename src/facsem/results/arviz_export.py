"""The draws in the container that the installed ArviZ takes."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from facsem.algebra.expressions import Expr
from facsem.arrays import Matrix, Vector
from facsem.folders import import_library
from facsem.model.structure import Quantity
from facsem.sampling.run import Run
from facsem.version import __version__


def _coordinate(quantity: Quantity) -> str:
    outcome, kind, term = quantity.outcome, quantity.kind, quantity.term
    if not (outcome and term):
        return outcome or term
    if kind.endswith(("covariance", "correlation")):
        return f"{outcome} ~~ {term}"
    if kind.endswith("threshold"):
        return f"{outcome} | t{term}"
    return f"{outcome}: {term}" if kind in ("r2", "simple") else f"{outcome} ~ {term}"


def _arviz() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # version 0.23 announces version 1
        return import_library("arviz")


def container(**groups: Any) -> Any:
    import xarray

    if _arviz().__version__.startswith("0."):
        return _arviz().InferenceData(**groups)
    return xarray.DataTree.from_dict(groups)


def leave_one_out(pointwise: Matrix) -> tuple[Vector, Vector]:
    """Return each unit's LOO log density, by Pareto-smoothed importance sampling, and k."""
    import xarray

    group = xarray.Dataset({"all": (("chain", "draw", "unit"), pointwise[None])})
    found = _arviz().loo(container(posterior=group, log_likelihood=group), pointwise=True, reff=1.0)
    terms = found.elpd_i if hasattr(found, "elpd_i") else found.loo_i
    return terms.to_numpy(), found.pareto_k.to_numpy()


def sample_stats(run: Run) -> dict[str, Any]:
    """Return ArviZ's group of divergences by name, or nothing if an old file lacks them."""
    import xarray

    chains, length = run.diverging.shape
    if length < run.length:
        return {}
    stats = {"diverging": (("chain", "draw"), run.diverging.copy())}
    coords = {"chain": np.arange(chains), "draw": np.arange(length)}
    return {"sample_stats": xarray.Dataset(stats, coords)}


def posterior(run: Run, others: Mapping[Expr, np.ndarray] | None = None) -> Any:
    """Return ArviZ's posterior group, or the same layout for `others`, such as prior draws."""
    import xarray

    kinds: dict[str, dict[str, np.ndarray]] = {}
    found = run.draws if others is None else others
    chains, length = next((each.shape for each in found.values()), (0, 0))
    for quantity in (each for each in run.model.rows_among_groups if each.value in found):
        if run.summaries[quantity.value].sd != 0:  # ArviZ's diagnostics fail on a constant
            name = _coordinate(quantity) + quantity.suffix
            # A netCDF file cannot hold null or broken characters, which a column's label may.
            name = name.encode(errors="replace").decode().replace("\0", "?")
            kinds.setdefault(quantity.kind, {})[name] = found[quantity.value]
    return xarray.Dataset(
        {
            kind: (("chain", "draw", f"{kind}_name"), np.stack([*draws.values()], axis=-1))
            for kind, draws in kinds.items()
        },
        coords={
            "chain": np.arange(chains),
            "draw": np.arange(length),
            **{f"{kind}_name": list(draws) for kind, draws in kinds.items()},
        },
        attrs={"inference_library": "facsem", "inference_library_version": __version__},
    )
