"""The same ordinal factor model under other identification constraints.

Each factor and each item's latent response `r` becomes `shift + scale r`, with a shift and a scale
that are functions of the parameters. The integer constraints are those of Merkle, Winter and
Fitzsimmons, but with the middle thresholds centred on (K + 1) / 2 for odd K too. Variables
that equalities put on one scale, in several groups or waves, all get the map of the first.

A reverse-keyed item enters the integer constraints as it would if it were recoded to K + 1 - y. It
is reported as it was coded, so with a negative loading and an intercept of K + 1.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from facsem.algebra import matrices
from facsem.algebra.expansion import Linear, expand
from facsem.algebra.expressions import (
    ONE,
    ZERO,
    Expr,
    call,
    constant,
    exp,
    factors_of,
    leaves,
    named,
    product,
    shared,
    sqrt,
    total,
)
from facsem.errors import FacsemError, listed, suggestion
from facsem.language.syntax import Script
from facsem.model.answer_scales import answer_scale, keys
from facsem.model.feedback import reduced_form
from facsem.model.linked_scales import LinkedScales
from facsem.model.structure import Equation, Model, Quantity, Submodel

CONSTRAINTS = ("integer", "unit_variance", "reference_indicator")
SCALINGS = tuple(f"{a} {b}" for a in CONSTRAINTS for b in ("theta", "delta"))
_RATIOS = ("odds_ratio", "rate_ratio")


def scaling_named(words: Sequence[str]) -> str:
    """Return a scaling's full name, with theta as the default parameterization."""
    name = " ".join([*words, "theta"][: max(len(words), 2)]).lower()
    if name not in SCALINGS:
        hint = suggestion(words[0], CONSTRAINTS) if words and words[0] not in CONSTRAINTS else ""
        raise FacsemError(
            f"a scaling is one of {', '.join(CONSTRAINTS)}, and then perhaps delta or theta; not "
            f"'{' '.join(words)}'{hint}"
        )
    return name


def _cannot(reason: str) -> FacsemError:
    return FacsemError(f"this model cannot be rescaled: {reason}")


def _loading(equation: Equation, factor: Expr) -> Expr:
    return total(term.coefficient for term in equation.terms if term.value is factor)


def _average(values: Sequence[Expr]) -> Expr:
    return shared(total(values) * (1 / len(values)))


@dataclass(frozen=True)
class _AffineMap:
    """The change `shift + scale * r` of one factor or latent response."""

    shift: Expr = ZERO
    scale: Expr = ONE


class _Rescaling:
    """The maps that take a model's factors and items to the named constraints."""

    def __init__(self, model: Model, name: str) -> None:
        self._model, (self._constraint, form) = model, name.split()
        self._equations = {e.response: e for s in model.in_order for e in s.equations}
        self._reduced = {e.response: e for e in reduced_form(model).equations}
        probit = [s for s in model.submodels if s.thresholds and s.family.has_normal_residual]
        ordinal = [each for each in probit if not each.automatic]
        found = {
            v.column: [s for s in ordinal if _loading(s.equations[0], v.column) is not ZERO]
            for v in model.latents
        }
        self._items = {factor: items for factor, items in found.items() if items}
        self._check()
        self._keys: dict[tuple[Submodel, Expr], int] = {}
        for factor, items in self._items.items():
            signs = keys([each.variable for each in items])
            self._keys |= {(each, factor): x for each, x in zip(items, signs, strict=True)}
        self._answers = {
            each: answer_scale(each.variable, [x.variable for x in items])
            for items in self._items.values()
            for each in items
        }
        self._links = LinkedScales([*model.earlier_groups, model])
        earlier = [_Rescaling(each, name) for each in model.earlier_groups]
        self._owners = {e: each for each in (*earlier, self) for e in each._equations.values()}
        self.maps: dict[Expr, _AffineMap] = {}
        for item in (each.equations[0] for items in self._items.values() for each in items):
            variance = item.variance if form == "theta" else self._total_variance(item)
            self.maps[item.response] = _AffineMap(scale=shared(1 / sqrt(variance)))
        self._follow_units()
        self.maps |= {
            factor: _AffineMap(scale=self._factor_scale(factor)) for factor in self._items
        }
        self._follow_units()
        self._intercepts = dict.fromkeys(self.maps, ZERO)  # the new ones that are fixed
        if self._constraint == "integer":
            self._shift_to_the_response_scale()
        for response, equation in [x for x in self._equations.items() if x[0] in self._intercepts]:
            shift = shared(self._intercepts[response] - self.coefficients(equation).get(ONE, ZERO))
            if leader := self._links.origins.get(equation):
                if self._map_of(leader).shift is not shift:
                    del self._intercepts[response]
                shift = self._map_of(leader).shift
            self.maps[response] = replace(self.maps[response], shift=shift)

    def _map_of(self, equation: Equation) -> _AffineMap:
        """Return the map of a variable of this group or of an earlier one."""
        return self._owners[equation].maps.get(equation.response, _AffineMap())

    def _follow_units(self) -> None:
        for response in self.maps:
            if leader := self._links.units.get(self._equations[response]):
                self.maps[response] = _AffineMap(scale=self._map_of(leader).scale)

    def _check(self) -> None:
        if len(self._model.design.levels) > 1 or self._model.lags:
            raise _cannot("it has clusters or lags")
        if self._model.factor_sets:
            raise _cannot("it has exploratory factors; their standardized loadings need no scaling")
        if not self._items:
            raise _cannot("no latent has ordinal indicators")
        if any(each.variance_terms for each in self._equations.values()):
            raise _cannot("it has a var() equation")
        for factor, items in self._items.items():
            if not any(_loading(each.equations[0], factor).varies for each in items):
                raise _cannot(
                    f"the loadings of '{factor}' are all fixed; for a growth model, see fit.convert"
                )

    def _in_residuals(self, equation: Equation) -> dict[Equation, Expr]:
        """Return the weight of each equation's residual in this response, given the predictors."""
        outcomes = {c for s in self._model.submodels if not s.automatic for c in s.responses}
        outcomes |= {s.variable.column for s in self._model.submodels if not s.automatic}
        weights = {equation: ONE}
        for atom, coefficient in expand(equation.mean).items():
            if atom in self._equations and atom in outcomes:
                for each, weight in self._in_residuals(self._reduced[atom]).items():
                    weights[each] = shared(weights.get(each, ZERO) + coefficient * weight)
            elif not outcomes.isdisjoint(leaves("column", atom)):
                raise _cannot(f"delta needs the variance of '{equation.name}', which is not normal")
        return weights

    def _total_variance(self, equation: Equation) -> Expr:
        weights = self._in_residuals(self._reduced[equation.response])
        return total(
            weights[a] * weights[b] * block.covariance(i, j)
            for block in reduced_form(self._model).blocks
            for (i, a), (j, b) in itertools.product(enumerate(block.equations), repeat=2)
            if a in weights and b in weights
        )

    def _scaled_loading(self, item: Submodel, factor: Expr) -> Expr:
        equation = item.equations[0]
        return self.maps.get(equation.response, _AffineMap()).scale * _loading(equation, factor)

    def _keyed_average(self, factor: Expr, value: Callable[[Submodel], Expr]) -> Expr:
        """Average a value over a factor's items, with its sign turned for the reverse-keyed."""
        return _average([self._keys[each, factor] * value(each) for each in self._items[factor]])

    def _is_reversed(self, item: Submodel) -> bool:
        return all(self._keys.get((item, factor), -1) < 0 for factor in self._items)

    def _factor_scale(self, factor: Expr) -> Expr:
        if self._constraint == "unit_variance":
            return shared(1 / sqrt(self._equations[factor].variance))
        if self._constraint == "integer":
            return self._keyed_average(factor, lambda item: self._scaled_loading(item, factor))
        manifest = [each for each in self._model.submodels if not each.variable.is_latent]
        markers = [each for each in manifest if _loading(each.equations[0], factor) is ONE]
        return shared(self._scaled_loading([*markers, *self._items[factor]][0], factor))

    def _shift_to_the_response_scale(self) -> None:
        """Solve for the factor shifts that centre the middle thresholds on the integer scale."""
        for each in filter(self._is_reversed, self._answers):
            self._intercepts[each.responses[0]] = constant(self._answers[each].size + 1)

        def gap(item: Submodel) -> Expr:
            equation, middle = item.equations[0], self._answers[item].middle()
            cut = _average([item.thresholds[k] for k, _ in middle])
            own = self.maps[equation.response].scale * shared(cut - equation.intercept)
            return sum(x for _, x in middle) / 2 - self._intercepts[equation.response] - own

        def row(factor: Expr) -> list[Expr]:
            leader = self._links.origins.get(self._equations[factor])
            if leader is None:
                loadings = (
                    self._keyed_average(factor, partial(self._scaled_loading, factor=g))
                    / self.maps[g].scale
                    for g in self._items
                )
                return [*loadings, self._keyed_average(factor, gap)]
            weights = (
                constant((g is factor) - (self._equations[g] is leader)) for g in self._items
            )
            return [*weights, self._map_of(leader).shift]  # which is still 0 if it is in this group

        rows = [*map(row, self._items)]
        for item in (each.equations[0] for items in self._items.values() for each in items):
            if any(
                term.value not in self._items and self._is_rescaled(term.value)
                for term in item.terms
            ):
                raise _cannot(f"the item '{item.name}' has more than loadings and covariates")
        shifts = matrices.solve([each[:-1] for each in rows], [each[-1:] for each in rows])
        for factor, (shift,) in zip(self._items, shifts, strict=True):
            self.maps[factor] = replace(self.maps[factor], shift=shift)
            del self._intercepts[factor]

    def notes(self) -> Iterator[str]:
        """Yield what the integer constraints have taken the items' codes to mean."""
        answers = self._answers if self._constraint == "integer" else {}
        if names := [repr(each.variable.name) for each in answers if self._is_reversed(each)]:
            yield (
                f"The integer scaling takes as reverse-keyed: {listed(names)}. Such an item counts "
                "as if it were recoded, and keeps a negative loading and an intercept of K + 1."
            )
        if gaps := [
            f"'{item.variable.name}' ({', '.join(map(str, own.unused))} of 1 to {own.size})"
            for item, own in answers.items()
            if own.unused
        ]:
            yield f"The integer scaling counts categories that nobody chose: {listed(gaps)}."

    def _is_rescaled(self, value: Expr) -> bool:
        return not self.maps.keys().isdisjoint(leaves("column", value))

    def coefficients(self, equation: Equation) -> Linear:
        """Return an equation's coefficients after rescaling, keyed by each term's written value."""
        own = self.maps.get(equation.response, _AffineMap())
        parts: dict[Expr, list[Expr]] = {ONE: [own.shift]}
        for term in (each for each in equation.terms if each.coefficient is not ZERO):
            choices = []
            for factor in factors_of(term.written):
                if (old := self.maps.get(factor)) is not None:
                    choices.append([(factor, 1 / old.scale), (ONE, -old.shift / old.scale)])
                elif self._is_rescaled(factor):
                    raise _cannot(f"the term '{term.name}' is no product of variables")
                else:
                    choices.append([(factor, ONE)])
            for chosen in itertools.product(*choices):
                weight = product([own.scale, term.coefficient, *(each[1] for each in chosen)])
                parts.setdefault(product(each[0] for each in chosen), []).append(weight)
        return {value: shared(total(weights)) for value, weights in parts.items()}

    def term_rows(self, equation: Equation) -> dict[str, Expr]:
        new = self.coefficients(equation)
        new[ONE] = self._intercepts.get(equation.response, new[ONE])
        rows = {"intercept": new.pop(ONE)}
        rows |= {t.name: new.pop(t.written, ZERO) for t in equation.terms if t.written is not ONE}
        if any(each is not ZERO for each in new.values()):
            raise _cannot(f"a product in the equation of '{equation.name}' lacks a lower term")
        return rows


def _sign(value: Expr) -> Expr:
    return shared(1 - 2 * call("lt", value, 0.0))


class _Rows:
    """Converts rows of the estimates table to the new scaling."""

    def __init__(self, model: Model, rescaling: _Rescaling) -> None:
        self._maps = rescaling.maps
        touched = [
            each
            for each in model.equations
            if not self._maps.keys().isdisjoint([each.response, *leaves("column", each.mean)])
        ]
        self._equations = {each.name: each for each in touched}
        self._terms = {each.name: rescaling.term_rows(each) for each in touched}

    def _map(self, name: str) -> _AffineMap:
        equation = self._equations.get(name)
        return self._maps.get(equation.response, _AffineMap()) if equation else _AffineMap()

    def converted(self, row: Quantity) -> Iterator[Quantity]:
        own, old = self._map(row.outcome), named("", row.value) if row.value.varies else row.value
        if row.kind in ("covariance", "correlation"):
            scales = own.scale * self._map(row.term).scale
            new = old * (scales if row.kind == "covariance" else _sign(scales))
        elif row.outcome not in self._equations:
            new = old
        elif row.kind in ("coefficient", *_RATIOS):
            new = self._terms[row.outcome][row.term]
            new = exp(new) if row.kind in _RATIOS else new
        elif row.kind == "standardized":
            terms = self._equations[row.outcome].terms
            if any(t.written.op == "mul" and self._maps.keys() & t.written.args for t in terms):
                return  # a new origin changes a product's spread, which was not kept
            value = next(each.written for each in terms if each.name == row.term)
            new = old * _sign(own.scale * self._maps.get(value, _AffineMap()).scale)
        else:
            new = {
                "variance": own.scale * own.scale * old,
                "threshold": own.shift + own.scale * old,
            }.get(row.kind, old)
        yield row if new is old or new is row.value else replace(row, value=new, label="")


def _scores(columns: Iterable[Expr], maps: Mapping[Expr, _AffineMap]) -> dict[Expr, Expr]:
    return {each: maps[each].shift + maps[each].scale * each for each in columns if each in maps}


def rescaled(model: Model, name: str) -> Model:
    """Return the model with its reported quantities and latent scores under a scaling."""
    rescaling = _Rescaling(model, name)
    rows = _Rows(model, rescaling)
    note = (
        f"Estimates and latent scores are under the {name} constraints. The model and the priors "
        "below, and any labels, derived quantities and tests, are in the script's own terms."
    )
    return replace(
        model,
        quantities=tuple(new for row in model.quantities for new in rows.converted(row)),
        scores=_scores(rescaling.maps, rescaling.maps),
        notes=(*model.notes, note, *rescaling.notes()),
    )


def requested_scaling(script: Script, model: Model) -> str:
    """Return the full name of the script's SCALING, if any, after checking that it applies."""
    if "scaling" not in script.commands:
        return ""
    try:
        name = scaling_named([each.word for each in script.names("scaling")])
        rescaled(model, name)
    except FacsemError as fault:
        raise script.commands["scaling"].error(str(fault)) from None
    return name


def scores_by_scaling(model: Model) -> dict[str, dict[Expr, Expr]]:
    found, latents = {}, [each.column for each in model.latents]
    for name in SCALINGS:
        with suppress(FacsemError):
            found[name] = _scores(latents, _Rescaling(model, name).maps)
    return found


def rescaled_scores(model: Model) -> list[Expr]:
    """Return the factor scores under every other scaling, so that a run can record them."""
    values = (each for scores in scores_by_scaling(model).values() for each in scores.values())
    return [each for each in dict.fromkeys(values) if each.op != "column"]
