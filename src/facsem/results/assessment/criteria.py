"""DIC, WAIC and LOO, and the comparison of models by them."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from facsem.arrays import Ints, Matrix, Vector
from facsem.errors import FacsemError, listed
from facsem.model.structure import Model
from facsem.results.arviz_export import leave_one_out
from facsem.results.assessment.sample_design import SampleDesign
from facsem.sampling.integrals.likelihood import Likelihood, informative_units

_UNRELIABLE_K = 0.7  # Vehtari, Gelman and Gabry (2017)


@dataclass(frozen=True)
class Criteria:
    models: Sequence[Model]  # of the groups
    likelihood: Likelihood  # of all their units, in the data's order
    by_unit: Mapping[str, Vector]  # each criterion's terms, on the deviance scale
    penalties: Mapping[str, float]
    unreliable: int  # units
    design: SampleDesign | None  # if the terms are weighted
    one_step: bool = False  # the units are occasions, though the rows may be in clusters

    @property
    def method(self) -> str:
        return "numerical" if self.likelihood.error else "exact"

    def standard_error(self, terms: Vector) -> float:
        """Return that of the total of a criterion's terms, or of their differences."""
        if self.design:
            return self.design.standard_error(terms)
        return float(np.sqrt(terms.size) * terms.std())

    def table(self) -> pd.DataFrame:
        rows = {
            name: (terms.sum(), self.standard_error(terms), self.penalties[name])
            for name, terms in self.by_unit.items()
        }
        table = pd.DataFrame.from_dict(rows, "index", columns=["value", "se", "parameters"])
        return table.assign(integration=self.method, integration_se=2 * self.likelihood.error)

    def doubts(self) -> Iterator[str]:
        """Yield warnings about the accuracy of the criteria."""
        if self.unreliable:
            yield (
                f"LOO and WAIC are unreliable for {self.unreliable} of the rows or clusters, by "
                f"too much influence (Pareto k above {_UNRELIABLE_K})."
            )
        if self.likelihood.error > 1:
            yield (
                "The likelihood was integrated numerically, which leaves the criteria a standard "
                f"error of {2 * self.likelihood.error:.1f}."
            )


def _log_mean(pointwise: Matrix) -> Vector:
    return np.asarray(special.logsumexp(pointwise, axis=0) - np.log(len(pointwise)))


def criteria(
    models: Sequence[Model], likelihoods: Sequence[Likelihood], one_step: bool = False
) -> Criteria:
    """Compute the criteria from each group's model, and its likelihood at the same draws."""
    order = _units(models, one_step)[1]
    pointwise = np.hstack([each.pointwise for each in likelihoods])[:, order]
    at_mean = np.concatenate([each.at_mean for each in likelihoods])[order]
    likelihood = Likelihood(pointwise, at_mean, math.hypot(*(each.error for each in likelihoods)))
    if len(pointwise) < 100:
        raise FacsemError("information criteria need at least 100 draws; run more iterations")
    if design := SampleDesign.of(models, order):
        pointwise = design.by_psu(pointwise)  # these are left out, and so judged by Pareto's k
    predicted, spread = _log_mean(pointwise), pointwise.var(axis=0, ddof=1)
    left_out, tails, varies = predicted.copy(), np.zeros(spread.size), spread > 1e-20
    if varies.any():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # `unreliable` says the same in the user's terms
            left_out[varies], tails[varies] = leave_one_out(pointwise[:, varies])
    if design:
        terms, penalties = design.terms(likelihood)
    else:
        gap = 2 * (likelihood.at_mean - pointwise.mean(axis=0))
        terms = {"dic": likelihood.at_mean - gap, "waic": predicted - spread, "loo": left_out}
        penalties = {"dic": gap.sum(), "waic": spread.sum(), "loo": np.sum(predicted - left_out)}
    return Criteria(
        models,
        likelihood,
        {name: -2 * each for name, each in terms.items()},
        penalties,
        int(np.sum(tails > _UNRELIABLE_K)),
        design,
        one_step,
    )


def _places(model: Model, rows: Ints) -> Ints:
    """Return the places of some of a group's rows in the data of all groups."""
    return rows if model.group_rows is None else model.group_rows[rows]


def _outcomes(models: Sequence[Model]) -> dict[str, tuple[bool, Vector]]:
    """Return for each observed outcome whether it is discrete, and its values in data order."""
    size, found = sum(len(each.dataset) for each in models), dict[str, tuple[bool, Vector]]()
    for model in models:
        is_real = model.whole.rows >= 0
        for variable in (s.variable for s in model.submodels if not s.automatic):
            if not variable.is_latent:
                empty = (not variable.is_continuous, np.full(size, np.nan))
                values = found.setdefault(variable.name, empty)[1]
                own = model.whole_data[variable.column][is_real]
                values[_places(model, model.whole.rows[is_real])] = own
    return found


def _units(models: Sequence[Model], one_step: bool) -> tuple[list[object], Ints]:
    """Return the ids of all groups' units in the data's order, and what sorts them so."""
    ids, places = list[object](), []
    for model in models:
        level = 0 if one_step else model.design.top
        top, kept = model.design.levels[level], informative_units(model, level)
        ids += top.ids[kept].tolist()
        last = top.highest(model.design.rows.astype(np.float64))[top.first]
        places.append(_places(model, last[kept].astype(np.int64)))
    order = np.argsort(np.concatenate(places))
    return [ids[k] for k in order], order


def _refuse_unlike(first: Criteria, second: Criteria, names: str) -> None:
    """Raise unless two models' likelihoods are of the same data, in the same units."""
    ours, theirs = _outcomes(first.models), _outcomes(second.models)
    if odd := sorted(ours.keys() ^ theirs.keys()):
        raise FacsemError(
            f"{names} have different outcomes ({listed(odd)}), so their likelihoods are of "
            "different data; give each of these an equation in both, if only 'y ~ 1;'"
        )
    for name, (is_discrete, values) in ours.items():
        if is_discrete != theirs[name][0]:
            raise FacsemError(f"only one of {names} takes '{name}' as continuous; treat it alike")
        if not np.array_equal(values, theirs[name][1], equal_nan=True):
            raise FacsemError(f"{names} were fitted to different values of '{name}'")
    units = [pd.Index(_units(each.models, each.one_step)[0]) for each in (first, second)]
    if not units[0].equals(units[1]):
        raise FacsemError(f"{names} have different rows or clusters; give both the same CLUSTERID")


def comparison(models: Mapping[str, Criteria], criterion: str) -> pd.DataFrame:
    best, *_ = order = sorted(models, key=lambda name: models[name].by_unit[criterion].sum())
    rows = {}
    for name in order:
        own = models[name]
        _refuse_unlike(models[best], own, f"'{best}' and '{name}'")
        ours, theirs = own.design, models[best].design
        if not (ours.is_like(theirs) if ours and theirs else ours is theirs):
            raise FacsemError(
                f"give '{best}' and '{name}' the same WEIGHT, STRATA and PSU; and since weights "
                "are scaled within each group, the same GROUP, with EQUAL for what is to be shared"
            )
        gaps = own.by_unit[criterion] - models[best].by_unit[criterion]
        rows[name] = {
            **{each: own.by_unit[each].sum() for each in own.by_unit},
            "parameters": own.penalties[criterion],
            "difference": gaps.sum(),
            "difference_se": own.standard_error(gaps),
            "weight": math.exp(-gaps.sum() / 2),
            "integration": own.method,
        }
    table = pd.DataFrame.from_dict(rows, "index")
    return table.assign(weight=table["weight"] / table["weight"].sum())
