"""The probability of each category of a probit or logit outcome."""

import numpy as np
from scipy import special

from facsem.model.families.probit import probabilities
from facsem.model.structure import Point, Submodel
from facsem.results.plots.rows import on_grid

_NODES = 24


def _largest_utility(means: np.ndarray) -> np.ndarray:
    """Return multinomial probit probabilities, by Gauss-Hermite quadrature.

    The utilities are independent with variance 1/2, so each probability is a single integral.
    """
    nodes, weights = special.roots_hermitenorm(_NODES)
    by_category = np.zeros_like(means)
    for k in range(len(means)):
        leads = np.sqrt(2) * (means[k] - np.delete(means, k, axis=0))
        for node, weight in zip(nodes, weights / weights.sum(), strict=True):
            by_category[k] += weight * special.ndtr(node + leads).prod(axis=0)
    return by_category


def category_probabilities(submodel: Submodel, point: Point, size: int) -> np.ndarray:
    """Return the probabilities, by category, draw and grid point."""
    if submodel.family.name == "probit":
        (own,) = submodel.equations
        shares = probabilities(submodel.thresholds, own.mean, own.sd)
        return np.array(np.broadcast_arrays(*(on_grid(each, point, size) for each in shares)))
    others = (on_grid(each.mean, point, size) for each in submodel.equations)
    means = np.array(np.broadcast_arrays(0.0, *others))
    if submodel.family.name == "logit":
        return np.asarray(special.softmax(means, axis=0))
    return _largest_utility(means)


def is_categorical(submodel: Submodel) -> bool:
    return submodel.family.name in ("probit", "multinomial probit", "logit")
