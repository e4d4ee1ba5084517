"""Modification indices: how much the chi-square would fall if one more parameter were freed.

Each is a score test at the posterior medians. Those are no maximum of the likelihood, so the free
parameters' scores are not 0 there. They are projected out, as in Neyman's C(alpha) test, which
makes the index that of maximum likelihood to first order.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special
from threadpoolctl import threadpool_limits

from facsem.algebra.expressions import Expr
from facsem.arrays import Matrix
from facsem.errors import FacsemError
from facsem.model.checks.rank import differentiate
from facsem.model.linear_form import LinearForm, NotLinear, plain_form
from facsem.model.structure import Model
from facsem.results.assessment.candidates import Candidate, Candidates
from facsem.results.assessment.moment_scores import MomentScores
from facsem.sampling.run import Run

# The share of a candidate's information that the free parameters must leave, for it to be new.
_IDENTIFIED = 1e-8
_COLUMNS = ("parameter", "kind", "constraint", "mi", "p", "change", "standardized", "statement")


def _form(model: Model) -> LinearForm:
    try:
        form = plain_form(model)
        for each in (x for x in form.submodels if x.family.shape_role):
            raise NotLinear(f"the transformation of '{each.variable.name}' is estimated")
    except NotLinear as reason:
        raise FacsemError(
            f"modification indices need a linear model of one level, and this is none, for "
            f"{reason}; fit the larger model, and compare the two"
        ) from None
    if model.weights or model.survey:
        raise FacsemError(
            "modification indices take the rows as a simple random sample; fit the model without "
            "WEIGHT, STRATA and PSU, or free a parameter and read its interval"
        )
    return form


class _Group:
    """One group's residuals, parameters and candidates, in units in which the noise is white."""

    def __init__(self, run: Run) -> None:
        model, form = run.model, _form(run.model)
        point = run.layout.held | run.central_point(np.median)
        scores = MomentScores(run, form)
        self.root, self.residuals = scores.at(point)
        self.candidates = [*Candidates(model, form, point, scores)]
        self.free: dict[Expr, np.ndarray] = {}
        if form.parameters:
            jacobian = self.root @ differentiate(scores.moments, point, form.parameters)
            self.free = dict(zip(form.parameters, jacobian.T, strict=True))


def _free_directions(groups: Sequence[_Group]) -> Matrix:
    """Return an orthonormal basis of what the free parameters can do to all groups' moments."""
    columns = [
        np.concatenate([each.free.get(x, np.zeros(len(each.root))) for each in groups])
        for x in dict.fromkeys(x for each in groups for x in each.free)
    ]
    if not (scaled := [each / length for each in columns if (length := np.linalg.norm(each))]):
        return np.zeros((sum(len(each.root) for each in groups), 0))
    basis, sizes, _ = np.linalg.svd(np.transpose(scaled), full_matrices=False)
    return np.asarray(basis[:, sizes > 1e-8])


def _mirrored(candidates: Sequence[Candidate]) -> set[int]:
    """Return the ids of the first of each two places that share a parameter: they are one test."""
    uses = Counter(x.value for x in candidates if x.value and x.value.op == "parameter")
    first = {each.value: id(each) for each in reversed(candidates)}
    return {first[value] for value, count in uses.items() if count == 2}


def modification_indices(runs: Sequence[Run]) -> list[pd.DataFrame]:
    """Return a table for each of the groups that were sampled together."""
    with threadpool_limits(1):
        groups = [*map(_Group, runs)]
        basis, residuals = _free_directions(groups), np.concatenate([x.residuals for x in groups])
        residuals = residuals - basis @ (residuals @ basis)
        ends = np.cumsum([len(each.root) for each in groups])[:-1]
        skipped, tables = _mirrored([x for each in groups for x in each.candidates]), []
        for run, group, own_basis, own_residuals in zip(
            runs, groups, np.split(basis, ends), np.split(residuals, ends), strict=True
        ):
            directions = np.array([each.direction for each in group.candidates]) @ group.root.T
            wholes, scores = np.sum(directions**2, axis=1), directions @ own_residuals
            left = wholes - np.sum((directions @ own_basis) ** 2, axis=1)
            rows = [
                _row(each, run.model, score, information)
                for each, score, information, whole in zip(
                    group.candidates, scores, left, wholes, strict=True
                )
                if information > _IDENTIFIED * whole and id(each) not in skipped
            ]
            tables.append(pd.DataFrame(rows, columns=[*_COLUMNS]))
    return tables


def _row(each: Candidate, model: Model, score: float, information: float) -> tuple[object, ...]:
    index, change = score**2 / information, score / information
    numbers = (index, special.chdtrc(1, index), change, change / each.unit if each.unit else np.nan)
    return each.parameter, each.kind, each.constraint, *numbers, each.statement(model)
