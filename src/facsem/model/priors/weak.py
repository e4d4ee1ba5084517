"""The default priors: proper, weak, and free of units, origins and the choice of identification.

They are stated for the standardized equations, and carried to the user's parameters by a Jacobian.

- Slopes, and each outcome's mean at the predictors' means, are normal (Gelman and others, 2008).
- The standardized loadings of a latent are equally likely to point in any direction.
- Standard deviations are half-t, and correlations marginally uniform (Huang and Wand, 2013).
- Thresholds are uniform between the first and the last, and the residual SD of a latent response is
  lognormal relative to that range.

Imagine every loading and variance free. This density is then unchanged by rescaling a latent, so
fixing a value to identify the model only selects one slice of it. So a fixed value that sets a
unit keeps its factor of the density, as a free one does. Several values that set the same unit
count once between them, as do the uses of a shared label.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

from facsem.algebra import matrices
from facsem.algebra.expressions import ONE, ZERO, Expr, call, leaves, log, shared, total
from facsem.model.loading_rules import FactorSet
from facsem.model.priors import distributions
from facsem.model.priors.standardization import LinearPredictor, Monomial, Standardization
from facsem.model.priors.units import Units
from facsem.model.structure import (
    Block,
    Equation,
    Model,
    Prior,
    Submodel,
    Variable,
    roles,
    scale_blocks,
)

_LOCATION_SD = 5.0  # of an outcome's mean, in its standard deviations
# The residual SD of a latent response, as a share of its whole SD, is lognormal.
_RESIDUAL_SHARE, _RESIDUAL_LOG_SD = 0.7, 0.75
# A random effect is a part of its outcome's spread. A half-t on the whole of it would overstate
# the variance among a few clusters by half a posterior SD, at the usual intraclass correlations.
_RANDOM_EFFECT_SHARE = 0.5
_JOINT_SLOPES_DF = 3

Powers = list[tuple[Expr, float]]  # a product of powers of positive values


def with_weak_priors(models: Sequence[Model]) -> list[Model]:
    """Add a default prior for each parameter that has none. The models must have start values.

    Each group would give a shared parameter a prior in its own units. It gets the geometric mean of
    those, so that more groups make it no tighter.
    """
    given = {each for model in models for prior in model.priors for each in prior.parameters}
    if not (free := {each for model in models for each in model.parameters} - given):
        return list(models)
    pooled, setters = _pooled_outcomes(models), _unit_setters(models)
    builders = [_WeakPriors(model, pooled, setters) for model in models]
    units = Units(models, [each.terms for each in builders], free)
    uses, groups = Counter[Hashable](), Counter(x for model in models for x in model.shared)
    for builder in builders:
        uses.update(builder.collect(units, groups))
    return [
        replace(model, priors=(*model.priors, *builder.priors(uses)))
        for model, builder in zip(models, builders, strict=True)
    ]


def _pooled_outcomes(models: Sequence[Model]) -> dict[str, Variable]:
    """Join the groups' values of each continuous outcome that has a shared parameter.

    Otherwise a small group whose values happen to be close would give all groups a tight prior.
    """
    parts = defaultdict[str, list[Variable]](list)
    names = set[str]()
    for model in models:
        for each in (s for s in model.submodels if s.variable.is_continuous and not s.automatic):
            parts[each.variable.name].append(each.variable)
            values = (value for value, _ in roles([each], []))
            if not model.shared.isdisjoint(leaves("parameter", *values)):
                names.add(each.variable.name)
    return {name: Variable.joined(parts[name]) for name in names}


def _unit_setters(models: Sequence[Model]) -> dict[Expr, Submodel]:
    """Map what groups share of an ordinal variable's level to a use with a fixed residual variance.

    A binary variable has no other unit to which a free variance in another group could be held.
    """
    return {
        value: each
        for model in reversed(models)
        for each in model.submodels
        if each.thresholds and not each.equations[0].variance.varies
        for value in (*each.thresholds, each.equations[0].intercept)
        if value in model.shared and each.equations[0].variance is not ZERO
    }


def _log_powers(value: Expr, power: float) -> Powers:
    """Write `power * log(value)`, up to a constant, as (factor, power) pairs that can be merged."""
    if not value.varies:
        return []
    if value.op in ("mul", "named") and all(x.op != "constant" or x.key > 0 for x in value.args):
        return [pair for each in value.args for pair in _log_powers(each, power)]
    if value.op == "div":
        return _log_powers(value.args[0], power) + _log_powers(value.args[1], -power)
    return _log_powers(value.args[0], power / 2) if value.op == "sqrt" else [(value, power)]


@dataclass
class _Parts:
    """The terms of one parameter's log prior, as they are collected."""

    scores: list[Expr] = field(default_factory=list)  # standard normal
    others: list[Expr] = field(default_factory=list)
    log_jacobians: list[Expr] = field(default_factory=list)


class _WeakPriors:
    def __init__(
        self, model: Model, pooled: Mapping[str, Variable], unit_setters: Mapping[Expr, Submodel]
    ) -> None:
        self._model = model
        self._given = {each for prior in model.priors for each in prior.parameters}
        self._parts = {each: _Parts() for each in model.parameters if each not in self._given}
        self._texts: dict[Expr, str] = {}
        self._blocks = [*model.blocks, *scale_blocks(model.submodels)]
        self._uses = Counter(each for block in self._blocks for each in block.covariance_parameters)
        free = [block for block in model.blocks if self._are_free(block.covariance_parameters)]
        self.terms = Standardization(model, self._given, free, pooled, unit_setters)
        self._means = {p.equation: p for p in self.terms.predictors if not p.is_log_variance}
        # By the parameter, or by the unit that a fixed value sets: the log Jacobian of each use.
        self._log_jacobians: dict[Hashable, list[Powers]] = defaultdict(list)

    def _are_free(self, values: Sequence[Expr]) -> bool:
        is_alone = self._model.shared.isdisjoint(values)
        return is_alone and all(each in self._parts and self._uses[each] == 1 for each in values)

    def collect(self, units: Units, groups: Counter[Expr]) -> Counter[Hashable]:
        """Gather the terms of coefficients and thresholds. Count the uses of what may be shared.

        `groups` has the number of groups that share each parameter.
        """
        self._units, self._groups = units, groups
        for predictor in self.terms.predictors:
            self._add_coefficients(predictor)
        for submodel in self._model.submodels:
            self._add_thresholds(submodel)
        self._add_covariances()
        for factors in (each for each in self._model.factor_sets if not each.follows):
            self._add_exploratory(factors)
        shapes = Counter[Hashable]({each.shape: 1 for each in self._model.submodels})
        return shapes + Counter({key: len(own) for key, own in self._log_jacobians.items()})

    def priors(self, uses: Counter[Hashable]) -> Iterator[Prior]:
        """Yield the priors, given the counts of `collect` over all groups."""
        powers: dict[Expr, float] = defaultdict(float)
        covariances = {x for block in self._blocks for x in block.covariances.values()}
        for key, own in self._log_jacobians.items():
            for base, power in (pair for use in own for pair in use):
                if (
                    isinstance(key, Expr) and key in covariances
                ):  # even if the variances have priors
                    self._parts[key].log_jacobians.append(power / uses[key] * log(base))
                else:
                    powers[base] += power / uses[key]
        for base, power in powers.items():
            self._add("log_jacobians", round(power, 12) * log(base))
        joint = [prior for block in self._blocks for prior in self._block_priors(block)]
        for submodel in (each for each in self._model.submodels if each.shape in self._parts):
            if submodel.shape not in self._texts:
                prior = submodel.family.shape_prior(submodel.shape)
                self._texts[submodel.shape] = prior.text
                self._add("others", prior.log_density * (1 / uses[submodel.shape]))
                self._add("log_jacobians", prior.log_jacobian * (1 / uses[submodel.shape]))

        yield from joint
        described = {each for prior in joint for each in prior.parameters}
        for value, parts in self._parts.items():
            log_jacobian = total(parts.log_jacobians)
            density = total([*(-0.5 * x * x for x in parts.scores), *parts.others, log_jacobian])
            if value not in described or density is not ZERO:
                yield Prior(
                    (value,),
                    density,
                    "" if value in described else self._texts.get(value, "uniform"),
                    scores=None if parts.others else tuple(parts.scores),
                    log_jacobian=log_jacobian,
                )

    def _add(self, kind: str, value: Expr, owner: Expr = ZERO) -> None:
        """Add a term to the prior of `owner`, or else of a parameter in it. Skip a constant."""
        if held := [each for each in leaves("parameter", value) if each in self._parts]:
            getattr(self._parts[owner if owner in self._parts else held[0]], kind).append(value)

    def _formatted(self, value: Expr) -> str:
        """Format a number for the report. One that depends on parameters takes their starts."""
        rounded = float(f"{self.terms.at_start(value):.3g}")
        return "about " * value.varies + f"{rounded:g}"

    def _add_coefficients(self, predictor: LinearPredictor) -> None:
        terms, submodel = self.terms, predictor.submodel
        location, scale, marginal_sd = terms.outcome(predictor)
        owners: dict[Monomial, Expr] = {}

        @cache
        def prior_sd(monomial: Monomial) -> Expr:
            own = predictor.slope_sd * scale / terms.regressor_scale(predictor, monomial)
            if cross := self._model.cross_loadings.get(owners.get(monomial, ZERO)):
                own = cross.scale * marginal_sd / terms.latent_sd(monomial[0])
            return terms.with_given_fixed(own if monomial else _LOCATION_SD * marginal_sd, submodel)

        for term, monomial in terms.leading_monomials(predictor):
            value, latent = term.coefficient, terms.loaded_latent(predictor, monomial)
            owners.setdefault(monomial, value)
            if value in self._parts:
                self._log_jacobians[value].append(_log_powers(prior_sd(monomial), -1))
                text = self._coefficient_text(predictor, monomial, prior_sd(monomial))
                self._texts.setdefault(value, str(self._model.cross_loadings.get(value, text)))
            elif latent and value not in self._given:
                for key in self._units.set_by(value, terms.equation(latent)):
                    self._log_jacobians[key].append(_log_powers(prior_sd(monomial), -1))

        joint, is_joint = dict[Expr, Expr](), self._has_joint_slopes(predictor)
        for monomial, value in terms.rotated_polynomial(predictor).items():
            owner = owners.get(monomial, ZERO)
            if owner in self._given or terms.loaded_latent(predictor, monomial):
                continue
            if not monomial:
                if location is None:  # a latent's mean is bounded through its indicators' means
                    continue
                value = value - location
            score = terms.with_given_fixed(shared(value), submodel) / prior_sd(monomial)
            sharing = min((self._groups[x] for x in leaves("parameter", owner)), default=0)
            if monomial and is_joint and sharing < 2:
                joint[owner] = shared(predictor.slope_sd * score)
            elif (cross := self._model.cross_loadings.get(owner)) and cross.df:
                log_tail = call("log1p", shared(score) * shared(score) / cross.df)
                self._add("others", -0.5 * (cross.df + 1) / max(sharing, 1) * log_tail, owner)
            else:
                self._add("scores", score * max(sharing, 1) ** -0.5, owner)
        if joint:
            squares = total(each * each for each in joint.values()) * (1 / _JOINT_SLOPES_DF)
            power = -0.5 * (_JOINT_SLOPES_DF + len(joint))
            self._add("others", power * log(1 + squares), next(iter(joint)))
            self._texts |= dict.fromkeys(
                joint, f"multivariate t({_JOINT_SLOPES_DF}) when standardized"
            )

    def _has_joint_slopes(self, predictor: LinearPredictor) -> bool:
        """Whether it is the predictor model's regression of a latent response or of its mean.

        Categories hardly tell a large R2 from one of 1. Independent priors on several slopes put
        nearly all their mass there, and the posterior would follow. A multivariate t does not.
        """
        if not predictor.submodel.automatic or len(predictor.terms) < 3:
            return False
        loaded = self.terms.loadings.get(predictor.equation.response, {})
        owners = [predictor.submodel, *(each.submodel for each, _ in loaded)]
        return any(each.automatic and each.family.has_latent_responses for each in owners)

    def _coefficient_text(self, predictor: LinearPredictor, monomial: Monomial, sd: Expr) -> str:
        location = self.terms.outcome(predictor).location
        if self.terms.loaded_latent(predictor, monomial):
            return "uniform in the direction of the latent's standardized loadings"
        if monomial:
            return f"normal(0, {self._formatted(sd * sd)})"
        if location is None:
            return "normal in the means that it implies for the latent's indicators"
        where = " at the predictors' means" * (len(predictor.terms) > 1)
        return f"normal({self._formatted(location)}, {self._formatted(sd * sd)}){where}"

    def _add_exploratory(self, factors: FactorSet) -> None:
        """Add what the prior of unrotated loadings L has beyond a normal for each.

        Alone, those would favour large loadings, the more so the more items there are. A power of
        |I + L'L| takes that away. And since the anchors' triangle stands for all its rotations, it
        gets their volume, so that it does not matter which items they are (Leung and Drton, 2016).
        """
        by_name, size = {e.name: p for e, p in self._means.items()}, len(factors.factors)
        loadings = []
        for item in (by_name[name] for name in factors.items):
            scale = self.terms.with_given_fixed(self.terms.outcome(item).scale, item.submodel)
            slopes = {term.value: term.coefficient for term in item.equation.terms}
            loadings.append([slopes[each] / scale for each in factors.factors])
        products = matrices.times(matrices.transposed(loadings), loadings)
        root = matrices.cholesky(matrices.plus(matrices.identity(size), products))
        self._add("others", (1 - len(loadings)) * total(log(row[-1]) for row in root))
        for k, anchor in enumerate(factors.anchors[:-1]):
            self._add("log_jacobians", (size - 1 - k) * log(loadings[anchor][k]))

    def _add_thresholds(self, submodel: Submodel) -> None:
        if not submodel.thresholds:
            return
        marginal_sd = self.terms.outcome(self._means[submodel.equations[0]]).marginal_sd
        log_jacobian = _log_powers(self.terms.with_given_fixed(marginal_sd, submodel), -1)
        for value in (each for each in submodel.thresholds if each in self._parts):
            self._log_jacobians[value].append(log_jacobian)
            self._texts[value] = "uniform, in standard deviations of the latent response"
        if not submodel.family.has_variance:  # so it is in no block, yet its residual sets a unit
            (equation,) = submodel.equations
            self._add_response_variance(equation, 1 / self._units.variance_uses(equation))
        if sum(not each.varies for each in submodel.thresholds) > 1:
            self._log_jacobians[self._units.of_response(submodel)].append(log_jacobian)

    def _add_covariances(self) -> None:
        """Make each covariance that is a parameter uniform in the correlation that it implies."""
        for block in self._blocks:
            for (i, j), value in block.covariances.items():
                if value in self._parts:
                    product = block.equations[i].variance * block.equations[j].variance
                    self._parts[value].others.append(log(call("lt", value * value, product)))
                    self._log_jacobians[value].append(_log_powers(product, -0.5))
                    self._texts[value] = "uniform in the correlation"

    @cached_property
    def _random_effects(self) -> set[Expr]:
        """The latents of clusters, and the two factors of a linear growth curve.

        Those factors are a random intercept and slope written for wide data: a block of two latents
        with fixed loadings on the same outcomes. Probit outcomes do not count: their scale is the
        residual SD, and half of that would understate the variances.
        """
        loadings = self.terms.loadings
        found = {latent for latent in loadings if latent.level}
        for block in (each for each in self._model.blocks if len(each.equations) == 2):
            pair = [equation.response for equation in block.equations]
            first, second = (
                {outcome for (outcome, _), x in loadings.get(u, {}).items() if not x.varies}
                for u in pair
            )
            if any(not outcome.submodel.thresholds for outcome in first & second):
                found.update(pair)
        return found

    def _half_t_scale(self, equation: Equation) -> Expr | None:
        """Return the scale of the residual SD's half-t prior, or None if it has no such prior."""
        predictor, variance = self._means[equation], equation.variance
        if predictor.submodel.thresholds or equation.variance_terms or variance is ZERO:
            return None
        scale = self.terms.with_given_fixed(self.terms.outcome(predictor).scale, predictor.submodel)
        if equation.response in self._random_effects:
            scale = _RANDOM_EFFECT_SHARE * scale
        sets_the_unit = (
            equation.response in self.terms.loadings and not variance.varies and scale.varies
        )
        return scale if variance in self._parts or sets_the_unit else None

    def _block_priors(self, block: Block) -> Iterator[Prior]:
        size = len(block.equations)
        is_joint = self._are_free(block.covariance_parameters[size:])
        scales: list[Expr | None] = []
        for equation in block.equations:
            scale, share = self._half_t_scale(equation), self._units.variance_uses(equation)
            if scale and equation.variance in self._parts:
                text = f"halft({distributions.HALF_T_DF}, {self._formatted(scale)})"
                self._texts.setdefault(equation.variance, text)
            scales.append(scale if is_joint and share == 1 else None)
            if self._means[equation].submodel.thresholds:
                self._add_response_variance(equation, 1 / share)
            elif scale and not scales[-1]:
                self._add_half_t(Block((equation,)), [scale], 1 / share)
        if is_joint:
            yield from self._joint_prior(block, scales)

    def _add_half_t(self, block: Block, scales: Sequence[Expr | None], weight: float) -> None:
        prior, owner = distributions.huang_wand(block, scales), block.equations[0].variance
        self._add("others", weight * shared(prior.log_density - prior.log_jacobian), owner)
        self._add("log_jacobians", weight * prior.log_jacobian, owner)

    def _add_response_variance(self, equation: Equation, weight: float) -> None:
        predictor, variance = self._means[equation], equation.variance
        usual = _RESIDUAL_SHARE * self.terms.outcome(predictor).marginal_sd
        own = self.terms.with_residual(predictor.submodel)
        residual = own.family.residual_variance(own, own.equations[0].variance) or ONE
        score = shared(0.5 * log(residual) - log(usual)) * (weight**0.5 / _RESIDUAL_LOG_SD)
        self._add("scores", self.terms.with_given_fixed(score, predictor.submodel), variance)
        if variance.varies and variance not in self._given and not equation.variance_terms:
            log_jacobian = self.terms.with_given_fixed(-weight * log(variance), predictor.submodel)
            self._add("log_jacobians", log_jacobian, variance)
            self._texts[variance] = "lognormal, in proportion to the latent response's variance"

    def _joint_prior(self, block: Block, scales: Sequence[Expr | None]) -> Iterator[Prior]:
        if len(block.equations) == 1 and not (
            scales[0] and block.covariance_parameters[0] in self._parts
        ):
            if scales[0]:
                self._add_half_t(block, scales, 1.0)
            return
        rotation, latents = self.terms.inverse_rotation(block), self._away_from_zero(block)
        for variance, scale in ((block.covariance_parameters[k], scales[k]) for k in latents):
            if scale and variance in self._parts:
                self._texts[variance] = f"F(2, 2) times {self._formatted(scale * scale)}"
        prior = distributions.huang_wand(block, scales, rotation, latents)
        own: Collection[Expr] = [each for each in prior.parameters if each in self._parts]
        texts = [self._texts.get(each, "marginally uniform") for each in own]
        yield replace(prior, parameters=tuple(own), text=texts[0], texts=tuple(texts))

    def _away_from_zero(self, block: Block) -> list[int]:
        """Return the positions of the latents whose SDs get a density that vanishes at zero.

        These are the latents in a block of three or more.

        A small variance leaves its correlations more room, so each uniform correlation pulls the
        variance towards zero. Under half-t SDs, two such pulls bias an ALT model's lags by 0.6
        posterior SDs. A factor of the SD, as in Chung and others (2013), undoes one of them.
        """
        latents = [
            k for k, each in enumerate(block.equations) if each.response in self.terms.loadings
        ]
        return latents if len(block.equations) > 2 else []
