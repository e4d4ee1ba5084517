"""Bayes factors against nested hypotheses, by the Savage-Dickey ratio (Dickey, 1971).

The Bayes factor is the prior density of the constraints at zero, over their posterior density. The
default priors are stated jointly, so the first is found by integrating the whole prior.

The other parameters keep their prior under the hypothesis. So the prior density is that given them,
averaged over their posterior under the hypothesis (Verdinelli and Wasserman, 1995). The plain
marginal density would not do. A latent's slope has a prior in units of its standard deviation,
which may be near zero, so that density would depend on the marker, and could be infinite.
"""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pandas as pd
import scipy
from scipy import special
from threadpoolctl import threadpool_limits

from facsem.algebra.calculus import derivative
from facsem.algebra.expressions import STATISTICS, evaluate, leaves, unnamed, walk
from facsem.arrays import Matrix, Vector
from facsem.errors import FacsemError
from facsem.model.structure import WaldTest, joint_priors
from facsem.results.assessment.point_densities import (
    Directions,
    Rays,
    local_log_density,
    prior_directions,
)
from facsem.sampling.prior import log_prior, prior_draws
from facsem.sampling.run import Run

COLUMNS = ["test", "df", "bf10", "bf01", "log_bf10", "mcse", "extrapolated", "bf10_narrow"]
_PRIOR_DRAWS, _RAYS, _FEWEST_DRAWS = 2000, 500, 400
_NARROWER = 10
_FEWEST_BEYOND = 5  # draws expected further out than the hypothesis
_NOTABLE = math.log(3)  # Kass and Raftery's (1995) threshold of positive evidence
_LARGE_ERROR = 0.3


class _Hypothesis:
    """A test's independent constraints, as `slopes @ parameters + offsets`."""

    def __init__(self, run: Run, test: WaldTest) -> None:
        models = [each.model for each in run.parts or [run]]
        self._run, self.text = run, test.text
        self._parameters = [*dict.fromkeys(x for each in models for x in each.parameters)]
        constraints = [*map(unnamed, test.constraints)]
        self._tested = [x for x in leaves("parameter", *constraints) if x in self._parameters]
        if any(each.op in STATISTICS for each in walk(constraints)) or any(
            derivative(each, x).varies for each in constraints for x in self._tested
        ):
            raise FacsemError(
                f"'{test.text}' is not linear in the model's parameters, so its Bayes factor would "
                "depend on how it is written; state it for the coefficients themselves, and for an "
                "indirect effect test each of its paths"
            )
        zero = run.layout.held | dict.fromkeys(self._parameters, 0.0)
        slopes = np.zeros((len(constraints), len(self._parameters)))
        for x in self._tested:
            slopes[:, self._parameters.index(x)] = [derivative(c, x).key for c in constraints]
        _, triangle, order = scipy.linalg.qr(slopes.T, mode="economic", pivoting=True)
        kept = order[: np.sum(np.abs(np.diag(triangle)) > 1e-10 * abs(triangle[0, 0]))]
        self._slopes = slopes[kept]
        self._offsets = np.array([evaluate(constraints[k], zero) for k in kept])
        self._draws = np.column_stack([run.draws[x].ravel() for x in self._parameters])
        self.posterior = self._values(self._draws)
        chosen = {x for each in joint_priors(models) if each.chosen for x in each.parameters}
        self.has_default_prior = not chosen.issuperset(self._tested)

    def _values(self, draws: Matrix) -> Matrix:
        return np.asarray(draws @ self._slopes.T + self._offsets)

    def _log_prior(self, draws: Matrix) -> Vector:
        point = dict(zip(self._parameters, draws.T, strict=True))
        return log_prior(self._run, point, self._tested)

    def _origins(self, directions: Directions) -> Matrix:
        """Return posterior draws moved onto the hypothesis, where the prior allows every side."""
        draws = self._draws[self._run.thinned_rows(_RAYS)]
        across = np.atleast_2d(np.cov(self._draws.T))
        regression = np.linalg.solve(self._slopes @ across @ self._slopes.T, self._slopes @ across)
        steps = 1e-6 * self.posterior.std(axis=0)[:, None] * directions.moves
        for moves in (regression, directions.moves):  # the first may overshoot another's bound
            origins = draws - self._values(draws) @ moves
            sides = [self._log_prior(origins + step) for step in (*steps, *-steps)]
            if (inside := np.isfinite(sides).all(axis=0)).mean() > 0.2:
                return np.asarray(origins[inside])
        raise FacsemError(
            f"'{self.text}' is on or beyond the edge of what the prior allows, as a variance of 0 "
            "is, so it has no Savage-Dickey ratio; fit both models, and use facsem.compare"
        )

    def prior(self) -> Rays:
        found = prior_draws(self._run, _PRIOR_DRAWS, self._tested)
        draws = np.column_stack([found[each] for each in self._parameters])
        directions, rng = prior_directions(draws, self._slopes), self._run.settings.generator(13)
        return Rays(self._log_prior, directions, self._origins(directions), rng)

    def is_extrapolated(self) -> bool:
        count, size = self.posterior.shape
        mean, spread = self.posterior.mean(axis=0), np.atleast_2d(np.cov(self.posterior.T))
        beyond = count * special.chdtrc(size, mean @ np.linalg.solve(spread, mean))
        return bool(beyond < _FEWEST_BEYOND)


def _verdict(log_factor: float) -> int:
    return int(np.sign(log_factor)) * (abs(log_factor) > _NOTABLE)


def _doubts(hypothesis: _Hypothesis, found: float, error: float, narrow: float) -> Iterator[str]:
    if hypothesis.has_default_prior and _verdict(found) != _verdict(narrow):
        yield (
            f"The default prior decides the Bayes factor against '{hypothesis.text}': it is "
            f"{np.exp(found):.3g}, and {np.exp(narrow):.3g} under a prior a tenth as wide. The "
            "defaults are wide, which favours the hypothesis. Give what is tested a prior in "
            "PARAMETERS that states the effects you expect."
        )
    if not error < max(_LARGE_ERROR, 0.25 * abs(found)):
        yield (
            f"The Bayes factor against '{hypothesis.text}' has a Monte Carlo error of {error:.2f} "
            "in its logarithm. Run more iterations, or test fewer constraints at once."
        )


def bayes_factors(run: Run, tests: Sequence[WaldTest], warn: Callable[[str], None]) -> pd.DataFrame:
    """Return a row for each test, from the run as it was sampled."""
    if run.model.weights or run.model.survey:
        raise FacsemError(
            "a fit with WEIGHT, STRATA or PSU has no marginal likelihood, and so no Bayes factor; "
            "use WALDTEST, which respects the design"
        )
    if run.length * run.settings.chains < _FEWEST_DRAWS:
        raise FacsemError(f"a Bayes factor needs at least {_FEWEST_DRAWS} draws; use fit.extend()")
    rows = []
    for test in tests:
        with threadpool_limits(1), np.errstate(all="ignore"):
            hypothesis = _Hypothesis(run, test)
            prior, values = hypothesis.prior(), hypothesis.posterior
            (before, first), (after, second) = prior.log_density(), local_log_density(values)
            found, error = before - after, math.hypot(first, second)
            narrow = found + prior.narrowing(values, _NARROWER)
            is_far = hypothesis.is_extrapolated()
            numbers = (np.exp(found), np.exp(-found), found, error, is_far, np.exp(narrow))
            doubts = [*_doubts(hypothesis, found, error, narrow)]
        for text in doubts:
            warn(text)
        rows.append((test.number, values.shape[1], *numbers, test.text))
    return pd.DataFrame(rows, columns=[*COLUMNS, "hypothesis"])
