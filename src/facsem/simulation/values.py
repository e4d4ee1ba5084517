"""Finding every parameter's value from those that the user gives by the report's names."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from facsem.algebra.expressions import STATISTICS, Expr, evaluate, leaves, numbers, walk
from facsem.data.cells import folded
from facsem.errors import FacsemError, listed, suggestion
from facsem.model.priors.joint import SUPPORTS
from facsem.model.simulation import is_possible
from facsem.model.structure import Model, Point, Quantity
from facsem.results.fit import Fit, result_of
from facsem.results.posterior import Posterior

_RESTATEMENTS = ("covariance", "random_covariance", "odds_ratio", "rate_ratio", "simple", "icc")
_AGREEMENT = 1e-6


@dataclass(frozen=True)
class Values:
    """Parameter values that the user stated, and those taken from a fit's posterior medians.

    Stated values must agree exactly with one another, but medians need not.
    """

    stated: Mapping[str, float]
    medians: Mapping[str, Mapping[str, float]]  # by the title of a group of BYGROUP, or else ""

    @classmethod
    def of(cls, given: object) -> "Values":
        """Read a dict, a fit, or a list of them in which later members override earlier ones."""
        stated, medians = dict[str, float](), dict[str, Mapping[str, float]]()
        for each in given if isinstance(given, list | tuple) else [given]:
            if isinstance(each, Fit):
                stated = {}
                medians = {}
                for group, own in result_of(each).fitted():
                    title = "" if group.model.group else group.title
                    medians[title] = {**medians.get(title, {}), **_medians(own)}
            elif isinstance(each, Mapping):
                stated |= {_name(key): _number(key, value) for key, value in each.items()}
            else:
                raise FacsemError(
                    f"values are a dict such as {{'y ~ x': 0.5}}, a Fit, or a list of those, not "
                    f"{type(each).__name__}"
                )
        return cls(stated, medians)


def _name(key: object) -> str:
    if isinstance(key, tuple) and len(key) in (2, 3) and all(isinstance(x, str) for x in key):
        return Quantity(key[0], key[1], key[2] if key[2:] else "", Expr()).name
    if not isinstance(key, str):
        raise FacsemError(f"a value's name is text, or (outcome, kind, term), not {key!r}")
    return key


def _number(key: object, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise FacsemError(f"the value of {key!r} must be a finite number, not {value!r}")
    return float(value)


def _medians(posterior: Posterior) -> dict[str, float]:
    run = posterior.with_equations
    rows = population_rows(as_one([run.model]))
    return {q.name: float(run.summaries[q.value].median) for q in rows}


def as_one(models: Sequence[Model]) -> Model:
    """Return the parameters and rows of GROUP's models as those of one, to give them values."""
    return replace(
        models[0],
        submodels=tuple(each for model in models for each in model.submodels),
        blocks=tuple(each for model in models for each in model.blocks),
        parameters={key: each for model in models for key, each in model.parameters.items()},
        held={key: each for model in models for key, each in model.held.items()},
        start={key: each for model in models for key, each in model.start.items()},
        quantities=tuple(dict.fromkeys(q for model in models for q in model.rows_among_groups)),
    )


def population_rows(model: Model) -> list[Quantity]:
    """Return the reported quantities that depend on the parameters only, not on a sample."""
    return [q for q in model.quantities if all(x.op not in STATISTICS for x in walk([q.value]))]


def _subject(row: Quantity) -> object:
    """Return what a row determines. Two predictors' slopes on each other determine the same."""
    return (
        frozenset((row.outcome, row.term, row.suffix))
        if row.kind == "predictor_coefficient"
        else row
    )


def _parameter_rows(model: Model) -> list[Quantity]:
    """Return reported quantities that determine all the parameters, with none redundant."""
    rows = {
        _subject(q): q
        for q in population_rows(model)
        if q.kind not in (*_RESTATEMENTS, "nonstationary", "standardized", "r2")
        and (q.kind != "derived" or q.value in model.parameters)
    }
    return [*rows.values()]


def truth_key(row: Quantity) -> str:
    """Return a key for a row that is the same in every model, however its script spells it."""
    if row.kind in ("covariance", "correlation"):
        return f"{row.kind}{sorted((row.outcome.lower(), row.term.lower()))}{row.suffix}"
    return _plain(row.name)


def _plain(name: str) -> str:
    return "".join(folded(name).split())


def _spellings(row: Quantity) -> Iterator[str]:
    yield row.name
    if row.label:
        yield row.label + row.suffix
    if row.kind == "coefficient" and row.term == "intercept":
        yield f"{row.outcome} ~ 1{row.suffix}"
    if row.kind in ("covariance", "correlation"):
        yield f"{row.kind}({row.term}, {row.outcome}){row.suffix}"


def _hint(model: Model, unknown: str) -> str:
    """Suggest what the user meant by an unknown parameter's name."""
    known = [each for row in population_rows(model) for each in (row.name, row.label)]
    names = [row.name for row in _parameter_rows(model) if row.value.varies]
    if "threshold(" in _plain(unknown):
        return f"; it has {listed(names, 30)}. With no data, categories= gives more categories"
    return suggestion(unknown, known, 0.85) or f"; it has {listed(names, 30)}"


def _in_each_group(model: Model, stated: Mapping[str, float]) -> dict[str, float]:
    """Write a value that names no group as one for each group that has no value of its own."""
    spelled = {_plain(name) for name in stated}
    found, own = dict[str, float](), dict[str, list[Quantity]]()
    for row in (each for each in model.quantities if each.group and each.value.varies):
        for name in _spellings(replace(row, group="")):
            own.setdefault(_plain(name), []).append(row)
    for name, value in stated.items():
        rows = own.get(_plain(name), [])
        unstated = [x for x in rows if spelled.isdisjoint(map(_plain, _spellings(x)))]
        found |= dict.fromkeys([each.name for each in unstated] if rows else [name], value)
    return found


def _stated_rows(model: Model, stated: Mapping[str, float]) -> dict[Quantity, float]:
    rows, found = dict[str, Quantity](), dict[Expr, tuple[Quantity, float]]()
    for row in reversed(model.quantities):
        rows |= dict.fromkeys(map(_plain, _spellings(row)), row)
    usable = set(population_rows(model))
    for name, value in stated.items():
        if _plain(name) not in rows:
            raise FacsemError(f"the model has no parameter '{name}'{_hint(model, name)}")
        if (row := rows[_plain(name)]) not in usable:
            raise FacsemError(
                f"'{name}' depends on the sample as well as on the parameters, so it cannot be "
                "set; give the coefficients and variances that it comes from"
            )
        if not row.value.varies and not math.isclose(value, row.value.key):
            raise FacsemError(f"the model fixes '{name}' at {row.value.key:g}; leave it out")
        if found.setdefault(row.value, (row, value))[1] != value:
            raise FacsemError(
                f"'{name}' is the same parameter as '{found[row.value][0].name}', and they have "
                "two values; keep one"
            )
    return {row: value for row, value in found.values() if row.value.varies}


def parameter_values(model: Model, values: Values, title: str = "") -> Point:
    """Return a checked value for every parameter. `title` names the model's group."""
    stated = _stated_rows(model, _in_each_group(model, values.stated))
    medians = values.medians.get(title, values.medians.get("", {}))
    subjects = set(map(_subject, stated))
    targets = {
        q.value: medians[name]
        for q in _parameter_rows(model)
        for name in (replace(q, group="").name, q.name)  # a fit without groups serves them all
        if name in medians and q.value.varies and _subject(q) not in subjects
    }
    # What a restatement leaves open is what it stands for, and no median should settle that.
    for row in (each for each in stated if each.kind in _RESTATEMENTS[:4]):
        own = [p for p in leaves("parameter", row.value) if model.parameters[p].role != "variance"]
        targets = {key: each for key, each in targets.items() if [key] != own}
    targets |= {row.value: value for row, value in stated.items()}
    point = {key: model.start[key] for key in (*model.parameters, *model.held)}
    point |= {key: value for key, value in targets.items() if key in model.parameters}
    _check_ranges(model, point, [key for key in targets if key in model.parameters])
    with np.errstate(all="ignore"):
        _require_all(model, _solve(model, targets, point), targets)
        _check_agreement(stated, point)
        _check_ranges(model, point, list(model.parameters))
        _check_structure(model, point)
    return point


def _solve(model: Model, targets: Mapping[Expr, float], point: Point) -> list[Expr]:
    """Solve, in `point`, for the parameters that are given only through other quantities.

    Return those that stay undetermined.
    """
    unset = [each for each in model.parameters if each not in targets]
    indirect = [value for value in targets if not set(unset).isdisjoint(leaves("parameter", value))]
    sought = [each for each in leaves("parameter", *indirect) if each in unset]
    if not sought:
        return unset
    from scipy.optimize import least_squares  # slow to import

    wanted = np.array([targets[each] for each in indirect])
    scales = np.where(wanted, np.abs(wanted), 1)

    def misses(guess: np.ndarray) -> np.ndarray:
        found = numbers(indirect, point | dict(zip(sought, guess, strict=True)))
        return np.asarray(np.nan_to_num((found - wanted) / scales, nan=1e6))

    least = [0 if model.parameters[each].role == "variance" else -np.inf for each in sought]
    start = [point[each] or 0.1 for each in sought]  # at 0, a product has no slope
    found = least_squares(
        misses, start, bounds=(least, np.inf), x_scale="jac", ftol=1e-14, xtol=1e-14, gtol=1e-14
    )
    point.update(zip(sought, found.x.tolist(), strict=True))
    slopes = np.array(found.jac)
    slopes /= np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-300)
    slopes /= np.maximum(np.linalg.norm(slopes, axis=0), 1e-300)
    settled = np.diag(np.linalg.pinv(slopes, 1e-7) @ slopes) > 1 - 1e-6
    return [each for each in unset if each not in sought or not settled[sought.index(each)]]


def _require_all(model: Model, unset: Sequence[Expr], targets: Mapping[Expr, float]) -> None:
    if not unset:
        return
    direct = {q.value for q in _parameter_rows(model)}
    rows: dict[Expr, Quantity] = {}
    for row in (each for each in _parameter_rows(model) if each.value not in targets):
        own = set(leaves("parameter", row.value)).intersection(unset)
        if row.value in own or own - direct:
            rows.setdefault(row.value, row)
    names = [repr(row.label + row.suffix if row.label else row.name) for row in rows.values()] or [
        repr(p.key) for p in unset
    ]
    hint = (
        ". A predictor needs no values if it is FIXED, or with no data if design= gives it"
        if any(row.kind.startswith("predictor") for row in rows.values())
        else ""
    )
    raise FacsemError(f"every parameter needs a value; add {listed(names, 30)}{hint}")


def _check_agreement(stated: Mapping[Quantity, float], point: Point) -> None:
    for row, value in stated.items():
        implied = float(evaluate(row.value, point))
        if not math.isclose(implied, value, rel_tol=_AGREEMENT, abs_tol=_AGREEMENT * (not value)):
            raise FacsemError(
                f"'{row.name}' cannot be {value:g}, since the other values make it {implied:.7g}; "
                "leave out one of those that determine each other"
            )


def _check_ranges(model: Model, point: Point, parameters: Sequence[Expr]) -> None:
    for each in parameters:
        role, value = model.parameters[each].role, point[each]
        lower, upper = SUPPORTS.get(role, (-math.inf, math.inf))
        if not (lower < value < upper or (role == "dispersion" and value == 0)):
            name = next((q.name for q in model.quantities if q.value is each), each.key)
            rule = "be positive" if upper == math.inf else f"lie between {lower:g} and {upper:g}"
            raise FacsemError(f"'{name}' cannot be {value:g}; a {role} must {rule}")


def _check_structure(model: Model, point: Point) -> None:
    for submodel in model.submodels:
        cuts, name = numbers(submodel.thresholds, point), submodel.variable.name
        if not (np.diff(cuts) > 0).all():
            shown = listed([f"{each:g}" for each in cuts], 12)
            raise FacsemError(f"the thresholds of '{name}' are {shown}; make them increase")
        role = submodel.family.shape_role
        if submodel.family.shape_bounds[0] >= 0 and not evaluate(submodel.shape, point) >= 0:
            raise FacsemError(f"these values make the {role} of '{name}' negative; change them")
    for block in model.blocks:
        if not is_possible(block, point, 1e-12):
            raise FacsemError(
                f"these values give {listed([each.name for each in block.equations])} an "
                "impossible covariance matrix; keep the variances positive, and weaken the "
                "correlations"
            )
