"""Information criteria under sampling weights, strata and PSUs (Lumley and Scott, 2015).

They estimate how well the model predicts the population. Each unit's log likelihood is weighted.
The penalty is the design-based variance of their total over the draws, which is the trace of the
design effects where the usual criteria count parameters.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy
from scipy import special

from facsem.arrays import Ints, Matrix, Vector
from facsem.data.survey import Survey
from facsem.errors import FacsemError
from facsem.model.structure import Model
from facsem.model.survey import top_weights
from facsem.sampling.integrals.likelihood import Likelihood, informative_units
from facsem.sampling.run import Run

_DRAWS_AT_ONCE = 50


def unweighted(run: Run) -> Run:
    """Return the run with a model that gives each top-level unit's own likelihood."""
    model = run.model
    if not (model.weights or model.survey):
        return run
    model.design.require_nested("information criteria")
    if any(each.level != model.design.top for each in model.weights):
        raise FacsemError(
            "weights within clusters leave a cluster no likelihood to assess; give WEIGHT only the "
            "largest clusters' own weight"
        )
    return replace(run, model=replace(model, weights=(), survey=None))


@dataclass(frozen=True, eq=False)
class SampleDesign:
    survey: Survey  # of the units that have an outcome, in the order of the criteria's terms
    weights: Vector

    @classmethod
    def of(cls, models: Sequence[Model], order: Ints) -> "SampleDesign | None":
        if not (models[0].weights or models[0].survey):
            return None
        weights = top_weights(*models)
        every, size = np.arange(weights.size), np.array([weights.size])
        survey = models[0].survey or Survey("", every, 0 * every, size, weights.size - 1)
        kept = every[np.concatenate([*map(informative_units, models)])][order]
        return cls(replace(survey, psus=survey.psus[kept]), weights[kept])

    def is_like(self, other: "SampleDesign") -> bool:
        ours, theirs = (np.unique(x.survey.psus, return_index=True)[1] for x in (self, other))
        return np.allclose(self.weights, other.weights) and {*ours} == {*theirs}

    def standard_error(self, terms: Vector) -> float:
        """Return that of a total of weighted terms. The weights' own total is fixed."""
        residuals = terms - self.weights * terms.sum() / self.weights.sum()
        return float(np.sqrt(self.survey.covariance(residuals[:, None])[0, 0]))

    def by_psu(self, pointwise: Matrix) -> Matrix:
        """Return the weighted log likelihood of each PSU, by draw."""
        places = np.arange(self.weights.size), self.survey.psus
        return np.asarray(pointwise @ scipy.sparse.csr_array((self.weights, places)))

    def terms(self, likelihood: Likelihood) -> tuple[dict[str, Vector], dict[str, float]]:
        """Return each criterion's weighted terms, as log densities, and its penalty."""
        pointwise, weights = likelihood.pointwise, self.weights
        centred = ((pointwise - pointwise.mean(axis=0)) * weights).T
        pieces = np.array_split(centred, -(-len(pointwise) // _DRAWS_AT_ONCE), axis=1)
        penalty = sum(np.trace(self.survey.covariance(x)) for x in pieces) / (len(pointwise) - 1)
        shares = np.sum(centred**2, axis=1)
        shares *= penalty / max(shares.sum(), 1e-300)
        predicted = special.logsumexp(pointwise, axis=0) - np.log(len(pointwise))
        # Importance ratios that leave out a whole PSU, truncated as by Ionides (2008).
        ratios = special.log_softmax(-self.by_psu(pointwise), axis=0)
        ratios = special.log_softmax(np.minimum(ratios, -0.5 * np.log(len(ratios))), axis=0)
        left_out = special.logsumexp(pointwise + ratios[:, self.survey.psus], axis=0)
        terms = {
            "dic": weights * likelihood.at_mean - shares,
            "waic": weights * predicted - shares,
            "loo": weights * left_out,
        }
        return terms, {"dic": penalty, "waic": penalty, "loo": weights @ (predicted - left_out)}
