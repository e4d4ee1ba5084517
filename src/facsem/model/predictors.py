"""The automatic model of the predictors that have no equation, and the centres that it gives.

The predictors' responses are multivariate normal given the fixed predictors. We hold that as a
sequence of regressions, each on those before it, which is a coherent joint density. Blimp regresses
each predictor on all the others, so the results are converted to that form and to its scale.
With clusters, each predictor is a latent cluster mean plus a deviation, and each level has its own
sequence of regressions. Each crossed level adds a further deviation, whose mean is 0. So does a
random slope on time, which `impute` may ask for.

A follow-up question comes last in its sequence, and is regressed only on what varies where it is
answered. So no parameter rests on the rows in which it does not apply.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from facsem.algebra.expressions import (
    ONE,
    ZERO,
    Expr,
    dot,
    evaluate,
    shared,
    sqrt,
    total,
    unnamed,
    vector,
)
from facsem.arrays import Mask
from facsem.data.design import Design
from facsem.levels import nests_in
from facsem.model.families import predictor_family
from facsem.model.families.probit import probabilities
from facsem.model.predictor_members import Members
from facsem.model.reading.drafts import default_thresholds
from facsem.model.structure import Equation, Quantity, Submodel, Term, Variable, constant_term
from facsem.model.variation import varies_in


def _fixed_regressors(
    fixed: Sequence[Variable], rows: Mask | slice = slice(None)
) -> Iterator[tuple[str, Expr]]:
    """Yield the fixed predictors' centred columns, except any that earlier ones span in `rows`."""
    basis: list[np.ndarray] = []
    for variable in fixed:
        for name, value in variable.regressors().items():
            centred = unnamed(value) - variable.observed_mean(value)
            values = evaluate(centred, {variable.column: variable.values[rows]})
            values = values - values.mean()
            rest = values - sum(unit * (unit @ values) for unit in basis)
            if np.ptp(values) > 0 and np.linalg.norm(rest) > 1e-7 * np.linalg.norm(values):
                basis.append(rest / np.linalg.norm(rest))
                yield name, centred


def _slopes(equation: Equation) -> list[Term]:
    return [term for term in equation.terms if term.value is not ONE and term.coefficient.varies]


class _Layer:
    """The predictor model at one level. A variable with a cluster mean enters as its deviation."""

    def __init__(
        self,
        modelled: Sequence[Variable],
        fixed: Sequence[Variable],
        members: Members,
        parameter: Callable[[str], Expr],
    ) -> None:
        above, typicals = members.above, members.typicals
        self.submodels: list[Submodel] = []
        self._fixed = dict(_fixed_regressors(fixed)) if modelled else {}
        self.means: dict[str, Expr] = {}
        earlier, typical = dict(self._fixed), dict[str, float]()
        for variable in sorted(modelled, key=members.place):
            family, regressors = predictor_family(variable), earlier
            if (rows := members.answered(variable)) is not None:
                varied = [
                    s for s in self.submodels if varies_in(members.owners[s.variable.name], rows)
                ]
                names = [name for name, _ in _fixed_regressors(fixed, rows) if name in earlier]
                names += [equation.name for each in varied for equation in each.equations]
                regressors = {name: earlier[name] for name in names}
            equations = []
            for name, response in family.responses(variable).items():
                terms = [
                    Term(other, parameter(f"{name} ~ {other}"), value, value)
                    for other, value in {"1": ONE, **regressors}.items()
                ]
                if response in above:
                    terms[:1] = [Term("cluster mean", ONE, u, u) for u in above[response]]
                terms += [members.trends[response]] if response in members.trends else []
                variance = ONE if family.has_latent_responses else parameter(f"var({name})")
                equations.append(Equation(name, response, response, ZERO, tuple(terms), variance))
                self.means[name] = constant_term(terms) + total(
                    term.coefficient * (self.means[term.name] - typical[term.name])
                    for term in terms
                    if term.name in typical
                )
            for equation in equations:
                if equation.response not in above:
                    typical[equation.name] = typicals[equation.response]
                centre = above.get(equation.response, [typicals.get(equation.response, 0.0)])
                earlier[equation.name] = equation.response - total(centre)
                if trend := members.trends.get(equation.response):
                    earlier[equation.name] -= trend.value
            thresholds = tuple(default_thresholds(variable, family, parameter))
            self.submodels.append(
                Submodel(variable, family, tuple(equations), thresholds, automatic=True)
            )

    @cached_property
    def _factors(self) -> dict[str, tuple[Expr, Expr]]:
        """For each response and regressor, its columns in W and in inverse(S) W.

        The residuals are W times the responses and regressors, and S is their covariance matrix.
        """
        columns = {name: (list[Expr](), list[Expr]()) for name in (*self._fixed, *self.means)}
        for submodel in self.submodels:
            rows = [
                {equation.name: ONE, **{t.name: -t.coefficient for t in _slopes(equation)}}
                for equation in submodel.equations
            ]
            # The inverse of a matrix with one common correlation.
            rho, size = predictor_family(submodel.variable).residual_correlation, len(rows)
            variance = submodel.equations[0].variance * (1 - rho)
            for name, (plain, scaled) in columns.items():
                weights = [row.get(name, ZERO) for row in rows]
                common = shared(total(weights) * (-rho / (1 + (size - 1) * rho))) if rho else None
                plain += weights
                scaled += [(each + common if common else each) / variance for each in weights]
        return {name: (vector(plain), vector(scaled)) for name, (plain, scaled) in columns.items()}

    def _precision(self, first: str, second: str) -> Expr:
        """Return an element of the precision matrix of the responses and the fixed regressors."""
        plain, scaled = self._factors[min(first, second)][0], self._factors[max(first, second)][1]
        if first != second:
            return dot(plain, scaled)
        # The diagonal may enter equations as a scale, and those take plain sums only.
        pairs = zip(plain.args, scaled.args, strict=True)
        return total(a * b for a, b in pairs if a is not ZERO)

    @cached_property
    def scales(self) -> dict[str, Expr]:
        """The factor that gives each ordinal response a variance of 1 given all the others."""
        names = [each.variable.name for each in self.submodels if each.family.has_thresholds]
        return {name: sqrt(self._precision(name, name)) for name in names}

    def quantities(self) -> Iterator[Quantity]:
        """Yield the report rows, in Blimp's form: each predictor regressed on all the others."""
        for submodel in self.submodels:
            for equation in submodel.equations:
                name, scale = equation.name, self.scales.get(equation.name, ONE)
                if equation.intercept is not ZERO:
                    yield Quantity(name, "predictor_mean", "", self.means[name] * scale)
                if submodel.variable.is_nominal:
                    slopes, variance = {t.name: t.coefficient for t in _slopes(equation)}, ONE
                else:
                    variance = 1 / self._precision(name, name)
                    others, factor = [each for each in self._factors if each != name], -variance
                    slopes = {each: self._precision(name, each) * factor for each in others}
                for other, slope in slopes.items():
                    value = slope * scale / self.scales.get(other, ONE)
                    yield Quantity(name, "predictor_coefficient", other, value)
                unit = submodel.variable.categories is not None
                yield Quantity(name, "predictor_variance", "", ONE if unit else variance)
                for k, threshold in enumerate(submodel.thresholds, 1):
                    yield Quantity(name, "predictor_threshold", str(k), threshold * scale)


class PredictorModel:
    def __init__(
        self,
        modelled: Sequence[Variable],
        fixed: Sequence[Variable],
        design: Design,
        parameter: Callable[[str], Expr],
        follow_ups: Sequence[str] = (),
        trends: Mapping[str, Variable] = {},
    ) -> None:
        """`trends` gives the time on which a variable has a random slope."""
        self._modelled = {variable.name: variable for variable in modelled}
        members = Members(modelled, design, follow_ups, trends)
        self._above, self._names = members.above, members.names
        self._layers = {
            level: _Layer(
                [v for v in members.variables if v.level == level],
                [v for v in fixed if v.level == level],
                members,
                parameter,
            )
            for level in design.levels
        }
        self.submodels = [
            each for layer in reversed(self._layers.values()) for each in layer.submodels
        ]

    def has_mean(self, variable: Variable) -> bool:
        return variable.name in self._modelled and not variable.is_nominal

    @cached_property
    def response_scales(self) -> dict[Expr, Expr]:
        scales = (pair for layer in self._layers.values() for pair in layer.scales.items())
        return {self._modelled[name].response(): scale for name, scale in scales}

    def _mean(self, value: Expr, level: int) -> Expr:
        if nests_in(level, value.level):
            return value
        if value in self._above:
            return total(self._mean(each, level) for each in self._above[value])
        return self._layers[value.level].means[self._names[value]]

    def mean(self, variable: Variable, level: int) -> Expr:
        """Return a predictor's mean in the clusters of a level, or in the whole sample.

        For an ordinal predictor this is the mean of its codes.
        """
        own = next(each for each in self.submodels if each.variable.name == variable.name)
        mean = self._mean(own.responses[0], level)
        if variable.is_continuous:
            return mean
        shares = probabilities(own.thresholds, mean, 1 / self.response_scales[variable.response()])
        return total(c * share for c, share in zip(variable.levels.codes, shares, strict=True))

    def quantities(self) -> Iterator[Quantity]:
        return (quantity for layer in self._layers.values() for quantity in layer.quantities())
