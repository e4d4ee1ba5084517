"""The parameters, and the priors that the script asks for: in PARAMETERS, OPTIONS or DEFAULTS."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from facsem.algebra.expressions import Expr, leaves, log, total
from facsem.errors import listed, suggestion
from facsem.language.syntax import Name, PriorStatement, Script, spell
from facsem.language.text import Text
from facsem.model.priors import distributions
from facsem.model.priors.inequalities import with_inequalities
from facsem.model.reading.scope import Labels
from facsem.model.structure import Block, Parameter, Prior, Role, Submodel, scale_blocks

SUPPORTS = {
    "variance": (0.0, math.inf),
    "dispersion": (0.0, math.inf),
    "heterogeneity": (0.0, math.inf),
    "correlation": (-1.0, 1.0),
}


def _roles(submodels: Sequence[Submodel], blocks: Sequence[Block]) -> Iterator[tuple[Expr, Role]]:
    for submodel in submodels:
        for equation in submodel.equations:
            yield from ((term.coefficient, "coefficient") for term in equation.all_terms)
            yield equation.variance, "variance"
        if submodel.family.shape_role:
            yield submodel.shape, submodel.family.shape_role
        yield from ((threshold, "threshold") for threshold in submodel.thresholds)
    for block in blocks:
        for cell, correlation in block.correlations.items():
            given = block.covariances.get(cell)
            yield (given, "covariance") if given else (correlation, "correlation")


def _setting(script: Script, prefix: str, default: int | None) -> int | None:
    chosen = [k for k in (1, 2, 3) if f"{prefix}{k}" in script.options]
    if len(chosen) > 1:
        raise script.options[f"{prefix}{chosen[1]}"].error(f"choose one of the {prefix} options")
    return chosen[0] if chosen else default


class PriorBuilder:
    """Lists the parameters, with the priors that PARAMETERS and the options give them."""

    def __init__(
        self, script: Script, labels: Labels, submodels: Sequence[Submodel], blocks: Sequence[Block]
    ) -> None:
        blocks = [*blocks, *scale_blocks(submodels)]
        self._script, self._labels, self._submodels, self._blocks = (
            script,
            labels,
            submodels,
            blocks,
        )
        self.parameters: dict[Expr, Parameter] = {}
        self.priors: list[Prior] = []
        self._covered: set[Expr] = set()
        self._spread_uses = Counter(
            each for block in blocks for each in block.covariance_parameters
        )
        for value, role in _roles(submodels, blocks):
            if value.op == "parameter":
                self._register(value, role)
        for each in (s for s in submodels if s.family.shape_role and s.shape in self.parameters):
            lower, upper = each.family.shape_bounds
            self.parameters[each.shape] = replace(
                self.parameters[each.shape], lower=lower, upper=upper
            )
        for name in labels.free.values():
            self.parameters.setdefault(labels.name(name), Parameter("free"))
        for statement in script.parameters:
            if isinstance(statement, PriorStatement):
                self._read(statement)
        inequalities = labels.constraints(script, "<", "<=", ">", ">=")
        self.refuse_dropped([*labels.solved.values(), *(value for _, value in inequalities)])
        self.parameters, cuts = with_inequalities(self.parameters, inequalities, submodels)
        self._add_options()
        self.priors += cuts

    def _register(self, value: Expr, role: Role) -> None:
        known = self.parameters.setdefault(value, Parameter(role, *SUPPORTS.get(role, ())))
        if known.role != role and value in self._labels.solved.values():
            if role in SUPPORTS:  # an equality may join any two, and the bounds of both then hold
                lower, upper = SUPPORTS[role]
                self.parameters[value] = Parameter(
                    role, max(lower, known.lower), min(upper, known.upper)
                )
        elif known.role != role:
            name = (
                self._labels.in_model.get(value.key.lower()) or self._labels.free[value.key.lower()]
            )
            raise name.at.error(
                f"'{name.word}' labels both a {known.role} and a {role}; give each its own label"
            )

    def _add(self, prior: Prior) -> None:
        self.priors.append(prior)
        self._covered.update(prior.parameters)

    def _read(self, statement: PriorStatement) -> None:
        call = statement.distribution
        arguments = [self._labels.expression(operand) for operand in call.operands]
        distributions.check(call, arguments)
        if call.function.key in distributions.FOR_BLOCKS:
            return self._read_block_prior(statement, [each.key for each in arguments])
        for name in statement.names:
            value = self._parameter(name)
            lower, upper = distributions.support(call.function.key, arguments)
            old = self.parameters[value]
            new = self.parameters[value] = replace(
                old, lower=max(lower, old.lower), upper=min(upper, old.upper)
            )
            if not new.lower < new.upper:
                raise call.at.error(
                    f"this prior leaves the {old.role} '{name.word}' no possible value"
                )
            if call.function.key != "truncate":
                self._claim([value], name.at)
                prior = distributions.SINGLE[call.function.key](value, new, *arguments)
                self._add(replace(prior, text=spell(call), chosen=True))
        return None

    def _parameter(self, name: Name) -> Expr:
        if name.key in self._labels.assigned.statements:
            raise name.at.error(f"'{name.word}' is computed from others; give those the priors")
        value = self._labels.name(name)
        self.refuse_dropped([value])
        return value

    def refuse_dropped(self, used: Sequence[Expr]) -> None:
        """Refuse the use of a label that another modifier of the same term has overridden."""
        for value in leaves("parameter", *used):
            name = self._labels.in_model.get(value.key.lower())
            if name and value not in self.parameters:
                raise name.at.error(
                    f"'{name.word}' is used, but what it labels already has another label or "
                    "value; keep one"
                )

    def _claim(self, values: Sequence[Expr], at: Text) -> None:
        if taken := [value.key for value in values if value in self._covered]:
            raise at.error(f"'{taken[0]}' has two priors; keep one")

    def _read_block_prior(self, statement: PriorStatement, arguments: list[float]) -> None:
        call, wanted = statement.distribution, {name.key for name in statement.names}
        for block in self._blocks:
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
        name = self._labels.free[value.key.lower()]
        hint = suggestion(name.word, [each.word for each in self._labels.in_model.values()])
        raise name.at.error(
            f"'{name.word}' labels nothing in MODEL, so it has no default prior to truncate"
            + (hint or "; give it a prior such as uniform(0, 1)")
        )

    def refuse_unused(self, used: Sequence[Expr]) -> None:
        """Refuse a name that has a prior and no other use. It is most likely a misspelt label."""
        known = set(leaves("parameter", *used))
        for prior in self.priors:
            known |= set(leaves("parameter", prior.log_density)) - set(prior.parameters)
        for name in self._labels.free.values():
            if self._labels.name(name) not in known:
                hint = suggestion(name.word, [each.word for each in self._labels.in_model.values()])
                raise name.at.error(f"'{name.word}' has a prior, but nothing uses it{hint}")
