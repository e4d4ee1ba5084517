"""Natural direct and indirect effects, for paths that are not linear (Pearl, 2001).

With Y(a, b) the outcome when the source is a and the mediators are as under b, the direct effect is
E[Y(1, 0) - Y(0, 0)], and the indirect one E[Y(1, 1) - Y(1, 0)]. At each draw, the outcome's causes
are simulated for the rows' predictors, with the same random numbers under both values of the
source (Imai, Keele and Tingley, 2010).
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import cycle
from numbers import Real

import numpy as np
import pandas as pd

from facsem.algebra.expansion import expand
from facsem.algebra.expressions import ONE, Expr, constant, evaluate, leaves
from facsem.arrays import Matrix, Vector
from facsem.errors import FacsemError, listed
from facsem.model.families import DensityFamily, NormalFamily
from facsem.model.simulation import covariance_matrix, in_rows
from facsem.model.structure import Equation, Model, Point, Submodel, Variable
from facsem.results.assessment.effects import effects
from facsem.results.prediction.completed import completed_draws
from facsem.results.prediction.expectations import expectations
from facsem.sampling.diagnostics import Summary, summarize
from facsem.sampling.run import Run

_DRAWS, _PREDICTOR_DRAWS = 600, 20
_COPIES, _FEWEST_ROWS = 6, 2000  # simulated; the noise then adds a few percent to an interval
_KINDS = ("natural direct", "natural indirect", "natural total")


class Unavailable(Exception):
    """Raised when the model does not say what an intervention would do. The message says why."""


@dataclass(frozen=True)
class Contrast:
    variable: Variable
    values: tuple[Expr, Expr]  # before and after
    text: str


def contrast_of(model: Model, name: str, values: Sequence[float] | None) -> Contrast:
    for variable in model.variables.values():
        if variable.is_nominal and name in variable.dummy_codes():
            if values is not None:
                raise FacsemError(f"'{name}' is held against its reference; leave out values=")
            k = 1 + [*variable.dummy_codes()].index(name)
        elif variable.name != name or variable.gate:
            continue
        elif values is not None:
            before, after = values
            return Contrast(
                variable, (constant(before), constant(after)), f"{before:g} to {after:g}"
            )
        elif variable.categories and len(variable.levels) == 2:
            k = 1
        elif np.unique(variable.values[~variable.unknown]).size == 2:
            return contrast_of(
                model, name, (np.nanmin(variable.values), np.nanmax(variable.values))
            )
        else:
            return Contrast(variable, (variable.column, variable.column + 1), "+1")
        codes, names = variable.levels.codes, variable.levels.names
        ends = constant(codes[0]), constant(codes[k])
        return Contrast(variable, ends, f"{names[0]} to {names[k]}")
    raise Unavailable(f"'{name}' cannot be set to a value")


def _inputs(submodel: Submodel) -> list[Expr]:
    return leaves("column", *(t.value for e in submodel.equations for t in e.all_terms))


def _outputs(submodel: Submodel) -> set[Expr]:
    return {submodel.variable.column, *submodel.responses}


class _Paths:
    """An outcome's causes in the model's order, and which of them a source acts through."""

    def __init__(self, model: Model, contrast: Contrast, outcome: Submodel) -> None:
        self.model, self.contrast, self.outcome = model, contrast, outcome
        self.expected = expectations(model, outcome)
        self.used = {*leaves("column", *self.expected.values()), contrast.variable.column}
        self.causes: list[Submodel] = []
        for each in (s for s in reversed(model.in_order) if not s.automatic):
            if not self.used.isdisjoint(_outputs(each)):
                self.causes.insert(0, each)
                self.used.update(_inputs(each))
        source = contrast.variable
        self.changed, self.mediators = {source.column, source.response()}, list[Submodel]()
        for each in self.causes:
            if not self.changed.isdisjoint(_inputs(each)):
                self.mediators.append(each)
                self.changed |= _outputs(each)

    def are_linear(self) -> bool:
        """Whether products of coefficients are the effects on the outcome's own scale."""
        chain = [*self.mediators, self.outcome]
        passed = {self.contrast.variable.column, *self.contrast.variable.regressors().values()}
        passed |= {each.equations[0].left for each in self.mediators}
        return (
            self.outcome.family.has_identity_link
            and not self.outcome.variable.gate
            and all(
                atom in passed or self.changed.isdisjoint(leaves("column", atom))
                for each in chain
                for equation in each.equations
                for atom in expand(equation.mean)
            )
        )

    def check(self) -> None:
        model, source, own = self.model, self.contrast.variable, self.outcome.equations
        if any(each.variable.name in loop for each in self.causes for loop in model.loops):
            raise Unavailable("a feedback loop is among the outcome's causes")
        if source.response() in self.used:
            raise Unavailable(f"'{source.name}' acts through its latent or transformed response")
        means = (x for centre, x in model.observed_means.items() if centre in self.used)
        if not (self.changed - {source.column}).isdisjoint(leaves("column", ONE, *means)):
            raise Unavailable("a mediator's observed cluster mean is a predictor")
        drawn = {equation for each in self.causes for equation in each.equations}
        for block in (x for x in model.blocks if own[0] in x.equations):
            if drawn.intersection(block.equations) and not self.outcome.family.has_identity_link:
                raise Unavailable("the outcome's residual correlates with that of a cause")

    def _residuals(
        self, point: Point, size: int, rng: np.random.Generator
    ) -> dict[Equation, Vector]:
        drawn = {e for each in self.causes for e in each.equations}
        found: dict[Equation, Vector] = {}
        for block in (x for x in self.model.blocks if drawn.intersection(x.equations)):
            noise = rng.normal(size=(len(block.equations), size // 2))
            noise = np.hstack([noise, -noise])  # antithetic, for two copies of the same rows
            if not block.has_no_residual:
                noise = np.linalg.cholesky(covariance_matrix(block, point)) @ noise
            found.update(zip(block.equations, noise * (not block.has_no_residual), strict=True))
        return found

    def simulate(self, point: Point, size: int, rng: np.random.Generator) -> list[Point]:
        """Return the rows under (0, 0), (1, 0) and (1, 1). Each row has its own random effects."""
        residuals, seeds = (
            self._residuals(point, size, rng),
            rng.integers(2**62, size=len(self.causes)),
        )

        def draw(submodel: Submodel, now: Point) -> Point:
            family, column = submodel.family, submodel.variable.column
            if isinstance(family, DensityFamily):
                own = np.random.default_rng(seeds[self.causes.index(submodel)])
                return {column: family.draw(submodel, now, size, own)}
            assert isinstance(family, NormalFamily)
            lefts = np.array(
                [
                    evaluate(e.mean, now) + residuals[e] * np.exp(evaluate(e.log_scale, now))
                    for e in submodel.equations
                ]
            )
            responses = dict(zip(submodel.responses, lefts, strict=True))
            return responses | {column: family.observe(submodel, lefts, now)}

        for each in (x for x in self.causes if x not in self.mediators):
            point = point | draw(each, point)
        settings = [
            {self.contrast.variable.column: evaluate(x, point)} for x in self.contrast.values
        ]
        before, after = (point | each for each in settings)
        for each in self.mediators:
            before |= draw(each, before)
            after |= draw(each, after)
        return [before, before | settings[1], after]


def _draws(run: Run, paths: _Paths) -> Matrix:
    """Return the effects by kind, category and draw."""
    model, rng = run.model, run.settings.generator(12)
    units = model.design.levels[paths.outcome.variable.level].first
    rows = np.tile(units, 2 * -(-max(_COPIES * units.size, _FEWEST_ROWS) // (2 * units.size)))
    weights = np.prod([np.ones(rows.size), *(each.values[rows] for each in model.weights)], axis=0)
    given = paths.used.difference(*map(_outputs, paths.causes))
    completed = [
        in_rows({key: x for key, x in point.items() if key in given or not key.by_row}, rows)
        for point in completed_draws(run, _PREDICTOR_DRAWS, [*given])
    ]
    found = []
    for values, point in zip(run.parameter_table()[run.thinned_rows(_DRAWS)], cycle(completed)):
        worlds = paths.simulate(
            point | dict(zip(model.parameters, values, strict=True)), rows.size, rng
        )
        means = [
            [np.mean(evaluate(x, world) * weights) for x in paths.expected.values()]
            for world in worlds
        ]
        first, crossed, last = np.array(means) / weights.mean()
        found.append([crossed - first, last - crossed, last - first])
        if not np.isfinite(found[-1]).all():
            raise Unavailable("a term is undefined at some simulated values")
    return np.moveaxis(np.array(found), 0, -1)


def _rows(
    run: Run, source: str, outcome: str, values: Sequence[float] | None, is_asked: bool
) -> Iterator[tuple[object, ...]]:
    model = run.model
    own = next((s for s in model.submodels if outcome in (e.name for e in s.equations)), None)
    if own is None or outcome not in (own.variable.name, own.equations[0].name):
        return  # the first equation of a nominal outcome has the effects on all its categories
    paths = _Paths(model, contrast_of(model, source, values), own)
    is_manifest = not (own.variable.is_latent or paths.contrast.variable.is_latent)
    if values is None and (
        paths.are_linear() or not (is_asked or (paths.mediators and is_manifest))
    ):
        return
    paths.check()
    with np.errstate(all="ignore"):
        found = _draws(run, paths)
    for k, category in enumerate(paths.expected):
        for kind, draws in zip(_KINDS, found[:, k], strict=True):
            summary = summarize(draws.reshape(run.settings.chains, -1).copy())
            yield (source, own.variable.name, kind, *summary, paths.contrast.text, category)


def _checked(values: object, is_asked: bool) -> Sequence[float] | None:
    if values is None:
        return None
    pair = [*values] if isinstance(values, list | tuple | np.ndarray) else []
    if len(pair) != 2 or not all(isinstance(x, Real) and np.isfinite(float(x)) for x in pair):
        raise FacsemError(f"values are two numbers, the source's before and after, not {values!r}")
    if not is_asked:
        raise FacsemError(
            "values= needs a source and an outcome, as in effects('x', 'y', values=(0, 1))"
        )
    return [*map(float, pair)]


def all_effects(
    run: Run, cause: str | None, effect: str | None, values: object, warn: Callable[[str], None]
) -> pd.DataFrame:
    """Return the path effects and then the natural ones, and warn of what stays empty.

    A pair that is not asked for by name gets natural effects if it is observed and has a mediator.
    """
    is_asked = cause is not None and effect is not None
    pair, table = _checked(values, is_asked), effects(run, cause, effect)
    rows, empty = list[tuple[object, ...]](), dict[str, list[str]]()
    for (source, outcome), own in table.groupby(["source", "outcome"], sort=False):
        is_empty = bool(own["median"].isna().any())
        reason = "name the source and the outcome to get natural effects"
        try:
            rows += (new := [*_rows(run, str(source), str(outcome), pair, is_asked)])
        except Unavailable as fault:
            new, reason = [], f"they have no natural effects, for {fault}"
            if values is not None:
                raise FacsemError(f"values= cannot be used here, for {fault}") from None
        if is_empty and not new:
            empty.setdefault(reason, []).append(f"{source} on {outcome}")
    for reason, pairs in empty.items():
        warn(
            f"The effects of {listed(pairs)} pass through a product, a function or a category, so "
            f"they differ between rows and are left empty; {reason}. SIMPLE and PARAMETERS can "
            "give them at chosen values."
        )
    if not rows:
        return table
    columns = ["source", "outcome", "effect", *Summary._fields, "contrast", "category"]
    whole = pd.concat([table, pd.DataFrame(rows, columns=columns)], ignore_index=True)
    return whole.fillna({"contrast": "", "category": ""})
