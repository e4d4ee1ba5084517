"""The statements of MODEL, gathered by outcome, with the defaults that identify the model."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from itertools import combinations, product

from facsem.algebra.expressions import ONE, ZERO, Expr, constant, exp, leaves, sqrt
from facsem.data.cells import folded
from facsem.errors import ScriptError
from facsem.language import syntax
from facsem.language.syntax import Name, Node, Script, spell
from facsem.language.text import Text
from facsem.levels import CLUSTERS, nests_in
from facsem.model.families import Family
from facsem.model.families.log_gamma import LogGamma
from facsem.model.families.registry import shape_operand
from facsem.model.loading_rules import Criterion, CrossPrior, FactorSet
from facsem.model.reading import fcs, loading_rules
from facsem.model.reading.catalog import one_category
from facsem.model.reading.covariances import (
    Pair,
    covariance_operand,
    unrestricted_labels,
    without_cov,
)
from facsem.model.reading.outcomes import (
    VARIANCE,
    Outcome,
    covaried_nominals,
    read_family,
    read_outcome,
)
from facsem.model.reading.random_effects import RandomEffect, effect_names, random_effects_of
from facsem.model.reading.scope import Scope
from facsem.model.reading.terms import TermList, label_of, merged
from facsem.model.structure import Equation, Submodel, Term, Variable, constant_term
from facsem.model.variation import levels_of_variation, varies_in

_CROSS_LOADINGS = (
    "The data cannot tell cross-loadings from correlations of the factors, so the prior decides "
    "between them. To see how much that matters, fit the model again with a wider one."
)


@dataclass
class _Draft:
    """What the statements have said so far about one modelled variable."""

    variable: Variable
    at: Text
    heading: str
    wrapper: Node | None = None
    family: Family = field(init=False)
    shape: Node | None = None
    parts: dict[str, TermList] = field(default_factory=dict)  # by equation, and VARIANCE
    variance: Node | None = None
    thresholds: dict[int, Node | None] | None = None
    effect: tuple[str, str] | None = None
    is_regressed: bool = False  # by the script, which may instead only name it in a `~~`

    @property
    def equations(self) -> list[TermList]:
        """The equations that get the terms of `y ~ x`."""
        return [self.parts[name] for name in self.family.regressed(self.variable)]

    @property
    def has_free_variance(self) -> bool:
        """Whether its variance is a parameter by default. That of a latent response is 1."""
        return self.family.has_variance and self.variable.categories is None


class Drafts:
    """Reads every MODEL statement into submodels, in which nothing is centred yet."""

    def __init__(self, script: Script, scope: Scope) -> None:
        self._scope, self._catalog, self._remarks = scope, scope.catalog, scope.catalog.remarks
        self._drafts: dict[str, _Draft] = {}
        self._pairs: dict[frozenset[str], tuple[str, str, Node | None]] = {}
        self._factors: set[str] = set()  # the latents whose first `->` has been seen
        self._sources: set[str] = set()  # the manifest variables that a `->` gives an equation
        self._unrestricted = unrestricted_labels(script)
        self.loadings: set[tuple[str, Expr]] = set()  # each indicator of a `->`, with its latent
        self.factor_sets: list[FactorSet] = []
        self.cross_loadings: dict[tuple[str, Expr], CrossPrior] = {}  # by equation and latent
        rules = [
            (each, loading_rules.read_rule(each, scope), loading_rules.factors_of_rule(each, scope))
            for each in script.model
            if isinstance(each, syntax.Loadings) and each.rule
        ]
        # Exploratory factors have no marker.
        self._factors |= {
            x.name for _, rule, own in rules if isinstance(rule, Criterion) for x in own
        }
        self.fcs_members = fcs.read_members(script, self._catalog)
        scope.labels.variance_part = self._variance_part
        scope.effect_names = effect_names(script, scope)
        for statement in script.model:
            for node in syntax.outcomes_of(statement):
                self._open(read_outcome(node, scope), node.at, statement.heading)
        for name in self._catalog.latents.values():
            self._open(Outcome(self._catalog.variable(name)), name.at, "")
        for nominal, link in covaried_nominals(script, scope).items():
            self._drafts[nominal].wrapper = link
        for draft in self._drafts.values():
            self._set_family(draft)
        # Variances come first, because a constraint on a coefficient may use one.
        for statement in script.model:
            if isinstance(statement, syntax.Covariance):
                self._read_covariance(statement)
            elif isinstance(statement, syntax.Thresholds):
                self._read_thresholds(statement)
        for statement in script.model:
            if isinstance(statement, syntax.Regression):
                for term in statement.terms:
                    self._add(statement.outcome, term.value, term.modifier)
                for terms in self._lists(statement.outcome):
                    terms.bar += statement.random or ()
            elif isinstance(statement, syntax.Loadings) and not statement.rule:
                self._read_loadings(statement)
            elif isinstance(statement, syntax.Assignment):
                scope.name(statement.name)
        for statement, rule, factors in rules:  # these add the loadings that no other has
            if isinstance(rule, Criterion):
                self._read_exploratory(statement, rule, factors)
            else:
                self._read_cross_loadings(statement, rule, factors)
        members = self.fcs_members
        if self._catalog.imputes_in_sequence and not members:
            members = self._exogenous(with_responses=True)
        for outcome, regressors in fcs.implied_equations(members, self._catalog):
            self._imply(outcome.variable, regressors, outcome.wrapper)
        self._add_implied_equations()
        self._add_random_effects()
        if "hev" in script.options:
            self._add_cluster_variances(script.options["hev"])

    def _open(self, outcome: Outcome, at: Text, heading: str) -> _Draft:
        """Return the outcome's draft, creating it on first mention."""
        variable, wrapper = outcome.variable, outcome.wrapper
        if variable.name in self._catalog.fixed:
            raise at.error(f"'{variable.name}' is modelled here; take it out of FIXED")
        draft = self._drafts.setdefault(variable.name, _Draft(variable, at, heading))
        if draft.wrapper and wrapper and spell(draft.wrapper).lower() != spell(wrapper).lower():
            raise at.error(
                f"'{variable.name}' is already modelled as {spell(draft.wrapper)}; keep one"
            )
        draft.wrapper = draft.wrapper or wrapper
        if outcome.part == VARIANCE:
            draft.parts[VARIANCE] = TermList(f"var({variable.name})", self._scope)
        return draft

    def _set_family(self, draft: _Draft) -> None:
        if draft.variable.is_nominal and len(draft.variable.levels) < 2:  # in one of several groups
            raise one_category(draft.variable.name, draft.variable.levels)
        draft.family, draft.variable = read_family(draft.variable, draft.wrapper, self._scope)
        draft.shape = shape_operand(draft.wrapper)
        self._catalog.known[draft.variable.name] = draft.variable
        if VARIANCE in draft.parts and not draft.has_free_variance:
            self._require_residual(draft, draft.at)
        for name in draft.family.responses(draft.variable):
            draft.parts[name] = TermList(name, self._scope)

    def _require_residual(self, draft: _Draft, at: Text) -> None:
        if not (family := draft.family).has_normal_residual:
            lack = "residual variance to set or covary"
            lack = "normal residual to covary or remove" if draft.has_free_variance else lack
            raise at.error(
                f"'{draft.variable.name}' is a {family.name} outcome, so it has no {lack}; relate "
                "it to others by a regression or a latent"
            )

    def _residuals(self, side: Name) -> list[str]:
        """Name the equations that one side of a `~~` joins. A nominal variable has several."""
        draft, part = self._draft(side), read_outcome(side, self._scope).part
        name = draft.variable.name
        if draft.family.picks_largest:
            return [part] if part else draft.family.regressed(draft.variable)
        if draft.variable.is_nominal:
            raise side.at.error(
                f"'{name}' is a logit outcome, so it has no residual variance to covary; write "
                f"'probit({name}) ~' in its regression, or relate it to others by regressions"
            )
        self._require_residual(draft, side.at)
        return [name]

    def _owner(self, equation: str) -> _Draft:
        drafts = self._drafts
        return drafts.get(equation) or next(x for x in drafts.values() if equation in x.parts)

    def _draft(self, node: Node) -> _Draft:
        return self._drafts[read_outcome(node, self._scope).variable.name]

    def _lists(self, outcome: Node) -> list[TermList]:
        """Return the term lists to which a statement with this left side adds."""
        draft, part = self._draft(outcome), read_outcome(outcome, self._scope).part
        return [draft.parts[part]] if part else draft.equations

    def _add(self, outcome: Node, value: Node, modifier: Node | None) -> list[TermList]:
        lists, part = self._lists(outcome), read_outcome(outcome, self._scope).part
        factor = self._scope.expression(modifier) if modifier else ONE
        if modifier and len(lists) > 1 and factor.varies and not factor.by_row:
            raise modifier.at.error(
                f"one label cannot name a coefficient in {len(lists)} equations; write each "
                f"category's own, as in '{lists[0].owner} ~ {spell(value)}@{spell(modifier)}'"
            )
        for terms in lists:
            terms.add(value, modifier)
        self._draft(outcome).is_regressed |= part != VARIANCE
        return [] if part == VARIANCE else lists

    def _read_loadings(self, statement: syntax.Loadings) -> None:
        for source in statement.sources:
            factor = self._scope.variable(source.value)
            if factor and self._gets_equation(factor):
                self._sources.add(factor.name)
            for target in statement.targets:
                lists = self._add(target.value, source.value, target.modifier or source.modifier)
                if lists and factor and factor.is_latent:
                    self.loadings.add((self._draft(target.value).variable.name, factor.column))
                if lists and factor and factor.is_latent and factor.name not in self._factors:
                    self._factors.add(factor.name)
                    lists[0].first_loadings.append(factor.column)

    def _gets_equation(self, source: Variable) -> bool:
        """Whether a variable left of `->` is manifest, and has a variance at each of its levels."""
        design = self._catalog.design
        if source.is_latent or self._catalog.script.has_plain_arrows:
            return False
        return varies_in(source, ~source.unknown) and (
            {*levels_of_variation(source, design)} == {*design.above(source.level)}
        )

    def _items(self, statement: syntax.Loadings) -> list[TermList]:
        lists = (terms for target in statement.targets for terms in self._lists(target.value))
        return [*{terms.owner: terms for terms in lists}.values()]

    def _read_exploratory(
        self, statement: syntax.Loadings, criterion: Criterion, factors: list[Variable]
    ) -> None:
        taken = {column for each in self.factor_sets for column in each.factors}
        for factor in (each for each in factors if each.column in taken):
            raise statement.at.error(
                f"'{factor.name}' is rotated twice; list all its items at once"
            )
        items = [terms.owner for terms in self._items(statement)]
        self.factor_sets.append(
            loading_rules.factor_set(statement, criterion, factors, items, self.loadings)
        )
        self._read_loadings(statement)
        for a, b in combinations(factors, 2):
            self._pairs.setdefault(frozenset((a.name, b.name)), (a.name, b.name, None))

    def _read_cross_loadings(
        self, statement: syntax.Loadings, prior: CrossPrior, factors: list[Variable]
    ) -> None:
        lists = [terms for draft in self._drafts.values() for terms in draft.parts.values()]
        for factor in factors:
            if not any((factor.column, None) in terms.entries for terms in lists):
                raise statement.at.error(
                    f"'{factor.name}' needs its main loadings in a statement of their own, as in "
                    f"'{factor.name} -> a b c;'; this one adds the others"
                )
            self._factors.add(factor.name)
            for terms in (
                x for x in self._items(statement) if (factor.column, None) not in x.entries
            ):
                self.cross_loadings[terms.owner, factor.column] = prior
        self._remarks.notes += [_CROSS_LOADINGS] * (_CROSS_LOADINGS not in self._remarks.notes)
        self._read_loadings(statement)

    def _read_covariance(self, statement: syntax.Covariance) -> None:
        left, right, modifier = (
            self._draft(statement.left),
            self._draft(statement.right),
            statement.modifier,
        )
        first, second = left.variable.name, right.variable.name
        modifier = without_cov(modifier) if left is right else modifier
        if left is right and (role := left.family.shape_role) and not left.family.has_variance:
            left.shape = merged(left.shape, modifier, f"The {role} of '{first}'", self._remarks)
            return
        if left is right and left.family.picks_largest:
            if modifier:
                raise statement.at.error(
                    f"the latent differences of '{first}' have variances of 1 and correlations of "
                    "0.5, which cannot be set; remove this statement"
                )
            return
        if left is right:
            if not left.has_free_variance:
                self._require_residual(left, statement.left.at)
            if modifier and VARIANCE in left.parts:
                raise modifier.at.error(
                    f"var({first}) models this variance; write '1@0' there to fix it"
                )
            left.variance = merged(
                left.variance, modifier, f"The variance of '{first}'", self._remarks
            )
            return
        pairs = [*product(self._residuals(statement.left), self._residuals(statement.right))]
        if left.variable.level != right.variable.level:
            raise statement.at.error(
                f"'{first}' and '{second}' vary at different levels, so they cannot covary; for a "
                "random intercept, write 'y[id]'"
            )
        if modifier and len(pairs) > 1 and any(syntax.names_in(modifier)):
            raise modifier.at.error(
                f"one label cannot name {len(pairs)} correlations; write each category's own, as "
                f"in '{' ~~ '.join(pairs[0])}@{spell(modifier)}'"
            )
        for pair in pairs:
            first, second, old = self._pairs.get(key := frozenset(pair), (*pair, None))
            what = f"The correlation of '{first}' and '{second}'"
            self._pairs[key] = (first, second, merged(old, modifier, what, self._remarks))

    def _read_thresholds(self, statement: syntax.Thresholds) -> None:
        draft = self._draft(statement.variable)
        name = draft.variable.name
        if not draft.family.has_thresholds:
            raise statement.variable.at.error(f"'{name}' has no thresholds; declare it ORDINAL")
        draft.thresholds, count = draft.thresholds or {}, len(draft.variable.levels) - 1
        for term in statement.terms:
            found = re.fullmatch(r"t([0-9]{1,4})", spell(term.value).lower())
            if not found or not 1 <= (k := int(found[1])) <= count:
                raise term.value.at.error(
                    f"'{name}' has {count + 1} categories, so its thresholds are t1 to t{count}"
                )
            old, what = draft.thresholds.get(k), f"Threshold {k} of '{name}'"
            draft.thresholds[k] = merged(old, term.modifier, what, self._remarks)

    def _predicting_columns(self) -> set[Expr]:
        """Return the columns used as predictors: in a term, a random slope, a lag or a mean."""
        values = list(self._catalog.lags)
        for draft in self._drafts.values():
            for terms in draft.parts.values():
                values += [part for key in terms.entries for part in key if part is not None]
                values += [
                    each.value
                    for each in random_effects_of(terms, draft.variable, False, self._scope)
                ]
        used = set(leaves("column", *values))
        means = [mean.of for symbol, mean in self._catalog.means.items() if symbol in used]
        return used.union(leaves("column", *means))

    def _exogenous(self, with_responses: bool = False) -> list[Variable]:
        """Return the predictors that have no equation; if asked, also those used as `x.latent`."""
        used, taken = self._predicting_columns(), {*self._drafts, *self._catalog.gates}
        free = (each for each in self._catalog.known.values() if each.name not in taken)
        return [v for v in free if v.column in used or (with_responses and v.response() in used)]

    def _add_implied_equations(self) -> None:
        """Add an equation for each predictor left of `->`, or that the predictor model cannot hold.

        Also complete each two-part outcome with the part that the script leaves out.
        """
        exogenous = self._exogenous()
        known, gates = list(self._catalog.known.values()), self._catalog.gates
        needy = [
            v
            for v in exogenous
            if not self._catalog.fits_predictor_model(v)
            and (v.gate or v.unknown.any() or v.name in self._catalog.declarations)
        ]
        special = [v for v in exogenous if v in needy or v.name in self._sources]
        before = [variable for variable in exogenous if variable not in special]
        for variable in (each for each in special if each.name not in self._catalog.fixed):
            is_alone = variable not in needy and self._catalog.script.has_blimp_defaults
            self._imply(
                variable,
                (
                    pair
                    for each in before
                    if nests_in(variable.level, each.level) and not is_alone
                    for pair in each.regressors().items()
                ),
            )
            before.append(variable)
        latents = {each.column for each in known if each.is_latent}
        for amount in gates.values():
            assert amount.gate is not None
            gate = self._drafts.get(amount.gate.name)
            if amount.name in self._drafts and not (gate and gate.is_regressed):
                terms = self._drafts[amount.name].equations[0].terms(free_intercept=True)
                copied = [
                    t
                    for t in terms
                    if t.coefficient.varies
                    or latents & {*leaves("column", t.coefficient * t.value)}
                ]
                self._imply(amount.gate, ((term.name, term.written) for term in copied))
            elif gate and amount.name not in self._drafts:
                self._imply(amount, ())

    def _add_random_effects(self) -> None:
        """Add the random effects. Those of one equation and level are all correlated."""
        for draft in list(self._drafts.values()):
            for part, terms in draft.parts.items():
                is_written = terms in draft.equations or bool(terms.entries)
                by_default = is_written and part != VARIANCE and not draft.variable.is_latent
                wanted = random_effects_of(terms, draft.variable, by_default, self._scope)
                effects = [self._add_effect(draft, terms, each) for each in wanted]
                for a, b in combinations(effects, 2):
                    if a.level == b.level:
                        self._pairs.setdefault(frozenset((a.name, b.name)), (a.name, b.name, None))
        named = {
            self._catalog.variable(name).name: name for name in self._scope.effect_names.values()
        }
        latents = [name for name, each in self._catalog.known.items() if each.is_latent]
        for name in (name for name in latents if "[" in name or name in named):
            if name not in self._drafts or self._drafts[name].effect is None:
                raise ScriptError(
                    f"'{name}' names a random effect that MODEL does not have; add it after a bar"
                )

    def _add_effect(self, draft: _Draft, terms: TermList, wanted: RandomEffect) -> Variable:
        name = self._scope.effect_names.get((folded(terms.owner), wanted.value, wanted.level))
        effect = (
            self._catalog.variable(name)
            if name
            else self._catalog.effect(terms.owner, wanted.name, wanted.level)
        )
        if effect.name not in self._drafts:
            self._set_family(self._open(Outcome(effect), draft.at, draft.heading))
        own = self._drafts[effect.name]
        own.effect, own.variance = (terms.owner, wanted.name), own.variance or wanted.variance
        terms.add_effect(wanted.value, effect)
        return effect

    def _add_cluster_variances(self, at: Text) -> None:
        """Give each continuous outcome a random residual variance, for the option `hev`."""
        if len(self._catalog.design.levels) == 1:
            raise at.error("hev gives each cluster a variance; add CLUSTERID")
        self._catalog.design.require_nested("the option hev (write 'var(y) ~ 1 | 1;' instead)")
        for draft in list(self._drafts.values()):
            variable = draft.variable
            if (
                variable.is_continuous
                and draft.family.has_normal_residual
                and not (variable.level or draft.variance or VARIANCE in draft.parts)
            ):
                terms = draft.parts[VARIANCE] = TermList(f"var({variable.name})", self._scope)
                ratio = self._catalog.effect(terms.owner, "intercept", CLUSTERS)
                own = self._open(Outcome(ratio), at, draft.heading)
                own.family, own.effect = LogGamma(), (variable.name, "")
                own.parts[ratio.name] = TermList(ratio.name, self._scope)
                terms.add_effect(ONE, ratio)

    def _imply(
        self, variable: Variable, terms: Iterable[tuple[str, Expr]], wrapper: Node | None = None
    ) -> None:
        """Add an equation that the script does not write, with a free slope for each term."""
        outcome = Outcome(variable, wrapper=wrapper)
        draft = self._open(outcome, Text.of(variable.name, "model"), "implied")
        self._set_family(draft)
        for name, value in terms:
            for equation in draft.equations:
                equation.add_free(name, value)

    def _value(self, modifier: Node | None, default: Expr) -> Expr:
        """Return a variance, correlation or threshold: what follows its `@`, or the default."""
        return default if modifier is None else self._scope.labels.expression(modifier)

    def _variance(self, draft: _Draft) -> Expr:
        variance = self._value(
            draft.variance,
            self._catalog.parameter(f"var({draft.variable.name})")
            if draft.has_free_variance
            else ONE,
        )
        if draft.variance and variance.op == "constant" and not 0 <= variance.key < 1e200:
            raise draft.variance.at.error("a variance must be a positive number, or 0")
        if draft.variance and variance is ZERO:
            self._require_residual(draft, draft.variance.at)
        return variance

    def _variance_part(self, name: Name, suffix: str) -> Expr:
        """Return `y.residvar` for use in a constraint. The other variance suffixes are refused."""
        draft = self._drafts.get(self._catalog.variable(name).name)
        if (
            suffix != "residvar"
            or draft is None
            or VARIANCE in draft.parts
            or not draft.family.has_normal_residual
        ):
            raise name.at.error(
                f"'{name.word}.{suffix}' cannot constrain a parameter; use a variance's label"
            )
        return self._variance(draft)

    def _shape(self, draft: _Draft) -> Expr:
        role = draft.family.shape_role
        shape = self._value(
            draft.shape, self._catalog.parameter(f"{role}({draft.variable.name})") if role else ONE
        )
        least = max(draft.family.shape_bounds[0], -1e3)
        least += 1e-200 * (role == "shape")  # only a dispersion means something at 0
        if draft.shape and shape.op == "constant" and not least <= shape.key < 1e200:
            raise draft.shape.at.error(f"a {role} cannot have this value")
        return shape

    def _submodel(self, draft: _Draft, coefficients: set[Expr | None]) -> Submodel:
        variable, family, shape = draft.variable, draft.family, self._shape(draft)
        variance, variance_terms = self._variance(draft), tuple[Term, ...]()
        if VARIANCE in draft.parts:
            # The scale of a latent response is not identified, so its baseline stays at 1.
            variance_terms = draft.parts[VARIANCE].terms(free_intercept=variable.categories is None)
            variance = exp(constant_term(variance_terms))
        equations = []
        for name, response in family.responses(variable).items():
            terms = draft.parts[name].terms(
                not variable.is_latent
                or variable.column in coefficients
                or name in self._catalog.membership.free_means
            )
            left = family.left(response, shape)
            equations.append(
                Equation(
                    name, response, *left, terms, variance, label_of(draft.variance), variance_terms
                )
            )
        thresholds = default_thresholds(
            variable, family, self._catalog.parameter, draft.thresholds is None
        )
        for k, modifier in (draft.thresholds or {}).items():
            thresholds[k - 1] = self._value(modifier, thresholds[k - 1])
        return Submodel(
            variable,
            family,
            tuple(equations),
            tuple(thresholds),
            shape,
            heading=draft.heading,
            effect=draft.effect,
        )

    def submodels(self) -> list[Submodel]:
        lists = [terms for draft in self._drafts.values() for terms in draft.parts.values()]
        coefficients = {
            factor for terms in lists for _, factor in terms.entries if factor not in terms.effects
        }
        return [self._submodel(draft, coefficients) for draft in self._drafts.values()]

    def pairs(self) -> list[Pair]:
        return [self._pair(*each) for each in self._pairs.values()]

    def _pair(self, left: str, right: str, modifier: Node | None) -> Pair:
        free = self._catalog.parameter(f"cor({left}, {right})")
        if exact := [x for x in (left, right) if self._variance(self._owner(x)) is ZERO]:
            return self._uncorrelated(Pair(left, right, ZERO), exact[0], without_cov(modifier))
        if written := covariance_operand(modifier):
            return self._by_covariance(Pair(left, right, free), written)
        correlation = self._value(modifier, free)
        if modifier and correlation.op == "constant" and not -1 < correlation.key < 1:
            raise modifier.at.error(
                "'@' fixes the correlation here, which lies between -1 and 1; for a covariance, "
                f"write '@cov({spell(modifier)})'"
            )
        return Pair(left, right, correlation, label_of(modifier))

    def _uncorrelated(self, pair: Pair, exact: str, modifier: Node | None) -> Pair:
        """Return the pair of a variable that has no residual, and so covaries with nothing."""
        if modifier and self._scope.labels.expression(modifier) is not ZERO:
            raise modifier.at.error(
                f"'{exact}' has a variance of 0, so this covariance can only be 0; remove it"
            )
        note = f"'{exact}' has a variance of 0, so its covariances are 0 too."
        self._remarks.notes += [note] * (not modifier and note not in self._remarks.notes)
        return pair

    def _by_covariance(self, free: Pair, written: Node) -> Pair:
        """Return a free pair with what `cov()` says. A label that is a mere name leaves it free."""
        labels, drafts = self._scope.labels, [self._owner(free.left), self._owner(free.right)]
        for draft in (each for each in drafts if VARIANCE in each.parts):
            raise written.at.error(
                f"the variance of '{draft.variable.name}' differs between rows, and so does this "
                "covariance; set the correlation, with a plain '@'"
            )
        sds = sqrt(self._variance(drafts[0])) * sqrt(self._variance(drafts[1]))
        pair = replace(free, covariance_label=label_of(written))
        if isinstance(written, Name) and written.key in self._unrestricted:
            labels.stand_for(written, free.correlation * sds)
            return pair
        covariance = labels.expression(written)
        correlation = covariance / sds
        if not (correlation.varies or abs(correlation.key) < 1):
            raise written.at.error(
                f"with the fixed variances, this covariance is a correlation of "
                f"{correlation.key:.3g}; make it smaller"
            )
        return replace(pair, correlation=correlation, covariance=covariance)

    def place(self, name: str) -> Text:
        """Return where the script first models a variable, for an error to point at."""
        return self._drafts[name].at


def default_thresholds(
    variable: Variable, family: Family, parameter: Callable[[str], Expr], anchored: bool = True
) -> list[Expr]:
    """Return a parameter for each threshold. If `anchored`, the first is fixed at 0."""
    count = len(variable.levels) - 1 if family.has_thresholds else 0
    free = [parameter(f"{variable.name} | t{k}") for k in range(1, count + 1)]
    return [constant(0), *free[1:]] if anchored and free else free
