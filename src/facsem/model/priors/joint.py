"""The parameters, and the priors that the script asks for: in PARAMETERS, OPTIONS or DEFAULTS."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

from facsem.algebra.expressions import Expr, leaves, log, total
from facsem.errors import listed, suggestion
from facsem.language.syntax import Name, PriorStatement, Script, spell
from facsem.language.text import Text
from facsem.model.priors import distributions
from facsem.model.priors.inequalities import with_inequalities
from facsem.model.reading.labels import Labels
from facsem.model.structure import (
    Block,
    Model,
    Parameter,
    Prior,
    Role,
    roles,
    scale_blocks,
)

SUPPORTS = {
    "variance": (0.0, math.inf),
    "dispersion": (0.0, math.inf),
    "heterogeneity": (0.0, math.inf),
    "correlation": (-1.0, 1.0),
}


def _setting(script: Script, prefix: str, default: int | None) -> int | None:
    chosen = [k for k in (1, 2, 3) if f"{prefix}{k}" in script.options]
    if len(chosen) > 1:
        raise script.options[f"{prefix}{chosen[1]}"].error(f"choose one of the {prefix} options")
    return chosen[0] if chosen else default


class PriorBuilder:
    """Lists all groups' parameters, with the priors that PARAMETERS and the options give them."""

    def __init__(self, script: Script, labels: Sequence[Labels], models: Sequence[Model]) -> None:
        submodels = [each for model in models for each in model.submodels]
        by_group = [[*model.blocks, *scale_blocks(model.submodels)] for model in models]
        blocks = [block for each in by_group for block in each]
        self._script, self._submodels, self._blocks = script, submodels, blocks
        self._names = {x: name for each in labels for x, name in each.by_parameter.items()}
        self._solutions = [*labels[0].solved.values()]  # of the equalities
        self._free = {each.name(name): name for each in labels for name in each.free.values()}
        self._stated: set[tuple[Expr, int, Expr]] = set()  # a parameter, its mention, a density
        self.parameters: dict[Expr, Parameter] = {}
        self.priors: list[Prior] = []
        # Cross-loadings have the prior of their statement, which comes with the weak ones.
        self._covered = {each for model in models for each in model.cross_loadings}
        self._spread_uses = Counter(
            each for block in blocks for each in block.covariance_parameters
        )
        for value, role in roles(submodels, blocks):
            if value.op == "parameter":
                self._register(value, role)
        for each in (s for s in submodels if s.family.shape_role and s.shape in self.parameters):
            lower, upper = each.family.shape_bounds
            self.parameters[each.shape] = replace(
                self.parameters[each.shape], lower=lower, upper=upper
            )
        for value in self._free:
            self.parameters.setdefault(value, Parameter("free"))
        for statement in script.parameters:
            if isinstance(statement, PriorStatement):
                for own, own_blocks in zip(labels, by_group, strict=True):
                    self._read(statement, own, own_blocks)
        inequalities = [x for each in labels for x in each.constraints("<", "<=", ">", ">=")]
        self.refuse_dropped([*self._solutions, *(value for _, value in inequalities)])
        self.parameters, cuts = with_inequalities(self.parameters, inequalities, submodels)
        self._add_options()
        self.priors += cuts

    def _register(self, value: Expr, role: Role) -> None:
        known = self.parameters.setdefault(value, Parameter(role, *SUPPORTS.get(role, ())))
        if known.role != role and value in self._solutions:
            if role in SUPPORTS:  # an equality may join any two, and the bounds of both then hold
                lower, upper = SUPPORTS[role]
                self.parameters[value] = Parameter(
                    role, max(lower, known.lower), min(upper, known.upper)
                )
        elif known.role != role:
            name = self._names[value]
            raise name.at.error(
                f"'{name.word}' labels both a {known.role} and a {role}; give each its own label"
            )

    def _add(self, prior: Prior) -> None:
        self.priors.append(prior)
        self._covered.update(prior.parameters)

    def _read(self, statement: PriorStatement, labels: Labels, blocks: Sequence[Block]) -> None:
        call, names = statement.distribution, [*filter(labels.concerns, statement.names)]
        if not names:
            return None
        arguments = [labels.expression(operand) for operand in call.operands]
        distributions.check(call, arguments)
        if call.function.key in distributions.FOR_BLOCKS:
            return self._read_block_prior(statement, [each.key for each in arguments], blocks)
        for name in names:
            value = self._parameter(name, labels)
            old = self.parameters[value]
            lower, upper = distributions.support(call.function.key, arguments, old.role)
            new = self.parameters[value] = replace(
                old, lower=max(lower, old.lower), upper=min(upper, old.upper)
            )
            if not new.lower < new.upper:
                raise call.at.error(
                    f"this prior leaves the {old.role} '{name.word}' no possible value"
                )
            if call.function.key != "truncate":
                prior = distributions.SINGLE[call.function.key](value, new, *arguments)
                # A parameter that groups share gets its prior from the first of them.
                if (stated := (value, id(name), prior.log_density)) not in self._stated:
                    self._stated.add(stated)
                    self._claim([value], name.at)
                    self._add(replace(prior, text=spell(call), chosen=True))
        return None

    def _parameter(self, name: Name, labels: Labels) -> Expr:
        if name.key in labels.assigned.statements:
            raise name.at.error(f"'{name.word}' is computed from others; give those the priors")
        value = labels.name(name)
        self.refuse_dropped([value])
        return value

    def refuse_dropped(self, used: Sequence[Expr]) -> None:
        """Refuse the use of a label that another modifier of the same term has overridden."""
        for value in leaves("parameter", *used):
            name = self._names.get(value)
            if name and value not in self.parameters:
                raise name.at.error(
                    f"'{name.word}' is used, but what it labels already has another label or "
                    "value; keep one"
                )

    def _claim(self, values: Sequence[Expr], at: Text) -> None:
        if taken := [value.key for value in values if value in self._covered]:
            raise at.error(f"'{taken[0]}' has two priors; keep one")

    def _read_block_prior(
        self, statement: PriorStatement, arguments: list[float], blocks: Sequence[Block]
    ) -> None:
        call, wanted = statement.distribution, {name.key for name in statement.names}
        for block in blocks:
            members = [equation.name for equation in block.equations]
            if wanted & {member.lower() for member in members}:
                break
        else:
            raise statement.at.error(f"{call.function.key}() takes the variables of a '~~' block")
        if wanted != {member.lower() for member in members}:
            raise statement.at.error(
                f"list exactly the members of one '~~' block: {listed(members)}"
            )
        size, is_lkj = len(members), call.function.key == "lkj"
        values = block.covariance_parameters[size * is_lkj :]
        if not values or not self._are_free(values):
            raise statement.at.error(
                f"{call.function.key}() needs every correlation{'' if is_lkj else ' and variance'} "
                "of the block free, with no label shared; give priors to its labels instead"
            )
        self._claim(values, statement.at)
        if not is_lkj and arguments[1] <= size - 1:
            raise call.at.error(f"the degrees of freedom must be above {size - 1} for this block")
        prior = (distributions.lkj if is_lkj else distributions.inverse_wishart)(block, *arguments)
        self._add(replace(prior, text=spell(call), chosen=True))

    def _are_free(self, values: Sequence[Expr]) -> bool:
        return all(value.op == "parameter" and self._spread_uses[value] == 1 for value in values)

    def _add_options(self) -> None:
        is_blimp = self._script.has_blimp_defaults
        automatic = {each for sub in self._submodels if sub.automatic for each in sub.equations}
        settings = {
            False: _setting(self._script, "prior", 2 if is_blimp else None),
            True: _setting(self._script, "xprior", 1 if is_blimp else None),
        }
        for block in self._blocks:
            if setting := settings[block.equations[0] in automatic]:
                self._add_block_defaults(block, setting)
        for value, parameter in self.parameters.items():
            if parameter.role == "free" and value not in self._covered:
                self._refuse_improper(value)
        if is_blimp:
            self._add_blimp_coefficients()

    def _add_blimp_coefficients(self) -> None:
        for submodel in self._submodels:
            variance = submodel.family.coefficient_variance
            for term in (term for equation in submodel.equations for term in equation.terms):
                value = term.coefficient
                if value in self.parameters and value not in self._covered and variance < math.inf:
                    self._add(distributions.centred_normal(value, variance))
        for value, parameter in self.parameters.items():
            if value not in self._covered:
                self._add(distributions.flat(value, parameter))

    def _add_block_defaults(self, block: Block, setting: int) -> None:
        size, spreads = len(block.equations), block.covariance_parameters
        chosen = any(prior.chosen and set(prior.parameters) & set(spreads) for prior in self.priors)
        joint = not chosen and (size == 1 or "use_phantom" not in self._script.options)
        if joint and self._are_free(spreads):
            return self._add(distributions.default_wishart(block, setting))
        for equation in block.equations:
            if equation.variance in self.parameters and equation.variance not in self._covered:
                self._add(distributions.default_wishart(Block((equation,)), setting))
        for (i, j), value in block.correlations.items():
            if joint and setting == 2 and value in self.parameters and value not in self._covered:
                variances = [
                    e.variance
                    for e in (block.equations[i], block.equations[j])
                    if not e.variance_terms
                ]
                jacobian = 0.5 * total(log(each) for each in variances if each.varies)
                self._add(Prior((value,), jacobian, "flat on the covariance"))
        return None

    def _refuse_improper(self, value: Expr) -> None:
        name = self._free[value]
        hint = self._nearest_label(name)
        raise name.at.error(
            f"'{name.word}' labels nothing in MODEL, so it has no default prior to truncate"
            + (hint or "; give it a prior such as uniform(0, 1)")
        )

    def refuse_unused(self, used: Sequence[Expr]) -> None:
        """Refuse a name that has a prior and no other use. It is most likely a misspelt label."""
        known = set(leaves("parameter", *used))
        for prior in self.priors:
            known |= set(leaves("parameter", prior.log_density)) - set(prior.parameters)
        for value, name in self._free.items():
            if value not in known:
                hint = self._nearest_label(name)
                raise name.at.error(f"'{name.word}' has a prior, but nothing uses it{hint}")

    def _nearest_label(self, name: Name) -> str:
        return suggestion(
            name.word, [n.word for x, n in self._names.items() if x not in self._free]
        )

    def given_to(self, models: Sequence[Model], labels: Sequence[Labels]) -> list[Model]:
        """Give each model its parameters, their priors, and any parameters in those priors."""
        reach = {p: {*p.parameters, *leaves("parameter", p.log_density)} for p in self.priors}
        priors: dict[Expr, list[Prior]] = defaultdict(list)
        for prior in self.priors:  # an inequality has no parameter of its own, and is all of theirs
            for each in prior.parameters or reach[prior]:
                priors[each].append(prior)
        by_model = []
        for model, own in zip(models, labels, strict=True):
            values = [value for value, _ in roles(model.submodels, model.blocks)]
            values += [
                x for e in model.equations for x in (e.left, *(t.value for t in e.all_terms))
            ]
            found, new = (
                set[Expr](),
                {*leaves("parameter", *values, *map(own.name, own.free.values()))},
            )
            while new := (new & self.parameters.keys()) - found:
                found |= new
                new = {x for each in new for prior in priors[each] for x in reach[prior]}
            by_model.append(found)
        uses = Counter(each for found in by_model for each in found)
        return [
            replace(
                model,
                parameters={x: each for x, each in self.parameters.items() if x in found},
                shared={x for x in found if uses[x] > 1},
                priors=tuple(
                    each
                    for each in self.priors
                    if not found.isdisjoint(each.parameters or reach[each])
                ),
            )
            for model, found in zip(models, by_model, strict=True)
        ]
